"""The sentence that stands beside the verdict of a result that sheds load."""

from ieng.results.data import ResultData

_MORE_MWH = 1e-3  # two solves of the same shortage can differ by less


def sheds(result: ResultData) -> bool:
    return _is_some(result.summary.get("shed_mwh", {}).get("most", 0.0))


def shedding(result: ResultData) -> list[str]:
    if (shed := result.summary.get("shed_mwh")) is None:
        return []
    lines = []
    if sheds(result):
        lines.append(
            f"Load is shed to hold the limits: {_amounts(shed['forecast'], shed['most'])}."
        )
    if result.summary["agreement"] and _is_some(shed["standalone_most"]):
        amounts = _amounts(shed["standalone_forecast"], shed["standalone_most"])
        lead = "Without the deal" if lines else "With the deal no load is shed. Without it"
        lines.append(f"{lead}, load is shed: {amounts}.")
    if any(shed[key] > shed[f"standalone_{key}"] + _MORE_MWH for key in ("forecast", "most")):
        lines.append(
            "The deal sheds more load than no deal. To prevent that, raise lost_load_cost_per_mwh."
        )
    return lines


def _is_some(mwh: float) -> bool:
    return round(mwh, 6) > 0


def _amounts(forecast: float, most: float) -> str:
    more = f", and up to {most:,.4g} MWh in a scenario" * _is_some(most - forecast)
    return f"{forecast:,.4g} MWh on the forecast{more}"

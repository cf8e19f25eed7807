"""The sections of report.html on the method: how exact it was, and how it converged."""

import pandas as pd

from ieng.result import phrases
from ieng.result.data import ResultData
from ieng.result.guarantees import optimality
from ieng.result.page import Section
from ieng.result.plots import figures
from ieng.steps import spans, step_names

_UNITS = {"power": ("MW", "pu"), "gas": ("bar", "bar")}  # of a cone's slack, and of an error
_SHOWN_ELEMENTS, _SHOWN_ROWS = 3, 12


def exactness(result: ResultData) -> Section | None:
    known = {name: each for name, each in result.summary["exactness"].items() if each}
    if not known:
        return None
    rows = {
        f"{name.capitalize()} network": {
            "Largest slack of a cone, relaxed": _figure(each["max_residual_relaxed"], slack),
            "In the final schedules": _figure(each["max_residual"], slack),
            "Largest error against the simulator": _figure(each["max_error"], error),
            "Exact": each["exact"],
        }
        for name, each in known.items()
        for slack, error in [_UNITS[name]]
    }
    text = {
        None: "The cone relaxation was not solved. To solve it, run the case with --bound.",
        True: "The cones of the relaxation were tight in every schedule, as the paper expects.",
        False: (
            "A cone that is slack loses power or pressure that no real network would. The "
            "relaxation does that in the steps below, so its own schedule could not be operated."
        ),
    }[result.summary["validation"]["relaxation_exact"]]
    paragraphs = [text]
    if (bound := result.summary["relaxation_bound"]) is not None and result.validation.passed:
        paragraphs.append(
            f"With cuts on that slack, its least cost is {phrases.money(result, bound)}. "
            + optimality(result)
        )
    tables = [pd.DataFrame.from_dict(rows, "index")]
    tables += [loose] if len(loose := _loose_steps(result)) else []
    plots = figures(result, "cone_slack", "voltage_error", "pressure_error")
    return Section("Exactness", paragraphs, tables, plots)


def _figure(value: float | None, unit: str) -> str:
    return "" if value is None else f"{value:.2g} {unit}"


def _loose_steps(result: ResultData) -> pd.DataFrame:
    """By schedule and cause. The elements are those whose own worst step is among these."""
    steps, elements, times = result.exactness, result.exactness_by_element, result.case.times
    names, rows = step_names(times), []
    for key, own in steps[steps["cause"] != ""].groupby(
        ["network", "schedule", "cause"], sort=False
    ):
        here = (elements["network"] == key[0]) & elements["time"].isin(own["time"])
        where = ", ".join(elements["element"][here].head(_SHOWN_ELEMENTS)).replace(".", " ")
        when = spans(times.get_indexer(own["time"]), names)
        slack = _figure(own["residual_relaxed"].max(), _UNITS[key[0]][0])
        rows.append((key[1], when, key[2], slack, where))
    return pd.DataFrame(
        rows[:_SHOWN_ROWS], columns=["Schedule", "Steps from", "Why", "Slack", "Mostly at"]
    )


def convergence(result: ResultData) -> Section | None:
    paragraphs = []
    if rounds := result.summary["admm_rounds"]:
        text = f"The operators exchanged offers in {phrases.counted(rounds, 'round')} of ADMM."
        if result.history.get("admm", pd.DataFrame()).get("restart", pd.Series(0)).any():
            text += (
                " The residuals jump at each dotted line, where the problem has changed: by a new "
                "scenario, by other modes of the converters, or by a stricter limit."
            )
        paragraphs.append(text)
    elif result.case.settings.has_trade and result.summary["method"] == "central":
        paragraphs.append("One model held both networks, so no offers were exchanged.")
    if (search := result.history.get("robust")) is not None:
        paragraphs.append(
            "The search for a trade that survives its worst case took "
            f"{phrases.counted(len(search), 'round')}. In each, the scenarios so far give the most "
            "that the surplus can be, and the worst outcome found gives what that trade delivers."
        )
    if "descent" in result.history:
        paragraphs.append(
            "The search for the worst outcome dispatches one, moves to the one that is dearest at "
            "its marginal costs, and repeats. It starts from several outcomes."
        )
    plots = figures(result, "admm", "robust_search", "descent")
    return Section("Convergence", paragraphs, figures=plots) if paragraphs else None

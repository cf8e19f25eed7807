"""The last section of report.html: what was given, and what was assumed."""

from collections.abc import Iterator
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.case import Case
from ieng.case.inputs import exchange_limits
from ieng.case.uncertainty import sink_band, uncertainty_set
from ieng.columns import in_service
from ieng.result import phrases
from ieng.result.data import ResultData
from ieng.result.page import Section
from ieng.result.phrases import opf_rows
from ieng.result.quantities import nameplates, place

_SHOWN_DEVICES = 40
_STEADY_FLOWS = {"power": "a balanced AC power flow", "gas": "a gas flow without linepack"}
_COUNTED = {
    "power": ("bus", "line", "trafo", "trafo3w", "load", "sgen", "gen", "storage"),
    "gas": ("junction", "pipe", "compressor", "sink", "source"),
}


def assumptions(result: ResultData) -> Section:
    summary, case = result.summary, result.case
    given = [*_networks(case), *_prices(case), *_forecast_error(case)]
    if phrases.has_devices(case):
        share = 100 * case.settings.bargaining.power_weight
        given.append(
            ("Share of the surplus", f"power operator {share:g} %, gas operator {100 - share:g} %")
        )
    if summary["inputs"]:
        # Names alone: the page is meant to be sent on. A Windows path splits at either slash.
        given.append(("Files", ", ".join(PureWindowsPath(path).name for path in summary["inputs"])))
    if formulation := summary.get("formulation"):  # the first release wrote none
        given.append(("Formulation of the power network", formulation))
    given.append(("Software", ", ".join(map(" ".join, summary["versions"].items()))))
    tables = [pd.DataFrame(given, columns=["Input", "As used"])]
    flows = ", and ".join(_STEADY_FLOWS[name] for name in phrases.operators(case))
    intro = f"Each step is a steady state: {flows}."
    if case.settings.at("gas.flow") == "dynamic":
        intro = (
            "The power flow is balanced, and steady in each step. The gas flow is dynamic: the "
            "pipes store gas and carry the hydrogen with it. They start with "
            f"{case.settings.at('gas.initial_h2_percent'):g} % hydrogen."
        )
    elif case.settings.at("gas.flow") == "auto":
        intro += " Where hydrogen on its way can break a limit, dynamic flow is a judge as well."
    if len(devices := _devices(case)):
        tables.append(devices.head(_SHOWN_DEVICES))
    if len(devices) > _SHOWN_DEVICES:
        intro += f" Of the {len(devices)} devices, the first {_SHOWN_DEVICES} are listed."
    return Section("Assumptions", [intro], tables, items=summary["notices"])


def _networks(case: Case) -> Iterator[tuple[str, str]]:
    for carrier in phrases.operators(case):
        net = getattr(case, carrier)
        counts = {
            table: in_service(net[table]).sum() for table in _COUNTED[carrier] if table in net
        }
        sizes = (phrases.counted(count, table) for table, count in counts.items() if count)
        yield f"{carrier.capitalize()} network", ", ".join(sizes)


def _prices(case: Case) -> Iterator[tuple[str, str]]:
    unit = f"{case.settings.currency} per MWh"
    if case.power is not None:
        yield from opf_rows(case)
        if case.settings.at("power.import_price_per_mwh") is not None:
            yield "Import price", f"{_span(series.import_price(case))} {unit}"
            yield "Export price", f"{_span(series.export_price(case))} {unit}"
        export_mw = exchange_limits(case)["max_export_mw"].to_numpy()
        if len(limited := export_mw[np.isfinite(export_mw)]):
            yield "Export limit", f"{_span(limited)} MW"
        yield "Curtailment cost", f"{_span(series.curtailment_cost(case))} {unit}"
        if (lost := case.settings.at("power.lost_load_cost_per_mwh")) is not None:
            yield "Cost of lost load", f"{_span(series.price(case, lost))} {unit}"
    if case.gas is not None:
        yield "Natural gas price", f"{_span(series.gas_price(case))} {unit} of higher heating value"


def _forecast_error(case: Case) -> Iterator[tuple[str, str]]:
    if (percent := 100 * sink_band(case)).any():
        yield "Error of the gas demand", f"{_span(percent)} % on each side, in any step"
    if case.settings.uncertainty is None:
        return
    outcomes = uncertainty_set(case)
    for group, up, down, budget in zip(
        outcomes.groups, outcomes.up, outcomes.down, outcomes.budget, strict=True
    ):
        steps = (
            "any step"
            if budget >= len(case.times)
            else f"at most {phrases.counted(budget, 'step')}"
        )
        band = f"up to {100 * down.max():.3g} % below and {100 * up.max():.3g} % above"
        yield f"Error of {group}", f"{band}, in {steps}"


def _devices(case: Case) -> pd.DataFrame:
    settings, rows = case.settings, []
    for kind, plates in nameplates(case).items():
        for key, each in plates.iterrows() if kind.look.use else ():
            wear = None if getattr(case, kind.owner) is None else each["wear_per_mwh"]
            figures = each[["max_p_mw", "max_e_mwh", "efficiency"]]
            rows.append((phrases.titled(kind.look.label, key), place(each), *figures, wear))
    wear_title = f"Wear, {settings.currency}/MWh"
    table = pd.DataFrame(rows, columns=["Device", "At", "MW", "MWh", "Efficiency", wear_title])
    for column, form in (("MW", "{:.4g}"), ("MWh", "{:.4g}"), ("Efficiency", "{:.1%}")):
        table[column] = table[column].map(form.format, na_action="ignore")
    return table


def _span(values: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{end:z,.2f}" for end in (values.min(), values.max())))

"""ieng against monee and pandapower's runopp: the same problem, and both schedules replayed."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import ieng
from benchmarks.cases import PAPER_CASE, first_steps, loaded, with_formulation, with_uncertainty
from benchmarks.measuring import Measurement, Options, measuring, side_by_side, table
from ieng.case import series
from ieng.case.case import Case, PreparedCase
from ieng.case.settings import Uncertainty
from ieng.columns import column
from ieng.model.gas.data import GasData
from ieng.model.gas.operator import GasOperator
from ieng.model.power.data import PowerData
from ieng.model.problems import Extensions, JointModel
from ieng.solver.repair import RepairedProgram

# Given a case, does what is not timed, and returns what is.
Tool = Callable[[Case], Callable[[], pd.DataFrame]]

_HEADER = (
    *("case", "tool", "CPU s", "wall s", "peak MB", "added MB"),
    *("times as fast", "replayed cost", "replay"),
)


def report(options: Options) -> Iterator[str]:
    yield "From nets in memory to a schedule, after a warm-up on two steps. `ieng dispatch` solves"
    yield "the peer's problem. `ieng.run` adds standalone costs, bargaining and every replay.\n"
    ours: dict[str, Tool] = {
        "ieng dispatch": joint_dispatch,
        "ieng dispatch, again with other profiles": second_dispatch,
        "ieng dispatch, cones": partial(_by, "cones", joint_dispatch),
        "ieng.run": whole_run,
        "ieng.run, without the bound": partial(_by, "reduced", whole_run),
    }
    runs: dict[str, dict[str, Measurement]] = {}
    if find_spec("monee") is None:
        yield "monee is not installed, so it is left out. Install the extra `peers`.\n"
    else:
        for source in (PAPER_CASE, *options.cases):
            make_case = partial(_steady, source, options.quick)
            runs[Path(source).name] = _race(make_case, {"monee": monee} | ours, options)
    make_case = partial(_feeder_without_storage, options.quick)
    runs["feeder, no storage"] = _race(make_case, {"runopp": runopp} | ours, options)

    yield from table(_HEADER, (row for name in runs for row in _rows(name, runs[name])))
    yield (
        "monee has one gas. It is given hydrogen as natural gas of the same energy, and the "
        "hydrogen limit as a constraint at the gate. It cannot see that a blend needs more "
        "pressure, and `smooth_nlp` has no laminar friction, so a pressure limit that binds may "
        "break in the replay.\n"
    )
    yield "The limits that bind in the dispatch:\n"
    dispatches = {name: each["ieng dispatch"] for name, each in runs.items()}
    yield from table(
        ("case", "binding"),
        ((name, run.findings["binding"]) for name, run in dispatches.items()),
    )


def _by(formulation: str, tool: Tool, case: Case) -> Callable[[], pd.DataFrame]:
    return tool(with_formulation(case, formulation))


def joint_dispatch(case: Case) -> Callable[[], pd.DataFrame]:
    return lambda: _solved(*_compiled(case))


def second_dispatch(case: Case) -> Callable[[], pd.DataFrame]:
    """The model was last solved for more load and less generation."""
    joint, program = _compiled(with_uncertainty(case, Uncertainty(load_percent=3, sgen_percent=10)))
    (scenario,), data = joint.power.scenarios, joint.power.data
    short = np.where(np.array(data.uncertainty.groups) == "load", 1.0, -1.0)
    scenario.set_outcome(short[:, None] + data.forecast())
    program.solve()

    def solve() -> pd.DataFrame:
        scenario.set_outcome(data.forecast())
        return _solved(joint, program)

    return solve


def _compiled(case: Case) -> tuple[JointModel, RepairedProgram]:
    case = PreparedCase(case)
    joint = JointModel(
        PowerData.of(case), None if case.gas is None else GasData.of(case), Extensions()
    )
    return joint, joint.compiled()


def _solved(joint: JointModel, program: RepairedProgram) -> pd.DataFrame:
    program.solve()
    power = joint.power
    columns = power.scenarios[0].network.columns() | power.data.devices.columns(power.trade.read())
    for operator in joint.operators:
        if isinstance(operator, GasOperator):
            columns |= operator.columns()
    return pd.DataFrame(columns, power.data.case.times)


def whole_run(case: Case) -> Callable[[], pd.DataFrame]:
    return lambda: ieng.run(case).schedule


def monee(case: Case) -> Callable[[], pd.DataFrame]:
    """The translation into monee's network is not timed."""
    from benchmarks.monee_problem import MoneeProblem

    return MoneeProblem(case).solve


def runopp(case: Case) -> Callable[[], pd.DataFrame]:
    """One optimal power flow for each step, which is the whole problem where nothing is stored."""
    net, limits = copy.deepcopy(case.power), case.settings.power
    assert net is not None and limits is not None and limits.max_export_mw == 0
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = limits.min_vm_pu, limits.max_vm_pu
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.0, 100.0, -100.0, 100.0
    net.sgen[["controllable", "min_p_mw", "min_q_mvar", "max_q_mvar"]] = True, 0.0, 0.0, 0.0
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_poly_cost(net, net.ext_grid.index[0], "ext_grid", cp1_eur_per_mw=0.0)
    values = partial(series.element_values, case, "power")
    p_mw, q_mvar, available = (
        values("load", "p_mw"),
        values("load", "q_mvar"),
        values("sgen", "p_mw"),
    )

    def solve() -> pd.DataFrame:
        rows = []
        for time, price in zip(case.times, series.import_price(case), strict=True):
            net.load["p_mw"], net.load["q_mvar"] = p_mw.loc[time], q_mvar.loc[time]
            net.sgen["max_p_mw"] = available.loc[time]
            net.poly_cost["cp1_eur_per_mw"] = price
            pp.runopp(net)
            rows.append(net.res_sgen["p_mw"].to_numpy())
        return pd.DataFrame(rows, case.times, [column("sgen", i, "p_mw") for i in net.sgen.index])

    return solve


def _feeder_without_storage(quick: bool) -> Case:
    case = loaded(PAPER_CASE, quick)
    net, settings = copy.deepcopy(case.power), case.settings
    assert net is not None and settings.power is not None
    net.storage = net.storage.iloc[:0]
    power = settings.power.model_copy(update={"storage": ()})
    settings = settings.model_copy(update={"power": power, "electrolyser": (), "fuel_cell": ()})
    return case.replace(power=net, gas=None, settings=settings)


def _race(
    make_case: Callable[[], Case], tools: dict[str, Tool], options: Options
) -> dict[str, Measurement]:
    works = [partial(_measure, make_case, tool) for tool in tools.values()]
    return dict(zip(tools, side_by_side(options.repeats, *works), strict=True))


def _measure(make_case: Callable[[], Case], tool: Tool) -> Measurement:
    case = with_uncertainty(make_case(), None)
    tool(first_steps(case, 2))()
    solve = tool(case)
    with measuring() as measurement:
        schedule = solve()
    verdict = ieng.validate(case, schedule)
    binding = {f"{each.element.split()[0]} {each.quantity}" for each in verdict.binding}
    broken = sorted({each.quantity for each in verdict.violations})
    measurement.findings = {
        "cost": sum(verdict.cost.values()),
        "replay": "passed" if verdict.passed else f"breaks {', '.join(broken)}",
        "binding": ", ".join(sorted(binding)),
    }
    return measurement


def _rows(case_name: str, runs: dict[str, Measurement]) -> Iterator[tuple[str, ...]]:
    peer = next(iter(runs.values()))
    for tool, run in runs.items():
        outcome = f"{run.findings['cost']:.3f}", run.findings["replay"]
        yield case_name, tool, *run.cells(), f"{peer.cpu_s / run.cpu_s:.1f}", *outcome


def _steady(source: str, quick: bool) -> ieng.Case:
    """As the peers compute the gas flow."""
    return loaded(source, quick).replace(settings={"gas": {"flow": "steady"}})

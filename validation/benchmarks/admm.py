"""The rounds of deterministic ADMM, with the same settings on every case."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.cases import LOW_VOLTAGE, loaded
from benchmarks.measuring import Options, side_by_side, table
from benchmarks.runs import finding, measure_run, verdict
from ieng.case.bundled import bundled_cases

_HEADER = (
    *("case", "rounds to 1 kW", "rounds to the end", "last difference kW"),
    *("surplus", "central surplus", "CPU s", "over central", "replay"),
)


def report(options: Options) -> Iterator[str]:
    yield "ADMM goes on past 1 kW until the cost has settled too, and further for small devices."
    yield f"`{LOW_VOLTAGE}` is Kerber's rural line at 400 V, with devices of 5 to 20 kW.\n"
    sources = (*bundled_cases(), LOW_VOLTAGE, *options.cases)
    yield from table(_HEADER, (_row(source, options) for source in sources))


def _row(source: str, options: Options) -> tuple[str, ...]:
    run = partial(measure_run, partial(loaded, source, options.quick), deterministic=True)
    central, admm = side_by_side(1, partial(run, "central"), partial(run, "admm"))
    return (
        Path(source).name,
        finding(admm, "first_agreement"),
        finding(admm, "admm_rounds"),
        finding(admm, "residual_kw", ".3f"),
        finding(admm, "surplus", ".3f"),
        finding(central, "surplus", ".3f"),
        f"{admm.cpu_s:.1f}",
        f"{admm.cpu_s / central.cpu_s:.1f}",
        verdict(admm),
    )

"""Every command and public function, on a small case and on a utility's."""

from collections.abc import Iterator

from benchmarks.baseline import THIS_CHECKOUT, run_in_checkout
from benchmarks.cases import PAPER_CASE, first_steps, loaded
from benchmarks.measuring import Options, table
from benchmarks.one_run import TASKS
from benchmarks.utility_cases import utility


def report(options: Options) -> Iterator[str]:
    yield "CPU seconds, with a command's imports. The part `remote` times serve and connect.\n"
    cases = {PAPER_CASE: loaded(PAPER_CASE, False), "utility-mv": utility("utility-mv")}
    tasks = list(TASKS)[: list(TASKS).index("eased")]
    if options.quick:
        cases, tasks = {PAPER_CASE: first_steps(cases[PAPER_CASE], 3)}, ["validate", "ieng check"]
    rows = (
        (
            task,
            *(
                f"{run_in_checkout(THIS_CHECKOUT, case, task)['cpu_s']:.2f}"
                for case in cases.values()
            ),
        )
        for task in tasks
    )
    yield from table(("task", *cases), rows)

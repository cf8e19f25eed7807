"""Time one task on a saved case, by whichever version of ieng is on the path. Prints JSON.

    python -m benchmarks.one_run FOLDER TASK

It keeps to the released interface, so that it can time an earlier version too.
"""

import copy
import json
import resource
import subprocess
import sys
from collections.abc import Callable
from functools import cached_property, partial
from operator import attrgetter
from pathlib import Path
from time import process_time

import pandapower as pp
from easing import eased

import ieng
from benchmarks.measuring import measuring, silence


class Given:
    """What a task starts from. Each part is made before the clock starts."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.out, self.case = folder, folder.with_name("out"), ieng.load_case(folder)

    @cached_property
    def result(self) -> ieng.Result:
        return ieng.run(self.case, deterministic=True)

    @cached_property
    def saved(self) -> Path:
        self.result.save(folder := self.folder.with_name("result"))
        return folder

    @cached_property
    def uncurtailed(self) -> Path:
        """A schedule file in which every sgen gives all that is available."""
        schedule = self.result.schedule.copy()
        for name, curtailed in self.result.state.filter(like=".curtailed_mw").items():
            schedule[name.replace("curtailed", "p")] += curtailed
        schedule.to_csv(path := self.folder.with_name("uncurtailed.csv"))
        return path


def _eased(case: ieng.Case) -> ieng.Result:
    try:
        return ieng.run(case, deterministic=True)
    except ieng.InfeasibleError as diagnosis:
        return ieng.run(eased(case, diagnosis), deterministic=True)


def _command(*words: object) -> Callable[[], object]:
    line = [sys.executable, "-m", "ieng", *map(str, words)]
    return partial(subprocess.run, line, check=True, capture_output=True)


TASKS: dict[str, Callable[[Given], Callable[[], object]]] = {
    "load_case": lambda given: partial(ieng.load_case, given.folder),
    "save_case": lambda given: partial(ieng.save_case, given.case, given.out),
    "split_case": lambda given: partial(ieng.split_case, given.case),
    "build_model": lambda given: partial(ieng.build_model, given.case),
    "deterministic": lambda given: partial(ieng.run, given.case, deterministic=True),
    "admm": lambda given: partial(ieng.run, given.case, "admm", deterministic=True),
    "robust": lambda given: partial(ieng.run, given.case),
    "validate": lambda given: partial(ieng.validate, given.case, given.result.schedule),
    "redispatch": lambda given: partial(ieng.redispatch, given.case, given.uncurtailed),
    "simulate": lambda given: partial(ieng.simulate, given.case, ieng.run(given.case)),
    "compare": lambda given: partial(ieng.compare, given.case),
    "Result.save": lambda given: partial(given.result.save, given.out),
    "load_result": lambda given: partial(ieng.load_result, given.saved),
    "Result.to_excel": lambda given: partial(given.result.to_excel, given.out),
    "Result.res_line": lambda given: partial(attrgetter("res_line.i_ka"), given.result),
    "Result.to_nets": lambda given: partial(given.result.to_nets, 0),
    "Result.to_multinet": lambda given: given.result.to_multinet,
    "ieng cases": lambda given: _command("cases"),
    "ieng init": lambda given: _command("init", given.out, "--from", given.folder),
    "ieng check": lambda given: _command("check", given.folder),
    "ieng split": lambda given: _command("split", given.folder, "--out", given.out),
    "ieng run": lambda given: _command("run", given.folder, "--deterministic", "--out", given.out),
    "ieng validate": lambda given: _command("validate", given.folder, given.saved),
    "ieng redispatch": lambda given: _command(
        "redispatch", given.folder, given.uncurtailed, "--out", given.out
    ),
    "ieng simulate": lambda given: _command(
        "simulate", given.folder, given.saved, "--samples", 2, "--out", given.out
    ),
    "ieng study": lambda given: _command(
        "study", given.folder, "--deterministic", "--out", given.out
    ),
    "eased": lambda given: partial(_eased, given.case),
    "samples": lambda given: partial(ieng.simulate, given.case, given.result, samples=10),
    "ten times the samples": lambda given: partial(
        ieng.simulate, given.case, given.result, samples=100
    ),
}


def loop_s(case: ieng.Case) -> float:
    """A plain `runpp` for every step, as a script that only simulates the day would call it."""
    net = copy.deepcopy(case.power)
    pp.runpp(net, numba=False)
    start = process_time()
    for _ in case.times:
        pp.runpp(net, numba=False)
    return process_time() - start


def main(folder: str, task: str) -> None:
    silence()
    given = Given(Path(folder))
    work, before = TASKS[task](given), resource.getrusage(resource.RUSAGE_CHILDREN)
    with measuring() as measurement:
        outcome = work()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    figures = {
        "cpu_s": measurement.cpu_s + sum(after[:2]) - sum(before[:2]),
        "peak_mb": measurement.peak_mb,
    }
    if isinstance(outcome, ieng.Result):
        figures |= {
            "loop_s": loop_s(given.case),
            "surplus": sum(each or 0 for each in outcome.summary["gain"].values()),
            "passed": outcome.validation.passed,
        }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])

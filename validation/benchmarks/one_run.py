"""Time one run of a saved case, by whichever version of ieng is on the path. Prints JSON.

    python -m benchmarks.one_run FOLDER robust|deterministic|eased

It keeps to the public interface, so that it can time an earlier version too.
"""

import copy
import json
import sys
from time import process_time

import pandapower as pp
from easing import eased

import ieng
from benchmarks.measuring import measuring, silence


def loop_s(case: ieng.Case) -> float:
    """A plain `runpp` for every step, as a script that only simulates the day would call it."""
    net = copy.deepcopy(case.power)
    pp.runpp(net, numba=False)
    start = process_time()
    for _ in case.times:
        pp.runpp(net, numba=False)
    return process_time() - start


def main(folder: str, mode: str) -> None:
    silence()
    case, run = ieng.load_case(folder), ieng.run  # which imports the rest
    with measuring() as measurement:
        try:
            result = run(case, deterministic=mode != "robust")
        except ieng.InfeasibleError as diagnosis:
            if mode != "eased":
                raise
            result = run(eased(case, diagnosis), deterministic=True)
    figures = {
        "cpu_s": measurement.cpu_s,
        "peak_mb": measurement.peak_mb,
        "loop_s": loop_s(case),
        "surplus": sum(result.summary["gain"].values()),
        "passed": result.validation.passed,
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])

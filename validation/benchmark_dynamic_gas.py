"""What dynamic gas flow costs: against the steady flow, and on ten times the junctions.

python validation/benchmark_dynamic_gas.py
"""

import pandapipes
import pandas as pd
from benchmarks.measuring import Measurement, in_fresh_process, measuring, table

import ieng

_ROWS = (("steady", 1), ("dynamic", 1), ("dynamic", 10))


def _case(flow: str, towns: int) -> ieng.Case:
    """The bundled day, with so many copies of Schutterwald behind its gate."""
    case = ieng.load_case("oberrhein-schutterwald")
    net = case.gas
    assert net is not None and case.settings.gas is not None
    shift, gate = net.junction.index.max() + 1, net.ext_grid.junction.iloc[0]
    for name in ("junction", "pipe", "sink"):
        copies = [net[name].copy() for _ in range(towns)]
        for number, copy in enumerate(copies):
            copy.index += number * (net[name].index.max() + 1)
            copy[copy.filter(like="junction").columns] += number * shift
        net[name] = pd.concat(copies)
    for number in range(1, towns):
        pandapipes.create_valve(net, gate, gate + number * shift, "ju", 500.0)
    gas = case.settings.gas.model_copy(update={"flow": flow})
    return case.replace(settings=case.settings.model_copy(update={"gas": gas}))


def _run(flow: str, towns: int) -> Measurement:
    case = _case(flow, towns)
    with measuring() as measurement:
        result = ieng.run(case, deterministic=True)
    measurement.findings = {
        "junctions": len(result.res_junction.p_bar.columns),
        "surplus": f"{sum(result.summary['gain'].values()):.2f}",
        "valid": result.validation.passed,
    }
    return measurement


def main() -> None:
    header = ["flow", "junctions", "surplus", "valid", "CPU, s", "wall, s", "peak, MB", "added, MB"]
    runs = ((flow, in_fresh_process(_run, flow, towns)) for flow, towns in _ROWS)
    for line in table(header, ([f, *run.findings.values(), *run.cells()] for f, run in runs)):
        print(line, flush=True)


if __name__ == "__main__":
    main()

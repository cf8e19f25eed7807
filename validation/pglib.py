"""Compare ieng and pandapower's runopp with the published costs of PGLib-OPF.

    python validation/pglib.py FOLDER [--published FILE] [--max-buses N] [--no-runopp]

FOLDER holds MATPOWER files of https://github.com/power-grid-lib/pglib-opf. The published AC costs
are read from that library's BASELINE.md, or from a CSV file with the columns `file` and
`ac_cost_per_h`. The times are CPU seconds. runopp takes the library's ratings in MVA for limits on
the current, so ieng solves that problem too, for the last column.
"""

import argparse
import copy
import logging
import sys
import warnings
from pathlib import Path
from time import process_time

import pandapower as pp
import pandas as pd

import ieng

TOLERANCE_PERCENT = 0.1
_HEADER = (
    "Case",
    "Buses",
    "Published",
    "ieng",
    "Difference",
    "Time",
    "runopp",
    "Time",
    "ieng, by current",
)


def published_costs(file: Path) -> dict[str, float]:
    if file.suffix.casefold() == ".csv":
        table = pd.read_csv(file)
        return dict(zip(table["file"].map(short_name), table["ac_cost_per_h"], strict=True))
    rows = [line.split("|") for line in file.read_text("utf-8").splitlines()]
    return {short_name(row[1]): float(row[5]) for row in rows if "pglib_opf_" in "".join(row[1:2])}


def short_name(name: str) -> str:
    return name.strip().removesuffix(".m").removeprefix("pglib_opf_")


def power_of(case: ieng.Case) -> pp.pandapowerNet:
    assert case.power is not None
    return case.power


def by_ieng(case: ieng.Case, published: float | None) -> tuple[list[str], bool]:
    """Its three cells, and whether it is valid and near the published cost."""
    start = process_time()
    try:
        result = ieng.run(case)
    except (ieng.InfeasibleError, ieng.NotConvergedError) as error:
        return [type(error).__name__, "", f"{process_time() - start:.1f} s"], False
    seconds, cost = process_time() - start, result.summary["cost"]["power"]
    percent = None if published is None else 100 * (cost / published - 1)
    cells = [
        f"{cost:.6g}" + ", NOT VALID" * (not result.validation.passed),
        "" if percent is None else f"{percent:+z.3f} %",
        f"{seconds:.1f} s",
    ]
    return cells, result.validation.passed and abs(percent or 0.0) <= TOLERANCE_PERCENT


def by_runopp(case: ieng.Case) -> list[str]:
    """Its schedule goes before ieng's judge."""
    net, start = copy.deepcopy(power_of(case)), process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            pp.runopp(net, numba=False)
    except pp.OPFNotConverged:
        return ["no solution", f"{process_time() - start:.1f} s"]
    except (TypeError, ValueError, ArithmeticError) as error:
        return [type(error).__name__, f"{process_time() - start:.1f} s"]
    seconds = process_time() - start
    columns: dict[str, float] = {}
    for table, quantities in (("gen", ["p_mw"]), ("sgen", ["p_mw", "q_mvar"]), ("ext_grid", [])):
        for index, row in net[table][net[table]["in_service"]].iterrows():
            columns |= {
                f"{table}.{index}.{q}": net[f"res_{table}"].at[index, q] for q in quantities
            }
            if table != "sgen":
                columns[f"{table}.{index}.vm_pu"] = net.res_bus.at[row["bus"], "vm_pu"]
    passed = ieng.validate(case, pd.DataFrame(columns, case.times)).passed
    return [f"{net.res_cost:.6g}" + ", not valid" * (not passed), f"{seconds:.1f} s"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--published", type=Path, help="default: BASELINE.md or expected.csv nearby"
    )
    parser.add_argument("--max-buses", type=int, default=sys.maxsize)
    parser.add_argument("--no-runopp", action="store_true")
    arguments = parser.parse_args()
    folder = arguments.folder
    if not (files := sorted(folder.glob("*.m"), key=lambda file: file.stat().st_size)):
        parser.error(f"{folder} holds no .m file")
    nearby = (folder / "expected.csv", folder / "BASELINE.md", folder.parent / "BASELINE.md")
    source = arguments.published or next(filter(Path.is_file, nearby), None)
    published = published_costs(source) if source else {}
    logging.disable(logging.WARNING)

    cases = sorted(map(ieng.load_case, files), key=lambda case: len(power_of(case).bus))
    cases = [case for case in cases if len(power_of(case).bus) <= arguments.max_buses]
    for case in cases[:1]:
        by_ieng(case, None)  # so that no case pays for the imports
    header = _HEADER[:-3] if arguments.no_runopp else _HEADER
    print(f"| {' | '.join(header)} |\n|---{'|--:' * (len(header) - 1)}|")
    good = 0
    for case in cases:
        name = short_name(case.name)
        cells, is_good = by_ieng(case, cost := published.get(name))
        if not arguments.no_runopp:
            by_current = ieng.Case(case.power, use_opf_data=True, loading="current")
            cells += [*by_runopp(by_current), by_ieng(by_current, None)[0][0]]
        stated = "" if cost is None else f"{cost:.6g}"
        print(f"| {' | '.join([name, str(len(power_of(case).bus)), stated, *cells])} |", flush=True)
        good += is_good
    claim = f" and within {TOLERANCE_PERCENT} % of any published cost" * bool(published)
    print(f"\n{good} of {len(cases)} are valid{claim}.")
    sys.exit(good < len(cases))


if __name__ == "__main__":
    main()

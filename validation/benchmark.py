"""Speed and memory, as Markdown. Each measurement has a fresh process and one thread.

    python validation/benchmark.py [PART ...] [--cases FOLDER ...] [--repeats 3] [--quick]

With no PART, all are run. Ratios are of CPU time, unless they say otherwise. It needs Linux, and
some parts need the extras `peers` and `simbench`.
"""

import argparse
import os
import platform
import subprocess
import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from benchmarks.measuring import Options, silence

from ieng.errors import InputError

PARTS = {
    "peers": "Against peers",
    "validating": "Validation against peers",
    "tasks": "Every command and function",
    "against_baseline": "Against another version",
    "bundled": "The bundled cases",
    "utility": "A utility's network",
    "formulations": "The two formulations",
    "admm": "Rounds of ADMM",
    "robust": "The proof of the worst case",
    "scaling": "Ten times the size",
    "study": "Many days",
    "reading": "Reading profiles",
    "remote": "Two operators in two processes",
}
_SCRIPTS = ("reading", "remote")  # run as benchmark_<part>.py, which has options of its own


def report(part: str, options: Options) -> Iterator[str]:
    if part not in _SCRIPTS:
        yield from import_module(f"benchmarks.{part}").report(options)
        return
    script = Path(__file__).with_name(f"benchmark_{part}.py")
    if options.quick:
        yield f"{script.name} has no quick form.\n"
        return
    output = subprocess.check_output([sys.executable, script], text=True)
    yield output if "|---" in output else f"```text\n{output}```\n"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument(
        "--cases",
        nargs="+",
        default=[],
        metavar="FOLDER",
        help="further cases to measure",
    )
    parser.add_argument("--repeats", type=int, default=3, help="of short runs; the median counts")
    parser.add_argument("--baseline", metavar="FOLDER", help="another checkout to time too")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    arguments = parser.parse_args()
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    repeats = 1 if arguments.quick else arguments.repeats
    options = Options(arguments.cases, repeats, arguments.quick, arguments.baseline)
    silence()
    print(f"{os.cpu_count()} cores ({platform.machine()}), Python {platform.python_version()}\n")
    for part in arguments.parts or PARTS:
        print(f"## {PARTS[part]}\n", flush=True)
        try:
            for line in report(part, options):
                print(line, flush=True)
        except InputError as error:
            parser.error(str(error))


if __name__ == "__main__":
    main()

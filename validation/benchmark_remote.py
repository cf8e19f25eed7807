"""Two processes on 127.0.0.1 against `ieng run --method admm` in one: wall time, and the gains.

python validation/benchmark_remote.py [CASE ...] [--repeats 3]

Each time runs from starting the commands until the last has written its result and report. The
exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

_MOST_RATIO, _MOST_GAIN_ERROR = 1.5, 0.005
_PARTIES = ("power", "gas")
_HEADER = f"{'case':<26}{'mode':<15}{'serves':<8}one s   two s   ratio   gain error"


def seconds_for(*commands: list[str]) -> float:
    """Run ieng commands side by side."""
    environment = os.environ | {"IENG_TOKEN": secrets.token_urlsafe()}
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        processes = [
            subprocess.Popen(
                [sys.executable, "-m", "ieng", *command], env=environment, stdout=log, stderr=log
            )
            for command in commands
        ]
        statuses = [process.wait() for process in processes]
        if any(statuses):
            log.seek(0)
            sys.exit(log.read())
    return time.perf_counter() - start


def two_commands(folder: Path, server: str, options: list[str]) -> list[list[str]]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = str(listener.getsockname()[1])
    commands = []
    for party in _PARTIES:
        case = str(folder / "halves" / party)
        command = ["connect", case, f"http://127.0.0.1:{port}"]
        if party == server:
            command = ["serve", case, "--port", port]
        commands.append([*command, "--party", party, "--out", str(folder / party), *options])
    return commands


def gain_error(folder: Path) -> float:
    """The larger difference from the single process's gains, as a share of the surplus."""
    gains = {
        name: json.loads((folder / name / "summary.json").read_text(encoding="utf-8"))["gain"]
        for name in ("one", *_PARTIES)
    }
    error = max(abs(gains[party][party] - gains["one"][party]) for party in _PARTIES)
    return error / (sum(gains["one"].values()) or 1.0)


def compare(case: str, folder: Path, repeats: int) -> bool:
    """Print a line for each mode and serving party. True if all are within the targets."""
    seconds_for(["split", case, "--out", str(folder / "halves")])
    met = True
    for mode, options in (("deterministic", ["--deterministic"]), ("robust", [])):
        single = ["run", case, "--method", "admm", "--out", str(folder / "one"), *options]
        one = median(seconds_for(single) for _ in range(repeats))
        for server in _PARTIES:
            two = median(
                seconds_for(*two_commands(folder, server, options)) for _ in range(repeats)
            )
            error = gain_error(folder)
            met &= two / one <= _MOST_RATIO and error <= _MOST_GAIN_ERROR
            print(
                f"{Path(case).name:<26}{mode:<15}{server:<8}{one:5.1f}{two:8.1f}"
                f"{two / one:8.2f}{error:13.1e}",
                flush=True,
            )
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["ieee33-belgian20"])
    parser.add_argument("--repeats", type=int, default=3, help="the median of so many is shown")
    arguments = parser.parse_args()
    print(_HEADER)
    met = True
    for case in arguments.cases:
        with tempfile.TemporaryDirectory() as folder:
            met &= compare(case, Path(folder), arguments.repeats)
    sys.exit(not met)


if __name__ == "__main__":
    main()

"""MATPOWER cases. The text of a .m file is parsed, never run."""

import io
import logging
import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from matpowercaseframes.reader import parse_file
from pandapower.auxiliary import pandapowerNet
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_R, BR_X, F_BUS, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_I, PD, QD
from pandapower.pypower.idx_gen import GEN_BUS

from ieng.errors import InputError

logger = logging.getLogger(__name__)

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_FIELDS = (*_REQUIRED, "dcline")
_SAVE_AS_MAT = "Run it in MATLAB or Octave and save the result with savecase('case.mat', mpc)."


def net_from_m(text: str, path: Path) -> pandapowerNet:
    """The net that a MATPOWER case function describes."""
    code = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", "", "\n".join(text.splitlines()))
    code = re.sub(r"\.\.\..*\n", " ", re.sub(r"%.*", "", code))
    # The parser wants one row to a line, and blanks between the numbers.
    rows = re.sub(r"\[[^\[\]]*\]\s*;?", lambda m: _one_row_per_line(m[0]), code)
    fields = {name: parse_file(name, rows) for name in _FIELDS}
    case = _matrices({name: value for name, value in fields.items() if value}, path)
    _refuse_reassignment(code, path)
    _apply_unit_conversions(case, code, path)
    return _to_net(case, path)


def net_from_mat(data: bytes, path: Path) -> pandapowerNet:
    """The net in a .mat file, as one struct of any name or as separate variables."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(
            f"{path} is a MATLAB 7.3 file. Save it with save('case.mat', 'mpc', '-v7')."
        )
    variables = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    structs = (value for value in variables.values() if isinstance(value, dict) and "bus" in value)
    return _to_net(_matrices(next(structs, variables), path), path)


def _one_row_per_line(matrix: str) -> str:
    return matrix.rstrip("; \t\n").replace(",", " ").replace(";", "\n") + ";\n"


def _matrices(fields: dict[str, Any], path: Path) -> dict[str, Any]:
    missing = [f"mpc.{name}" for name in _REQUIRED if name not in fields]
    if missing:
        raise InputError(f"{path} is not a whole MATPOWER case: it lacks {', '.join(missing)}.")
    if np.size(fields.get("dcline", [])):
        raise InputError(f"{path} has DC lines (mpc.dcline), which ieng cannot model. Remove them.")
    case = {}
    for name in _REQUIRED:
        try:
            case[name] = np.array(fields[name], dtype=float, ndmin=2)
        except ValueError as error:
            raise InputError(
                f"{path}: mpc.{name} holds expressions or rows of unequal length. {_SAVE_AS_MAT}"
            ) from error
    return case | {"baseMVA": case["baseMVA"].item(), "version": "2"}


def _refuse_reassignment(code: str, path: Path) -> None:
    """The parser reads the first value of each field, and would pass over a later one."""
    for name in _FIELDS:
        if len(re.findall(rf"\bmpc\.{name}\s*=[^=]", code)) > 1:
            raise InputError(f"{path} sets mpc.{name} more than once. {_SAVE_AS_MAT}")
    if call := re.search(r"(?m)(?:^|;)\s*(mpc\s*=(?!\s*struct\b)[^;\n]*)", code):
        raise _not_run(call[1], path)


def _not_run(statement: str, path: Path) -> InputError:
    return InputError(
        f"{path} changes its data by code that ieng does not run: {statement[:100]!r}. "
        f"{_SAVE_AS_MAT}"
    )


def _apply_unit_conversions(case: dict[str, Any], code: str, path: Path) -> None:
    """MATPOWER's distribution cases list ohms and kW, and convert them in a few last lines.

    Those lines are recognised. Any other change to the data is refused, since passing over it
    would give a different network.
    """
    bus, branch = case["bus"], case["branch"]
    packed = re.sub(r"[ \t,]", "", code)
    has_usual_bases = (
        "Vbase=mpc.bus(1BASE_KV)*1e3;" in packed and "Sbase=mpc.baseMVA*1e6;" in packed
    )
    power_factor = re.search(r"\bpf=(0?\.\d+|1);", packed)
    for statement in re.findall(r"\bmpc\.(?:bus|gen|branch)\s*\([^=;\n]*\)\s*=[^=][^;\n]*", code):
        match re.sub(r"[\s,]", "", statement):
            case "mpc.branch(:[BR_RBR_X])=mpc.branch(:[BR_RBR_X])/(Vbase^2/Sbase)" if (
                has_usual_bases
            ):
                branch[:, [BR_R, BR_X]] /= bus[0, BASE_KV] ** 2 / case["baseMVA"]
            case "mpc.bus(:[PDQD])=mpc.bus(:[PDQD])/1e3":
                bus[:, [PD, QD]] /= 1e3
            case "mpc.bus(:QD)=mpc.bus(:PD)*sin(acos(pf))" if power_factor:
                bus[:, QD] = bus[:, PD] * np.sin(np.arccos(float(power_factor[1])))
            case "mpc.bus(:PD)=mpc.bus(:PD)*pf" if power_factor:
                bus[:, PD] *= float(power_factor[1])
            case _:
                raise _not_run(statement, path)


def _to_net(case: dict[str, Any], path: Path) -> pandapowerNet:
    bus, branch = case["bus"], case["branch"]
    # As in pandapower's from_mpc, a bus's index is its number less one.
    bus[:, BUS_I] -= 1
    branch[:, [F_BUS, T_BUS]] -= 1
    case["gen"][:, GEN_BUS] -= 1
    branch[branch[:, TAP] == 0, TAP] = 1
    if (bus[:, BASE_KV] == 0).any():
        logger.warning(
            "%s gives no base voltage; 1 kV is assumed, which keeps every pu value.", path
        )
        bus[bus[:, BASE_KV] == 0, BASE_KV] = 1.0
    net = from_ppc(case, f_hz=50)
    net.name = path.stem
    return net

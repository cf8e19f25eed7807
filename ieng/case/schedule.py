"""The columns of a schedule, and the check that a table is one for a given case."""

import numpy as np
import pandas as pd

from ieng.case.case import Case
from ieng.case.data import time_table
from ieng.case.element_words import ElementWords
from ieng.case.inputs import CaseInputs
from ieng.columns import column
from ieng.devices import GAS_KINDS, KIND_OF, KINDS
from ieng.devices.kind import DeviceKind, once_per_case
from ieng.devices.tap.spec import TAP_TABLES, moving_taps
from ieng.errors import InputError
from ieng.messages import listing, moment, raise_problems, suggestion
from ieng.schema import fold


@once_per_case
def columns(case: Case) -> list[str]:
    """Every column that a schedule of this case may have, in the order of schedule.csv."""
    return [name for kind in KINDS for name in columns_of(case, kind)]


def controlled_columns(case: Case) -> list[str]:
    """The taps that a controller moves if a schedule leaves them out."""
    return [tap.column for tap in moving_taps(CaseInputs(case)) if tap.control]


def columns_of(case: Case, kind: DeviceKind) -> list[str]:
    return kind.column_names(CaseInputs(case))


def day_ahead_columns(case: Case) -> list[str]:
    """What is settled before the outcome is known: the trade, and the gas operator's devices."""
    return [name for kind in GAS_KINDS for name in columns_of(case, kind) if name.endswith("p_mw")]


def redispatch_weights(case: Case) -> dict[str, tuple[float, float]]:
    """Up and down, by element as in a schedule's columns."""
    origin, weights = f"{case.origins.settings}: power.redispatch", {}
    if not (entries := case.settings.at("power.redispatch")):
        return {}
    words = ElementWords(case, origin)
    known = {name.rpartition(".")[0] for name in columns(case) if name.endswith("_mw")}
    for entry in entries:
        if (element := words.element(entry.element)) in weights:
            raise InputError(f"{origin} has {element} twice. Keep one entry.")
        if element not in known and not _of_absent_net(case, element):
            raise InputError(
                f"{origin}: '{entry.element}' has no active power in a schedule. "
                + suggestion(element, known)
            )
        weights[element] = entry.up_cost_per_mwh, entry.down_cost_per_mwh
    return weights


def conform(
    case: Case, frame: pd.DataFrame, origin: str = "schedule", fallback: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The schedule on the case's own times, with the columns of `columns(case)`.

    Reactive power, or a controllable gen or load, that is left out is as in the net. Elements
    out of service may be left out. Columns of a net that the case does not have are dropped.
    A tap that is left out stays where it is, unless it has a controller: then it stays left out.
    Any other column that is left out is taken from `fallback`.
    """
    table = time_table(frame, origin)
    _require_same_times(case, table.index, origin)
    known = columns(case)
    spelling = {fold(name): name for name in known}
    table.columns = pd.Index([spelling.get(fold(name), name) for name in table.columns], object)
    given = set(table.columns)
    problems = [
        f"{origin}: the column '{name}' names nothing in the case. {suggestion(name, known)}"
        for name in table.columns
        if fold(name) not in spelling and not _of_absent_net(case, name)
    ]
    left_to_controllers = set(controlled_columns(case)) - given
    known = [name for name in known if name not in left_to_controllers]
    left_out = [name for name in known if name not in given]
    defaults = _defaults(case) if left_out else {}
    if fallback is not None:
        defaults = dict(fallback.items()) | defaults
    if missing := [name for name in left_out if name not in defaults]:
        problems.append(
            f"{origin}: add the missing column {listing(missing)}, in MW. Or set missing to "
            '"net", so that such an element does what the net and the profiles say.'
        )
    position = table.columns.get_indexer(known)
    values = np.empty((len(known), len(table)))
    values[position >= 0] = table.to_numpy().T[position[position >= 0]]
    blank = ~np.isfinite(values) & (position >= 0)[:, None]
    problems += [
        f"{origin}: '{known[at]}' has no number at {moment(case.times[blank[at].argmax()])}. "
        "Fill it in."
        for at in np.flatnonzero(blank.any(axis=1))
    ]
    raise_problems(problems)
    for at in np.flatnonzero(position < 0):
        values[at] = defaults[known[at]]
    return pd.DataFrame(values.T, case.times, pd.Index(known, object))


def _defaults(case: Case) -> dict[str, pd.Series | float]:
    inputs = CaseInputs(case)
    defaults: dict[str, pd.Series | float] = {}
    for kind in KINDS:
        out_of_service = set(kind.keys(inputs)).difference(kind.working_keys(inputs))
        defaults |= {column(kind.table, key, "p_mw"): 0.0 for key in out_of_service}
        defaults |= kind.defaults(inputs)
    return defaults


def _of_absent_net(case: Case, name: str) -> bool:
    table = fold(name).partition(".")[0]
    if table in TAP_TABLES or (table in KIND_OF and fold(name).endswith(".q_mvar")):
        return case.power is None
    kind = KIND_OF.get(table)
    return kind is not None and all(getattr(case, net) is None for net in kind.nets)


def _require_same_times(case: Case, times: pd.DatetimeIndex, origin: str) -> None:
    expected = case.times
    if len(times) != len(expected):
        raise InputError(
            f"{origin}: it has {len(times)} steps from {moment(times[0])}, but the case has "
            f"{len(expected)} from {moment(expected[0])}. Give one row per step, or choose the day."
        )
    if times.tz is None or expected.tz is None:
        times, expected = times.tz_localize(None), expected.tz_localize(None)
    differs = times != expected
    if differs.any():
        at = int(differs.argmax())
        raise InputError(
            f"{origin}: step {at} starts at {moment(times[at])}, but in the case it starts at "
            f"{moment(expected[at])}. Use the case's times."
        )

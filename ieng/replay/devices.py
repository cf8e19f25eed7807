"""What both networks' replays share: each kind's own checks, and the stacking of steps.

On a small net, nearly all the time of `runpp` or `pipeflow` goes into reading and writing tables.
So several steps become the islands of one net, and one call judges them all.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ieng.arrays import Ints
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.plant import at_one_header
from ieng.case.schedule import conform, day_ahead_columns
from ieng.case.series import Carrier
from ieng.columns import column, numbers
from ieng.devices import GAS_KINDS, KINDS, TRADED_KINDS
from ieng.devices.converter.replay import check_reactive_power, check_rules, fees
from ieng.devices.given import Given, Voltages
from ieng.devices.kind import Party
from ieng.grids.inventory import Judged, marked_rows, not_checked
from ieng.verdict import DEVICE_TOLERANCE, Validation, check_limits, findings, merge

NO_HYDROGEN_MW = 1e-7  # less is an optimiser's rounding, and would read as 100 % in an idle net

Figures = Callable[[str, str], pd.DataFrame]
"""(table, quantity) -> time x row, NaN where there is nothing to judge."""

_RATING_TOLERANCE = 5e-4  # of the rating, as for loading

_MOST_NODES = 3000  # speed: beyond this, a call's fixed costs no longer matter
_NODE_COLUMNS = {
    *("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"),
    *("junction", "from_junction", "to_junction", "controlled_junction"),
    *("flow_junction", "return_junction"),
}


def check_devices(
    inputs: CaseInputs, schedule: pd.DataFrame, net: Party, voltages: Voltages | None = None
) -> Validation:
    """The verdict of one operator on the set points alone, with the costs of its own devices."""
    kinds = [kind for kind in KINDS if net in kind.nets and kind.column_names(inputs)]
    verdicts = (
        each for kind in kinds for each in _verdicts(Given(kind, inputs, schedule, voltages), net)
    )
    return merge(*verdicts, check_operating_rules(inputs, schedule, net))


def check_operating_rules(inputs: CaseInputs, schedule: pd.DataFrame, owner: Party) -> Validation:
    """The verdict on one operator's converters, with the cost of their starts."""
    traded = [Given(kind, inputs, schedule) for kind in TRADED_KINDS]
    ruled = [
        given
        for given in traded
        if given.kind.owner == owner and any(device.rules.apply for device in given.devices)
    ]
    return merge(*(each for given in ruled for each in check_rules(given)))


def unsupplied(table: str, *set_points: pd.DataFrame) -> Validation:
    """The verdict on elements that nothing supplies: each must be idle."""
    size = np.linalg.norm([each.to_numpy(dtype=float) for each in set_points], axis=0)
    found = findings(table, "unsupplied", set_points[0], 0, where=size > DEVICE_TOLERANCE)
    return Validation(tuple(found))


@dataclass(frozen=True)
class GasDevices:
    """What the devices give to the gas network, in MW, with a column for each device."""

    inputs: CaseInputs
    schedule: pd.DataFrame
    flows: pd.DataFrame  # the columns have the levels gas, table, name and junction

    @classmethod
    def of(
        cls, case: Case, schedule: pd.DataFrame, junctions: Collection[int] | None = None
    ) -> "GasDevices":
        """`junctions` are the supplied ones. What is cut off is left to `check`."""
        inputs, case = CaseInputs(case, junctions=junctions), case.replace(power=None)
        schedule = conform(case, schedule)[day_ahead_columns(case)]
        keys, rows = [], []
        for kind in GAS_KINDS:
            given = Given(kind, inputs, schedule)
            keys += [(kind.gas, kind.table, each.name, each.junction) for each in given.devices]
            rows += list(kind.module("replay").gas_mw(given).to_numpy().T)
        columns = pd.MultiIndex.from_tuples(keys, names=["gas", "table", "name", "junction"])
        values = np.reshape(rows, (len(rows), len(schedule))).T
        return cls(inputs, schedule, pd.DataFrame(values, case.times, columns))

    def fuel_mw(self) -> pd.DataFrame:
        """The gas that each device burns."""
        return 0.0 - self._of("fuel")

    def hydrogen_mw(self) -> pd.DataFrame:
        """The hydrogen that enters the pipes, time by junction."""
        spare = self._spare_hydrogen_mw()
        return spare.where(spare >= NO_HYDROGEN_MW, 0.0)

    def check(self) -> Validation:
        """Each kind's checks, and that no pure hydrogen is taken from the pipes."""
        balance = check_limits(
            "junction",
            "hydrogen_mw",
            self._spare_hydrogen_mw(),
            lower=0.0,
            tolerance=DEVICE_TOLERANCE,
            binding=False,
        )
        return merge(check_devices(self.inputs, self.schedule, "gas"), balance)

    def _of(self, gas: str) -> pd.DataFrame:
        return self.flows.loc[:, self.flows.columns.get_level_values("gas") == gas]

    def _spare_hydrogen_mw(self) -> pd.DataFrame:
        return self._of("hydrogen").T.groupby(level="junction").sum().T


def _verdicts(given: Given, net: Party) -> Iterator[Validation]:
    kind, working = given.kind, set(given.kind.working_keys(given.inputs))
    if kind.product:  # both operators know the rating of what they trade
        yield given.within_rating()
        yield from check_reactive_power(given) if net == "power" else ()
        yield from [fees(given)] if kind.owner == net else ()
    if kind.owner == net and kind.package:
        yield from kind.module("replay").check(given)
    if not (cut_off := [key for key in kind.keys(given.inputs) if key not in working]):
        return
    powers = (
        given.schedule.reindex(columns=[column(kind.table, key, quantity) for key in cut_off])
        for quantity in ("p_mw", "q_mvar")
    )
    yield unsupplied(kind.table, *(each.fillna(0.0).set_axis(cut_off, axis=1) for each in powers))


def check_hydrogen_plant(case: Case, schedule: pd.DataFrame) -> Validation:
    """Ratings, levels and the hydrogen balance. The power operator bears all the costs."""
    devices = GasDevices.of(case.replace(settings=at_one_header(case.settings)), schedule)
    unburnt = devices.hydrogen_mw().sum(axis="columns") - devices.fuel_mw().sum(axis="columns")
    verdict = devices.check()
    return merge(
        replace(verdict, ledger=tuple(replace(each, payer="power") for each in verdict.ledger)),
        check_limits(
            "hydrogen",
            "surplus_mw",
            unburnt.to_frame("plant"),
            lower=0.0,
            upper=0.0,
            tolerance=DEVICE_TOLERANCE,
            binding=False,
        ),
    )


def check_stated_limits(case: Case, carrier: Carrier, figures: Figures) -> Validation:
    verdicts = [Validation(not_checked=not_checked(case, carrier))]
    for entry, table, rows in marked_rows(case, carrier, Judged):
        *lowest, highest = entry.columns.split()
        upper = numbers(rows, highest)
        lower = numbers(rows, lowest[0]) if lowest else upper * np.nan
        tolerance = pd.Series(DEVICE_TOLERANCE, rows.index)
        if highest == "sn_mva":
            upper = upper.where(upper > 0)  # a filler
            tolerance = _RATING_TOLERANCE * upper
        if len(stated := rows.index[lower.notna() | upper.notna()]):
            verdicts.append(
                check_limits(
                    table,
                    entry.quantity,
                    figures(table, entry.quantity)[stated],
                    lower=lower[stated],
                    upper=upper[stated],
                    tolerance=tolerance[stated],
                    binding=highest == "sn_mva",
                )
            )
    return merge(*verdicts)


def steps_per_call(net: Any, nodes: str, switched: Mapping[str, str], step_count: int) -> int:
    """As few calls as the size allows, all with about the same number of steps."""
    calls = -(-step_count // max(_MOST_NODES // len(net[nodes]), 1))
    if calls == step_count:
        return 1
    for table in _element_tables(net, nodes).values():
        if any((position < 0).any() for _, position, _ in _references(net, table, nodes, switched)):
            return 1  # a row that refers to nothing has no island of its own
    return -(-step_count // calls)


def stacked(net: Any, copies: int, nodes: str, switched: Mapping[str, str]) -> Any:
    """A net that holds every element `copies` times over, each copy's rows in their old order.

    `nodes` names the table of buses or junctions. `switched` gives the table that a switch's or
    valve's `element` is in, by its `et`.
    """
    result = copy(net)
    for name, table in net.items():
        if name.startswith(("res_", "_")):
            result[name] = table.iloc[:0].copy() if isinstance(table, pd.DataFrame) else copy(table)
    for name, table in _element_tables(net, nodes).items():
        rows = table.iloc[np.tile(np.arange(len(table)), copies)].reset_index(drop=True)
        for key, position, stride in _references(net, table, nodes, switched):
            rows[key] = (position + np.arange(copies)[:, None] * stride).ravel()
        result[name] = rows
    return result


def _element_tables(net: Any, nodes: str) -> dict[str, pd.DataFrame]:
    return {
        name: table
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(("res_", "_"))
        if name == nodes or not _NODE_COLUMNS.isdisjoint(table.columns)
    }


def _references(
    net: Any, table: pd.DataFrame, nodes: str, switched: Mapping[str, str]
) -> Iterator[tuple[str, Ints, Ints | int]]:
    """Each column that names rows of a table: their positions, and the length of that table."""
    for key in _NODE_COLUMNS.intersection(table.columns):
        yield key, net[nodes].index.get_indexer(table[key]), len(net[nodes])
    if {"et", "element"} <= set(table.columns):
        position, stride = np.full((2, len(table)), -1)
        for kind, target in switched.items():
            if (here := (table["et"] == kind).to_numpy()).any():
                position[here] = net[target].index.get_indexer(table["element"][here])
                stride[here] = len(net[target])
        yield "element", position, stride

"""Violations and binding limits by element and limit, and the names that elements go by."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf, isnan

import pandas as pd

from ieng.case.case import Case
from ieng.case.series import elements, slacks_generate
from ieng.files.networks.matpower import first_bus_number
from ieng.result.data import ResultData
from ieng.steps import spans, step_names
from ieng.verdict import Violation

NETWORK_LIMITS = {
    "vm_pu": "voltage at {:g} pu",
    "loading_percent": "loading at {:g} %",
    "va_diff_degree": "angle at {:g} degrees",
    "import_mw": "import at {:g} MW",
    "export_mw": "export at {:g} MW",
    "import_mvar": "reactive import at {:g} Mvar",
    "p_bar": "pressure at {:g} bar",
    "h2_percent": "hydrogen at {:g} %",
    "hhv_kwh_per_m3": "heating value at {:g} kWh/m3",
    "wobbe_kwh_per_m3": "Wobbe index at {:g} kWh/m3",
    "relative_density": "relative density at {:g}",
    "gas_export_mw": "gas returned at {:g} MW",
}
GAS_TABLES = {"junction": "junction", "pipe": "pipe", "gas_ext_grid": "ext_grid"}
_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}
_NAME_LENGTH = 40
_ENERGIES = {"mw": "MWh", "mvar": "Mvarh"}


def limit_name(found: Violation) -> str:
    """Such as "voltage at 1.05 pu"."""
    if found.quantity in ("converged", "unsupplied"):
        return {"converged": "no solution", "unsupplied": "cut off"}[found.quantity]
    return NETWORK_LIMITS.get(found.quantity, f"{found.quantity} at {{:g}}").format(
        found.limit + 0.0
    )


def severity(found: Violation) -> tuple[float, float]:
    """The excess as a share of what the limit allows, and then itself. No flow is worst of all."""
    if found.quantity in ("converged", "unsupplied") or isnan(found.value):
        return inf, 0.0
    usual = 1.0 if found.quantity.endswith("vm_pu") else 0.0
    allowed = abs(found.limit - usual) or abs(found.value - usual) or 1.0
    return (excess := abs(found.value - found.limit)) / allowed, excess


@dataclass(frozen=True)
class Group:
    """One limit of one element."""

    worst: Violation
    members: Sequence[Violation]

    @property
    def steps(self) -> list[int]:
        return [each.step for each in self.members if each.step is not None]


def grouped(found: Iterable[Violation]) -> list[Group]:
    """The worst first."""
    groups = defaultdict(list)
    for each in found:
        groups[each.element, each.quantity, each.value > each.limit].append(each)
    ranked = (Group(max(own, key=severity), own) for own in groups.values())
    return sorted(ranked, key=lambda group: severity(group.worst), reverse=True)


def binding_groups(binding: Iterable[Violation]) -> list[Group]:
    """Of the networks' limits, those that bind longest first."""
    groups = defaultdict(list)
    for each in binding:
        if each.quantity in NETWORK_LIMITS:
            groups[each.element, limit_name(each)].append(each)
    return sorted((Group(own[0], own) for own in groups.values()), key=lambda g: -len(g.members))


def telling(groups: Sequence[Group], count: int) -> list[Group]:
    """At most `count`, one of each kind first, so that a common kind does not hide a rare one."""
    seen: dict[str, int] = defaultdict(int)
    ranks = []
    for group in groups:
        ranks.append(seen[group.worst.quantity])
        seen[group.worst.quantity] += 1
    return [groups[at] for at in sorted(sorted(range(len(ranks)), key=ranks.__getitem__)[:count])]


class Labels:
    """Elements by their names in the net, and those of a MATPOWER file by its own numbers."""

    def __init__(self, case: Case) -> None:
        self._case, self.step_names = case, step_names(case.times)
        self._first_bus = None if case.power is None else first_bus_number(case.power)

    def __call__(self, element: str) -> str:
        """`element` is such as "bus 3", "sgen.3" or "bus 3 (in scenario worst)"."""
        table, index, rest = split_element(element)
        rows = self.rows(table)
        if index not in rows.index:
            return element if " " in element.partition(".")[0] else element.replace(".", " ", 1)
        return self._of_file(table, rows.loc[index]) or self._named(table, index, rows) + rest

    def rows(self, table: str) -> pd.DataFrame:
        carrier = "gas" if table in GAS_TABLES else "power"
        return elements(self._case, carrier, GAS_TABLES.get(table, table))  # type: ignore[arg-type]

    def limit(self, found: Violation) -> str:
        return f"{self(found.element)}: {self.limit_name(found)}"

    def limit_name(self, found: Violation) -> str:
        sign = {"import_mw": 1, "export_mw": -1}.get(found.quantity)
        if sign and slacks_generate(self._case):
            return f"output at {sign * found.limit + 0.0:g} MW"
        return limit_name(found)

    def when(self, group: Group) -> str:
        return spans(group.steps, self.step_names)

    def sentence(self, group: Group) -> str:
        worst = replace(group.worst, element=self(group.worst.element))
        more = len(group.steps) > 1
        return f"{worst}" + f"; {len(group.steps)} steps in all: {self.when(group)}" * more

    def _named(self, table: str, index: int | None, rows: pd.DataFrame) -> str:
        name = rows.at[index, "name"] if "name" in rows else None
        name = "" if pd.isna(name) is True else str(name).strip()[:_NAME_LENGTH]
        return f"{table} {index}" + f" ({name})" * (
            name.casefold() not in ("", f"{table} {index}", str(index))
        )

    def _of_file(self, table: str, row: pd.Series) -> str:
        if self._first_bus is None or table in GAS_TABLES:
            return ""
        if table == "bus":
            return f"bus {row.name + self._first_bus} (index {row.name})"
        if table in _ENDS:
            start, end = (row[each] + self._first_bus for each in _ENDS[table])
            return f"branch {start}-{end} ({table} {row.name})"
        if pd.notna(row.get("matpower_row")):
            return f"generator {row['matpower_row']:.0f} ({table} {row.name})"
        return ""


def split_element(element: str) -> tuple[str, int | None, str]:
    """The table, the index if it has one, and what follows."""
    table, _, rest = element.replace(".", " ", 1).partition(" ")
    key, space, rest = rest.partition(" ")
    return table, int(key) if key.removeprefix("-").isdecimal() else None, space + rest


def violation_table(labels: Labels, groups: Sequence[Group]) -> pd.DataFrame:
    rows = [
        (
            labels(worst.element),
            labels.limit_name(worst),
            f"{worst.value:.6g}" * (worst.quantity != "converged"),
            "" if worst.step is None else labels.step_names[worst.step],
            len(group.steps),
            labels.when(group),
        )
        for group in groups
        for worst in [group.worst]
    ]
    return pd.DataFrame(rows, columns=["Element", "Limit", "Worst", "At", "Steps", "Steps from"])


def binding_table(labels: Labels, groups: Sequence[Group]) -> pd.DataFrame:
    table = violation_table(labels, groups).drop(columns=["Worst", "At"])
    return table.rename(columns={"Limit": "Limit that binds"})


def change_table(result: ResultData) -> pd.DataFrame:
    """Of a redispatch: by set point, direction and cause, the largest change of energy first."""
    labels, changes, rows = Labels(result.case), result.changes, []
    keys = ["element", "quantity", "limit", changes["change"] > 0]
    for (element, quantity, limit, is_up), own in changes.groupby(keys, sort=False):
        size, unit = own["change"].abs(), _ENERGIES.get(quantity.rpartition("_")[2])
        energy = size.sum() * result.case.step_h
        amount = f"{energy:.4g} {unit}" if unit else f"at most {size.max():.4g}"
        row = (
            labels(element),
            f"{quantity} {'up' if is_up else 'down'} by {amount}",
            spans(own["step"], labels.step_names),
            limit or "it follows from other changes",
        )
        rows.append((unit != "MWh", -energy, row))
    columns = ["Element", "Change", "Steps from", "Forced by"]
    return pd.DataFrame([row for *_, row in sorted(rows)], columns=columns)

"""A case: the networks, the profiles and the settings of one scheduling problem."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from datetime import date
from enum import Enum
from functools import wraps
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args

import pandas as pd
from pandapipes import pandapipesNet
from pandapower import pandapowerNet

from ieng.case.assumptions import Assumption, of_party
from ieng.case.data import (
    CaseData,
    Origins,
    Steps,
    as_date,
    counted_times,
    numbered_rows,
    single_step,
    time_table,
)
from ieng.case.net_profiles import (
    carries_profiles,
    controller_steps,
    drop_profiles,
    take_profiles,
    with_controller_series,
)
from ieng.case.plant import at_one_header, describes_plant, is_plant, plant_net
from ieng.case.profile_checks import check_profiles
from ieng.case.series import EXPORT_PRICE
from ieng.case.settings import Bargaining, CriterionName, Flow, Settings
from ieng.devices import TRADED_KINDS
from ieng.errors import InputError
from ieng.files.networks.columns import copy_of_tables, settle_types, take_valve_pipes
from ieng.files.profiles import combine_profiles
from ieng.messages import listing, moment, section_at, validated
from ieng.schema import fold
from ieng.steps import is_dated

_RENAMED = {"max_gas_export_mw": "max_export_mw"} | {
    f"gas_{key}": key
    for key in ("price_per_mwh", "peak_price_per_mw", "peak_so_far_mw", "co2_t_per_mwh")
}
_SECTIONS = ("", "power", "gas", "gas.uncertainty", "uncertainty", "bargaining", "solver")

_T = TypeVar("_T")


class _Keep(Enum):
    """The default of an argument for which None means "remove"."""

    KEEP = 0


class Case(CaseData):
    """The case's own copies of a power net, a gas net or both, with profiles and settings.

    The keywords are named as in case.toml; `gas_price_per_mwh` is its `[gas] price_per_mwh`,
    and so on.
    A price left out is taken from the column `import_price`, `export_price` or `gas_price`.
    A SimBench net brings its own profiles, unless `use_network_profiles` is false. With no
    profiles, the case is one hour with the tables' values. `settings` gives any further key, and
    the keywords override it.

    With `step_minutes`, the rows of the profiles and of the nets' time series may be numbered.
    They then begin at `start`, and without one no date is shown.
    """

    def __init__(
        self,
        power: pandapowerNet | None = None,
        gas: pandapipesNet | None = None,
        profiles: pd.DataFrame | None = None,
        *,
        name: str = "case",
        step_minutes: float | None = None,
        start: pd.Timestamp | date | str | None = None,
        currency: str | None = None,
        co2_price_per_t: float | str | None = None,
        use_network_profiles: bool = True,
        import_price_per_mwh: float | str | None = None,
        export_price_per_mwh: float | str | None = None,
        max_export_mw: float | None = None,
        peak_price_per_mw: float | None = None,
        peak_so_far_mw: float | None = None,
        co2_t_per_mwh: float | str | None = None,
        curtailment_cost_per_mwh: float | str | None = None,
        lost_load_cost_per_mwh: float | str | None = None,
        min_vm_pu: float | None = None,
        max_vm_pu: float | None = None,
        max_loading_percent: float | None = None,
        fixed_sgens: Sequence[int] | None = None,
        use_opf_data: bool | None = None,
        loading: Literal["current", "power"] | None = None,
        gas_price_per_mwh: float | str | None = None,
        gas_peak_price_per_mw: float | None = None,
        gas_peak_so_far_mw: float | None = None,
        gas_co2_t_per_mwh: float | str | None = None,
        max_h2_percent: float | None = None,
        min_p_bar: float | None = None,
        max_p_bar: float | None = None,
        hhv_kwh_per_kg: float | None = None,
        min_hhv_kwh_per_m3: float | None = None,
        min_wobbe_kwh_per_m3: float | None = None,
        max_wobbe_kwh_per_m3: float | None = None,
        min_relative_density: float | None = None,
        max_relative_density: float | None = None,
        max_gas_export_mw: float | None = None,
        flow: Flow | None = None,
        initial_h2_percent: float | None = None,
        sink_percent: float | str | None = None,
        load_percent: float | str | None = None,
        sgen_percent: float | str | None = None,
        budget: int | None = None,
        history: pd.DataFrame | None = None,
        coverage_percent: float | None = None,
        scenarios: int | None = None,
        criterion: CriterionName | None = None,
        power_weight: float | None = None,
        formulation: Literal["auto", "cones", "reduced"] | None = None,
        bound: bool | None = None,
        settings: Settings | Mapping[str, Any] | None = None,
    ) -> None:
        keywords = dict(locals())
        _require_nets(power, gas)
        self.name = str(name).encode(errors="replace").decode()  # a folder's may be no text
        self.sources: tuple[Path, ...] = ()
        self.origins = Origins()
        self.assumptions: tuple[Assumption, ...] = ()
        self.power = _own_copy(power, Origins.power)
        self.gas = _own_copy(gas, Origins.gas)
        self.step_h = 1.0
        if step_minutes is not None:
            minutes = validated(Steps, {"step_minutes": step_minutes}, "Case").step_minutes
            self.step_h, profiles = minutes / 60, _in_steps(self, profiles, minutes, start)
        elif start is not None:
            raise InputError("start is for steps that are numbered. Give step_minutes too.")
        if self.power is not None and carries_profiles(self.power):
            if use_network_profiles:
                given = None if profiles is None else time_table(profiles, Origins.profiles)
                profiles = take_profiles(self.power, given)
            else:
                drop_profiles(self.power)
        if profiles is None and self.power is not None:
            drop_profiles(self.power)
        self.profiles = single_step() if profiles is None else profiles
        self.history = None if history is None else time_table(history, "history")
        if isinstance(settings, Settings):
            settings = settings.model_dump(exclude_unset=True)
        stated = {
            key: dict(value) if key in _SECTIONS else value
            for key, value in (settings or {}).items()
            if value is not None
        }
        data = _overlaid(stated, _as_sections(keywords))
        if gas is None and describes_plant(data.get("gas")) and "price_per_mwh" not in data["gas"]:
            self.gas, data["gas"]["price_per_mwh"] = plant_net(), 0.0
        self._default_price(data, "power", "import_price_per_mwh", "import_price")
        self._default_price(data, "gas", "price_per_mwh", "gas_price")
        self._default_export_price(data.get("power", {}))
        context = {"columns": set(self.profiles.columns.map(fold))}
        self.settings = self._without_absent_nets(validated(Settings, data, "Case", context))
        self.profiles = with_controller_series(self)

    def replace(
        self,
        *,
        power: pandapowerNet | _Keep | None = _Keep.KEEP,
        gas: pandapipesNet | _Keep | None = _Keep.KEEP,
        profiles: pd.DataFrame | None = None,
        settings: Settings | Mapping[str, Any] | None = None,
    ) -> "Case":
        """A case that shares every part not named. A net of None also drops its settings.

        Settings that are given as nested dictionaries change only the keys that they name.
        """
        if isinstance(settings, Mapping):
            stated = _overlaid(self.settings.model_dump(exclude_unset=True), settings)
            settings = validated(Settings, stated, "settings")
        other = copy.copy(self)
        if power is not _Keep.KEEP:
            other.power = _own_copy(power, self.origins.power)
        if gas is not _Keep.KEEP:
            other.gas = _own_copy(gas, self.origins.gas)
        _require_nets(other.power, other.gas)
        if self.power is not None and self.gas is not None and (power is None or gas is None):
            other.assumptions = of_party(self.assumptions, "gas" if power is None else "power")
        if profiles is not None:
            other.profiles = profiles
        other.settings = other._without_absent_nets(settings or self.settings)
        return other

    def days(self) -> list[date]:
        """The calendar days, in the profiles' own time zone, that the profiles cover in full."""
        days = list(dict.fromkeys(self.times.date))
        step = pd.Timedelta(hours=self.step_h)
        partial = {(self.times[0] - step).date(), (self.times[-1] + step).date()}
        return [day for day in days if day not in partial]

    def on_day(self, day: date | str) -> "Case":
        """The case for one calendar day, which may have 23 or 25 hours. It must have no gap."""
        day = as_date(day)
        on_that_day = self.times.tz_localize(None).normalize() == pd.Timestamp(day)
        if not on_that_day.any():
            raise InputError(
                f"{self.origins.profiles}: there is no step on {day}. The steps run from "
                f"{moment(self.times[0])} to {moment(self.times[-1])}."
            )
        if day not in self.days():
            raise InputError(f"{self.origins.profiles}: {day} is covered only in part.")
        case = self.replace(profiles=self.profiles[on_that_day])
        check_profiles(case)
        return case

    def __repr__(self) -> str:
        since = f" from {moment(self.times[0])}" * is_dated(self.times)
        parts = [f"{len(self.times)} steps of {self.step_h:g} h{since}"]
        if self.power is not None:
            parts.append(f"{len(self.power.bus)} buses")
        if self.gas is not None:
            parts.append(f"{len(self.gas.junction)} junctions")
        return f"<Case {self.name!r}: {', '.join(parts)}>"

    def _default_price(self, data: dict[str, Any], carrier: str, key: str, column: str) -> None:
        if getattr(self, carrier) is None:
            data.pop(carrier, None)
        elif key not in data.setdefault(carrier, {}):
            if column in self.profiles.columns.map(fold):
                data[carrier][key] = column
            elif not data[carrier].get("use_opf_data"):
                raise InputError(
                    f"The {carrier} net needs a price. Pass {column}_per_mwh, as a number or the "
                    f"name of a profile column, or add the column '{column}' to the profiles."
                )

    def _default_export_price(self, keys: dict[str, Any]) -> None:
        is_due = keys.get("import_price_per_mwh") is not None
        is_due &= keys.get("export_price_per_mwh") is None
        if is_due and EXPORT_PRICE in self.profiles.columns.map(fold):
            keys["export_price_per_mwh"] = EXPORT_PRICE

    def _without_absent_nets(self, settings: Settings) -> Settings:
        for carrier in ("power", "gas"):
            if getattr(self, carrier) is None:
                settings = settings.model_copy(update={carrier: None})
            elif getattr(settings, carrier) is None:
                raise InputError(f"The {carrier} net needs settings.{carrier}, with its price.")
        if self.power is None:  # forecast error is the power operator's alone
            settings = settings.model_copy(update={"uncertainty": None})
        return at_one_header(settings) if is_plant(self) else settings


def _own_copy(net: Any, source: str, copier: Callable[[Any], Any] = copy.deepcopy) -> Any:
    net = net if net is None else copier(net)
    if isinstance(net, pandapowerNet | pandapipesNet):
        settle_types(net, source)
    if isinstance(net, pandapipesNet):
        take_valve_pipes(net)
    return net


def _in_steps(
    case: Case, profiles: pd.DataFrame | None, minutes: float, start: object
) -> pd.DataFrame:
    if profiles is None:
        profiles = pd.DataFrame(index=controller_steps(case))
    if (rows := numbered_rows(profiles)) is not None:
        return rows.set_axis(counted_times(len(rows), minutes, start))
    if start is not None:
        raise InputError("The profiles have times of their own. Leave out start.")
    table = time_table(profiles, Origins.profiles)
    return combine_profiles({Origins.profiles: table}, needed=(), step_minutes=minutes)


def _as_sections(keywords: dict[str, Any]) -> dict[str, Any]:
    """Each keyword that is a setting, in the first section that has such a key."""
    data: dict[str, Any] = {}
    for keyword, value in keywords.items():
        key = _RENAMED.get(keyword, keyword)
        paths = (each.split(".") for each in (["gas"] if keyword in _RENAMED else _SECTIONS))
        path = next((at for at in paths if key in section_at(Settings, at).model_fields), None)
        if value is not None and path and key not in _SECTIONS:
            section = data
            for name in filter(None, path):
                section = section.setdefault(name, {})
            section[key] = value
    return data


def _overlaid(stated: Any, changes: Any) -> Any:
    if not isinstance(stated, Mapping) or not isinstance(changes, Mapping):
        return changes
    return {**stated, **{key: _overlaid(stated.get(key), each) for key, each in changes.items()}}


def _require_nets(power: object, gas: object) -> None:
    if power is None and gas is None:
        raise InputError("A case needs a power net, a gas net or both.")
    for carrier, net, kind in (("power", power, pandapowerNet), ("gas", gas, pandapipesNet)):
        if net is not None and not isinstance(net, kind):
            swapped = isinstance(net, pandapowerNet | pandapipesNet)
            advice = "Are the two nets swapped?" if swapped else "For files, use load_case."
            raise InputError(
                f"{carrier} must be a {kind.__name__}, not a {type(net).__name__}. {advice}"
            )


def with_criterion(case: Case, criterion: CriterionName | None) -> Case:
    """With None, the case as it is."""
    if criterion is None:
        return case
    if criterion not in (known := get_args(CriterionName)):
        raise InputError(f"There is no criterion {criterion!r}. Choose one of {listing(known)}.")
    stated = case.settings.bargaining.model_dump(exclude_unset=True) | {"criterion": criterion}
    return case.replace(
        settings=case.settings.model_copy(update={"bargaining": Bargaining.model_validate(stated)})
    )


def require_case(case: object) -> Case:
    if not isinstance(case, Case):
        raise InputError(f"Expected a Case, not {case!r}. Read one with ieng.load_case.")
    return case


class PreparedCase(Case):
    """It has its own copies of the nets and the profiles. `replace` gives another prepared case.

    One that differs only in its profiles, bands or ratings shares the work on the power net.
    """

    _known: dict[Hashable, Any]
    _known_of_net: dict[Hashable, Any]

    def __init__(self, case: Case) -> None:
        vars(self).update(vars(case), _known={}, _known_of_net={})
        self.profiles = case.profiles
        self.power = _own_copy(case.power, case.origins.power, copy_of_tables)
        self.gas = _own_copy(case.gas, case.origins.gas)
        self.settings = self._without_absent_nets(case.settings)
        self.history = None if case.history is None else case.history.copy()

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        vars(self).update({"_known": {}} | ({"_known_of_net": {}} if name == "power" else {}))

    def __copy__(self) -> "PreparedCase":
        other = PreparedCase.__new__(PreparedCase)
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> dict[str, Any]:
        """Another process works things out for itself."""
        return vars(self) | {"_known": {}, "_known_of_net": {}}

    def worked_out(self, key: Hashable, work: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = work()
        found = self._known[key]
        return found.copy() if isinstance(found, pd.DataFrame) else found


def editable(case: Case) -> Case:
    """The same case for a user's hands, which remembers nothing."""
    plain = Case.__new__(Case)
    vars(plain).update({k: v for k, v in vars(case).items() if not k.startswith("_known")})
    plain.power = copy.deepcopy(case.power)  # a prepared one shares the user's controllers
    return plain


def once_per_net(work: Callable[[Case], _T]) -> Callable[[Case], _T]:
    """For work on the power net that depends on its settings and on where its devices stand."""

    @wraps(work)
    def once(case: Case) -> _T:
        if not isinstance(case, PreparedCase):
            return work(case)
        places = [(each.name, each.bus) for k in TRADED_KINDS for each in case.settings.entries(k)]
        if (key := (work, case.settings.power, *places)) not in case._known_of_net:
            case._known_of_net[key] = work(case)
        return case._known_of_net[key]

    return once

"""A first day of profiles for a new case: plausible shapes for loads, generation and prices."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd
from pandapipes import pandapipesNet
from pandapower import pandapowerNet

from ieng.case.series import profile_names
from ieng.columns import in_service, numbers
from ieng.files.networks.read import simbench_profiles
from ieng.files.times.resampling import usual_step
from ieng.messages import listing

DEFAULT_DAY = date(2025, 4, 15)

# Invented shapes of a spring weekday, at every second hour from midnight. Factors peak at 1.
_SHAPES = {
    "load": (0.45, 0.38, 0.38, 0.55, 0.75, 0.75, 0.8, 0.72, 0.72, 1.0, 0.92, 0.65),
    "solar": (0.0, 0.0, 0.0, 0.0, 0.3, 0.65, 0.8, 0.7, 0.4, 0.08, 0.0, 0.0),
    "wind": (0.6, 0.65, 0.65, 0.55, 0.45, 0.4, 0.4, 0.45, 0.45, 0.35, 0.4, 0.5),
    "steady": (1.0,) * 12,
    "gas": (0.5, 0.5, 0.6, 1.0, 0.95, 0.8, 0.72, 0.7, 0.78, 0.9, 0.85, 0.62),
    "price": (65.0, 55.0, 55.0, 85.0, 110.0, 45.0, 8.0, 5.0, 50.0, 130.0, 145.0, 90.0),
}
_WORDS_OF_KIND = {"wind": r"wind|\bwp|wka|wea\b", "steady": "chp|bhkw|bio|hydro|diesel|fuel"}
_SHARE_OF_TRANSFORMERS = 0.6


@dataclass
class Profiles:
    """Columns over a day, and what was assumed for them."""

    times: pd.DatetimeIndex
    demand: dict[str, np.ndarray] = field(default_factory=dict)
    """These fall together if the network cannot carry its load."""
    others: dict[str, np.ndarray] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)

    def shape(self, kind: str) -> np.ndarray:
        hours = self.times.hour + self.times.minute / 60
        return np.interp(hours, np.arange(0, 24, 2), _SHAPES[kind], period=24)

    def frame(self, level: float = 1.0) -> pd.DataFrame:
        demand = {name: level * column for name, column in self.demand.items()}
        return pd.DataFrame(demand | self.others, index=self.times).round(9)


def hours_of(day: date) -> pd.DatetimeIndex:
    return pd.date_range(day, periods=24, freq="h", name="time")


def power_profiles(net: pandapowerNet, times: pd.DatetimeIndex) -> Profiles:
    """Columns for every load and generator of the net."""
    profiles = Profiles(times)
    if isinstance(net.get("profiles"), dict):
        _add_simbench_day(profiles, net)
        return profiles
    for table in ("load", "asymmetric_load", "gen"):
        default = "gen" if table == "gen" else "load"
        for name in dict.fromkeys(profile_names(net[table])):
            profiles.demand[name or default] = profiles.shape("load")
    if profiles.demand:
        profiles.assumptions.append("loads and gens follow an invented day with an evening peak.")
    _add_missing_demand(profiles, net)
    _add_generation(profiles, net.sgen[in_service(net.sgen)])
    return profiles


def gas_profiles(net: pandapipesNet, times: pd.DatetimeIndex) -> Profiles:
    """Columns for every sink and source of the net."""
    profiles = Profiles(times)
    for table, kind in (("sink", "gas"), ("source", "steady")):
        for name in dict.fromkeys(profile_names(net.get(table, pd.DataFrame()))):
            profiles.demand[name or table] = profiles.shape(kind)
    if profiles.demand:
        profiles.assumptions.append("gas sinks follow an invented heating day; sources are steady.")
    return profiles


def _add_simbench_day(profiles: Profiles, net: pandapowerNet) -> None:
    """The same date of the net's own year, averaged over each step."""
    year = simbench_profiles(net).tz_localize(None)
    year = year.resample(usual_step(profiles.times) or "D").mean().dropna()
    times = profiles.times.tz_localize(None)
    same_date = times[0] + pd.DateOffset(years=year.index[0].year - times[0].year)
    rows = year.reindex(times + (same_date - times[0]), method="nearest")
    for name, column in rows.items():
        group = profiles.others if name.startswith("sgen.") else profiles.demand
        group[name] = column.to_numpy()
    profiles.assumptions.append(
        f"loads and generators take SimBench's values of {same_date:%Y-%m-%d}, in MW and Mvar."
    )


def _add_missing_demand(profiles: Profiles, net: pandapowerNet) -> None:
    """Synthetic nets often leave every load at zero, for the user to fill in."""
    loads = net.load[in_service(net.load)]
    if loads.empty or (numbers(loads, "p_mw") * numbers(loads, "scaling") != 0).any():
        return
    stated = numbers(loads, "p_mw")
    if stated.any():
        peak_mw, basis = stated, "their p_mw, since their scaling is 0"
    else:
        weights = numbers(loads, "max_p_mw").fillna(numbers(loads, "sn_mva")).fillna(0.0)
        weights = weights if weights.sum() > 0 else weights + 1
        rating_mva = net.trafo["sn_mva"][in_service(net.trafo)].sum()
        usual_mw = 0.2 * net.bus["vn_kv"].min()  # about 120 A
        total_mw = _SHARE_OF_TRANSFORMERS * rating_mva or usual_mw
        peak_mw = total_mw * weights / weights.sum()
        basis = f"shares of {total_mw:.3g} MW, in proportion to their max_p_mw if they have one"
    for index, load_mw in peak_mw.items():
        profiles.demand[f"load.{index}.p_mw"] = load_mw * profiles.shape("load")
    profiles.assumptions.append(
        f"every load of the network is 0, so the columns load.<index>.p_mw peak at {basis}."
    )


def _add_generation(profiles: Profiles, sgens: pd.DataFrame) -> None:
    if sgens.empty:
        return
    names = profile_names(sgens)
    labels = sgens.filter(["type", "name", "profile"]).astype(str).agg(" ".join, axis=1)
    kinds = pd.Series("solar", index=sgens.index)
    for kind, words in _WORDS_OF_KIND.items():
        kinds[labels.str.contains(words, case=False)] = kind
    usual = kinds.groupby(names).transform(lambda group: group.mode().iloc[0])
    for name, kind in dict(zip(names, usual, strict=True)).items():
        profiles.others[name or "sgen"] = profiles.shape(kind)
    is_off = (numbers(sgens, "scaling") == 0) & (numbers(sgens, "p_mw") > 0)
    peak_mw = numbers(sgens, "p_mw") * numbers(sgens, "scaling").mask(is_off, 1.0)
    for index in sgens.index[is_off | (kinds != usual)]:
        profiles.others[f"sgen.{index}.p_mw"] = peak_mw[index] * profiles.shape(kinds[index])
    counts = ", ".join(f"{count} {kind}" for kind, count in kinds.value_counts().items())
    profiles.assumptions.append(
        f"sgens follow invented weather, chosen by their type and name: {counts}."
    )
    if is_off.any():
        profiles.assumptions.append(
            f"sgen {listing(sgens.index[is_off])} has a scaling of 0, but is available up to its "
            "p_mw through a column sgen.<index>.p_mw. Delete that column to switch it off."
        )

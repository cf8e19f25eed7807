"""Write a commented case to edit, from network files."""

import logging
from collections.abc import MutableMapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import tomlkit
from pandapower import pandapowerNet

from ieng.case.case import Case
from ieng.case.checks import check_case
from ieng.case.data import Origins, as_date
from ieng.case.folder import BUNDLED_PREFIX, CASE_FILE, case_path, load_case
from ieng.case.net_profiles import carries_profiles, drop_profiles
from ieng.case.series import profile_names, used_columns
from ieng.case.uncertainty import LOAD_TABLES
from ieng.columns import numbers
from ieng.files.networks.couplings import Coupling, retire_coupled_elements
from ieng.files.networks.read import (
    read_couplings,
    read_gas_net,
    read_power_net,
    write_net,
)
from ieng.files.notices import OMISSIONS, remarks_of, set_remarks
from ieng.files.raw import decode, read_bytes
from ieng.files.tables.read import write_csv
from ieng.files.tables.table_format import TableFormat
from ieng.grids.power.convert import power_grid, power_notices
from ieng.result.description import total_mw
from ieng.tasks.init.blocks import (
    BARGAINING,
    coupled_converters,
    gas_block,
    guessed_converters,
    offered_blocks,
    power_block,
    prices_block,
    profiles_block,
    read_prices,
    top_block,
)
from ieng.tasks.init.survey import (
    DEFAULT_DAY,
    Profiles,
    Survey,
    battery_keys,
    gas_profiles,
    hours_of,
    power_limits,
    power_profiles,
    survey_gas,
    survey_power,
)
from ieng.tasks.init.toml import (
    PROFILES_FILE,
    Block,
    CaseFiles,
    Key,
    explain_keys,
    new_case_folder,
    render,
    values,
)
from ieng.verdict import Validation

logger = logging.getLogger(__name__)

_LEAST_LOAD = 0.8  # of the tables' values. Far below them, gens often cannot hold their limits


def write_new_case(
    folder: Path | str,
    power: Path | str,
    gas: Path | str | None = None,
    prices: Path | str | None = None,
    day: date | str | None = None,
    *,
    price_column: str | None = None,
    price_format: TableFormat | None = None,
) -> Path:
    """Write a case for one day that the networks can carry, and return its case.toml.

    The given files are copied unchanged, but for a multinet whose controllers become devices.
    `day` picks the day of the price file.
    """
    given = [Path(file) for file in (power, gas, prices) if file is not None]
    with new_case_folder(Path(folder), given) as files:
        day = None if day is None else as_date(day)
        nets, networks, couplings = _take_nets(power, gas, files)
        power_net = nets["power"]
        export = read_prices(Path(prices), day, price_column, price_format) if prices else None
        times = export.values.index if export else hours_of(day or DEFAULT_DAY)

        keys, has_costs = [Key("network", networks["power"])], has_opf_costs(power_net)
        plain = power_profiles(power_net, times)
        shallow = opf_profiles(power_net, times)
        if carries_profiles(power_net):
            keys.append(Key("use_network_profiles", False, "one day is taken from SimBench's year"))
            drop_profiles(power_net)
        survey = None if has_costs else survey_power(power_net, plain, str(power))
        if survey is None or (survey.faults and has_controllable_gens(power_net)):
            survey = survey_opf(power_net, shallow, str(power))
        surveys, invents_price = [survey], export is None and not has_costs
        blocks = [
            power_block(keys, surveys[0], invents_price or export is not None),
            *(Block("[[power.storage]]", entry) for entry in battery_keys(power_net)),
        ]
        if (gas_net := nets.get("gas")) is not None:
            demand = gas_profiles(gas_net, times)
            surveys.append(survey_gas(gas_net, demand, str(gas or power)))
            converters = list(coupled_converters(couplings, power_net, gas_net, surveys))
            blocks.append(gas_block(networks["gas"], surveys[1]))
            blocks += [*(converters or guessed_converters(*surveys)), BARGAINING]

        frame = pd.concat([each.profiles for each in surveys], axis=1)
        if invents_price:
            frame.insert(0, "import_price", Profiles(times).shape("price"))
        write_csv(frame.loc[:, ~frame.columns.duplicated()], files.draft / PROFILES_FILE)
        head = [top_block(export), profiles_block(invents_price, times[0].date(), day is None)]
        if export and prices:
            head.append(prices_block(files.copy(prices), export))
        text = render([*head, *blocks, *offered_blocks(survey, times[0].date(), "gas" in nets)])
        (files.draft / CASE_FILE).write_text(text, encoding="utf-8")
    for fault in (fault for each in surveys for fault in each.faults):
        logger.warning("Mend the network, or the case will not run: %s", fault)
    return Path(folder) / CASE_FILE


def _take_nets(
    power: Path | str, gas: Path | str | None, files: CaseFiles
) -> tuple[dict[str, Any], dict[str, str], tuple[Coupling, ...]]:
    """The nets and their names in case.toml, by carrier, and the couplings of a multinet."""
    nets = {"power": read_power_net(power)}
    is_one_file = gas is None or Path(gas).resolve() == Path(power).resolve()
    may_couple = is_one_file and remarks_of(nets["power"], OMISSIONS)
    couplings, remarks = read_couplings(power) if may_couple else ((), [])
    sources = {"power": power, "gas": power if couplings else gas}
    if sources["gas"] is not None:
        nets["gas"] = read_gas_net(sources["gas"])
    if not couplings:
        return nets, {carrier: files.copy(str(sources[carrier])) for carrier in nets}, ()
    retire_coupled_elements(couplings, nets["power"], nets["gas"])
    names = {carrier: files.unused_name(f"{carrier}.json") for carrier in nets}
    for carrier, net in nets.items():
        set_remarks(net, remarks, OMISSIONS)
        write_net(net, files.draft / names[carrier])
    return nets, names, couplings


def write_case_from(folder: Path | str, source: Path | str) -> Path:
    """Copy a case with its comments and all its files, and return the new case.toml."""
    with new_case_folder(Path(folder), []) as files:
        case, path = load_case(source, allow_gaps=True), case_path(source)
        document: Any = tomlkit.parse(decode(read_bytes(path), path))
        for carrier in ("power", "gas"):
            if "network" not in document.get(carrier, ()):
                continue
            network = str(document[carrier]["network"])
            if network.startswith(BUNDLED_PREFIX):
                document[carrier]["network"] = name = files.unused_name(f"{carrier}.json")
                write_net(getattr(case, carrier), files.draft / name)
            else:
                document[carrier]["network"] = files.copy(network, path.parent)
        for table, key in ((document, "profiles"), (document.get("uncertainty", {}), "history")):
            if key in table:
                _copy_tables(table, key, files, path.parent)
        for load in document.get("power", {}).get("flexible_load", ()):
            if not isinstance(load.get("sessions", []), list):
                _copy_tables(load, "sessions", files, path.parent)
        explain_keys(document)
        (files.draft / CASE_FILE).write_text(tomlkit.dumps(document), encoding="utf-8")
    return Path(folder) / CASE_FILE


def _copy_tables(parent: MutableMapping[Any, Any], key: Any, files: CaseFiles, base: Path) -> None:
    """A table is named by a path, by a table with `file`, or by a list of either."""
    entry = parent[key]
    if isinstance(entry, str):
        parent[key] = files.copy(str(entry), base)
    else:
        for inner in ["file"] if isinstance(entry, dict) else range(len(entry)):
            _copy_tables(entry, inner, files, base)


def has_opf_costs(net: pandapowerNet) -> bool:
    """Whether anything but a slack has a cost."""
    slack_gens = net.gen.index[numbers(net.gen, "slack") == 1]
    return any(
        table != "ext_grid" and not (table == "gen" and index in slack_gens)
        for costs in (net.poly_cost, net.pwl_cost)
        for table, index in zip(costs["et"], costs["element"], strict=True)
    )


def has_controllable_gens(net: pandapowerNet) -> bool:
    """Then the set points in the tables are only a start, and may break limits."""
    return any((numbers(net[table], "controllable") == 1).any() for table in ("gen", "ext_grid"))


def opf_profiles(net: pandapowerNet, times: pd.DatetimeIndex) -> Profiles:
    """A profile would cap a controllable generator, so only those that name one get one."""
    usual = power_profiles(net, times)
    if isinstance(net.get("profiles"), dict):
        return usual
    named = {name for table in ("load", "sgen", "gen") for name in profile_names(net[table])}
    shape = usual.shape("load")
    shallow = 1 - (1 - _LEAST_LOAD) * (shape.max() - shape) / ((shape.max() - shape.min()) or 1)
    text = (
        f"loads follow an invented day, from {_LEAST_LOAD:.0%} of their values in the network to "
        "100% in the evening. Generators follow an invented profile only if they name one."
    )
    return replace(
        usual,
        demand={name: shallow for name in usual.demand if name in named or name == "load"},
        others={name: each for name, each in usual.others.items() if name in named},
        assumptions=[text],
    )


def survey_opf(net: pandapowerNet, profiles: Profiles, source: str) -> Survey:
    """The tables' set points are no schedule, so a simulation of them would suggest nothing."""
    storage = [values(entry) for entry in battery_keys(net)]
    case = Case(
        net, None, profiles.frame(), use_opf_data=True, settings={"power": {"storage": storage}}
    )
    case.origins = Origins(power=source)
    check_case(case)
    loads = net.load[net.load["bus"].isin(list(power_grid(case).bus_node))]
    buses = loads.sort_values("p_mw", ascending=False)["bus"].tolist() + net.bus.index.tolist()
    return Survey(
        case.profiles[used_columns(case)],
        (Key("use_opf_data", True), *power_limits(case, Validation())),
        tuple(profiles.assumptions),
        tuple(power_notices(case)),
        (),
        float(total_mw(case, *LOAD_TABLES).max()),
        int(buses[0]),
    )

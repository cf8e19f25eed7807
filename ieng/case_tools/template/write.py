"""Write a commented case to edit, from network files."""

import logging
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from ieng.case.frames import as_date
from ieng.case.loading import CASE_FILE
from ieng.case.network_profiles import carries_profiles, drop_profiles
from ieng.case_tools.template import profiles as template_profiles
from ieng.case_tools.template.blocks import (
    BARGAINING,
    OPTIONAL,
    gas_block,
    power_block,
    prices_block,
    profiles_block,
    top_block,
)
from ieng.case_tools.template.converters import (
    coupled_converters,
    guessed_converters,
    retire_coupled_elements,
)
from ieng.case_tools.template.folder import PROFILES_FILE, CaseFiles, new_case_folder
from ieng.case_tools.template.opf import (
    has_controllable_gens,
    has_opf_costs,
    opf_profiles,
    survey_opf,
)
from ieng.case_tools.template.prices import read_prices
from ieng.case_tools.template.profiles import DEFAULT_DAY, Profiles
from ieng.case_tools.template.survey import battery_keys, survey_gas, survey_power
from ieng.case_tools.template.toml import Block, Key, render
from ieng.files.networks.couplings import Coupling
from ieng.files.networks.read import (
    read_couplings,
    read_gas_net,
    read_power_net,
    write_net,
)
from ieng.files.networks.remarks import OMISSIONS, remarks_of, set_remarks
from ieng.files.tables.read import write_csv
from ieng.files.tables.table_format import TableFormat

logger = logging.getLogger(__name__)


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
        times = export.values.index if export else template_profiles.hours_of(day or DEFAULT_DAY)

        keys, has_costs = [Key("network", networks["power"])], has_opf_costs(power_net)
        plain = template_profiles.power_profiles(power_net, times)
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
            gas_profiles = template_profiles.gas_profiles(gas_net, times)
            surveys.append(survey_gas(gas_net, gas_profiles, str(gas or power)))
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
        text = render([*head, *blocks, *OPTIONAL])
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

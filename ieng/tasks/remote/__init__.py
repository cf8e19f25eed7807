"""One operator on its own machine: `split_case`, `serve` and `connect`."""

import copy
import logging
from contextlib import suppress
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower.timeseries import DFData

from ieng.api import prepare
from ieng.case.case import Case, require_case, with_criterion
from ieng.case.data import Origins
from ieng.case.fitting import column_names, group_members
from ieng.case.series import used_columns
from ieng.case.settings import CriterionName, Settings
from ieng.devices import TRADED_KINDS
from ieng.devices.converter.spec import REACTIVE_KEYS
from ieng.devices.kind import NODE, Party
from ieng.errors import IengError, InfeasibleError, InputError, NotConvergedError, PartyLostError
from ieng.files.folders import FolderInUseError, check_replaceable
from ieng.model.extension import Extension
from ieng.result.folder import is_result
from ieng.result.result import Result
from ieng.schema import fold
from ieng.tasks.remote.conversation import Conversation, Journal, open_journal
from ieng.tasks.remote.protocol import (
    HEARTBEAT_S,
    Hello,
    MismatchError,
    Withdrawal,
    basis_of,
    other,
)
from ieng.tasks.remote.roles import GasRole, PowerRole, Role
from ieng.tasks.remote.transport import Client, File, Server, Token

logger = logging.getLogger(__name__)

_LEADERS_KEYS = {
    "solver": {"formulation"},
    "bargaining": {"reference_power_price_per_mwh", "reference_gas_price_per_mwh"},
}


def serve(
    case: Case,
    party: Party,
    port: int,
    *,
    out: File,
    host: str = "127.0.0.1",
    cert_file: File | None = None,
    key_file: File | None = None,
    allow_plain_http: bool = False,
    token: str | None = None,
    deterministic: bool = False,
    criterion: CriterionName | None = None,
    min_gain: float = 0.0,
    timeout_s: float = 120.0,
    extend: Extension | None = None,
) -> Result:
    """Wait for the other operator to connect, and bargain with it.

    The same call resumes a negotiation that was stopped.

    Args:
        case: This operator's case.
        party: Which operator this is, "power" or "gas".
        port: The port to listen on. With 0, a free one is taken.
        out: The folder for this operator's result, which is also returned.
        host: The address to listen on. Any other than the loopback address needs TLS.
        cert_file: The certificate for TLS, as a PEM file.
        key_file: Its key, unless that is in the same file.
        allow_plain_http: Allow HTTP without TLS between two machines, as inside a VPN.
        token: The shared secret. By default it is read from the variable IENG_TOKEN.
        deterministic: Take the forecast as exact. Only the power operator's choice counts.
        criterion: What the operators bargain over, in place of the case's. Both name the same.
        min_gain: The least gain for which this operator accepts a deal.
        timeout_s: How long the other operator may be silent.
        extend: This operator's `extend_power` or `extend_gas`, as in `run`.

    Raises:
        PartyLostError: The other operator was silent for too long, or withdrew.
    """
    server = Server(host, port, Token(token), cert_file, key_file, allow_plain_http)
    brief = _Brief(party, Path(out), deterministic, criterion, min_gain, timeout_s, extend)
    return _take_part(case, brief, server)


def connect(
    case: Case,
    url: str,
    party: Party,
    *,
    out: File,
    ca_file: File | None = None,
    allow_plain_http: bool = False,
    token: str | None = None,
    deterministic: bool = False,
    criterion: CriterionName | None = None,
    min_gain: float = 0.0,
    timeout_s: float = 120.0,
    extend: Extension | None = None,
) -> Result:
    """As `serve`, with the other operator serving at `url`.

    Its certificate is checked against `ca_file`, or else against the system's authorities.
    """
    client = Client(url, Token(token), ca_file, allow_plain_http)
    brief = _Brief(party, Path(out), deterministic, criterion, min_gain, timeout_s, extend)
    return _take_part(case, brief, client)


@dataclass(frozen=True)
class _Brief:
    party: Party
    out: Path
    deterministic: bool
    criterion: CriterionName | None
    min_gain: float
    timeout_s: float
    extend: Extension | None

    def __post_init__(self) -> None:
        if not isfinite(self.min_gain) or self.min_gain < 0:
            raise InputError(f"The least gain must be 0 or more, not {self.min_gain}.")
        if not self.timeout_s >= 2 * HEARTBEAT_S:
            raise InputError(
                f"The time-out must be at least {2 * HEARTBEAT_S:g} s, not {self.timeout_s}."
            )


def _take_part(case: Case, brief: _Brief, carrier: Server | Client) -> Result:
    case = with_criterion(own_half(case, brief.party), brief.criterion)
    case, notices = prepare(case, brief.deterministic)
    check_replaceable(brief.out, is_result)
    with open_journal(brief.out, case, brief.party) as journal:
        conversation = Conversation(journal, brief.party, basis_of(case), brief.timeout_s)
        if journal.messages:
            logger.warning("Resuming from message %d in %s.", len(journal.messages), journal.folder)
        elif brief.party == "power":
            conversation.send(Hello(basis=conversation.basis))
        role = PowerRole if brief.party == "power" else GasRole
        with carrier.carrying(conversation):
            _play(role(case, notices, brief.min_gain, brief.extend, conversation, journal))
            try:
                result = journal.publish(brief.out)
            except FolderInUseError:
                with suppress(IengError):  # the other operator is still owed the outcome
                    conversation.finish()
                raise
            _part(conversation, journal, brief.out)
    return result


def _play(role: Role) -> None:
    """An error that a restart would only meet again ends the negotiation for both."""
    try:
        role.play()
    except (InfeasibleError, NotConvergedError, MismatchError) as error:
        if not isinstance(error, MismatchError):
            headline = str(error).partition("\n")[0]
            logger.warning("Telling the other operator that we withdraw, but not why. %s", headline)
        _withdraw(role.conversation)
        raise
    except PartyLostError:
        if role.conversation.outcome is not None:
            role.conversation.finish()
        raise


def _withdraw(conversation: Conversation) -> None:
    with suppress(IengError):  # our own error is the one to report
        if not conversation.is_our_turn:
            conversation.receive()
        if conversation.outcome is None:
            conversation.send(Withdrawal())
        conversation.finish()


def _part(conversation: Conversation, journal: Journal, out: Path) -> None:
    """The journal is kept for as long as the other operator may still need the outcome."""
    logger.info("Making sure that the %s operator knows the outcome", other(conversation.party))
    try:
        conversation.finish()
    except IengError:
        logger.warning(
            "The outcome stands, but the %s operator may not have heard it. If it has no result, "
            "both run the same commands again. If it has, delete %s.",
            other(conversation.party),
            journal.folder,
        )
    else:
        journal.copy_transcript(out)
        journal.remove()


def split_case(case: Case) -> tuple[Case, Case]:
    """The power operator's case and the gas operator's, each with nothing of the other's.

    Both keep the devices' names, ratings and efficiencies, the currency, and the terms of the
    bargaining. A device's costs are its owner's, and each operator's uncertainty is its own.
    """
    require_case(case)
    if case.power is None or case.gas is None:
        raise InputError(f"{case.origins.settings}: only a case with both networks can be split.")
    halves = own_half(case, "power"), own_half(case, "gas")
    for half in halves:
        units = {name: unit for name, unit in case.origins.units.items() if name in half.profiles}
        half.sources, half.origins = (), Origins(units=units)
    return halves


def own_half(case: Case, party: Party) -> Case:
    """The case without whatever it holds of the other operator's."""
    require_case(case)
    if party not in ("power", "gas"):
        raise InputError(f"The party must be 'power' or 'gas', not {party!r}.")
    if getattr(case, party) is None:
        raise InputError(
            f"{case.origins.settings} has no [{party}] section, so it is not the {party} "
            "operator's case. Name the other party, or the other case."
        )
    other: Party = "gas" if party == "power" else "power"
    half = case.replace(gas=None) if party == "power" else case.replace(power=None)
    settings = half.settings
    for kind in TRADED_KINDS:
        hidden = dict.fromkeys((NODE[other], *(kind.private if kind.owner == other else ())))
        hidden |= dict.fromkeys(REACTIVE_KEYS if party == "gas" else ())
        known = (device.model_copy(update=hidden) for device in settings.entries(kind))
        settings = settings.with_entries(kind, known)
    half = half.replace(
        settings=_without_the_leaders_keys(settings) if party == "gas" else settings
    )
    half.profiles = half.profiles[used_columns(half)]
    half.history = _own_history(half)
    if getattr(case, other) is not None:
        setattr(half, party, _with_own_series(getattr(half, party)))
    return half


def _without_the_leaders_keys(settings: Settings) -> Settings:
    """Only the power operator reads these, and a reference price may name its own prices."""
    sections = {
        name: type(section)(**section.model_dump(exclude=keys, exclude_unset=True))
        for name, keys in _LEADERS_KEYS.items()
        if (section := getattr(settings, name)).model_fields_set & keys
    }
    return settings.model_copy(update=sections)


def _own_history(half: Case) -> pd.DataFrame | None:
    """One file often serves as the history and as the profiles of both operators."""
    if half.history is None or half.power is None:
        return None
    own = {name for group in group_members(half) for name in column_names(group)}
    return half.history[[name for name in half.history if fold(name) in own]]


def _with_own_series(net: Any) -> Any:
    """The controllers of both nets may read one table. Each keeps only its own columns."""
    if not any(map(_reads_a_table, net.controller["object"])):
        return net
    net = copy.deepcopy(net)
    for controller in filter(_reads_a_table, net.controller["object"]):
        table, names = controller.data_source.df, getattr(controller, "profile_name", [])
        read = table.columns.isin(np.atleast_1d(names).tolist())
        controller.data_source = DFData(table.loc[:, read])
    return net


def _reads_a_table(controller: object) -> bool:
    return isinstance(getattr(controller, "data_source", None), DFData)

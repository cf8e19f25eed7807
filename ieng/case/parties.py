"""Split a joint case into what each operator may hold."""

from ieng.case.case import Case, Origins
from ieng.case.series import used_columns
from ieng.devices import TRADED_KINDS
from ieng.devices.kind import NODE, Party
from ieng.errors import InputError


def split_case(case: Case) -> tuple[Case, Case]:
    """The power operator's case and the gas operator's, each with nothing of the other's.

    Both keep the devices' names, ratings and efficiencies, the currency, and the terms of the
    bargaining. A device's costs are its owner's, and each operator's uncertainty is its own.
    """
    _require_case(case)
    if case.power is None or case.gas is None:
        raise InputError(f"{case.origins.settings}: only a case with both networks can be split.")
    halves = own_half(case, "power"), own_half(case, "gas")
    for half in halves:
        half.sources, half.origins = (), Origins()
    return halves


def own_half(case: Case, party: Party) -> Case:
    """The case without whatever it holds of the other operator's."""
    _require_case(case)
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
        known = (device.model_copy(update=hidden) for device in settings.entries(kind))
        settings = settings.with_entries(kind, known)
    if party == "gas" and "formulation" in settings.solver.model_fields_set:
        own = settings.solver.model_dump(exclude={"formulation"}, exclude_unset=True)
        settings = settings.model_copy(update={"solver": type(settings.solver)(**own)})
    half = half.replace(settings=settings)
    half.profiles = half.profiles[used_columns(half)]
    if party == "gas":
        half.history = None
    return half


def _require_case(case: object) -> None:
    if not isinstance(case, Case):
        raise InputError(f"Expected a Case, not {case!r}. Read one with ieng.load_case.")

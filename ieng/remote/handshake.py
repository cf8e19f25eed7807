"""What the two cases must agree on, and where they do not."""

from collections.abc import Iterator
from datetime import datetime

from ieng.case.case import Case
from ieng.devices.converter import Converter
from ieng.errors import InputError
from ieng.model.trade import Converters
from ieng.remote.protocol import Basis, Device

_SETTINGS = {
    "step_count": "the number of time steps",
    "step_minutes": "the length of a time step in minutes",
    "power_weight": "bargaining.power_weight",
    "min_price_per_mwh": "bargaining.min_price_per_mwh",
    "max_price_per_mwh": "bargaining.max_price_per_mwh",
}
# Protocol 1 has no field for the criterion, so it follows the currency. A peer that knows only the
# paper's criterion then finds a mismatch that names it, where a new field would be malformed.
_CRITERION = "; criterion "


class MismatchError(InputError):
    """The two operators do not describe the same trade."""


def basis_of(case: Case) -> Basis:
    devices, bargaining = Converters.of(case), case.settings.bargaining
    criterion = bargaining.criterion
    return Basis(
        start=datetime.fromisoformat(case.times[0].isoformat()),
        step_minutes=60 * case.step_h,
        step_count=len(case.times),
        devices=[
            Device(
                table=kind.table,
                name=device.name,
                max_p_mw=device.max_p_mw,
                efficiency_percent=device.efficiency_percent,
                efficiency_curve=_shared_curve(device),
            )
            for kind, device in devices.rows
        ],
        currency=case.settings.currency + (_CRITERION + criterion) * (criterion != "worst_cost"),
        power_weight=bargaining.power_weight,
        min_price_per_mwh=bargaining.min_price_per_mwh,
        max_price_per_mwh=bargaining.max_price_per_mwh,
    )


def require_agreement(case: Case, theirs: Basis) -> None:
    if found := list(differences(basis_of(case), theirs)):
        heading = (
            f"{case.origins.settings} does not match the other operator's case. Agree on these, "
            "and both start again:"
        )
        raise MismatchError("\n- ".join([heading, *found]))


def differences(ours: Basis, theirs: Basis) -> Iterator[str]:
    if (ours.start.tzinfo is None) != (theirs.start.tzinfo is None):
        side = "here" if ours.start.tzinfo is None else "there"
        yield f"the times have no zone {side}, so they may be other hours. Both set timezone"
    elif ours.start != theirs.start:
        yield f"the first time step starts at {ours.start} here and at {theirs.start} there"
    currencies, criteria = zip(_money_terms(ours), _money_terms(theirs), strict=True)
    yield from _difference("currency", *currencies)
    yield from _difference("bargaining.criterion", *criteria)
    for key, label in _SETTINGS.items():
        yield from _difference(label, getattr(ours, key), getattr(theirs, key))
    here, there = (
        {f"{device.table} {device.name!r}": device for device in basis.devices}
        for basis in (ours, theirs)
    )
    for name in here | there:
        if name not in here or name not in there:
            yield f"{name} is missing {'there' if name in here else 'here'}"
            continue
        for key in ("max_p_mw", "efficiency_percent", "efficiency_curve"):
            values = getattr(here[name], key), getattr(there[name], key)
            yield from _difference(f"{key} of {name}", *values)


def _money_terms(basis: Basis) -> tuple[str, str]:
    """The currency and the criterion."""
    currency, _, criterion = basis.currency.partition(_CRITERION)
    return currency, criterion or "worst_cost"


def _difference(label: str, here: object, there: object) -> Iterator[str]:
    # Ratings are compared exactly, because a trade at full load must be within both.
    if here != there:
        here, there = ("not set" if value is None else repr(value) for value in (here, there))
        yield f"{label} is {here} here and {there} there"


def _shared_curve(device: Converter) -> list[list[float]] | None:
    curve = device.efficiency_curve if device.burns_gas else None
    return None if curve is None else [list(point) for point in curve]

"""What the rest of ieng knows of a kind of device. No equation stands here."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from importlib import import_module
from types import ModuleType
from typing import Annotated, Any, ClassVar, Literal, ParamSpec, Protocol, TypeVar, cast

import pandas as pd
from pydantic import AfterValidator

from ieng.arrays import Floats
from ieng.columns import column
from ieng.schema import Name, Price, Section

Party = Literal["power", "gas"]
NODE: dict[Party, str] = {"power": "bus", "gas": "junction"}
NAMEPLATE = (
    *("bus", "junction", "max_p_mw", "efficiency", "wear_per_mwh"),
    *("min_e_mwh", "max_e_mwh", "start_e_mwh"),
)

_P = ParamSpec("_P")
_T = TypeVar("_T")


def _not_negative(value: float | str) -> float | str:
    if isinstance(value, float) and value < 0:
        raise ValueError("must not be negative")
    return value


Limit = Annotated[Price, AfterValidator(_not_negative)]


class Device(Section):
    """An entry of case.toml that is a device of its own."""

    series_keys: ClassVar[tuple[str, ...]] = ()  # the keys that may name a profile column

    name: Name
    """Unique within its kind."""


class Inputs(Protocol):
    """What a kind may read of a case."""

    @property
    def step_h(self) -> float: ...

    @property
    def times(self) -> pd.DatetimeIndex: ...

    @property
    def enforces_q_lims(self) -> bool:
        """Whether the power net is saved with pandapower's option of that name."""

    def worked_out(self, key: Hashable, work: Callable[[], Any]) -> Any:
        """The result of `work`, which a prepared case keeps under that key."""

    def setting(self, key: str) -> Any:
        """Such as "power.fixed_sgens". None if the case has no such section."""

    def series(self, value: float | str) -> Floats:
        """A number, or the profile column of that name, at every step."""

    def rows(self, table: str) -> pd.DataFrame:
        """A table of the power net."""

    def working_rows(self, table: str) -> pd.DataFrame:
        """Those of its rows that are in service, and not known to be cut off."""

    def controllable(self, table: str) -> pd.Index:
        """Its rows in service that `use_opf_data` makes decisions of."""

    def following(self, table: str) -> pd.Index:
        """Its rows in service whose active power follows a profile."""

    def is_supplied(self, device: Device) -> bool:
        """False if the device is known to be cut off."""

    def values(self, table: str, column: str) -> pd.DataFrame:
        """Time by index: a column of the power net, with scaling and profile applied."""


def once_per_case(work: Callable[_P, _T]) -> Callable[_P, _T]:
    """For work on a case or its `Inputs`, the first argument. Its result must be left as it is."""

    @wraps(work)
    def once(case: Any, *arguments: Any) -> _T:
        return case.worked_out((work, *arguments), partial(work, case, *arguments))

    return cast(Callable[_P, _T], once)


@dataclass(frozen=True)
class Look:
    """How reports show a kind."""

    label: str
    plural: str
    colour: str
    symbol: str  # one of Plotly's, for the maps
    use: str = ""  # what a study counts as its use, such as "power made"


@dataclass(frozen=True, eq=False, kw_only=True)
class DeviceKind:
    """A kind whose devices are the entries of one list in case.toml."""

    package: str | None  # with its modules `model` and `replay`
    table: str  # begins its columns, and names its res_* table
    key: str  # of its list in case.toml
    owner: Party  # who bears its costs
    nets: tuple[Party, ...]
    look: Look
    product: Party | None = None  # what the other operator sells for it, if it is traded
    private: tuple[str, ...] = ()  # the keys of a traded device that only its owner holds
    power_table: str | None = None  # the pandapower table that carries its set points
    gas: Literal["hydrogen", "fuel"] | None = None  # what it gives or takes at its junction
    set_points: tuple[str, ...] = ("p_mw",)
    states: tuple[str, ...] = ()

    in_net: ClassVar[bool] = False

    @property
    def power_sign(self) -> int:
        """1 if a positive `p_mw` feeds the power net, and -1 if it draws."""
        return 1 if self.power_table in ("sgen", "gen") else -1

    def table_sign(self, quantity: str) -> int:
        """-1 for a set point that has the other sign in its pandapower table."""
        return 1

    def __reduce__(self) -> tuple[Any, ...]:
        """A kind is known by its identity, in another process too."""
        return _kind_of, (self.table,)

    def module(self, name: Literal["model", "replay"]) -> ModuleType:
        """Loaded by name, so that the validator never imports the optimiser, nor the reverse."""
        return import_module(f"{self.package}.{name}")

    def entries(self, inputs: Inputs) -> Sequence[Any]:
        return inputs.setting(self.key) or ()

    def keys(self, inputs: Inputs) -> list[Any]:
        """The name or index of every device that has columns in a schedule."""
        return [device.name for device in self.entries(inputs)]

    def working_keys(self, inputs: Inputs) -> list[Any]:
        return [device.name for device in self.read(inputs)]

    def columns(self, inputs: Inputs) -> list[tuple[Any, str]]:
        """The key and the quantity of each of its columns in a schedule."""
        return [(key, quantity) for key in self.keys(inputs) for quantity in self.set_points]

    def column_names(self, inputs: Inputs) -> list[str]:
        return [column(self.table, *each) for each in self.columns(inputs)]

    def read(self, inputs: Inputs) -> Any:
        """The devices that can run, as the kind's `model` and `replay` take them."""
        return [device for device in self.entries(inputs) if inputs.is_supplied(device)]

    def nameplates(self, inputs: Inputs) -> pd.DataFrame:
        """The columns `NAMEPLATE` by device, blank where one does not apply."""

        def figure(value: float | str | None) -> float | None:
            return inputs.series(value).max() if isinstance(value, str) else value

        devices = self.read(inputs)
        rows = [[figure(getattr(device, key, None)) for key in NAMEPLATE] for device in devices]
        return pd.DataFrame(rows, [device.name for device in devices], NAMEPLATE, dtype=float)

    def idle(self, devices: Any) -> dict[str, Floats]:
        """[device, step] by quantity: the set points that need no solver, unless they are 0."""
        return {}

    def dearest_price(self, inputs: Inputs) -> float:
        """The most that a MWh can be worth to it, if that may be above the market's prices."""
        return 0.0

    def defaults(self, inputs: Inputs) -> dict[str, pd.Series | float]:
        """The columns that a schedule may leave out, with what that means."""
        return {}

    def problems(self, inputs: Inputs) -> Iterable[str]:
        """What makes these devices unusable whatever the profiles, each with a remedy."""
        return ()

    def horizon_problems(self, inputs: Inputs) -> Iterable[str]:
        """What these profiles make impossible. The columns that the settings name exist."""
        return ()

    def notices(self, inputs: Inputs) -> Iterable[str]:
        """What is assumed of these devices, or legal but seldom meant."""
        return ()


class NetKind(DeviceKind):
    """A kind whose devices are the rows of a pandapower table."""

    in_net = True

    def keys(self, inputs: Inputs) -> list[Any]:
        return inputs.rows(self.table).index.tolist()

    def working_keys(self, inputs: Inputs) -> list[Any]:
        return inputs.working_rows(self.table).index.tolist()


@dataclass(frozen=True, eq=False, kw_only=True)
class Adjustment(DeviceKind):
    """A kind with no devices of its own: it sets one more quantity of rows that the net has.

    It names its columns, gives each a default, and its `replay` has `adjust` to write them.
    """

    set_points: tuple[str, ...] = ()

    def entries(self, inputs: Inputs) -> Sequence[Any]:
        return ()

    def column_names(self, inputs: Inputs) -> list[str]:
        return list(self.defaults(inputs))

    def working_keys(self, inputs: Inputs) -> list[Any]:
        return []

    def nameplates(self, inputs: Inputs) -> pd.DataFrame:
        return pd.DataFrame(columns=NAMEPLATE, dtype=float)


def _kind_of(table: str) -> DeviceKind:
    return import_module("ieng.devices").KIND_OF[table]

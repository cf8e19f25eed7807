"""The kinds of device. Each is a package of three modules, which the contributor's guide explains.

`spec` holds its data, `model` its part of the optimisation, and `replay` its checks.
"""

from ieng.devices.battery.spec import BATTERY
from ieng.devices.chp.spec import CHP
from ieng.devices.electrolyser.spec import ELECTROLYSER
from ieng.devices.flexible_load.spec import FLEXIBLE_LOAD
from ieng.devices.fuel_cell.spec import FUEL_CELL
from ieng.devices.gen.spec import EXT_GRID, GEN
from ieng.devices.heat_pump.spec import HEAT_PUMP
from ieng.devices.hydrogen_offtake.spec import HYDROGEN_OFFTAKE
from ieng.devices.hydrogen_tank.spec import HYDROGEN_TANK
from ieng.devices.kind import DeviceKind
from ieng.devices.load.spec import LOAD
from ieng.devices.lost_load.spec import LOST_LOAD
from ieng.devices.sgen.spec import SGEN
from ieng.devices.tap.spec import TAP

# Their order is that of a schedule's columns and of a trade's rows, which the protocol fixes.
KINDS: tuple[DeviceKind, ...] = (
    SGEN,
    BATTERY,
    GEN,
    EXT_GRID,
    LOAD,
    ELECTROLYSER,
    FUEL_CELL,
    CHP,
    HYDROGEN_TANK,
    HYDROGEN_OFFTAKE,
    FLEXIBLE_LOAD,
    HEAT_PUMP,
    LOST_LOAD,
    TAP,
)

KIND_OF = {kind.table: kind for kind in KINDS}
POWER_KINDS = tuple(kind for kind in KINDS if "power" in kind.nets)
GAS_KINDS = tuple(kind for kind in KINDS if "gas" in kind.nets)
TRADED_KINDS = tuple(kind for kind in KINDS if kind.product)

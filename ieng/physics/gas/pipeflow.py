"""Running pandapipes' pipeflow on a step, and reading its results onto the grid's arrays."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandapipes
from pandapipes import pandapipesNet
from pandapipes.pf.pipeflow_setup import PipeflowNotConverged

from ieng.grids.gas.arrays import GasGrid
from ieng.grids.gas.blend import MJ_PER_KWH
from ieng.grids.gas.tables import gates
from ieng.physics.gas.mixing.shares import Injections, throughput_mw
from ieng.physics.gas.mixing.solver import GasFlow

logger = logging.getLogger(__name__)


def run_pipeflow(
    net: pandapipesNet, grid: GasGrid, injections: Injections, h2: float
) -> GasFlow | None:
    """Solve a net whose fluid has the share `h2`. Nodes inside pipes get no pressure.

    The net is changed, so it must be a private copy.
    """
    # pipeflow spends much of its time on a small net on the tables that are empty.
    net.component_list = [kind for kind in net.component_list if len(net[kind.table_name()])]
    try:
        with _quiet():
            pandapipes.pipeflow(net)
    # Colebrook's iteration raises RuntimeError, and an idle control that is cut off UserWarning.
    except (PipeflowNotConverged, RuntimeError, UserWarning) as error:
        logger.debug("pipeflow failed: %s", error)
        return None
    mj_per_kg = grid.blend.hhv_kwh_per_kg(h2) * MJ_PER_KWH
    junction, tables = grid.nodes.junction, np.array(grid.edges.table)
    mdot = np.zeros(len(tables))
    for table in set(grid.edges.table):
        own = tables == table
        mdot[own] = net[f"res_{table}"].mdot_from_kg_per_s.loc[grid.edges.index[own]]
    gate_mw = np.zeros(len(junction))
    for index, at in gates(net).junction.items():
        if at in grid.junction_node:
            gate_mw[grid.junction_node[at]] -= net.res_ext_grid.mdot_kg_per_s[index] * mj_per_kg
    p_bar = net.res_junction.p_bar.reindex(junction).to_numpy()
    if not np.isfinite(np.concatenate([p_bar[junction >= 0], mdot, gate_mw])).all():
        return None
    return GasFlow(
        p_bar=p_bar,
        h2=np.full(len(junction), h2),
        gate_mw=gate_mw,
        throughput_mw=throughput_mw(grid, injections, mdot * mj_per_kg),
        mdot_kg_per_s=mdot,
    )


@contextmanager
def _quiet() -> Iterator[None]:
    """What pandapipes would warn of, such as a negative pressure, the replay reports itself."""
    library = logging.getLogger("pandapipes")
    level = library.level
    library.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        library.setLevel(level)

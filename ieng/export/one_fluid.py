"""A blend that changes from step to step, in a pandapipes net with one fluid for all steps.

pandapipes' controllers write to tables and cannot change the fluid. But a gas enters the pipe
equation only through its density and its viscosity, and both follow the temperature, which is in
a table. So each step gets the temperatures at which the one fluid is as dense as that step's
blend, and the fluid gets a viscosity curve that gives the blend's viscosity there.
"""

import copy
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapipes import pandapipesNet, pipeflow
from pandapipes.constants import NORMAL_PRESSURE, NORMAL_TEMPERATURE
from pandapipes.pf.pipeflow_setup import PipeflowNotConverged
from pandapipes.properties.fluids import Fluid, FluidPropertyInterExtra

from ieng.arrays import Floats
from ieng.physics.gas.setpoints import GasTimeSeries
from ieng.physics.power.setpoints import SetPoints, write_step


def with_one_fluid(series: GasTimeSeries) -> tuple[pandapipesNet, SetPoints]:
    """The net at the first step, and what to write into it at each step."""
    net = series.net
    points = {(table, "mdot_kg_per_s"): mdot for table, mdot in series.mdot_kg_per_s.items()}
    densities = [_normal_density(fluid) for fluid in series.fluids]
    if np.ptp(densities) == 0:
        return net, points
    fluid = copy.deepcopy(series.fluids[int(np.argmax(densities))])
    warming = pd.DataFrame(
        [
            _density(fluid, p_abs_bar) / _density(blend, p_abs_bar)
            for blend, p_abs_bar in zip(series.fluids, _pressures(series, points), strict=True)
        ],
        columns=net.junction.index,
    )
    at_gates = warming[net.ext_grid["junction"]].set_axis(net.ext_grid.index, axis="columns")
    true_k = net.junction["tfluid_k"].to_numpy(dtype=float)
    points["junction", "tfluid_k"] = warming * true_k
    points["ext_grid", "t_k"] = at_gates * net.ext_grid["t_k"].astype(float)
    viscosity = np.array([blend.get_viscosity(true_k) for blend in series.fluids])
    fluid.all_properties["viscosity"] = _curve(warming.to_numpy() * true_k, viscosity)
    net.fluid = fluid
    write_step(net, points, 0)
    return net, points


def _pressures(series: GasTimeSeries, points: SetPoints) -> Iterator[Floats]:
    """Absolute pressures at each step. They only serve to compare two compressibilities."""
    net = copy.deepcopy(series.net)
    for step, blend in enumerate(series.fluids):
        net.fluid = blend
        write_step(net, points, step)
        p_bar = net.junction["pn_bar"]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                pipeflow(net)
            p_bar = net.res_junction["p_bar"].fillna(p_bar)
        except PipeflowNotConverged:
            pass  # the time series will fail at this step too, and say so
        yield p_bar.to_numpy(dtype=float) + NORMAL_PRESSURE


def _normal_density(fluid: Fluid) -> float:
    return np.asarray(fluid.get_density(NORMAL_TEMPERATURE)).item()


def _density(fluid: Fluid, p_abs_bar: Floats) -> Floats:
    """Without the factor p / T, which is the same for every gas."""
    return _normal_density(fluid) / fluid.get_compressibility(p_abs_bar)


def _curve(temperature_k: Floats, viscosity: Floats) -> FluidPropertyInterExtra:
    """A parabola through the points, as a table of the kind that pandapipes can save."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", np.exceptions.RankWarning)  # two blends give a line
        parabola = np.polynomial.Polynomial.fit(temperature_k.ravel(), viscosity.ravel(), 2)
    return FluidPropertyInterExtra(*parabola.linspace(50))

"""STANET's valves, which have a length. pandapipes' converter writes them as `valve_pipe`."""

import pandapipes
from pandapipes import pandapipesNet

from ieng.columns import numbers
from ieng.files.networks.remarks import remarks_of, set_remarks

_TABLE = "valve_pipe"


def take_valve_pipes(net: pandapipesNet) -> None:
    """Each becomes a pipe, which is in service while it is open, as pipeflow takes it."""
    if _TABLE not in net:
        return
    if len(rows := net[_TABLE]):
        diameter_mm = numbers(rows, "inner_diameter_mm").fillna(1000 * numbers(rows, "diameter_m"))
        same = ("k_mm", "loss_coefficient", "sections", "name")
        pipes = pandapipes.create_pipes_from_parameters(
            net,
            *(rows[key].to_numpy() for key in ("from_junction", "to_junction", "length_km")),
            inner_diameter_mm=diameter_mm.to_numpy(),
            in_service=rows["opened"].to_numpy(bool),
            **{key: rows[key].to_numpy() for key in same},
        )
        remark = (
            f"The rows of {_TABLE} are taken as pipe {pipes[0]} to {pipes[-1]}, in their order."
        )
        set_remarks(net, [*remarks_of(net), remark])
    for name in (_TABLE, f"res_{_TABLE}", f"{_TABLE}_geodata"):
        net.pop(name, None)
    net.component_list = [each for each in net.component_list if each.table_name() != _TABLE]

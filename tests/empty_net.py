"""An empty power net, copied: that is ten times as fast as creating one."""

import copy
from functools import cache

import pandapower as pp

_created = cache(pp.create_empty_network)


def empty_power_net(**options):
    return copy.deepcopy(_created(**options))

"""Robust, bargained and simulated trade between a power network and a gas network.

`__init__.pyi` lists the public names. They load on first use, because pandapower and Pyomo take
seconds to import.
"""

from importlib.metadata import version

import lazy_loader

__version__ = version("ieng")
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

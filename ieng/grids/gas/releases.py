"""Where the laws of pandapipes differ between its releases. ieng follows the installed one."""

import math
from importlib.metadata import version

_IS_RECENT = tuple(map(int, version("pandapipes").split(".")[:2])) >= (0, 18)

NIKURADSE_OFFSET = 2 * math.log10(3.71) if _IS_RECENT else 1.14
HAS_REGULATOR_DIAMETER = _IS_RECENT
USUAL_DIAMETER_MM = 100.0  # of a branch that has none of its own

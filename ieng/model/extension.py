"""What a user may add to a model."""

from collections.abc import Callable
from typing import Any

# A user's function that adds constraints to a block, or sets its `extra_cost`.
Extension = Callable[[Any], None]

"""The errors that ieng raises. Each message names the cause and, where there is one, the remedy."""

from collections.abc import Sequence
from typing import Any


class IengError(Exception):
    """Base of every error that ieng raises on purpose."""


class InputError(IengError):
    """A file, a setting or an argument cannot be used as given."""


class InfeasibleError(IengError):
    """No schedule holds every limit. `violations` lists what the least bad one breaks."""

    def __init__(self, message: str, violations: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.violations = tuple(violations)


class NotConvergedError(IengError):
    """An algorithm ran out of rounds, so its last answer cannot be believed."""


class UnboundedError(NotConvergedError):
    """A program's cost can fall without end."""


class PartyLostError(IengError):
    """The other operator stayed away, and no deal was made."""

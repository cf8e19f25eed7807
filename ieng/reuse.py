"""Within one run a case does not change, so what is read from it is worked out only once.

Between runs a user may edit the nets in place, so nothing is kept any longer than that.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

_P = ParamSpec("_P")
_T = TypeVar("_T")
_known: ContextVar[dict[Hashable, Any] | None] = ContextVar("known", default=None)


class Identity:
    """Equal only for the very same objects, which it keeps alive so that no other gets their id."""

    def __init__(self, *parts: object) -> None:
        self._parts, self._ids = parts, tuple(map(id, parts))

    def __hash__(self) -> int:
        return hash(self._ids)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identity) and self._ids == other._ids


@contextmanager
def reusing() -> Iterator[None]:
    """No net, profile or setting may be edited in place inside this block."""
    known = _known.get()
    token = _known.set({} if known is None else known)
    try:
        yield
    finally:
        _known.reset(token)


def reused(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Inside `reusing`, call it once for the same arguments, which count by their `reuse_key`.

    Every caller gets a copy of a table. Any other result is shared, and must be left as it is.
    """

    @wraps(function)
    def once(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        if (known := _known.get()) is None or kwargs:
            return function(*args, **kwargs)
        key = (function, *(getattr(each, "reuse_key", each) for each in args))
        if key not in known:
            known[key] = function(*args, **kwargs)
        return known[key].copy() if hasattr(known[key], "copy") else known[key]

    return once

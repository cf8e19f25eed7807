"""What a reader has to say about a file. It is kept in the net, so it survives saving."""

from collections.abc import Iterable
from typing import Any

_KEY = "ieng_remarks"


def remarks_of(net: Any) -> list[str]:
    return str(net.get(_KEY) or "").splitlines()


def set_remarks(net: Any, remarks: Iterable[str]) -> None:
    """They are stored as one text, which each of pandapower's formats can hold."""
    net.pop(_KEY, None)
    if text := "\n".join(remarks):
        net[_KEY] = text

"""What a reader has to say about a file. It is kept in the net, so it survives saving.

A remark is a notice. An omission is something that the file states and the net does not hold, and
keeps the net from being scheduled.
"""

from collections.abc import Iterable
from typing import Any

REMARKS, OMISSIONS = "ieng_remarks", "ieng_omissions"


def remarks_of(net: Any, kind: str = REMARKS) -> list[str]:
    return str(net.get(kind) or "").splitlines()


def set_remarks(net: Any, remarks: Iterable[str], kind: str = REMARKS) -> None:
    """They are stored as one text, which each of pandapower's formats can hold."""
    net.pop(kind, None)
    if text := "\n".join(remarks):
        net[kind] = text

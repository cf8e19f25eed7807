"""Holding a file against other processes, and forcing it to disk, on each operating system."""

import os
import sys
from contextlib import suppress
from typing import BinaryIO

# On Windows a locked byte cannot be read, even by its holder, so it lies far beyond any content.
_LOCKED_BYTE = 2**31 - 2


def try_lock(file: BinaryIO) -> bool:
    """False if another holds it. The system frees the lock however the process ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(_LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            file.seek(0)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def force_to_disk(file: BinaryIO) -> None:
    """What was written survives a power cut when this returns."""
    file.flush()
    os.fsync(file.fileno())
    if sys.platform == "darwin":  # there, fsync leaves it in the drive's cache
        import fcntl

        with suppress(OSError):  # network drives cannot do more
            fcntl.fcntl(file, fcntl.F_FULLFSYNC)

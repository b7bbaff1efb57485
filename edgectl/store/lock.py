"""One daemon to a state directory. The kernel lifts the lock however the daemon ends."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edgectl.system.errors import InputError


class InUseError(InputError):
    """A daemon is running on this directory."""


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUseError(
                f"another edgectl is already running on {directory}; stop it first, or set "
                "another state.directory"
            ) from None
        yield
    finally:
        os.close(descriptor)

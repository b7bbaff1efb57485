"""The bridge's own holds, kept on disk so that they can be lifted after a crash."""

import fcntl
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import structlog
from pydantic import StringConstraints, TypeAdapter, ValidationError

from edgectl.system.errors import InputError

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Hold:
    submitted: int  # tells the job from a later one with the same number
    release_at: float


_HOLDS = TypeAdapter(dict[Annotated[str, StringConstraints(pattern=r"^[0-9]+$")], Hold])


class HoldFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.holds: Mapping[str, Hold] = self._read()
        self._stored: Mapping[str, Hold] = self.holds

    def write(self, holds: Mapping[str, Hold]) -> bool:
        """Replaces the holds, and says whether they are safely on disk."""
        self.holds = holds
        if holds != self._stored:
            try:
                self._store(holds)
            except OSError as error:
                log.error("cannot record holds, so none is placed", cause=str(error))
                return False
            self._stored = holds
        return True

    def _store(self, holds: Mapping[str, Hold]) -> None:
        draft = self._path.with_suffix(".new")
        with draft.open("wb") as file:
            file.write(_HOLDS.dump_json(dict(holds)))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
        folder = os.open(self._path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _read(self) -> dict[str, Hold]:
        try:
            return _HOLDS.validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return {}
        except ValidationError:
            aside = self._path.rename(self._path.with_suffix(f".damaged-{time.time_ns()}"))
            log.error(
                "the record of holds is damaged; release jobs left in JobHeldUser by hand",
                kept_as=str(aside),
            )
            return {}


@contextmanager
def open_hold_file(directory: Path) -> Iterator[HoldFile]:
    """One bridge at a time has the hold_file."""
    with ExitStack() as stack:
        try:
            directory.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((directory / "lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            hold_file = HoldFile(directory / "holds.json")
        except BlockingIOError:
            raise InputError(f"another bridge is using {directory}; stop it first") from None
        except OSError as error:
            raise InputError(
                f"slurm.directory: cannot use {directory} ({error.strerror}); "
                "it should be a folder that the bridge's user can write"
            ) from None
        yield hold_file

"""What a bridge has done to the site, on disk so that it can be undone after a crash."""

import fcntl
import os
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Generic, TypeVar

import structlog
from pydantic import TypeAdapter, ValidationError

from edgectl.system.errors import InputError

log = structlog.get_logger()

T = TypeVar("T")


class Journal(Generic[T]):
    """An entry is written before the deed, and struck out only after it is undone."""

    def __init__(self, path: Path | None, form: TypeAdapter[dict[str, T]]) -> None:
        """With no path, it is empty and takes no entry."""
        self._path = path
        self._form = form
        self._lock = threading.Lock()
        self.was_damaged = False
        self.entries: Mapping[str, T] = self._read()
        self._stored: Mapping[str, T] = self.entries

    def add(self, entries: Mapping[str, T]) -> bool:
        """Says whether they are safely on disk. If not, nothing was added."""
        with self._lock:
            before = self.entries
            if self._write({**before, **entries}):
                return True
            self.entries = before
            return False

    def strike(self, keys: set[str]) -> None:
        with self._lock:
            if keys:
                self._write({key: each for key, each in self.entries.items() if key not in keys})

    def _write(self, entries: Mapping[str, T]) -> bool:
        self.entries = entries
        if entries != self._stored:
            try:
                self._store(entries)
            except OSError as error:
                log.error("cannot write the journal", file=str(self._path), cause=str(error))
                return False
            self._stored = entries
        return True

    def _store(self, entries: Mapping[str, T]) -> None:
        if self._path is None:
            raise OSError("there is no journal")
        draft = self._path.with_suffix(".new")
        with draft.open("wb") as file:
            file.write(self._form.dump_json(dict(entries)))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
        folder = os.open(self._path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _read(self) -> dict[str, T]:
        if self._path is None:
            return {}
        try:
            return self._form.validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return {}
        except ValidationError:
            aside = self._path.rename(self._path.with_suffix(f".damaged-{time.time_ns()}"))
            log.error("the journal is damaged, and what it listed is lost", kept=str(aside))
            self.was_damaged = True
            return {}


@contextmanager
def own_directory(directory: Path, key: str) -> Iterator[Path]:
    """One bridge at a time has the directory. `key` is the setting that names it."""
    with ExitStack() as stack:
        try:
            directory.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((directory / "lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            for journal in directory.glob("*.json"):
                journal.open("rb").close()
        except BlockingIOError:
            raise InputError(f"another bridge is using {directory}; stop it first") from None
        except OSError as error:
            raise InputError(
                f"{key}: cannot use {directory} ({error.strerror}); "
                "it should be a folder that the bridge's user can write"
            ) from None
        yield directory

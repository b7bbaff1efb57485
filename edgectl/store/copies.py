"""Whole copies of the state file. A copy appears complete and checked, or not at all."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from edgectl.store.schema import STATE_FILE, TABLES, open_to_read
from edgectl.system.errors import InputError


def copy_state(source: Path | None, target: Path) -> None:
    """Safe while the daemon writes `source`. With no source, the copy is an empty state."""
    draft = target.with_name(f".{target.name}.partial")
    try:
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as copy:
            copy.execute("PRAGMA journal_mode = OFF")
            if source is None:
                copy.executescript(TABLES)
            else:
                with closing(open_to_read(source)) as original:
                    original.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")  # one file, with no log beside it
            check_pages(copy)
        _sync(draft)
        draft.replace(target)
        _sync(target.parent)
    finally:
        draft.unlink(missing_ok=True)


def check_pages(connection: sqlite3.Connection) -> None:
    verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
    if verdict != "ok":
        raise sqlite3.DatabaseError(verdict)
    connection.execute("SELECT 1 FROM slots, retired, memory LIMIT 0")


def back_up(directory: Path, target: Path) -> None:
    source = directory / STATE_FILE
    try:
        if not source.exists():
            raise InputError(f"there is no state in {directory}; check state.directory")
        if target.exists():
            raise InputError(f"{target} exists already; give the backup a new file's name")
        if not target.parent.is_dir():
            raise InputError(f"there is no directory {target.parent} for the backup")
        copy_state(source, target)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"cannot copy {source} to {target}: {error}") from error


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

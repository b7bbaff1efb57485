"""Whole, checked copies of the state file, and a sound one to start from.

A damaged file is put aside and never overwritten. The last good copy takes its place or, failing
that, an empty state. A file that is merely out of reach, or from a newer version, is not touched.
"""

import os
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from itertools import count
from pathlib import Path

from edgectl.store.archive import Archive
from edgectl.store.schema import STATE_FILE, TABLES, open_to_read, refuse_newer
from edgectl.system.errors import InputError

GOOD_COPY = "last-good.db"
GAP_MARK = "slots-missing"  # an empty file: numbers were given out that the state file lacks
_MAGIC = b"SQLite format 3\0"
_VERSION_BYTES = slice(60, 64)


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


def recover(directory: Path, kinds: Sequence[type]) -> str | None:
    """Says what had to be done, if anything. Stored values of `kinds` must be readable."""
    path, copy = directory / STATE_FILE, directory / GOOD_COPY
    if path.exists():
        if not (damage := _damage(path) or _unreadable(directory, kinds)):
            if _is_restored_backup(directory):
                (directory / GAP_MARK).touch()
            return None
    elif copy.exists():
        damage = "it is missing"
    else:
        _put_aside(path)  # a log with no file of its own
        copy_state(None, path)
        return None

    usable = copy.exists() and not _damage(copy)
    (directory / GAP_MARK).touch()
    aside = _put_aside(path)
    story = f"{path} was damaged ({damage})" + (f" and is kept as {aside.name}" if aside else "")
    if usable:
        copy_state(copy, path)
        if not _unreadable(directory, kinds):
            return f"{story}; started from the last good copy"
        _put_aside(path)
    _put_aside(copy)
    copy_state(None, path)
    return f"{story}; started afresh from measurements"


def _damage(path: Path) -> str | None:
    # The header is read by hand first, because SQLite takes an empty file for a new database.
    with path.open("rb") as file:
        header = file.read(100)
    if not header.startswith(_MAGIC):
        return "it is not a database" if header else "it is empty"
    refuse_newer(path, int.from_bytes(header[_VERSION_BYTES], "big"))
    try:
        with closing(open_to_read(path)) as connection:
            check_pages(connection)
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname != "SQLITE_ERROR":  # busy, full or forbidden is not damaged
            raise
        return str(error)
    except sqlite3.DatabaseError as error:
        return " ".join(str(error).split())
    return None


def _is_restored_backup(directory: Path) -> bool:
    """Only a copy has slots and is not in write-ahead mode."""
    with closing(sqlite3.connect(directory / STATE_FILE)) as connection:
        mode = connection.execute("PRAGMA journal_mode").fetchone()[0]
        return mode != "wal" and bool(connection.execute("SELECT 1 FROM slots").fetchone())


def _unreadable(directory: Path, kinds: Sequence[type]) -> str | None:
    try:
        with Archive(directory) as archive:
            archive.last_slot()
            archive.latest()
            for kind in kinds:
                archive.recall(kind)
    except InputError as error:
        if isinstance(error.__cause__, OSError | sqlite3.OperationalError):
            raise  # out of reach is not damaged
        return str(error.__cause__)
    return None


def _put_aside(path: Path) -> Path | None:
    names = (path.with_name(f"{path.name}.damaged-{number}") for number in count(1))
    aside = next(name for name in names if not name.exists() and not Path(f"{name}-wal").exists())
    for suffix in ("-wal", "-shm", ""):
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(f"{aside}{suffix}")
    return aside if aside.exists() else None

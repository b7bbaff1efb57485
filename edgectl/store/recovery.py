"""Makes sure that there is a sound state file to start from.

A damaged file is put aside and never overwritten. The last good copy takes its place or, failing
that, an empty state. A file that is merely out of reach, or from a newer version, is not touched.
"""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from itertools import count
from pathlib import Path

from edgectl.store.archive import Archive
from edgectl.store.copies import check_pages, copy_state
from edgectl.store.schema import STATE_FILE, open_to_read, refuse_newer
from edgectl.system.errors import InputError

GOOD_COPY = "last-good.db"
GAP_MARK = "slots-missing"  # an empty file: numbers were given out that the state file lacks

_MAGIC = b"SQLite format 3\0"
_VERSION_BYTES = slice(60, 64)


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

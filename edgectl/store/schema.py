"""The layout of the state file. Its format is SQLite's `user_version`."""

import os
import sqlite3
from pathlib import Path

from edgectl.store.codec import encode
from edgectl.store.upgrade import upgraded_state
from edgectl.system.errors import InputError

STATE_FILE = "state.db"
FORMAT = 3

# A row of `slots` is made at the slot's first tick, gets its decision later, and its outcome
# when it is over. The two costs come with the outcome.
# `retired` sums the rows that retention has removed, apart for shadow mode and control.
# `savings` and `retired_savings` split the difference of their two costs by cause.
_SAVINGS = """
CREATE TABLE savings (
    sequence INTEGER NOT NULL,
    cause TEXT NOT NULL,
    amount REAL NOT NULL,
    low REAL NOT NULL,
    high REAL NOT NULL,
    PRIMARY KEY (sequence, cause)
) WITHOUT ROWID;
CREATE TABLE retired_savings (
    shadow INTEGER NOT NULL,
    cause TEXT NOT NULL,
    amount REAL NOT NULL,
    low REAL NOT NULL,
    high REAL NOT NULL,
    PRIMARY KEY (shadow, cause)
) WITHOUT ROWID;
"""
TABLES = f"""
CREATE TABLE slots (
    sequence INTEGER PRIMARY KEY,
    slot_start REAL NOT NULL,
    slot_end REAL NOT NULL,
    metered_kw REAL,
    shadow INTEGER NOT NULL DEFAULT 0,
    cost REAL NOT NULL DEFAULT 0,
    baseline_cost REAL NOT NULL DEFAULT 0,
    decision BLOB,
    outcome BLOB
);
CREATE INDEX slots_by_time ON slots (slot_start);
CREATE TABLE retired (shadow INTEGER PRIMARY KEY, cost REAL NOT NULL, baseline_cost REAL NOT NULL);
INSERT INTO retired VALUES (0, 0, 0), (1, 0, 0);
CREATE TABLE memory (name TEXT PRIMARY KEY, value BLOB NOT NULL);
{_SAVINGS}
PRAGMA user_version = {FORMAT};
"""
_MIGRATIONS = {
    2: "ALTER TABLE slots ADD COLUMN outcome BLOB;",
    3: f"UPDATE memory SET value = upgraded_state(value) WHERE name = 'State'; {_SAVINGS}",
}


def migrate(connection: sqlite3.Connection) -> None:
    """Brings the file to the present format, wholly or not at all. It always writes."""
    found = format_of(connection)
    connection.create_function("upgraded_state", 1, lambda blob: encode(upgraded_state(blob)))
    steps = "".join(step for version, step in _MIGRATIONS.items() if version > found)
    connection.executescript(f"BEGIN; {steps} PRAGMA user_version = {FORMAT}; COMMIT;")


def format_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def refuse_newer(path: Path, found: int) -> None:
    if found > FORMAT:
        raise InputError(
            f"{path} was written by a newer edgectl (format {found}; this one reads {FORMAT}) "
            "and is left as it is. Upgrade edgectl, or restore a backup made by this version"
        )


def open_to_read(path: Path) -> sqlite3.Connection:
    # A reader of a write-ahead log makes files beside it. With no log there is no writer, and
    # one who does not own the file must leave nothing that its owner could not open.
    alone = not Path(f"{path}-wal").exists() and path.stat().st_uid != os.geteuid()
    address = f"{path.absolute().as_uri()}?{'immutable=1' if alone else 'mode=ro'}"
    connection = sqlite3.connect(address, uri=True, check_same_thread=False)
    try:
        refuse_newer(path, format_of(connection))
    except BaseException:
        connection.close()
        raise
    return connection

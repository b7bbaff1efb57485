"""The daemon's side of the state file. When a method returns, its change is on the disk.

If the disk fails, control must go on. So no write raises: `problem` says what is wrong, and the
changes wait in memory to go out with the next write that succeeds.
"""

import fcntl
import os
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import structlog

from edgectl.config.root import Storage
from edgectl.model.feedback import Tally
from edgectl.model.times import DAY
from edgectl.store.archive import Slot
from edgectl.store.codec import encode, key_of
from edgectl.store.recovery import GAP_MARK, GOOD_COPY, copy_state, recover
from edgectl.store.schema import STATE_FILE, migrate
from edgectl.system.errors import InputError

Statement = tuple[str, tuple[object, ...]]

_MOST_WAITING = 200  # changes; the oldest give way
_BUSY_SECONDS = 0.25

_SAVE_SLOT = """
INSERT INTO slots (sequence, slot_start, slot_end, shadow, decision)
VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (sequence)
DO UPDATE SET shadow = ?4, decision = ?5 WHERE decision IS NULL
"""
_METER = """
UPDATE slots SET metered_kw = ?2, outcome = ?3, cost = ?4, baseline_cost = ?5
WHERE sequence = (SELECT max(sequence) FROM slots WHERE slot_start = ?1)
"""
_SAVE_CAUSE = """
REPLACE INTO savings
SELECT sequence, ?2, ?3, ?4, ?5 FROM slots WHERE slot_start = ?1 ORDER BY sequence DESC LIMIT 1
"""
_RETIRE_CAUSES = """
INSERT INTO retired_savings
SELECT shadow, cause, total(amount), total(low), total(high)
FROM slots JOIN savings USING (sequence) WHERE {0} GROUP BY shadow, cause
ON CONFLICT (shadow, cause) DO UPDATE
SET amount = amount + excluded.amount, low = low + excluded.low, high = high + excluded.high
"""
_DROP_CAUSES = "DELETE FROM savings WHERE sequence IN (SELECT sequence FROM slots WHERE {0})"
_RETIRE = """
UPDATE retired SET (cost, baseline_cost) = (
    SELECT retired.cost + total(cost), retired.baseline_cost + total(baseline_cost)
    FROM slots WHERE shadow = retired.shadow AND {0}
)
"""
# Old by the clock and by count, so that a clock that leaps ahead cannot wipe the history.
_EXPIRED = "slot_start < ?1 AND sequence < ?2"

log = structlog.get_logger()


class Store:
    def __init__(self, storage: Storage, connection: sqlite3.Connection, recovery: str | None):
        self.directory = storage.directory
        self.recovery = recovery  # what was done about a damaged file at the start
        self.problem: str | None = None
        self.has_gap = (self.directory / GAP_MARK).exists()
        self._retention_seconds = storage.retention_days * DAY
        self._connection = connection
        self._lock = threading.Lock()
        self._copy_due = 0.0
        self._occasion: object = None
        self._waiting: deque[Sequence[Statement]] = deque(maxlen=_MOST_WAITING)
        self._values: dict[str, bytes] = {}

    def save(self, slot: Slot, *values: object) -> None:
        """Keeps a slot and, in the same transaction, `values`. A stored decision is final."""
        decision = slot.decision
        shadow, blob = (decision.shadow, encode(decision)) if decision else (False, None)
        row = (slot.sequence, slot.start, slot.end, shadow, blob)
        kept_slots = self._retention_seconds / (slot.end - slot.start)
        expiry = (slot.start - self._retention_seconds, slot.sequence - kept_slots)
        change: list[Statement] = [(_SAVE_SLOT, row)]
        if decision:
            retiring = _RETIRE, _RETIRE_CAUSES, _DROP_CAUSES
            change += [(statement.format(_EXPIRED), expiry) for statement in retiring]
            change.append((f"DELETE FROM slots WHERE {_EXPIRED}", expiry))
        self.has_gap = False
        self._write(change, values)

    def remember(self, *values: object) -> None:
        """Keeps one value of each type, for `Archive.recall`."""
        self._write([], values)

    def meter(self, outcome: Tally) -> None:
        row = (
            outcome.slot_start,
            outcome.mean_kw,
            encode(outcome),
            outcome.cost,
            outcome.baseline_cost,
        )
        causes = [
            (_SAVE_CAUSE, (outcome.slot_start, str(cause), saving.amount, saving.low, saving.high))
            for cause, saving in outcome.savings.items()
        ]
        self._write([(_METER, row), *causes], ())

    def rewind(self, now: float, *values: object) -> None:
        """Drops the slots dated after `now`. Their numbers are not given out again."""
        last_number = "INSERT INTO slots (sequence, slot_start, slot_end) "
        last_number += "SELECT max(sequence) + 1, 0, 0 FROM slots"
        dropping = _DROP_CAUSES.format("slot_start > ?"), "DELETE FROM slots WHERE slot_start > ?"
        self._write([(last_number, ()), *[(statement, (now,)) for statement in dropping]], values)

    def keep_good_copy(self, occasion: object = None) -> None:
        """Renews the last good copy once a day, and when `occasion` differs from the last."""
        if self.problem or (time.monotonic() < self._copy_due and occasion == self._occasion):
            return
        self._copy_due, self._occasion = time.monotonic() + DAY, occasion
        try:
            copy_state(self.directory / STATE_FILE, self.directory / GOOD_COPY)
        except (OSError, sqlite3.Error, InputError) as error:
            log.warning("the last good copy could not be renewed", cause=str(error))

    def _write(self, change: Sequence[Statement], values: Sequence[object]) -> None:
        blobs = {key_of(value): encode(value) for value in values}
        with self._lock:
            self._values |= blobs
            if change:
                self._waiting.append(change)
            try:
                self._commit()
            except sqlite3.Error as error:
                self.problem = f"cannot write to {self.directory / STATE_FILE}: {error}"
            else:
                self.problem = None
                self._waiting.clear()
                self._values.clear()
            with suppress(OSError):
                if self.problem:
                    (self.directory / GAP_MARK).touch()  # needs no free block
                elif not self.has_gap:
                    (self.directory / GAP_MARK).unlink(missing_ok=True)

    def _commit(self) -> None:
        with self._connection as connection:
            for change in self._waiting:
                for statement, parameters in change:
                    connection.execute(statement, parameters)
            connection.executemany("REPLACE INTO memory VALUES (?, ?)", self._values.items())


@contextmanager
def open_store(storage: Storage, kinds: Sequence[type] = ()) -> Iterator[Store]:
    """`kinds` are the types that the caller will recall."""
    directory = storage.directory
    with ExitStack() as stack:
        try:
            directory.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(directory))
            recovery = recover(directory, kinds)
            connection = stack.enter_context(closing(_connect(directory / STATE_FILE)))
            _prove_writable(connection)
        except (OSError, sqlite3.Error) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise InputError(
                f"state.directory: cannot write to {directory} ({cause}). It should be a "
                "directory that this user may write, on a disk with free space"
            ) from error
        yield Store(storage, connection, recovery)


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, check_same_thread=False)


def _prove_writable(connection: sqlite3.Connection) -> None:
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")  # without it, a power cut can undo a commit
    connection.execute("PRAGMA journal_size_limit = 4194304")
    migrate(connection)
    connection.execute(f"PRAGMA busy_timeout = {_BUSY_SECONDS * 1000:.0f}")


class InUseError(InputError):
    """A daemon is running on this directory."""


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """One daemon to a directory. The kernel lifts the lock however the daemon ends."""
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

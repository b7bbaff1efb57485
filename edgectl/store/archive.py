"""The history of decisions, for reading. It never writes, and never holds up the daemon."""

import math
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar, cast

from edgectl.control.state import State
from edgectl.model.decision import Decision
from edgectl.model.feedback import Tally
from edgectl.model.health import SlotRecord, Totals
from edgectl.model.saving import Saving, Savings
from edgectl.store.codec import UnreadableError, decode, key_of
from edgectl.store.schema import STATE_FILE, format_of, open_to_read
from edgectl.store.upgrade import upgraded_state
from edgectl.system.errors import InputError

T = TypeVar("T")

_PAGE = 32


@dataclass(frozen=True, slots=True)
class Slot:
    """A slot has its number from its first tick on, and its decision once that is made."""

    sequence: int
    start: float
    end: float
    decision: Decision | None = None


class Archive:
    """Raises InputError if there is no state file, or if it cannot be read."""

    def __init__(self, directory: Path) -> None:
        self._path = Path(directory, STATE_FILE)
        with self._reading():
            if not self._path.exists():
                raise InputError(
                    f"there is no history in {directory}: the daemon has not run yet, or "
                    "state.directory names another place"
                )
            self._connection = open_to_read(self._path)
            self._format = format_of(self._connection)
        self._outcome = "outcome" if self._format > 1 else "NULL"
        columns = f"sequence, decision, metered_kw, {self._outcome}"
        self._records = f"SELECT {columns} FROM slots WHERE decision IS NOT NULL"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def records(
        self, since: float | None = None, until: float | None = None
    ) -> Iterator[SlotRecord]:
        """The decided slots that start at or after `since` and before `until`, oldest first."""
        span = (-math.inf if since is None else since, math.inf if until is None else until)
        within = "slot_start >= ? AND slot_start < ?"
        [(first, last)] = self._rows(
            f"SELECT min(sequence), max(sequence) FROM slots WHERE {within}", *span
        )
        # Page by page, since a read that stays open would keep the daemon's log from shrinking.
        page = (
            f"{self._records} AND sequence BETWEEN ? AND ? AND {within} ORDER BY sequence LIMIT ?"
        )
        while rows := self._rows(page, first, last, *span, _PAGE):
            yield from map(self._record, rows)
            first = rows[-1][0] + 1

    def at(self, moment: float) -> SlotRecord | None:
        covering = "slot_start <= ?1 AND slot_end > ?1 ORDER BY slot_start DESC, sequence DESC"
        rows = self._rows(f"{self._records} AND {covering} LIMIT 1", moment)
        return self._record(rows[0]) if rows else None

    def latest(self) -> SlotRecord | None:
        rows = self._rows(f"{self._records} ORDER BY sequence DESC LIMIT 1")
        return self._record(rows[0]) if rows else None

    def totals(self, since: float | None = None, *, shadow: bool | None = None) -> Totals:
        """With no `since`, the sums of all time, including what retention has removed.

        `shadow` picks the decisions made in shadow mode, or those made in control.
        """
        sums = "SELECT total(cost), total(baseline_cost) FROM {} WHERE shadow = ifnull(?, shadow)"
        if since is not None:
            rows = self._rows(f"{sums.format('slots')} AND slot_start >= ?", shadow, since)
        else:
            query = f"{sums.format('slots')} UNION ALL {sums.format('retired')}"
            rows = self._rows(query, shadow, shadow)
        cost, baseline_cost = (sum(column) for column in zip(*rows, strict=True))
        return Totals(cost, baseline_cost, self._savings(since, shadow))

    def count_after(self, moment: float) -> int:
        return int(self._rows("SELECT count(*) FROM slots WHERE slot_start > ?", moment)[0][0])

    def last_measured(self) -> float | None:
        """The start of the newest slot that has been metered."""
        metered = f"metered_kw IS NOT NULL OR {self._outcome} IS NOT NULL"
        rows = self._rows(
            f"SELECT slot_start FROM slots WHERE {metered} ORDER BY sequence DESC LIMIT 1"
        )
        return float(rows[0][0]) if rows else None

    def last_slot(self) -> Slot | None:
        """The newest slot, decided or not."""
        columns = "sequence, slot_start, slot_end, decision"
        rows = self._rows(f"SELECT {columns} FROM slots ORDER BY sequence DESC LIMIT 1")
        if not rows:
            return None
        sequence, start, end, blob = rows[0]
        with self._reading():
            return Slot(sequence, start, end, decode(Decision, blob) if blob else None)

    def recall(self, kind: type[T]) -> T | None:
        """The value of this type that the daemon last kept."""
        rows = self._rows("SELECT value FROM memory WHERE name = ?", key_of(kind))
        with self._reading():
            if rows and kind is State and self._format < 3:
                return cast(T, upgraded_state(rows[0][0]))
            return decode(kind, rows[0][0]) if rows else None

    def _savings(self, since: float | None, shadow: bool | None) -> Savings:
        if self._format < 3:
            return {}
        query = """
        SELECT cause, total(amount), total(low), total(high) FROM (
            SELECT shadow, cause, amount, low, high FROM slots JOIN savings USING (sequence)
            WHERE slot_start >= ifnull(?1, slot_start)
            UNION ALL SELECT * FROM retired_savings WHERE ?1 IS NULL
        ) WHERE shadow = ifnull(?2, shadow) GROUP BY cause
        """
        return {cause: Saving(*sums) for cause, *sums in self._rows(query, since, shadow)}

    def _record(self, row: Any) -> SlotRecord:
        with self._reading():
            outcome = decode(Tally, row[3]) if row[3] else None
            return SlotRecord(row[0], decode(Decision, row[1]), row[2], outcome)

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._reading():
            return self._connection.execute(query, values).fetchall()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error, UnreadableError) as error:
            raise InputError(
                f"cannot read {self._path}: {error}. Run this as a user who may read it; if it "
                "is damaged, the daemon puts it aside at its next start"
            ) from error

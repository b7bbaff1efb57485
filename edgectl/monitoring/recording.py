"""The trace and the job list that the decisions saw, for a backtest to run on.

A slot with no readings stays empty. Nothing is made up for it; the backtest bridges a hole only
when it is told to.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from edgectl.importers.writing import Cell
from edgectl.model.decision import Decision, JobActions
from edgectl.model.times import rfc3339


class TraceRow(NamedTuple):
    start: float
    end: float
    price_per_mwh: float | None
    load_kw: float | None = None
    solar_kw: float | None = None
    ambient_c: float | None = None
    groups_kw: tuple[float, ...] = ()


class Stretch(NamedTuple):
    start: float
    end: float

    @property
    def seconds(self) -> float:
        return self.end - self.start


@dataclass(slots=True)
class TraceLog:
    """Each group has a column of its uncapped power, which is then no part of the load.

    Where a decision left a group out, its power cannot be told from the load and stays in it.
    """

    groups: tuple[str, ...] = ()
    _slots: dict[float, TraceRow] = field(default_factory=dict)
    _has_weather: bool = False

    def add(self, decision: Decision) -> None:
        slot = TraceRow(decision.slot_start, decision.slot_end, decision.price_per_mwh)
        if balance := decision.balance:
            uncapped_kw = {cap.name: cap.uncapped_kw for cap in decision.power_caps}
            groups_kw = tuple(uncapped_kw.get(name, 0.0) for name in self.groups)
            slot = slot._replace(
                load_kw=max(balance.load_kw - sum(groups_kw), 0.0),
                solar_kw=balance.solar_available_kw,
                ambient_c=balance.ambient_c,
                groups_kw=groups_kw,
            )
            self._has_weather |= balance.ambient_c is not None
        self._slots[slot.start] = slot

    @property
    def headers(self) -> list[str]:
        groups = [f"power_cap_kw:{name}" for name in self.groups]
        return ["time", *TraceRow._fields[2 : 5 + self._has_weather], *groups]

    def stretches(self) -> list[Stretch]:
        """The runs of slots that have every value."""
        runs: list[Stretch] = []
        for slot in sorted(self._slots.values()):
            if None in slot[: 5 + self._has_weather]:
                continue
            start = runs.pop().start if runs and slot.start <= runs[-1].end else slot.start
            runs.append(Stretch(start, slot.end))
        return runs

    def holes(self) -> list[Stretch]:
        return [Stretch(before.end, after.start) for before, after in pairwise(self.stretches())]

    def rows(self) -> Iterator[list[Cell]]:
        """From the first whole slot to the last."""
        runs, width = self.stretches(), len(self.headers)
        if not runs:
            return
        due = runs[0].start
        for slot in sorted(self._slots.values()):
            if not runs[0].start <= slot.start < runs[-1].end:
                continue
            while due < slot.start:
                yield [rfc3339(due), *[None] * (width - 1)]
                due += slot.end - slot.start
            cells: list[Cell] = [slot.price_per_mwh, slot.load_kw, slot.solar_kw]
            cells += [slot.ambient_c] * self._has_weather
            cells += slot.groups_kw or [None] * len(self.groups)
            yield [rfc3339(slot.start), *cells]
            due = slot.end


@dataclass(slots=True)
class JobLog:
    """Each job as the first decision that saw it found it."""

    headers = ("job_id", "arrival", "deadline", "max_power_kw", "energy_kwh", "interruptible")
    rows: list[list[Cell]] = field(default_factory=list)
    _deadlines: dict[str, float] = field(default_factory=dict)
    _present: frozenset[str] = frozenset()

    def add(self, decision: Decision, actions: JobActions) -> None:
        jobs = actions.jobs
        for row, name in enumerate(jobs.ids):
            deadline, before = float(jobs.deadline[row]), self._deadlines.get(name)
            self._deadlines[name] = deadline
            if name in self._present or before == deadline:
                continue
            self.rows.append(
                [
                    name if before is None else f"{name} ({rfc3339(decision.slot_start)})",
                    rfc3339(decision.slot_start),
                    rfc3339(max(deadline, decision.slot_end)),
                    float(jobs.max_power_kw[row]),
                    float(jobs.remaining_kwh[row]),
                    "true" if jobs.interruptible[row] else "false",
                ]
            )
        self._present = frozenset(jobs.ids)

"""A room's past, as steps of about one length: a temperature at either end, and means between."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from edgectl.model import replace
from edgectl.model.arrays import Flags, Floats
from edgectl.model.feedback import ZoneTally


@dataclass(frozen=True, slots=True)
class RoomSteps:
    starts: Floats
    seconds: Floats
    first_c: Floats
    last_c: Floats
    power_kw: Floats
    ambient_c: Floats
    it_power_kw: Floats
    mean_c: Floats
    sent_c: Floats  # the setpoint, from any origin; the same throughout if it is not known
    jobs_kw: Floats  # the part of `it_power_kw` that is known to be deferrable jobs

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def usual_seconds(self) -> float:
        return float(np.median(self.seconds))

    @property
    def follows(self) -> Flags:
        """Whether each step starts where the one before it ends."""
        pauses = self.starts[1:] - (self.starts + self.seconds)[:-1]
        return np.append(False, np.abs(pauses) < 0.25 * self.usual_seconds)

    def select(self, keep: Flags) -> "RoomSteps":
        return replace(self, **{f.name: getattr(self, f.name)[keep] for f in fields(self)})

    def regular(self) -> "RoomSteps":
        """Without the steps that span a gap or were cut short."""
        if not len(self):
            return self
        return self.select(np.abs(self.seconds / self.usual_seconds - 1) < 0.5)

    def joined(self, seconds: float) -> "RoomSteps":
        """In steps of about this length. None reaches across a gap."""
        if not len(self) or (count := round(seconds / self.usual_seconds)) < 2:
            return self
        place = np.arange(len(self))
        first = np.flatnonzero((place - np.maximum.accumulate(place * ~self.follows)) % count == 0)
        lengths, last = np.add.reduceat(self.seconds, first), np.append(first[1:], len(self)) - 1
        columns = [getattr(self, field.name) for field in fields(self)[4:]]
        means = (np.add.reduceat(column * self.seconds, first) / lengths for column in columns)
        ends_c = self.first_c[first], self.last_c[last]
        return RoomSteps(self.starts[first], lengths, *ends_c, *means).regular()


def steps_from_tallies(tallies: Sequence[ZoneTally]) -> RoomSteps:
    rows = [
        (
            *(t.slot_start, t.seconds, t.first_c, t.last_c, t.power_kw, t.ambient_c, t.it_power_kw),
            (t.first_c + t.last_c) / 2 if t.mean_c is None else t.mean_c,
            *(t.sent_c, t.jobs_kw),
        )
        for t in tallies
        if t.seconds > 0
    ]
    table = np.array(rows, float).reshape(-1, 10)
    return RoomSteps(*table[np.isfinite(table).all(axis=1)].T).regular()

"""A room's past, as steps of about one length: a temperature at either end, mean powers between."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from edgectl.model.arrays import Flags, Floats
from edgectl.model.state import ZoneTally

_STEP_SECONDS = 300.0  # closer rows are averaged, which quiets the meters
_ENOUGH_STEPS = 500


@dataclass(frozen=True, slots=True)
class RoomSteps:
    starts: Floats
    seconds: Floats
    first_c: Floats
    last_c: Floats
    power_kw: Floats
    ambient_c: Floats
    it_power_kw: Floats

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


def steps_from_tallies(tallies: Sequence[ZoneTally]) -> RoomSteps:
    rows = [
        (t.slot_start, t.seconds, t.first_c, t.last_c, t.power_kw, t.ambient_c, t.it_power_kw)
        for t in tallies
        if t.seconds > 0
    ]
    table = np.array(rows, float).reshape(-1, 7)
    return RoomSteps(*table[np.isfinite(table).all(axis=1)].T).regular()


def steps_from_rows(times: Floats, readings: Floats) -> RoomSteps:
    """The columns are temperature, power, ambient and IT power. A row holds until the next."""
    whole = np.isfinite(readings).all(axis=1)
    times, first = np.unique(times[whole], return_index=True)
    readings = readings[whole][first]
    if len(times) < 2:
        return steps_from_tallies([])
    spacing = np.diff(times)
    usual = float(np.median(spacing))
    length = usual * max(1, min(round(_STEP_SECONDS / usual), len(times) // _ENOUGH_STEPS))
    cells = (times - times[0] + usual / 2) // length
    edges = np.unique(cells, return_index=True)[1] if length > usual else np.arange(len(times))
    seconds = np.diff(times[edges])
    sums = np.vstack((np.zeros(3), np.cumsum(readings[:-1, 1:] * spacing[:, None], axis=0)))
    means = np.diff(sums[edges], axis=0) / seconds[:, None]
    temperature = readings[edges, 0]
    return RoomSteps(
        times[edges[:-1]], seconds, temperature[:-1], temperature[1:], *means.T
    ).regular()

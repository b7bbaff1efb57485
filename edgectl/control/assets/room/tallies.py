"""The means of the rooms' real readings over a span of time, from which they are fitted."""

from dataclasses import fields

import numpy as np

from edgectl.control.estimation.columns import merged
from edgectl.model import record, replace
from edgectl.model.arrays import Flags, Floats
from edgectl.model.feedback import ZoneTally


@record
class Tallies:
    """`ZoneTally`, for each room. `slot_start` is NaN where there is none."""

    slot_start: Floats
    seconds: Floats
    first_c: Floats
    last_c: Floats
    power_kw: Floats
    ambient_c: Floats
    it_power_kw: Floats
    mean_c: Floats
    jobs_kw: Floats
    sent_c: Floats

    @classmethod
    def blank(cls, count: int) -> "Tallies":
        return cls(np.full(count, np.nan), *[np.zeros(count)] * (len(fields(cls)) - 1))

    def of_room(self, row: int) -> ZoneTally | None:
        if np.isnan(self.slot_start[row]):
            return None
        return ZoneTally(*[getattr(self, name).item(row) for name in _NAMES])

    def after(self, now: "Tallies") -> tuple["Tallies", "Tallies", Flags]:
        """The running tallies with these samples, the same before any restart, and which ended."""
        seconds = self.seconds + now.seconds
        weight = now.seconds / np.maximum(seconds, 1e-9)

        def mean(so_far: Floats, sample: Floats) -> Floats:
            return so_far + weight * (sample - so_far)

        summed = Tallies(
            slot_start=self.slot_start,
            seconds=seconds,
            first_c=self.first_c,
            last_c=np.where(now.seconds > 0, now.last_c, self.last_c),
            power_kw=mean(self.power_kw, now.power_kw),
            ambient_c=mean(self.ambient_c, now.ambient_c),
            it_power_kw=mean(self.it_power_kw, now.it_power_kw),
            mean_c=mean(self.mean_c, (self.last_c + now.last_c) / 2),
            jobs_kw=mean(self.jobs_kw, now.jobs_kw),
            sent_c=mean(self.sent_c, now.sent_c),
        )
        going = self.slot_start == now.slot_start
        running = merged(going, summed, replace(now, seconds=np.zeros(len(going))))
        return running, summed, ~going & ~np.isnan(self.slot_start)


_NAMES = [field.name for field in fields(ZoneTally)]

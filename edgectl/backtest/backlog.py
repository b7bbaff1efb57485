"""The unfinished jobs of a replay, and the record of what each was given."""

import numpy as np

from edgectl.backtest.queue import slot_of
from edgectl.config.site import Site
from edgectl.model.arrays import Floats, Indices
from edgectl.model.snapshot import Jobs
from edgectl.model.times import HOUR
from edgectl.model.trace import JobList, Trace


class Backlog:
    """For each slot in turn, call `admit` and then `run`."""

    def __init__(self, site: Site, trace: Trace, submitted: JobList) -> None:
        self._submitted = submitted
        self._hours = site.control.slot_seconds / HOUR
        slots = np.arange(len(trace.starts) + 1)
        self._first_arrival = slot_of(site, trace, submitted.arrival).searchsorted(slots).tolist()
        self._jobs = Jobs()
        self._rows: Indices = np.zeros(0, np.intp)
        self._record: list[tuple[Indices, Floats]] = []

    def admit(self, slot: int) -> Jobs:
        new, jobs = slice(*self._first_arrival[slot : slot + 2]), self._submitted
        if new.start < new.stop:
            arrived = Jobs(
                jobs.ids[new],
                jobs.deadline[new],
                jobs.max_power_kw[new],
                jobs.energy_kwh[new],
                np.zeros(new.stop - new.start),
                jobs.interruptible[new],
            )
            self._jobs = self._jobs.extend(arrived)
            self._rows = np.concatenate((self._rows, np.arange(new.start, new.stop)))
        return self._jobs

    def run(self, power_kw: Floats) -> Floats:
        """Returns each job's mean power, which is lower for one that ends in the slot."""
        mean_kw = np.minimum(power_kw, self._jobs.remaining_kwh / self._hours)
        self._record.append((self._rows, mean_kw))
        self._rows = self._rows[self._jobs.unfinished_after(mean_kw, self._hours)]
        self._jobs = self._jobs.after(mean_kw, self._hours)
        return mean_kw

    def runs(self) -> tuple[Indices, Indices, Floats]:
        """The slot, the job and the power of each job that ran in each slot."""
        rows, powers = zip(*self._record, strict=True)
        slots = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
        power_kw = np.concatenate(powers)
        ran = power_kw > 0
        return slots[ran], np.concatenate(rows)[ran], power_kw[ran]

"""What is remembered of the jobs from tick to tick."""

from dataclasses import field

import numpy as np

from edgectl.config.site import Site
from edgectl.control.estimation import constants as k
from edgectl.model import record
from edgectl.model.arrays import Floats, no_floats
from edgectl.model.snapshot import Jobs


@record
class JobColumns:
    """For each job of the last list."""

    size_kwh: Floats = field(default_factory=no_floats)  # the most that it ever had left
    behind_kwh: Floats = field(default_factory=no_floats)  # what would have been done by now
    sent_kw: Floats = field(default_factory=no_floats)  # NaN under its own control
    earlier_kw: Floats = field(default_factory=no_floats)  # the same, a tick before
    steady_kw: Floats = field(default_factory=no_floats)  # about what it has been given ...
    steady_since: Floats = field(default_factory=no_floats)  # ... since then
    idle_seconds: Floats = field(default_factory=no_floats)  # for which it has done next to nothing
    share: Floats = field(default_factory=no_floats)  # of that, which it draws on average
    watched_seconds: Floats = field(default_factory=no_floats)  # for which that was measured
    free_share: Floats = field(default_factory=no_floats)  # the least under its own control
    start_at: Floats = field(default_factory=no_floats)  # from when its setpoints let it start
    delay_seconds: Floats = field(default_factory=no_floats)  # by which edgectl has set it back

    @classmethod
    def blank(cls, count: int) -> "JobColumns":
        zeros, ones, unknown = np.zeros(count), np.ones(count), np.full(count, np.nan)
        return cls(
            size_kwh=zeros,
            behind_kwh=zeros,
            sent_kw=unknown,
            earlier_kw=unknown,
            steady_kw=unknown,
            steady_since=zeros,
            idle_seconds=zeros,
            share=ones,
            watched_seconds=zeros,
            free_share=ones,
            start_at=unknown,
            delay_seconds=zeros,
        )


@record
class Progress:
    """What jobs drew, and how far their remaining work fell. Both fade."""

    drawn_kwh: float = 0.0
    done_kwh: float = 0.0


@record
class Shares:
    """The share of their power that jobs draw: its fading sums, weighted by that power."""

    given_kwh: float = 0.0
    drawn_kwh: float = 0.0
    squared_kwh: float = 0.0

    @property
    def mean(self) -> float:
        return self.drawn_kwh / self.given_kwh if self.given_kwh else 1.0

    @property
    def least(self) -> float:
        """What a job that has not run yet can be counted on for."""
        variance = self.squared_kwh / self.given_kwh - self.mean**2 if self.given_kwh else 0.0
        return float(self.mean - 2 * max(variance, 0.0) ** 0.5)


@record
class Finished:
    """The jobs that have ended: their declared size, and what they used of it. Both fade."""

    declared_kwh: float = 0.0
    used_kwh: float = 0.0

    @property
    def used_share(self) -> float:
        return self.used_kwh / self.declared_kwh if self.declared_kwh else 1.0


@record
class ReplayedWork:
    """The jobs' energy with no control, in each step since the oldest work that is still late."""

    start: float = 0.0
    used_kwh: Floats = field(default_factory=no_floats)
    moved_kwh: Floats = field(default_factory=no_floats)  # the latest late work, less where it ran
    late_kw: float = 0.0  # the power at which that ran
    step_seconds: float = 300.0


@record
class JobsMemory:
    listed: Jobs = field(default_factory=Jobs)
    columns: JobColumns = field(default_factory=JobColumns)
    time: float | None = None
    age_seconds: float = 0.0  # of the list, at that time
    lasting: Progress = field(default_factory=Progress)
    recent: Progress = field(default_factory=Progress)
    shares: Shares = field(default_factory=Shares)
    finished: Finished = field(default_factory=Finished)
    replay: ReplayedWork = field(default_factory=ReplayedWork)
    caution: float = 0.0  # 1 until jobs have been watched, and then fading
    overrun: float = 0.0  # the share of its size that a job is allowed on top
    lead_seconds: float = 0.0  # how long before its deadline a job is meant to end
    stalled_seconds: float = 0.0  # for which a job with no time to lose has fallen short
    stalled: tuple[str, float] | None = None  # the one that was let go for that, and its share


def unwatched_jobs(site: Site) -> JobsMemory:
    """Jobs are taken to overrun, and to run slowly, until they are seen not to."""
    evidence_kwh = k.FIRST_EVIDENCE_HOURS * site.cluster_kw
    return JobsMemory(
        lasting=Progress(evidence_kwh * (1 + k.FIRST_OVERRUN), evidence_kwh),
        caution=1.0,
        overrun=1 / k.FIRST_SHARE - 1,
    )

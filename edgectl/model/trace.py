"""A recorded stretch of a site's life, and what one way of running the site came to over it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from edgectl.model.arrays import Flags, Floats, Indices, no_flags, no_floats
from edgectl.model.snapshot import Event, LikelyPeak
from edgectl.model.state import History


@dataclass(frozen=True, slots=True)
class Lesson:
    """What the site's past has taught, as the controller's state keeps it."""

    history: History = field(default_factory=History)
    daily_caps_kw: Mapping[str, tuple[float, ...]] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class CalledEvent:
    """An event that begins and ends with a slot, and when the site heard of it."""

    event: Event
    announced: float


@dataclass(frozen=True, slots=True)
class Trace:
    """One value for each slot, with no gaps."""

    starts: Floats
    price_per_mwh: Floats
    load_kw: Floats
    solar_kw: Floats
    ambient_c: Floats
    notes: tuple[str, ...] = ()  # what the reader did to the file, for the report
    load_swing_kw: Floats | None = None  # these two: a row for each slot, of how far its equal
    solar_swing_kw: Floats | None = None  # parts lie from its mean, where demand is billed on those
    likely_peaks: tuple[LikelyPeak, ...] = ()  # as they were announced
    billed_peaks: tuple[LikelyPeak, ...] = ()  # the same, as certain where it is known how it went
    lesson: Lesson = field(default_factory=Lesson)  # from before the first slot
    groups_kw: Floats | None = None  # a column for each power cap; they are a part of the load
    events: tuple[CalledEvent, ...] = ()


@dataclass(frozen=True, slots=True)
class Requests:
    """What a scheduler recorded of each job, beside the slots that it fills."""

    recorded: Flags  # or else the job comes from a plain list, and the rest says nothing
    user: tuple[str, ...]
    name: tuple[str, ...]
    power_kw: Floats  # while it runs, which may be for a part of a slot
    seconds: Floats
    limit_seconds: Floats

    @classmethod
    def unrecorded(cls, count: int) -> "Requests":
        texts, zeros = ("",) * count, np.zeros(count)
        return cls(np.zeros(count, bool), texts, texts, zeros, zeros, zeros)


@dataclass(frozen=True, slots=True)
class ClusterLog:
    """Every recorded job, flexible or not, at its true times."""

    ids: tuple[str, ...]
    eligible: Floats
    start: Floats
    end: Floats
    power_kw: Floats
    flexible: Flags


@dataclass(frozen=True, slots=True)
class ClusterLoad:
    """A recorded cluster, slot by slot."""

    peak_kw: float  # the most that ever ran at once
    size_kw: Floats
    flexible_limit_kw: Floats  # the site's, or what the record has where that is more
    other_kw: Floats  # of the work that is not flexible
    carried_kw: Floats  # the part of that which had started before the slot
    waiting_kw: Floats  # these two: of the work that waited for room
    waiting_kwh: Floats
    margin_seconds: Floats  # by which recent waits bring a job's last start forward


@dataclass(frozen=True, slots=True)
class JobList:
    """Jobs as they were submitted, with the size that they turned out to have."""

    ids: tuple[str, ...] = ()
    arrival: Floats = field(default_factory=no_floats)
    deadline: Floats = field(default_factory=no_floats)
    max_power_kw: Floats = field(default_factory=no_floats)
    energy_kwh: Floats = field(default_factory=no_floats)
    interruptible: Flags = field(default_factory=no_flags)
    requests: Requests | None = None
    log: ClusterLog | None = None
    cluster: ClusterLoad | None = None  # the log, once the jobs are fitted to a trace


@dataclass(frozen=True, slots=True)
class Operation:
    """The powers of every slot. A table has a row for each slot and a column for each asset."""

    solar_used_kw: Floats
    cooling_kw: Floats
    battery_kw: Floats
    run_slot: Indices  # these three have an entry for each running job and slot
    run_job: Indices  # an index into the job list
    run_kw: Floats
    virtual_kwh: Floats | None = None  # columns B, B_min, B_max; None where no policy ran
    solver_fallbacks: int = 0  # slots that `lookahead` left to the Lyapunov step
    expiry_slots: int = 0  # slots in which jobs ran so that what was held could be let go
    displaced_kw: Floats | float = 0.0  # by which the cluster's other work left its record
    shed_kw: Floats | None = None  # a table, by power cap


@dataclass(frozen=True, slots=True)
class Outcome:
    policy: str  # a policy's name, "fixed setpoint" or "optimum"
    operation: Operation
    grid_kw: Floats
    jobs_kw: Floats
    temperature_c: Floats  # a table, at each slot's end
    rooms_kw: Floats  # a table: the cooling, and what the servers draw more for the temperature
    stored_kwh: Floats  # a table for the real batteries, at each slot's end
    price_per_mwh: Floats  # with the adder
    energy_cost: Floats  # for each slot
    wear_cost: Floats  # for each slot
    shed_kw: Floats  # these two: tables, by power cap
    lost_work_cost: Floats
    demand_cost: dict[str, float]  # for each billing period, such as "2022-01"
    fixed_cost: dict[str, float]
    peak_kw: float  # over the utility's interval
    late_jobs: int
    slots_out_of_band: int
    slots_over_import_limit: int

    @property
    def cost(self) -> float:
        usage = float(self.usage_cost.sum())
        return usage + sum(self.demand_cost.values()) + sum(self.fixed_cost.values())

    @property
    def usage_cost(self) -> Floats:
        """For each slot: energy, wear and lost work."""
        cost: Floats = self.energy_cost + self.wear_cost + self.lost_work_cost.sum(axis=1)
        return cost

    @property
    def work_kw(self) -> Floats:
        """The IT power beyond the trace's load."""
        kw: Floats = self.jobs_kw - self.shed_kw.sum(axis=1)
        return kw

"""What decisions remember from slot to slot."""

import math
from dataclasses import field

from edgectl.model import record
from edgectl.model.arrays import Floats, no_floats


@record
class Extremes:
    """The paper's constants, taken as the extremes seen so far."""

    min_kwh: float  # B̄_min, the highest lower bound
    max_kwh: float  # B̄_max, the lowest upper bound
    charge_kwh: float  # B_char
    discharge_kwh: float  # B_dis
    min_price_per_kwh: float  # P_min
    max_price_per_kwh: float  # P_max


@record
class Ledger:
    """For each unfinished job, its size and what would be left of it with no control."""

    ids: tuple[str, ...] = ()
    size_kwh: Floats = field(default_factory=no_floats)
    baseline_left_kwh: Floats = field(default_factory=no_floats)
    pace_kw: Floats = field(default_factory=no_floats)  # its size over the time it was given
    busiest_kw: float = 0.0  # the highest sum of those paces, slowly forgotten
    baseline_peak_kw: float = 0.0  # the jobs' highest power with no control, likewise
    bearable_kw: float | None = None  # the least that rooms and import left them, likewise
    watched_hours: float = 0.0
    start_at: Floats = field(default_factory=no_floats)  # as last planned; NaN where none was
    arrived_jobs: float = 0.0  # these two fade
    arrived_kwh: float = 0.0

    @property
    def mean_job_kwh(self) -> float:
        return self.arrived_kwh / self.arrived_jobs if self.arrived_jobs else 0.0


@record
class PeakHeadroom:
    """What the demand charges leave for work that is put off and for rooms that are warm."""

    released_jobs_kw: float = math.inf  # the job power that sets no peak in the coming hours
    jobs_kw: float = math.inf  # the same in this slot
    warm_c: float = math.inf  # what units that are let go can take back without setting one
    cooling_c_per_hour: float = math.inf  # how fast a warmer room can be cooled back


@record
class History:
    """Recent values on a regular grid of time: a row for each series, NaN where unknown."""

    end: float = 0.0
    step_seconds: float = 0.0
    values: Floats = field(default_factory=no_floats)


@record
class Peak:
    """The highest slot of a month and of the month before, as format 1 kept them."""

    month: str = ""
    kw: float = 0.0
    previous_kw: float | None = None


@record
class Expectation:
    """What the last decision should have come to by the end of its slot."""

    slot_start: float
    stored_kwh: float
    purchase_kw: float
    swing_kw: float = 0.0
    load_kw: float | None = None  # as the estimate had it
    baseline_kw: float | None = None  # the purchase with no control

"""How the plant would differ from the real one, had it followed the setpoints of shadow mode."""

from collections.abc import Mapping
from dataclasses import field

from edgectl.model import record
from edgectl.model.arrays import Floats, no_floats
from edgectl.model.snapshot import Jobs


@record
class TwinJobs:
    listed: Jobs = field(default_factory=Jobs)
    lag_kwh: Floats = field(default_factory=no_floats)  # drawn by the real job, and not yet by this
    rate_kw: Floats = field(default_factory=no_floats)  # at which the real job last ran
    real_left_kwh: Floats = field(default_factory=no_floats)  # as the real job was last listed


@record
class Twin:
    warmer_c: Mapping[str, float] = field(default_factory=dict)
    more_stored_kwh: Mapping[str, float] = field(default_factory=dict)
    jobs: TwinJobs = field(default_factory=TwinJobs)

"""The ways in which the simulated site differs from what its configuration says."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from edgectl.simulator.group_demand import GroupTraits
from edgectl.simulator.habits import NO_HABITS, Habits


@dataclass(frozen=True, slots=True)
class Fault:
    """A cooling unit that misbehaves, with its hours counted from the start of the run."""

    zone: str
    from_hours: float = 0.0
    until_hours: float = math.inf
    capacity: float = 1.0  # the share of its power that is left; 0 for a unit that has stopped
    ignores_setpoint: bool = False


@dataclass(frozen=True, slots=True)
class Mismatch:
    """The defaults describe a site that is exactly as configured."""

    time_constant: float = 1.0  # these three multiply each zone's configured value
    heat_gain: float = 1.0
    cooling_gain: float = 1.0
    noise_c: float = 0.0  # the standard deviation of a temperature reading
    power_noise: float = 0.0  # the same for a power, as a share of it
    delay_seconds: float = 0.0  # how old each reading is when it is sent
    it_sensors: bool = True  # whether a zone reports its IT power
    load_step: float = 0.0  # the share by which the IT load jumps, up or back, in mid-slot
    overrun: float = 0.0  # the share of its declared energy that each job needs on top
    overrun_shows: bool = False  # as slow progress; otherwise as a job that runs on at 0 kWh left
    used_share: tuple[float, float] = (1.0, 1.0)  # of its declared energy; drawn for each job
    true_power: float = 1.0  # what jobs really draw, as a share of what their list says
    thermostat: bool = False  # cooling units follow `temperature_c` and not `power_kw`
    faults: tuple[Fault, ...] = ()
    habits: Habits = NO_HABITS
    groups: Mapping[str, GroupTraits] = field(default_factory=dict, hash=False)  # by name
    other_groups: GroupTraits = field(default_factory=GroupTraits)

    def traits_of(self, group: str) -> GroupTraits:
        return self.groups.get(group, self.other_groups)


EXACT = Mismatch()
WRONG = Mismatch(
    time_constant=0.7,
    heat_gain=1.3,
    cooling_gain=1.3,
    noise_c=0.1,
    power_noise=0.01,
    delay_seconds=60.0,
    load_step=0.2,
    overrun=0.2,
    other_groups=GroupTraits(checkpoint_dip=0.4, noise=0.02, lag_seconds=20.0, cap_error=0.02),
)

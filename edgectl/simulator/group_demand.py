"""What a group of running work would draw with no cap. It depends only on a seed and a moment."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from edgectl.config.assets import Points, PowerCap
from edgectl.model.times import HOUR
from edgectl.simulator.chance import draw, drift

_JOBS = 4  # that run side by side
_NOISE_SECONDS = 20.0


@dataclass(frozen=True, slots=True)
class GroupTraits:
    """What its table in the configuration does not say of a group."""

    busy: tuple[float, float] = (0.55, 0.95)  # each job draws a share of its rating in this range
    job_hours: float = 4.0
    busy_at: Callable[[float], float] | None = None  # the share at each moment, in place of jobs
    checkpoint_dip: float = 0.0  # the share of its draw that a checkpoint takes away
    checkpoint_seconds: float = 90.0
    checkpoint_period_seconds: float = 900.0
    noise: float = 0.0  # the most by which its draw wavers, as a share
    curve: Points | None = None  # the true one; None: as declared
    lag_seconds: float = 0.0  # the time constant with which it follows a limit
    cap_error: float = 0.0  # the share of a limit by which it is held above that
    reports_uncapped: bool = False
    follows_share: bool = False  # it takes a setpoint's `share`, and not its `limit_kw`


class GroupDemand:
    def __init__(self, group: PowerCap, traits: GroupTraits, seed: int) -> None:
        self._group = group
        self._traits = traits
        self._seed = seed

    def level_kw(self, moment: float) -> float:
        """What its jobs draw between their checkpoints."""
        if self._traits.busy_at:
            return self._group.max_power_kw * self._traits.busy_at(moment)
        return self._group.max_power_kw * sum(self._job(n, moment) for n in range(_JOBS)) / _JOBS

    def kw(self, moment: float) -> float:
        traits, kw = self._traits, self.level_kw(moment)
        if traits.checkpoint_dip and self._in_a_checkpoint(moment):
            kw *= 1 - traits.checkpoint_dip
        if traits.noise:
            name = f"{self._group.name}/noise"
            kw *= 1 + traits.noise * drift(self._seed, name, moment / _NOISE_SECONDS)
        return kw

    def chance(self, what: str, index: int) -> float:
        """A number between 0 and 1."""
        return (1 + draw(self._seed, f"{self._group.name}/{what}", index)) / 2

    def _job(self, place: int, moment: float) -> float:
        """Each place runs one job after another, of a length of its own."""
        seconds = HOUR * self._traits.job_hours * (0.5 + self.chance("length", place))
        low, high = self._traits.busy
        return low + (high - low) * self.chance(f"job {place}", math.floor(moment / seconds))

    def _in_a_checkpoint(self, moment: float) -> bool:
        period, length = self._traits.checkpoint_period_seconds, self._traits.checkpoint_seconds
        number, since = divmod(moment, period)
        begins = (period - length) * self.chance("checkpoint", int(number))
        return begins <= since < begins + length

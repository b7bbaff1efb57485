"""The fixed load: its level, how high it goes, and how much of a step may be the meter's own.

Each asset's true power lies between its reading and its setpoint. So a sample of the meter gives a
range for the load, and the estimate moves only as far as it must to stay inside. A move of ours is
thus never mistaken for a change of load, however late it shows.
"""

import math

import numpy as np

from edgectl.control.estimation import constants as k
from edgectl.control.estimation.filters import Level, lesser, toward
from edgectl.model import record, replace

_LEAST_SCALE_KW = 10.0


@record
class Fall:
    """The levels before a step down."""

    time: float
    load_kw: float
    rest_kw: float | None  # what no IT sensor accounted for

    def is_outdone_by(self, earlier: "Fall") -> bool:
        if not 0 <= self.time - earlier.time < k.STEP_SECONDS:
            return False
        if self.rest_kw is None or earlier.rest_kw is None:
            return earlier.load_kw > self.load_kw
        return earlier.rest_kw > self.rest_kw


@record
class Load:
    sample_kw: float  # by the latest reading
    high_kw: float  # the same as the setpoints meet it: what an asset fails to give is in it
    peak_kw: float  # the highest of late, less the sun
    level: Level  # of the load, and of what no IT sensor accounts for
    peak_at: float = 0.0
    residual_kw: float = 0.0  # of the latest sample from the level
    step_kw: float = 0.0  # a lasting step that the IT sensors have not borne out
    step_at: float = 0.0
    rest_before_kw: float | None = None  # what they did not account for before it
    falls: tuple[Fall, ...] = ()  # of the last day, the highest first

    @classmethod
    def first(cls, load_kw: float, sun_kw: float, it_kw: float | None, now: float) -> "Load":
        level = Level.at(np.array([load_kw, load_kw - (it_kw or 0.0)]))
        return cls(load_kw, load_kw, load_kw - sun_kw, level, peak_at=now)

    @property
    def kw(self) -> float:
        return float(self.level.value[0])

    @property
    def scatter_kw(self) -> float:
        return math.sqrt(self.level.variance[0])

    @property
    def doubted_step_kw(self) -> float:
        """Offices that open and a meter that goes wrong look alike, so either may be true."""
        if self.rest_before_kw is None:
            return self.step_kw
        return lesser(self.step_kw, float(self.level.value[1]) - self.rest_before_kw)

    def before_falls_kw(self, has_it_sensors: bool, now: float) -> float:
        """The level, if no step down were true. Only IT sensors can bear a fall out.

        A meter that reads a share too low also under-reads each move of ours, so all that the level
        has fallen since is in doubt too.
        """
        levels_kw = [self.kw]
        for fall in self.falls:
            if 0 <= now - fall.time < k.STEP_SECONDS:
                if has_it_sensors and fall.rest_kw is not None:
                    levels_kw.append(self.kw + fall.rest_kw - float(self.level.value[1]))
                else:
                    levels_kw.append(fall.load_kw)
        return max(levels_kw)

    def raised_by(self, kw: float, *, it_is_sensed: bool) -> "Load":
        """As if this much IT power had always been a part of it."""
        kw = max(kw, -self.kw)
        more_kw = np.array([kw, 0.0 if it_is_sensed else kw])
        level = replace(self.level, value=self.level.value + more_kw)
        return replace(
            self,
            sample_kw=self.sample_kw + kw,
            high_kw=self.high_kw + kw,
            peak_kw=self.peak_kw + kw,
            level=level,
            falls=tuple(replace(fall, load_kw=fall.load_kw + kw) for fall in self.falls),
        )

    def with_peak_fading(self, net_kw: float, seconds: float, now: float) -> "Load":
        """It is held for a time first, so that bursts which recur never find it lower."""
        if now - self.peak_at < k.PEAK_SECONDS / 3:
            return self
        return replace(self, peak_kw=toward(self.peak_kw, net_kw, seconds, k.PEAK_SECONDS))

    def after(
        self, sample_kw: float, high_kw: float, sun_kw: float, it_kw: float | None, now: float
    ) -> "Load":
        """`it_kw` is the fixed load by the IT sensors, where those cover the site."""
        samples = np.array([sample_kw, sample_kw - (it_kw or 0.0)])
        level, stepped = self.level.after(samples, np.full(2, max(self.kw, _LEAST_SCALE_KW)))
        load = replace(
            self,
            sample_kw=sample_kw,
            high_kw=high_kw,
            peak_kw=max(self.peak_kw, high_kw - sun_kw),
            peak_at=now if high_kw - sun_kw >= self.peak_kw else min(self.peak_at, now),
            level=level,
            residual_kw=sample_kw - self.kw,
        )
        standing_kw = self.doubted_step_kw if now - self.step_at < k.STEP_SECONDS else 0.0
        if not stepped[0]:
            return load if now - self.step_at < k.STEP_SECONDS else replace(load, step_kw=0.0)
        if load.kw < self.kw:
            fall = Fall(now, self.kw, None if it_kw is None else float(self.level.value[1]))
            load = replace(load, falls=(*filter(fall.is_outdone_by, self.falls), fall))
        # A meter goes wrong in one step, so those to one side do not add up.
        step_kw = load.kw - self.kw
        step_kw += standing_kw - lesser(standing_kw, step_kw)
        rest_before_kw = None if it_kw is None else float(self.level.value[1]) - standing_kw
        return replace(load, step_kw=step_kw, step_at=now, rest_before_kw=rest_before_kw)

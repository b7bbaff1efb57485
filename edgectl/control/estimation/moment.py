"""One tick, as every filter sees it."""

from typing import NamedTuple, TypeVar

from edgectl.config.site import Control, Site
from edgectl.model.arrays import Floats
from edgectl.model.setpoints import LIFE_TICKS

N = TypeVar("N", float, Floats)


class Moment(NamedTuple):
    site: Site
    now: float
    seconds: float  # since the last tick; zero across a break
    in_force: bool  # whether the last tick's setpoints still hold

    @classmethod
    def after(cls, last: float | None, now: float, site: Site) -> "Moment":
        life_seconds = LIFE_TICKS * site.control.tick_seconds
        in_force = last is not None and 0 <= now - last <= life_seconds
        return cls(site, now, site.control.elapsed(last, now), in_force)

    @property
    def control(self) -> Control:
        return self.site.control

    def newer_by(self, age: N, last_measured: N) -> N:
        """Above zero if a reading of this age is another sample than the last."""
        return abs(self.now - age - last_measured) - self.control.tick_seconds / 100

"""What the projection, the virtual battery and a plan ask of a kind of asset."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from edgectl.control.lp.site import SiteProgram
from edgectl.model.arrays import Floats


class StoredEnergy(NamedTuple):
    kwh: float  # B
    min_kwh: float
    max_kwh: float


class Schedule(NamedTuple):
    power_kw: Floats  # a row for each step that the asset plans, and a column for each member
    start_at: Floats | None = None


class Asset(Protocol):
    """All the site's members of one kind, as columns, over one span of time.

    `jobs_kw` is the jobs' mean power, which other kinds may have to answer, as the rooms do.
    """

    def stored(self) -> StoredEnergy:
        """Its state, as its part of the virtual battery."""

    @property
    def low_kw(self) -> Floats:
        """The lower end of its safe range."""

    @property
    def high_kw(self) -> Floats: ...

    def within_range(self, power_kw: Floats) -> Floats: ...

    def draw_kw(self, power_kw: Floats, jobs_kw: float) -> float:
        """What it takes from the site."""

    def after(self, power_kw: Floats, jobs_kw: float, hours: float) -> Floats:
        """How it moves: each member's temperature, charge or remaining work."""

    def plan(self, program: SiteProgram) -> Callable[[Floats], Schedule]:
        """Adds its rows, and returns what reads its part of a solution."""

"""What control asks of a kind of asset: `Asset` in a decision, `AssetKind` at each tick."""

from collections.abc import Callable, Iterable, Mapping
from typing import Generic, NamedTuple, Protocol, TypeVar

from edgectl.config.site import Site
from edgectl.control.estimation.meter import AssetDraw
from edgectl.control.estimation.moment import Moment
from edgectl.control.estimation.residuals import FilterReport
from edgectl.control.estimation.trust import Trust
from edgectl.control.lp.site import SiteProgram
from edgectl.model.arrays import Floats
from edgectl.model.feedback import Position
from edgectl.model.saving import Cause
from edgectl.model.setpoints import Alarm, Setpoints
from edgectl.model.snapshot import Snapshot

Memory = TypeVar("Memory")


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


class Observation(NamedTuple, Generic[Memory]):
    memory: Memory
    believed: Snapshot  # with this kind's readings replaced by what is believed of them
    draw_kw: float  # by those
    report: FilterReport


class EarlierUse(NamedTuple):
    """Work that runs late, in the energy that its asset reports."""

    edges: Floats  # of the steps of ...
    moved_kwh: Floats  # ... the latest such work: where it would have run, less where it did
    late_kw: float  # its power now
    expected_kw: float  # what the late members are expected to have drawn now with no control
    waiting_kwh: Floats  # what each is expected to have left to catch up ...
    waiting_since: Floats  # ... and when that was to run


class Move(NamedTuple):
    """What one asset did since the last tick, against what it would have done with no control.

    Each error is a standard deviation, as a share of its energy.
    """

    asset: str
    cause: Cause
    drawn_kw: float
    ordered_kw: float | None
    owed_kwh: float = 0.0  # its position now
    avoided_kwh: float = 0.0  # the purchase that the change of position spared
    error: float = 0.0
    spared_kwh: float = 0.0  # the purchase that was spared for good
    spared_error: float = 0.0
    spared_cause: Cause | None = None  # if it has one of its own
    wear_cost: float = 0.0
    unused_kw: float = 0.0  # of a supply
    earlier: EarlierUse | None = None


class AssetKind(NamedTuple, Generic[Memory]):
    """How a kind of asset is estimated, accounted for and watched, from tick to tick."""

    name: str  # of its memory in `Feedback`
    # Its members that have no reading.
    unread: Callable[[Snapshot, Site], Iterable[str]]
    # What it draws, by raw readings and by setpoints, so that the meter can be split.
    draw: Callable[[Memory, Snapshot, Moment], AssetDraw]
    # Its filter. The snapshot has the load, and what is believed of the kinds before it.
    observe: Callable[[Memory, Snapshot, Mapping[str, Trust], Moment], Observation[Memory]]
    # Notes what was commanded.
    commanded: Callable[[Memory, Setpoints], Memory]
    moves: Callable[[Memory, Snapshot, Mapping[str, Position], Moment], Iterable[Move]]
    # Its limits that are measured to be broken.
    alarms: Callable[[Memory, Snapshot, Site], Iterable[Alarm]]

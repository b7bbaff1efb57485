"""The meter is believed as it reads, but for the impossible and unless it ignores our own moves."""

from collections.abc import Iterable
from typing import NamedTuple

from edgectl.control.estimation import constants as k
from edgectl.control.estimation.filters import (
    Window,
    clamp,
    extended,
    extremes,
    lesser,
    shifted,
    toward,
)
from edgectl.control.estimation.load import Load
from edgectl.control.estimation.moment import Moment
from edgectl.control.estimation.residuals import SUSPECT, Residual, Residuals, Test, residuals_of
from edgectl.control.estimation.trust import Trust
from edgectl.model import record, replace
from edgectl.model.times import HOUR

UNMOVED = Test("change of import", "kW", SUSPECT, "does not move when the assets do")
COLLAPSED = Test(
    "import", "kW", SUSPECT, "reads zero while the site runs on, so it may be on its generator"
)

_ZERO = 0.01  # of the load
_LONGEST_AGE_SECONDS = HOUR


class AssetDraw(NamedTuple):
    """What assets take from the site, with what they give below zero."""

    read_kw: float = 0.0
    low_kw: float = 0.0  # these two: each by the lower, or the higher, of reading and setpoint
    high_kw: float = 0.0
    ordered_kw: float = 0.0
    age: float = 0.0  # of the oldest reading
    sun_kw: float = 0.0  # all that is available
    supplying: bool = False  # it may be holding import at zero
    it_kw: float | None = None  # what the IT sensors read, where they cover the site
    jobs_kw: float = 0.0  # the part of that which is no fixed load
    unordered_kw: float = 0.0  # the part of `ordered_kw` that is the assets' own choice
    joined_kw: float = 0.0  # that was in the fixed load until now; below zero, that is from now on

    @classmethod
    def between(cls, read_kw: float, expected_kw: float, age: float) -> "AssetDraw":
        low_kw, high_kw = sorted((read_kw, expected_kw))
        return cls(read_kw, low_kw, high_kw, expected_kw, age)

    @classmethod
    def together(cls, draws: Iterable["AssetDraw"]) -> "AssetDraw":
        columns = zip(cls(), *draws, strict=True)
        read, low, high, ordered, age, sun, supplying, it, jobs, unordered, joined = columns
        return cls(
            read_kw=sum(read),
            low_kw=sum(low),
            high_kw=sum(high),
            ordered_kw=sum(ordered),
            age=max(age),
            sun_kw=sum(sun),
            supplying=any(supplying),
            it_kw=next((kw for kw in it if kw is not None), None),
            jobs_kw=sum(jobs),
            unordered_kw=sum(unordered),
            joined_kw=sum(joined),
        )

    @property
    def fixed_it_kw(self) -> float | None:
        return None if self.it_kw is None else self.it_kw - self.jobs_kw


@record
class Anchor:
    """The meter and the assets when the meter last did more than flicker."""

    time: float
    reading_kw: float
    draw_kw: tuple[float, float]
    ordered_kw: float


@record
class Meter:
    load: Load | None = None
    believed: bool = False
    possible_kw: float | None = None  # the reading, unless it is impossible; None with no reading
    reading_kw: float = 0.0
    measured: float = 0.0
    period_seconds: float = 0.0  # from the sample before
    changed_at: float = 0.0
    anchor: Anchor | None = None
    ignored_kw: float = 0.0  # our own moves since then
    ignored_seconds: float = 0.0
    delay_seconds: float = 0.0  # by which it has been seen to be later than it says
    draw_age: float = 0.0  # the highest that the assets' readings have lately reached
    impossible: int = 0  # samples in a row
    draws: Window = ()  # the assets' power, by their readings and their setpoints
    orders: Window = ()  # the same, by their setpoints alone
    over_seconds: float = 0.0  # for which import has been above its limit
    own_orders: Window = ()  # `orders`, less what the assets chose for themselves

    @property
    def import_kw(self) -> float | None:
        return self.possible_kw if self.believed else None

    @property
    def reads_zero(self) -> bool:
        return abs(self.reading_kw) <= _ZERO * (self.load.kw if self.load else 0.0)

    @property
    def visible_kw(self) -> float:
        """A move of the assets that any meter shows."""
        return max(k.VISIBLE_MOVE * (self.load.kw if self.load else 0.0), 1.0)


def observe_meter(
    last: Meter, grid_kw: float | None, age: float, draw: AssetDraw, at: Moment
) -> tuple[Meter, list[Residuals]]:
    last = _split_anew(last, draw) if draw.joined_kw else last
    own_kw = draw.ordered_kw - draw.unordered_kw
    period = min(max(age, last.period_seconds), _LONGEST_AGE_SECONDS)
    keep_seconds = _lag_seconds(at) + period + draw.age + at.control.tick_seconds
    meter = replace(
        last,
        draw_age=max(toward(last.draw_age, 0.0, at.seconds, k.FADING_SECONDS), draw.age),
        draws=extended(last.draws, at.now, draw.low_kw, draw.high_kw, keep_seconds),
        orders=extended(last.orders, at.now, draw.ordered_kw, draw.ordered_kw, keep_seconds),
        own_orders=extended(last.own_orders, at.now, own_kw, own_kw, keep_seconds),
    )
    unmoved = collapsed = Residual()
    if grid_kw is None:
        meter = replace(meter, possible_kw=None)
    else:
        is_new = at.newer_by(age, last.measured) > 0 or grid_kw != last.reading_kw
        if is_new or last.possible_kw is None:
            meter = _with_reading(meter, grid_kw, age, draw, at)
        seconds = meter.period_seconds * is_new
        unmoved, collapsed = _unmoved(meter, seconds, at), _collapsed(meter, draw, seconds, at)
    return meter, [residuals_of(UNMOVED, [unmoved]), residuals_of(COLLAPSED, [collapsed])]


def is_accused(trust: Trust | None) -> bool:
    """Whether it has failed a test of its own, and so is not believed."""
    doubts = (trust.doubts.get(test.quantity) for test in (UNMOVED, COLLAPSED)) if trust else ()
    return any(doubt and doubt.raised for doubt in doubts)


def headroom_in_doubt_kw(meter: Meter, draw: AssetDraw, at: Moment) -> float:
    """By how much the load may be, or soon again be, higher than the latest sample shows."""
    if (load := meter.load) is None:
        return 0.0
    still_hours = max(at.now - meter.changed_at - _lag_seconds(at), 0.0) / HOUR
    unseen_kw = load.kw * k.UNSEEN_RISE * min(still_hours, 1.0)
    before_falls_kw = load.before_falls_kw(draw.it_kw is not None, at.now)
    highest_kw = max(load.peak_kw + draw.sun_kw, before_falls_kw)
    return max(highest_kw - max(load.high_kw, load.kw), 0.0) + unseen_kw


def _split_anew(meter: Meter, draw: AssetDraw) -> Meter:
    """A reading that comes or goes moves power between the load and the assets, and no more."""
    kw = draw.joined_kw
    if anchor := meter.anchor:
        anchor = replace(anchor, draw_kw=(anchor.draw_kw[0] + kw, anchor.draw_kw[1] + kw))
    return replace(
        meter,
        load=meter.load and meter.load.raised_by(-kw, it_is_sensed=draw.it_kw is not None),
        anchor=anchor,
        draws=shifted(meter.draws, kw),
        orders=shifted(meter.orders, kw),
    )


def _lag_seconds(at: Moment) -> float:
    return max(k.LAG_SECONDS, at.control.reaction_seconds)


def _with_reading(last: Meter, grid_kw: float, age: float, draw: AssetDraw, at: Moment) -> Meter:
    measured = at.now - age
    period_seconds = clamp(measured - last.measured, at.seconds, _LONGEST_AGE_SECONDS)
    meter = replace(
        last,
        possible_kw=grid_kw,
        reading_kw=grid_kw,
        measured=measured,
        period_seconds=at.seconds if last.possible_kw is None or not at.seconds else period_seconds,
        changed_at=last.changed_at if last.load and grid_kw == last.reading_kw else at.now,
    )
    span = measured - meter.delay_seconds - at.control.tick_seconds, measured + draw.age
    low_kw, high_kw = extremes(meter.draws, *span)
    ordered_kw = extremes(meter.orders, *span)[1]
    here = Anchor(at.now, grid_kw, (low_kw, high_kw), extremes(meter.own_orders, *span)[1])
    if (load := last.load) is None or last.anchor is None:
        first = Load.first(max(grid_kw - draw.read_kw, 0.0), draw.sun_kw, draw.fixed_it_kw, at.now)
        return replace(meter, load=first, anchor=here)

    sample_kw = max(clamp(load.sample_kw, grid_kw - high_kw, grid_kw - low_kw), 0.0)
    impossible = sample_kw > k.IMPOSSIBLE_LOAD * max(load.kw, abs(load.kw + draw.read_kw))
    if impossible and last.impossible + 1 < k.LEAP_SAMPLES:
        return replace(meter, possible_kw=load.kw + draw.read_kw, impossible=last.impossible + 1)
    meter = _with_movement(replace(meter, impossible=0), last.anchor, here, draw, at)
    if meter.ignored_kw or (meter.reads_zero and sample_kw < k.COLLAPSE * load.kw):
        return meter
    # Seen from the setpoints, what an asset fails to give is load. That falls only once no move of
    # ours can explain the fall, even if the meter is later than it says.
    most_kw = grid_kw - extremes(meter.draws, measured - _lag_seconds(at))[0]
    high_kw = max(clamp(load.high_kw, grid_kw - ordered_kw, most_kw), sample_kw)
    if meter.anchor is here:  # Only a meter that moves can show that a peak has passed.
        passed_seconds = max(at.now - last.anchor.time, 0.0)
        load = load.with_peak_fading(high_kw - draw.sun_kw, passed_seconds, at.now)
    load = load.after(sample_kw, high_kw, draw.sun_kw, draw.fixed_it_kw, at.now)
    return replace(meter, load=load)


def _with_movement(
    meter: Meter, anchor: Anchor, here: Anchor, draw: AssetDraw, at: Moment
) -> Meter:
    """A move is ours if it was both ordered and read."""
    moved = abs(here.reading_kw - anchor.reading_kw) > meter.visible_kw / 3
    if moved or (meter.reads_zero and draw.supplying):
        delay_seconds = toward(meter.delay_seconds, 0.0, at.seconds, k.FADING_SECONDS)
        if 0 < meter.ignored_seconds < _lag_seconds(at):
            delay_seconds = max(delay_seconds, meter.ignored_seconds + at.seconds)
        return replace(
            meter, anchor=here, ignored_kw=0.0, ignored_seconds=0.0, delay_seconds=delay_seconds
        )
    (low_kw, high_kw), (low_then_kw, high_then_kw) = here.draw_kw, anchor.draw_kw
    read_kw = max(low_kw - high_then_kw, 0.0) + min(high_kw - low_then_kw, 0.0)
    own_kw = lesser(read_kw, here.ordered_kw - anchor.ordered_kw)
    # The meter may have shown a move before the assets' own readings did.
    flickers = meter.changed_at == at.now
    shown_first = (
        at.now - anchor.time <= (_lag_seconds(at) if flickers else 0.0) + 2 * meter.draw_age
    )
    if abs(own_kw) > 2 * meter.visible_kw and not shown_first:
        return replace(
            meter, ignored_kw=own_kw, ignored_seconds=meter.ignored_seconds + meter.period_seconds
        )
    # One that still flickers is held only against sudden moves: a slow one may be the load's.
    if shown_first or (flickers and high_kw - low_kw < meter.visible_kw / 2):
        anchor = replace(anchor, draw_kw=here.draw_kw, ordered_kw=here.ordered_kw)
    return replace(meter, anchor=anchor, ignored_kw=0.0, ignored_seconds=0.0)


def _unmoved(meter: Meter, seconds: float, at: Moment) -> Residual:
    assert meter.anchor
    change_kw = meter.reading_kw - meter.anchor.reading_kw
    if not meter.ignored_kw:
        moved = meter.anchor.time == at.now
        return Residual(change_kw, seconds=k.CLEARING_SECONDS * moved)
    low_kw, high_kw = meter.ignored_kw - meter.visible_kw, meter.ignored_kw + meter.visible_kw
    return Residual(change_kw, low_kw, high_kw, seconds, _lag_seconds(at))


def _collapsed(meter: Meter, draw: AssetDraw, seconds: float, at: Moment) -> Residual:
    """Any import is believed but none at all, where the assets cannot have covered the load."""
    assert meter.load
    least_kw = k.COLLAPSE * meter.load.kw + extremes(meter.draws, at.now - _lag_seconds(at))[0]
    if meter.reads_zero and least_kw > meter.visible_kw:
        return Residual(meter.reading_kw, least_kw, seconds=seconds, lasting_seconds=seconds or 1.0)
    spread_kw = k.GATE_SIGMAS * meter.load.scatter_kw + meter.visible_kw
    low_kw = min(meter.load.kw + draw.low_kw - spread_kw, meter.reading_kw)
    high_kw = max(meter.load.kw + draw.high_kw + spread_kw, meter.reading_kw)
    return Residual(meter.reading_kw, low_kw, high_kw, k.CLEARING_SECONDS * (not meter.reads_zero))

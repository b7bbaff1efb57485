"""The fixed load, from a meter and assets that are read at different times, and may lie.

Each asset's true power lies between its reading and its setpoint. So a sample of the meter gives a
range for the load, taken at the time of that sample, and the estimate moves only as far as it must
to stay inside. A move of ours is thus never mistaken for a change of load, however late it shows.
"""

from dataclasses import replace
from statistics import median
from typing import NamedTuple

from edgectl.control.estimation.signals import (
    clamp,
    counted,
    extended,
    extremes,
    lesser,
    toward,
)
from edgectl.control.estimation.trust import Moment
from edgectl.model.feedback import MeterFeedback
from edgectl.model.times import DAY, HOUR

READS_ZERO = "reads zero while the site runs on, so the site may be on its generator"
_STANDS_STILL = "does not move when the assets do"
_BELOW_ITS_PARTS = "reads less than the assets alone draw"

_JUMP = 0.1  # of the load: a larger change must be read twice
_ABSURD_SAMPLES = 4  # ... and one that more than doubles the import, this often
_EARLY_SAMPLES = 10
_COLLAPSE = 0.25
_VISIBLE = 0.025  # of the load: a move of the assets that any meter shows
_UNSEEN_RISE_PER_HOUR = 0.2  # of the load, while the meter stands still
_STEP_DOUBTED_SECONDS = DAY
_SWING_SECONDS = 3 * HOUR  # in which a peak of the load, or a cloud, is forgotten


class Parts(NamedTuple):
    """The assets' power together, with solar below zero."""

    read_kw: float
    low_kw: float  # these two: each asset by the lower, or the higher, of reading and setpoint
    high_kw: float
    ordered_kw: float
    age: float  # of the oldest reading
    unexplained_kw: float | None  # the jobs' power less the IT sensors', where those cover the site
    solar_kw: float  # all that is available
    supplying: bool  # solar or a battery may be holding import at zero


def observe_meter(
    last: MeterFeedback, grid_kw: float | None, age: float, parts: Parts, at: Moment
) -> MeterFeedback:
    lag = _longest_lag(at)
    keep = lag + age + parts.age + at.control.tick_seconds
    meter = replace(
        last,
        parts=extended(last.parts, at.now, parts.low_kw, parts.high_kw, keep),
        orders=extended(last.orders, at.now, parts.ordered_kw, parts.ordered_kw, keep),
        watched_seconds=0.0 if parts.unexplained_kw is None else last.watched_seconds,
    )
    if grid_kw is None:
        return replace(meter, import_kw=None, fault="")
    if last.load_kw is None:
        return _first(meter, grid_kw, age, parts, at)
    if not at.is_new(age, last.measured) and grid_kw == last.reading_kw:
        return meter
    meter = _with_movement(meter, last.load_kw, grid_kw, parts, at)
    meter = replace(meter, parts_measured=at.now - parts.age)
    if meter.fault or (meter.unmoved_seconds and not meter.jumps):
        return replace(meter, measured=at.now - age, import_kw=None if meter.fault else grid_kw)
    meter = _with_sample(replace(meter, measured=at.now - age), last.load_kw, parts, at)
    if meter.watched_seconds >= 2 * lag or parts.unexplained_kw is None or meter.import_kw is None:
        return meter
    # One sample is too little to know what the meter shows beyond the IT sensors.
    watched = meter.watched_seconds + clamp(meter.measured - last.measured, 1e-3, lag / 2)
    early_kw = meter.early_rests_kw if meter.watched_seconds else ()
    if len(early_kw) <= _EARLY_SAMPLES * watched / (2 * lag):
        early_kw = (*early_kw, _rest_kw(meter.import_kw - parts.read_kw, parts))
    return replace(
        meter,
        watched_seconds=watched,
        early_rests_kw=early_kw,
        rest_kw=_rest_kw(meter.load_kw or 0.0, parts),
        usual_rest_kw=median(early_kw),
        rest_before_kw=median(early_kw),
    )


def doubts_kw(meter: MeterFeedback, parts: Parts, at: Moment) -> tuple[float, float]:
    """By how much the load may be, or soon again be, higher than is believed; and lower."""
    step_kw = _step_kw(meter)
    still_hours = max(at.now - meter.changed_at - _longest_lag(at), 0.0) / HOUR
    rise_kw = (meter.load_kw or 0.0) * min(_UNSEEN_RISE_PER_HOUR * still_hours, 2 * _JUMP)
    swing_kw = meter.peak_kw - meter.high_load_kw + parts.solar_kw
    return max(-step_kw, swing_kw, 0.0) + rise_kw, max(step_kw, 0.0)


def disagreement_kw(meter: MeterFeedback, parts: Parts, at: Moment) -> float:
    """A step of the meter that the IT sensors have had time to confirm, and have not."""
    step_kw = _step_kw(meter)
    settled = min(at.now - meter.step_at, meter.watched_seconds) > _longest_lag(at)
    # Sensors that are read apart disagree for a moment whenever a unit hunts.
    usual_kw = lesser(step_kw, meter.usual_rest_kw - meter.rest_before_kw)
    # The load's estimate rests while a unit is far from its setpoint, so the readings must agree.
    read_kw = _rest_kw(meter.reading_kw - parts.read_kw, parts) - meter.rest_before_kw
    lasting = abs(lesser(usual_kw, read_kw)) > abs(step_kw) / 2
    large = abs(step_kw) > abs(meter.step_kw) / 2 > meter.noise_kw * 3
    return step_kw if settled and lasting and large else 0.0


def _step_kw(meter: MeterFeedback) -> float:
    """As much of the load's sudden changes as still stands, and no IT sensor has borne out."""
    return lesser(meter.step_kw, meter.rest_kw - meter.rest_before_kw)


def _longest_lag(at: Moment) -> float:
    """How late a reading may be without saying so."""
    return max(at.control.stale_after_seconds, at.control.reaction_seconds)


def _first(
    meter: MeterFeedback, grid_kw: float, age: float, parts: Parts, at: Moment
) -> MeterFeedback:
    load_kw = max(grid_kw - parts.read_kw, 0.0)
    return replace(
        meter,
        load_kw=load_kw,
        high_load_kw=load_kw,
        import_kw=grid_kw,
        reading_kw=grid_kw,
        reading_then_kw=grid_kw,
        usual_kw=load_kw,
        peak_kw=load_kw - parts.solar_kw,
        measured=at.now - age,
        changed_at=at.now,
        moved_at=at.now,
        parts_measured=at.now - parts.age,
        parts_then=(parts.low_kw, parts.high_kw),
        rest_kw=_rest_kw(load_kw, parts),
        usual_rest_kw=_rest_kw(load_kw, parts),
    )


def _rest_kw(load_kw: float, parts: Parts) -> float:
    return load_kw + (parts.unexplained_kw or 0.0)


def _is_zero(grid_kw: float, load_kw: float) -> bool:
    return abs(grid_kw) <= max(0.01 * load_kw, 0.1)


def _with_movement(
    meter: MeterFeedback, load_kw: float, grid_kw: float, parts: Parts, at: Moment
) -> MeterFeedback:
    """A value that stays where it was while the assets move is no news of the load.

    One that flickers is held only against sudden moves, since a slow one may be the load's.
    """
    zero, parts_kw = _is_zero(grid_kw, load_kw), (parts.low_kw, parts.high_kw)
    if zero and meter.fault == READS_ZERO:
        return meter
    same, visible_kw = grid_kw == meter.reading_kw, max(_VISIBLE * load_kw, 6 * meter.noise_kw, 1.0)
    moved_kw = max(parts.low_kw - meter.parts_then[1], meter.parts_then[0] - parts.high_kw)
    flickering = abs(grid_kw - meter.reading_then_kw) < visible_kw / 3
    meter = replace(meter, reading_kw=grid_kw, changed_at=meter.changed_at if same else at.now)
    if (
        not (same or flickering)
        or (zero and parts.supplying)
        or (meter.fault and meter.fault != _STANDS_STILL and not same)
    ):
        # Only a meter that moves can show that a peak of the load has passed.
        net_kw, seconds = meter.high_load_kw - parts.solar_kw, max(at.now - meter.moved_at, 0.0)
        return replace(
            meter,
            reading_then_kw=grid_kw,
            parts_then=parts_kw,
            moved_at=at.now,
            peak_kw=toward(meter.peak_kw, net_kw, seconds, _SWING_SECONDS),
            unmoved_seconds=0.0,
            fault="",
        )
    if meter.fault:
        return meter
    if meter.moved_at > (meter.parts_measured if same else at.now - _longest_lag(at)):
        return replace(meter, parts_then=parts_kw, unmoved_seconds=0.0)  # a move it showed first
    if moved_kw <= 2 * visible_kw:
        at_rest = not same and parts.high_kw - parts.low_kw < visible_kw / 2
        return replace(
            meter, parts_then=parts_kw if at_rest else meter.parts_then, unmoved_seconds=0.0
        )
    seconds = meter.unmoved_seconds + max(at.seconds, 1e-3)
    stuck = seconds > (at.control.patience_seconds if zero else _longest_lag(at))
    fault = (READS_ZERO if zero else _STANDS_STILL) if stuck else ""
    return replace(meter, unmoved_seconds=seconds, fault=fault)


def _with_sample(meter: MeterFeedback, load_kw: float, parts: Parts, at: Moment) -> MeterFeedback:
    grid_kw, tick = meter.reading_kw, at.control.tick_seconds
    since, until = meter.measured - tick, meter.measured + parts.age
    low_kw, high_kw = extremes(meter.parts, since, until)
    sample_kw = clamp(load_kw, grid_kw - high_kw, grid_kw - low_kw)
    change_kw, size_kw = sample_kw - load_kw, max(load_kw, abs(load_kw + parts.read_kw))
    jump_kw = max(_JUMP * load_kw, _JUMP / 2 * size_kw, 5 * meter.noise_kw, 1.0)
    recent_kw = (*meter.recent_kw[-4:], sample_kw)
    # What is billed can wait for a few more samples than what is steered.
    wild_kw = sample_kw - median(recent_kw or (load_kw,))
    import_kw = grid_kw - (wild_kw if abs(wild_kw) > jump_kw else 0.0)
    jumps = counted(meter.jumps, change_kw) if abs(change_kw) > jump_kw else 0
    if jumps and abs(jumps) < (_ABSURD_SAMPLES if change_kw > size_kw else 2):
        return replace(meter, jumps=jumps, recent_kw=recent_kw, import_kw=grid_kw - change_kw)
    zero = _is_zero(grid_kw, load_kw)
    if sample_kw < -jump_kw or (zero and jumps and change_kw < -_COLLAPSE * load_kw):
        fault = READS_ZERO if zero else _BELOW_ITS_PARTS
        return replace(meter, jumps=jumps, import_kw=None, fault=fault)
    usual_kw = toward(meter.usual_kw, sample_kw, at.seconds, 2 * _longest_lag(at))
    if abs(sample_kw - meter.usual_kw) > jump_kw:
        meter, usual_kw = _with_step(meter, sample_kw - meter.usual_kw, at), sample_kw
    elif meter.step_kw * change_kw > 0 and at.now - meter.step_at < _longest_lag(at):
        meter, usual_kw = (
            replace(meter, step_kw=meter.step_kw + sample_kw - meter.usual_kw),
            sample_kw,
        )
    elif (
        at.now - meter.step_at > _STEP_DOUBTED_SECONDS
        or abs(_step_kw(meter)) < abs(meter.step_kw) / 3
    ):
        meter = replace(meter, step_kw=0.0)
    # Seen from the setpoints, what an asset fails to give is load. That falls only once no move of
    # ours can explain the fall, even if the meter is later than it says.
    least_kw = grid_kw - extremes(meter.orders, since, until)[1]
    most_kw = grid_kw - extremes(meter.parts, meter.measured - _longest_lag(at))[0]
    sample_kw = max(sample_kw, 0.0)
    high_kw = max(clamp(meter.high_load_kw, least_kw, most_kw), sample_kw)
    return replace(
        meter,
        load_kw=sample_kw,
        high_load_kw=high_kw,
        usual_kw=usual_kw,
        peak_kw=max(meter.peak_kw, high_kw - parts.solar_kw),
        import_kw=import_kw,
        noise_kw=toward(meter.noise_kw, min(abs(change_kw), jump_kw), 1.0, 30.0),
        jumps=0,
        recent_kw=recent_kw,
        rest_kw=(rest_kw := _rest_kw(sample_kw, parts)),
        usual_rest_kw=toward(meter.usual_rest_kw, rest_kw, at.seconds, 4 * _longest_lag(at)),
    )


def _with_step(meter: MeterFeedback, change_kw: float, at: Moment) -> MeterFeedback:
    """A load that steps cannot be told from a meter that does, so for a day either may be true."""
    standing_kw = _step_kw(meter)
    return replace(
        meter,
        step_kw=standing_kw + change_kw,
        step_at=at.now,
        rest_before_kw=meter.rest_before_kw if standing_kw else meter.usual_rest_kw,
    )

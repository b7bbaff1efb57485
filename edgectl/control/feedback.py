"""Learns, tick by tick, how far the plant is from its model, and sets margins to match.

With exact readings and an exact model every margin falls to nothing.
"""

import math
from dataclasses import replace

import numpy as np

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.control.batteries.fleet import fixed_load_kw
from edgectl.control.batteries.ledger import rows_of
from edgectl.control.batteries.work import job_sizes_kwh
from edgectl.model.arrays import total
from edgectl.model.snapshot import Jobs, Snapshot, ZoneReading
from edgectl.model.state import Feedback, Tally, ZoneFeedback, ZoneTally
from edgectl.model.times import DAY, HOUR

_OBSERVER_SECONDS = 120.0  # or four ticks, if that is longer
_MARGIN_PER_ERROR = 2.5
_MARGIN_HALF_LIFE_SECONDS = 2 * DAY
_FIRST_MARGIN = 0.5  # of the tolerance, until a room has been watched
_LEAP_C = 1.0
_FIRST_OVERRUN = 0.25
_FIRST_EVIDENCE_HOURS = 2.0  # of the cluster's power: the weight given to that first guess
_EVIDENCE_HOURS = 24.0  # of the cluster's power: older evidence fades
_OVERRUN_SAFETY = 1.5
_LEAD_TICKS = 4
_LONGEST_GAP_TICKS = 10


def cautious_feedback(site: Site) -> Feedback:
    """For a plant that has not been watched yet: jobs are taken to overrun until seen not to."""
    evidence_kwh = _FIRST_EVIDENCE_HOURS * site.jobs.max_power_kw if site.jobs else 1.0
    return Feedback(
        drawn_kwh=evidence_kwh * (1 + _FIRST_OVERRUN),
        progress_kwh=evidence_kwh,
        overrun=_OVERRUN_SAFETY * _FIRST_OVERRUN,
    )


def reaction_seconds(site: Site) -> float:
    """How long a change may take to be seen, answered and carried out."""
    return _LEAD_TICKS * site.control.tick_seconds


def _elapsed(site: Site, since: float | None, now: float) -> float:
    """Zero across a break or a step of the clock: nothing is learned or booked from those."""
    longest = _LONGEST_GAP_TICKS * site.control.tick_seconds
    return now - since if since is not None and 0 < now - since <= longest else 0.0


def watch(feedback: Feedback, snapshot: Snapshot, site: Site) -> Feedback:
    it_kw = fixed_load_kw(snapshot, 0.0)
    ended_kw = _ended_jobs_kw(feedback, snapshot, site)
    zones = {}
    for zone in site.zones:
        reading, learned = snapshot.zones.get(zone.name), feedback.zones.get(zone.name)
        if reading and reading.it_power_kw is None and snapshot.grid_kw is not None:
            reading = replace(reading, it_power_kw=zone.it_share * it_kw)
        if reading and reading.it_power_kw is not None:
            heat_kw = reading.it_power_kw + zone.it_share * ended_kw
            learned = _watch_room(learned, zone, reading, heat_kw, snapshot, site)
        if learned:
            zones[zone.name] = learned
    feedback = _watch_meter(feedback, snapshot, _elapsed(site, feedback.time, snapshot.time))
    if snapshot.jobs is not None and site.jobs:
        feedback = _watch_jobs(feedback, snapshot.jobs, snapshot.time, site, site.jobs.max_power_kw)
    return replace(feedback, time=snapshot.time, zones=zones, lead_seconds=reaction_seconds(site))


def _ended_jobs_kw(feedback: Feedback, snapshot: Snapshot, site: Site) -> float:
    """Jobs that ended since the last tick are gone from the readings, but their heat is not."""
    before, hours = feedback.jobs, _elapsed(site, feedback.jobs_time, snapshot.time) / HOUR
    if snapshot.jobs is None or not hours or snapshot.jobs.ids == before.ids:
        return 0.0
    ended = rows_of(snapshot.jobs.ids, before.ids) < 0
    return total(np.minimum(before.remaining_kwh / hours, before.max_power_kw)[ended])


def _watch_meter(feedback: Feedback, snapshot: Snapshot, seconds: float) -> Feedback:
    """A reading speaks for the time since the tick before, so it goes to that tick's slot."""
    tally = feedback.tally
    if snapshot.grid_kw is not None:
        kwh = tally.kwh + snapshot.grid_kw * seconds / HOUR
        tally = Tally(tally.slot_start, kwh, tally.seconds + seconds)
    if tally.slot_start == snapshot.slot_start:
        return replace(feedback, tally=tally)
    return replace(feedback, tally=Tally(snapshot.slot_start), last_tally=tally)


def _watch_room(
    learned: ZoneFeedback | None,
    zone: Zone,
    reading: ZoneReading,
    it_kw: float,
    snapshot: Snapshot,
    site: Site,
) -> ZoneFeedback:
    """An observer of the temperature and of one constant bias, critically damped."""
    if learned is None:
        learned = ZoneFeedback(margin_c=_FIRST_MARGIN * zone.tolerance_c, time=snapshot.time)
    seconds = _elapsed(site, learned.time, snapshot.time)
    uncooled_c = reading.ambient_c + zone.heat_gain_c_per_kw * it_kw
    settles_at_c = uncooled_c - zone.cooling_gain_c_per_kw * reading.power_kw
    estimate_c, bias_c, margin_c = reading.temperature_c, learned.bias_c, learned.margin_c
    if seconds:
        lost = -math.expm1(-seconds / HOUR / zone.time_constant_hours)
        expected_c = learned.estimate_c + lost * (settles_at_c + bias_c - learned.estimate_c)
        error_c = reading.temperature_c - expected_c
        pole = math.exp(-seconds / max(_OBSERVER_SECONDS, reaction_seconds(site)))
        fading = 0.5 ** (seconds / _MARGIN_HALF_LIFE_SECONDS)
        widest_c = zone.cooling_gain_c_per_kw * zone.max_power_kw
        if abs(error_c) > _LEAP_C + 2 * lost * widest_c:
            # No room moves that fast. Take the sensor's word, and trust it as little as at first.
            margin_c = max(margin_c, _FIRST_MARGIN * zone.tolerance_c)
        else:
            margin_c = min(
                max(margin_c * fading, _MARGIN_PER_ERROR * abs(error_c)), zone.tolerance_c
            )
            estimate_c = expected_c + (1 - pole**2) * error_c
            bias_c += _bias_gain(pole, lost, zone) * error_c
            bias_c = min(max(bias_c, -widest_c), widest_c)
    nominal_kw = (uncooled_c + bias_c - zone.setpoint_c) / zone.cooling_gain_c_per_kw
    tally, last_tally = _tallied(learned, reading, it_kw, snapshot.slot_start, seconds)
    return replace(
        learned,
        estimate_c=estimate_c,
        bias_c=bias_c,
        margin_c=margin_c,
        nominal_kw=min(max(nominal_kw, 0.0), zone.max_power_kw),
        time=snapshot.time,
        tally=tally,
        last_tally=last_tally,
    )


def _bias_gain(pole: float, lost: float, zone: Zone) -> float:
    """A slow room hides its bias in the sensor's noise, so it is learned more slowly."""
    return (1 - pole) ** 2 / lost / max(zone.time_constant_hours, 1.0)


def _tallied(
    learned: ZoneFeedback, reading: ZoneReading, it_kw: float, slot_start: float, seconds: float
) -> tuple[ZoneTally, ZoneTally | None]:
    now_c, tally = reading.temperature_c, learned.tally
    fresh = ZoneTally(slot_start, 0.0, now_c, now_c, reading.power_kw, reading.ambient_c, it_kw)
    if tally is None:
        return fresh, None
    if seconds:
        weight = seconds / (tally.seconds + seconds)
        tally = ZoneTally(
            tally.slot_start,
            tally.seconds + seconds,
            tally.first_c,
            now_c,
            tally.power_kw + weight * (reading.power_kw - tally.power_kw),
            tally.ambient_c + weight * (reading.ambient_c - tally.ambient_c),
            tally.it_power_kw + weight * (it_kw - tally.it_power_kw),
        )
    return (tally, learned.last_tally) if tally.slot_start == slot_start else (fresh, tally)


def _watch_jobs(
    feedback: Feedback, jobs: Jobs, now: float, site: Site, cluster_kw: float
) -> Feedback:
    """Compare what the jobs drew with how far their declared work fell."""
    before = feedback.jobs
    hours = _elapsed(site, feedback.jobs_time, now) / HOUR
    row = rows_of(before.ids, jobs.ids)
    stayed = row >= 0
    drawn_kwh, progress_kwh = feedback.drawn_kwh, feedback.progress_kwh
    if hours and stayed.any():
        drew_kwh = float(jobs.power_kw[stayed].sum()) * hours
        fell_kwh = float((before.remaining_kwh[row[stayed]] - jobs.remaining_kwh[stayed]).sum())
        fading = math.exp(-drew_kwh / (_EVIDENCE_HOURS * cluster_kw))
        drawn_kwh = drawn_kwh * fading + drew_kwh
        progress_kwh = progress_kwh * fading + fell_kwh
    excess = (drawn_kwh - progress_kwh) / max(progress_kwh, drawn_kwh / 2, 1e-9)
    return replace(
        feedback,
        jobs=jobs,
        sizes_kwh=job_sizes_kwh(feedback, jobs),
        jobs_time=now,
        drawn_kwh=drawn_kwh,
        progress_kwh=progress_kwh,
        overrun=_OVERRUN_SAFETY * max(excess, 0.0),
    )

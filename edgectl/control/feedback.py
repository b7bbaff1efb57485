"""Learns, tick by tick, how far the plant is from its model, and sets margins to match.

With exact readings and an exact model every margin falls to nothing.
"""

from dataclasses import replace

from edgectl.config.site import Site
from edgectl.control.assets.jobs.observer import ended_jobs_kw, watch_jobs
from edgectl.control.assets.room.observer import watch_room
from edgectl.control.fleet import fixed_load_kw
from edgectl.model.snapshot import Snapshot
from edgectl.model.state import Feedback, Tally
from edgectl.model.times import HOUR


def watch(
    feedback: Feedback, snapshot: Snapshot, site: Site, tick_seconds: float = 0.0
) -> Feedback:
    """Each unit is judged on `tick_seconds` of following its last setpoint."""
    it_kw = fixed_load_kw(snapshot, 0.0)
    ended_kw = ended_jobs_kw(feedback, snapshot, site)
    zones = {}
    for zone in site.zones:
        reading, learned = snapshot.zones.get(zone.name), feedback.zones.get(zone.name)
        if reading and reading.it_power_kw is None and snapshot.grid_kw is not None:
            reading = replace(reading, it_power_kw=zone.it_share * it_kw)
        if reading and reading.it_power_kw is not None:
            heat_kw = reading.it_power_kw + zone.it_share * ended_kw
            learned = watch_room(learned, zone, reading, heat_kw, snapshot, site, tick_seconds)
        if learned:
            zones[zone.name] = learned
    feedback = _watch_meter(feedback, snapshot, site.control.elapsed(feedback.time, snapshot.time))
    if snapshot.jobs is not None and site.jobs:
        feedback = watch_jobs(feedback, snapshot.jobs, snapshot.time, site)
    return replace(
        feedback, time=snapshot.time, zones=zones, lead_seconds=site.control.reaction_seconds
    )


def _watch_meter(feedback: Feedback, snapshot: Snapshot, seconds: float) -> Feedback:
    """A reading speaks for the time since the tick before, so it goes to that tick's slot."""
    tally = feedback.tally
    if snapshot.grid_kw is not None:
        kwh = tally.kwh + snapshot.grid_kw * seconds / HOUR
        tally = Tally(tally.slot_start, kwh, tally.seconds + seconds)
    if tally.slot_start == snapshot.slot_start:
        return replace(feedback, tally=tally)
    return replace(feedback, tally=Tally(snapshot.slot_start), last_tally=tally)

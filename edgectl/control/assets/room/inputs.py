"""What the rooms' filters are given at a tick, with what is missing filled in."""

from typing import NamedTuple

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.memory import RoomsMemory
from edgectl.control.assets.room.samples import RoomReadings, ages_of
from edgectl.control.assets.room.zones import Zones
from edgectl.model.arrays import Flags, Floats, total, within
from edgectl.model.snapshot import Snapshot


class RoomSample(NamedTuple):
    """Where a room has no reading, its values are those of a room at its setpoint."""

    read: Flags
    age: Floats
    temperature_c: Floats
    power_kw: Floats
    ambient_c: Floats
    it_kw: Floats  # without the jobs
    heat_c: Floats  # where those two would leave it with no cooling
    jobs_kw: Floats  # its share of the jobs' power
    ended_kw: Floats  # ... and of those that ended since the last tick, whose heat is still there


def at_setpoint(
    memory: RoomsMemory, zones: Zones, site: Site, load_kw: float | None, jobs_kw: float
) -> RoomReadings:
    """A room with no reading is at its setpoint, under its last known load and weather."""
    model = memory.model
    ambient_c = zones.setpoint_c if site.site.ambient_c is None else site.site.ambient_c
    ambient_c = np.where(np.isnan(model.ambient_c), ambient_c, model.ambient_c)
    it_kw = np.where(np.isnan(model.it_kw), zones.it_share * (load_kw or 0.0), model.it_kw)
    it_kw = it_kw + zones.it_share * jobs_kw
    uncooled_c = thermal.uncooled_c(zones, ambient_c, it_kw) + zones.base_c + model.bias_c
    power_kw = within(thermal.holding_kw(zones, uncooled_c, zones.setpoint_c), 0.0, zones.max_kw)
    return RoomReadings(zones.setpoint_c, power_kw, ambient_c, it_kw)


def sample_of(memory: RoomsMemory, zones: Zones, snapshot: Snapshot, site: Site) -> RoomSample:
    readings, load_kw = RoomReadings.of(snapshot, zones), snapshot.belief.load_kw
    jobs_kw = (total(snapshot.jobs.power_kw) if snapshot.jobs else 0.0) + snapshot.groups_kw
    unsensed = np.isnan(readings.it_power_kw)
    read = readings.present & (~unsensed | (load_kw is not None))
    shared_kw = zones.it_share * ((load_kw or 0.0) + jobs_kw)
    readings = readings._replace(it_power_kw=np.where(unsensed, shared_kw, readings.it_power_kw))
    if not read.all():
        assumed = at_setpoint(memory, zones, site, load_kw, jobs_kw)
        readings = RoomReadings(*np.where(read, readings, assumed))
    it_kw = readings.it_power_kw - zones.it_share * jobs_kw
    return RoomSample(
        read,
        ages_of(snapshot, zones),
        readings.temperature_c,
        readings.power_kw,
        readings.ambient_c,
        it_kw,
        heat_c=thermal.uncooled_c(zones, readings.ambient_c, it_kw) + zones.base_c,
        jobs_kw=zones.it_share * jobs_kw,
        ended_kw=zones.it_share * snapshot.belief.ended_kw,
    )


def uncooled_by(memory: RoomsMemory, zones: Zones, sample: RoomSample) -> Floats:
    return thermal.uncooled_c(zones, memory.model.heat.value, sample.jobs_kw + sample.ended_kw)

"""The site as the model says it behaves, over the slots of a trace."""

from dataclasses import dataclass

import numpy as np

from edgectl.config.site import Site
from edgectl.control.batteries.cells import Cells, cells_of
from edgectl.control.batteries.rooms import Rooms, read_rooms
from edgectl.model.arrays import Floats
from edgectl.model.snapshot import Snapshot, ZoneReading
from edgectl.model.state import Feedback
from edgectl.model.trace import Trace


@dataclass(frozen=True, slots=True)
class Plant:
    rooms: Rooms  # at the start
    cells: Cells  # at the start
    uncooled_c: Floats  # a row for each slot, before the jobs' heat


def plant_of(site: Site, trace: Trace) -> Plant:
    """Rooms start at their setpoints."""
    readings = {zone.name: ZoneReading(zone.setpoint_c, 0.0, 0.0) for zone in site.zones}
    rooms = read_rooms(Snapshot(0.0, 0.0, zones=readings), site, Feedback(), 0.0, 0.0)
    return Plant(
        rooms,
        cells_of([(battery, battery.start_kwh) for battery in site.batteries]),
        trace.ambient_c[:, None] + np.outer(trace.load_kw, rooms.job_gain),
    )


def warmed(rooms: Rooms, temperature_c: Floats, settles_at_c: Floats, hours: float) -> Floats:
    return settles_at_c + rooms.keep(hours) * (temperature_c - settles_at_c)

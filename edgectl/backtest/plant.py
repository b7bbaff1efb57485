"""The site as the model says it behaves, over the slots of a trace."""

from dataclasses import dataclass

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.battery import Batteries, batteries_of
from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.rooms import Rooms, rooms_at_rest
from edgectl.model.arrays import Floats, within
from edgectl.model.times import HOUR
from edgectl.model.trace import Trace


@dataclass(frozen=True, slots=True)
class PlantModel:
    rooms: Rooms  # at the start, read at no load and 0 °C
    batteries: Batteries  # at the start
    uncooled_c: Floats  # a row for each slot, before the jobs' heat
    hours: float

    def temperature_after(
        self, slot: int, from_c: Floats, cooling_kw: Floats, jobs_kw: float
    ) -> Floats:
        rooms = self.rooms._replace(temperature_c=from_c, uncooled_c=self.uncooled_c[slot])
        return rooms.after_cooling(cooling_kw, jobs_kw, self.hours)

    def cooling_at_setpoint_kw(self, jobs_kw: Floats) -> Floats:
        rooms = self.rooms
        uncooled_c = thermal.uncooled_c(rooms, self.uncooled_c, jobs_kw[:, None])
        return within(thermal.holding_kw(rooms, uncooled_c, rooms.setpoint_c), 0.0, rooms.max_kw)

    def temperatures_c(self, cooling_kw: Floats, jobs_kw: Floats) -> Floats:
        """At the end of each slot."""
        table, now_c = np.empty_like(cooling_kw), self.rooms.temperature_c
        for slot, slot_kw in enumerate(jobs_kw.tolist()):
            table[slot] = now_c = self.temperature_after(slot, now_c, cooling_kw[slot], slot_kw)
        return table


def plant_of(site: Site, trace: Trace) -> PlantModel:
    """Rooms start at their setpoints."""
    rooms = rooms_at_rest(site, 0.0, 0.0)
    return PlantModel(
        rooms,
        batteries_of([(battery, battery.start_kwh) for battery in site.batteries]),
        rooms.uncooled_with(trace.ambient_c, trace.load_kw),
        site.control.slot_seconds / HOUR,
    )

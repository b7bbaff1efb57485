"""The rooms' readings at one tick, as columns."""

from typing import NamedTuple

import numpy as np

from edgectl.control.assets.room.zones import Zones
from edgectl.model.arrays import Flags, Floats
from edgectl.model.snapshot import Snapshot

_UNREAD = (np.nan,) * 4


class RoomReadings(NamedTuple):
    """NaN where there is none."""

    temperature_c: Floats
    power_kw: Floats
    ambient_c: Floats
    it_power_kw: Floats

    @classmethod
    def of(cls, snapshot: Snapshot, zones: Zones) -> "RoomReadings":
        values: list[float | None] = []
        for room in map(snapshot.zones.get, zones.names):
            values += (
                (room.temperature_c, room.power_kw, room.ambient_c, room.it_power_kw)
                if room
                else _UNREAD
            )
        return cls(*np.array(values, float).reshape(-1, len(_UNREAD)).T)

    @property
    def present(self) -> Flags:
        return ~np.isnan(self.temperature_c)


def ages_of(snapshot: Snapshot, zones: Zones) -> Floats:
    return np.array([snapshot.ages.get(asset, 0.0) for asset in zones.assets], float)

"""Rooms from tick to tick."""

from collections.abc import Iterator, Mapping
from itertools import compress, repeat

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.contract import AssetKind, Move
from edgectl.control.assets.room import estimate
from edgectl.control.assets.room.memory import RoomsMemory
from edgectl.control.assets.room.zones import Zones, zones_of
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.filters import toward
from edgectl.control.estimation.moment import Moment
from edgectl.model.arrays import Floats, within
from edgectl.model.feedback import Position
from edgectl.model.saving import Cause
from edgectl.model.setpoints import Alarm
from edgectl.model.snapshot import Snapshot, zone_asset
from edgectl.model.times import HOUR

_NOISE_C = 0.05
_FITTED_ERROR, _DECLARED_ERROR = 0.15, 0.35  # of a room's thermal values
_WEATHER_ERROR = 0.25  # by which a degree's worth changes between two checks
_MOST_ERROR = 1.0  # at which nothing is shown
_FLAT = Position()


def _unread(snapshot: Snapshot, site: Site) -> list[str]:
    names = zones_of(site).row.keys() - snapshot.zones.keys() | snapshot.belief.unread
    return [zone_asset(name) for name in sorted(names)]


def _moves(
    memory: RoomsMemory, snapshot: Snapshot, positions: Mapping[str, Position], at: Moment
) -> Iterator[Move]:
    """A room that is handed back counts only until it is back at its setpoint."""
    if not (zones := zones_of(at.site)):
        return iter(())
    unit = memory.unit
    owed_kwh = np.array([positions.get(asset, _FLAT).kwh for asset in zones.assets])
    last_c, alone = owed_kwh / zones.kwh_per_c, np.isnan(unit.sent_c)
    # Under a thermostat, only what was asked for is ours.
    asked_c = np.where(alone, 0.0, unit.sent_c - zones.setpoint_c)
    free_c = zones.tolerance_c * ~(alone | zones.thermostat)
    low_c = np.minimum(np.minimum(asked_c, last_c), -free_c)
    high_c = np.maximum(np.maximum(asked_c, last_c), free_c)
    warm_c = memory.model.estimate_c - memory.sensor.offset_c - zones.setpoint_c
    warm_c = toward(last_c, within(warm_c, low_c, high_c), at.seconds, k.LAG_SECONDS)
    ramping = ~alone & (unit.sent_c != unit.aim_c)  # The rest is the sensor's noise.
    spared_kwh = -memory.site_kw_per_c(zones) * warm_c * at.seconds / HOUR
    spared_kwh -= zones.move_cost_kwh_per_c * np.abs(warm_c - last_c) * ramping
    now_kwh = warm_c * zones.kwh_per_c
    ordered_kw = np.where(alone | zones.thermostat, unit.power_kw, unit.sent_kw)
    columns = (
        unit.power_kw,
        ordered_kw,
        now_kwh,
        now_kwh - owed_kwh,
        np.where(zones.fitted, _FITTED_ERROR, _DECLARED_ERROR),
        spared_kwh,
        _level_errors(memory, zones),
    )
    timing, level = repeat(Cause.ROOM_TIMING), repeat(Cause.ROOM_LEVEL)
    moves = map(Move, zones.assets, timing, *[column.tolist() for column in columns], level)
    return compress(moves, (memory.read_at == at.now).tolist())


def _level_errors(memory: RoomsMemory, zones: Zones) -> Floats:
    """Of what a degree is worth. A check holds hours at the cheaper edge against hours without."""
    errors = np.where(zones.fitted, _FITTED_ERROR, _DECLARED_ERROR)
    for name, refit in memory.refits.items():
        if refit.error_kw_per_c is not None and refit.kw_per_c:
            errors[zones.row[name]] = refit.error_kw_per_c / abs(refit.kw_per_c)
    return within(errors, _WEATHER_ERROR, _MOST_ERROR)


def _alarms(memory: RoomsMemory, snapshot: Snapshot, site: Site) -> Iterator[Alarm]:
    if not (zones := zones_of(site)):
        return
    sensor = memory.sensor
    noise_c = np.fmax(_NOISE_C, np.minimum(sensor.resolution_c / 2, k.UNSEEN_OFFSET_C))
    outside = np.abs(sensor.reading_c - zones.setpoint_c) > zones.tolerance_c + noise_c
    for row in np.flatnonzero(outside & (memory.read_at == snapshot.time)).tolist():
        zone = zones.each[row]
        band = f"{zone.setpoint_c - zone.tolerance_c:g} to {zone.setpoint_c + zone.tolerance_c:g}"
        text = f"The room is at {sensor.reading_c[row]:.1f} °C, outside its band of {band} °C."
        yield Alarm("room_out_of_band", zones.assets[row], text)


ROOMS = AssetKind[RoomsMemory](
    name="rooms",
    unread=_unread,
    draw=estimate.draw,
    observe=estimate.observe,
    commanded=estimate.commanded,
    moves=_moves,
    alarms=_alarms,
)

"""In shadow mode the plant does not follow, so the controller runs on a twin that does.

The twin is the real site plus the difference that the setpoints would have made. So its load, its
weather and its readings' faults are the real ones, and it does only work that really ran.
"""

import numpy as np

from edgectl.config.assets import Battery
from edgectl.control.assets.battery.storage import gain_kwh
from edgectl.control.assets.jobs.ledger import carried, first_come_first_served, rows_of
from edgectl.control.assets.jobs.memory import JobsMemory
from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.memory import RoomsMemory
from edgectl.control.assets.room.samples import RoomReadings
from edgectl.control.assets.room.zones import zones_of
from edgectl.control.estimation.filters import clamp, toward
from edgectl.control.estimation.moment import Moment
from edgectl.control.state import Feedback
from edgectl.control.tariff.rates import tariff_of
from edgectl.model import replace
from edgectl.model.arrays import total, within
from edgectl.model.snapshot import (
    BatteryReading,
    GroupReading,
    Jobs,
    Snapshot,
    SolarReading,
    ZoneReading,
)
from edgectl.model.times import HOUR
from edgectl.model.twin import Twin, TwinJobs

_THERMOSTAT_SECONDS = 180.0  # the time constant with which a unit closes in on its setpoint
_DONE_KWH = 1e-6


def through_twin(real: Snapshot, twin: Twin, told: Feedback, at: Moment) -> tuple[Snapshot, Twin]:
    """The twin's readings, after it has followed the setpoints that `told` remembers."""
    jobs, more_jobs_kw = real.jobs, 0.0
    if real.jobs is not None and at.site.jobs:
        twin = replace(twin, jobs=_jobs(twin.jobs, real.jobs, told.jobs, at))
        jobs = twin.jobs.listed
        more_jobs_kw = total(jobs.power_kw) - total(real.jobs.power_kw)
    groups = {name: _group(name, reading, told, at) for name, reading in real.groups.items()}
    more_jobs_kw += sum(reading.power_kw for reading in groups.values()) - real.groups_kw
    zones, twin, more_kw = _rooms(real, twin, told.rooms, more_jobs_kw, at)
    more_kw += more_jobs_kw

    batteries, more_kwh = dict(real.batteries), dict(twin.more_stored_kwh)
    for battery in at.site.batteries:
        if (reading := batteries.get(battery.name)) is not None:
            known = told.batteries.get(battery.name)
            sent_kw = known.sent_kw if known and at.in_force else None
            own = _battery(battery, reading, more_kwh.get(battery.name, 0.0), sent_kw, at)
            batteries[battery.name] = own
            more_kwh[battery.name] = own.stored_kwh - reading.stored_kwh
            more_kw += own.power_kw - reading.power_kw

    solar, grid_kw = real.solar, None if real.grid_kw is None else real.grid_kw + more_kw
    if solar and grid_kw is not None and real.grid_kw is not None:
        floor_kw = min(real.grid_kw, -tariff_of(at.site).export_limit_kw)
        limit_kw = told.solar.sent_kw if at.in_force else None
        own_solar = _solar(solar, grid_kw - floor_kw, limit_kw)
        grid_kw, solar = grid_kw + solar.power_kw - own_solar.power_kw, own_solar
    seen = replace(
        real,
        grid_kw=grid_kw,
        solar=solar,
        zones=zones,
        jobs=jobs,
        batteries=batteries,
        groups=groups,
    )
    return seen, replace(twin, more_stored_kwh=more_kwh)


def _jobs(last: TwinJobs, real: Jobs, told: JobsMemory, at: Moment) -> TwinJobs:
    """A job stays until the twin has done all that the real one did, and never gets ahead of it."""
    hours = at.seconds / HOUR
    new = real.select(rows_of(last.listed.ids, real.ids) < 0)
    jobs = last.listed.extend(replace(new, power_kw=np.zeros(len(new))))
    row, old_row = rows_of(real.ids, jobs.ids), rows_of(last.listed.ids, jobs.ids)
    listed = row >= 0
    real_kw = carried(real.power_kw, row, 0.0)
    lag_kwh = carried(last.lag_kwh, old_row, 0.0) + real_kw * hours
    rate_kw = np.where(real_kw > 0, real_kw, carried(last.rate_kw, old_row, 0.0))
    real_left_kwh = np.where(
        listed, carried(real.remaining_kwh, row, 0.0), carried(last.real_left_kwh, old_row, 0.0)
    )

    sent_kw = carried(told.columns.sent_kw, rows_of(told.listed.ids, jobs.ids), np.nan)
    given = np.fmin(sent_kw / jobs.max_power_kw, 1.0) if at.in_force else np.ones(len(jobs))
    given = np.where(jobs.interruptible, given, (given > 0) | (jobs.power_kw > 0))
    possible_kw = lag_kwh / hours if hours else np.where(lag_kwh > _DONE_KWH, rate_kw, real_kw)
    wanted_kw = np.minimum(given * rate_kw, possible_kw)
    cluster_kw = max(at.site.cluster_kw, total(real_kw))
    power_kw = first_come_first_served(jobs, wanted_kw, cluster_kw)
    done = np.where(lag_kwh > _DONE_KWH, power_kw * hours / np.maximum(lag_kwh, _DONE_KWH), 1.0)
    lag_kwh = lag_kwh - power_kw * hours
    jobs = replace(
        jobs,
        deadline=np.where(listed, carried(real.deadline, row, 0.0), jobs.deadline),
        remaining_kwh=jobs.remaining_kwh + done * (real_left_kwh - jobs.remaining_kwh),
        power_kw=power_kw,
    )
    kept = listed | (lag_kwh > _DONE_KWH) | (power_kw > 0)
    return TwinJobs(jobs.select(kept), lag_kwh[kept], rate_kw[kept], real_left_kwh[kept])


def _rooms(
    real: Snapshot, twin: Twin, told: RoomsMemory, more_jobs_kw: float, at: Moment
) -> tuple[dict[str, ZoneReading], Twin, float]:
    """Also how much more the site would draw for them."""
    if not (zones := zones_of(at.site)):
        return dict(real.zones), twin, 0.0
    readings, unit = RoomReadings.of(real, zones), told.of(zones).unit
    seconds = at.seconds or at.control.tick_seconds
    last_c = np.array([twin.warmer_c.get(name, 0.0) for name in zones.names])
    aim_c = np.nan_to_num(unit.sent_c - zones.setpoint_c) * at.in_force
    wanted_c = toward(last_c, aim_c, seconds, _THERMOSTAT_SECONDS)
    heat_c = thermal.uncooled_c(zones, np.zeros(len(zones)), zones.it_share * more_jobs_kw)
    per_c = thermal.kw_per_c(zones, seconds / HOUR)
    wanted_kw = readings.power_kw + thermal.reaching_kw(zones, heat_c, last_c, wanted_c, per_c)
    by_power = ~zones.thermostat & ~np.isnan(unit.sent_kw) & at.in_force
    most_kw = np.fmax(zones.max_kw, readings.power_kw)
    power_kw = within(np.where(by_power, unit.sent_kw, wanted_kw), 0.0, most_kw)
    more_kw = np.nan_to_num(power_kw - readings.power_kw)
    retention = thermal.retention(zones, at.seconds / HOUR)
    warmer_c = thermal.moved_c(last_c, thermal.settling_c(zones, heat_c, more_kw), retention)
    warmer_c = np.where(readings.present, warmer_c, last_c)
    servers_kw = (zones.site_kw_per_c + 1 / zones.cooling_gain_c_per_kw) * warmer_c

    seen = {}
    for name, reading in real.zones.items():
        row, it_kw = zones.row[name], reading.it_power_kw
        seen[name] = ZoneReading(
            reading.temperature_c + warmer_c.item(row),
            power_kw.item(row),
            reading.ambient_c,
            None if it_kw is None else it_kw + zones.it_share.item(row) * more_jobs_kw,
        )
    twin = replace(twin, warmer_c=dict(zip(zones.names, warmer_c.tolist(), strict=True)))
    return seen, twin, total(more_kw + servers_kw)


def _group(name: str, real: GroupReading, told: Feedback, at: Moment) -> GroupReading:
    """It is taken to follow at once."""
    sent_kw = told.groups[name].sent_kw if name in told.groups and at.in_force else None
    power_kw = real.power_kw if sent_kw is None else min(real.power_kw, sent_kw)
    return GroupReading(power_kw, real.power_kw, real.lead_seconds)


def _battery(
    battery: Battery, real: BatteryReading, more_kwh: float, sent_kw: float | None, at: Moment
) -> BatteryReading:
    hours, power_kw = at.seconds / HOUR, real.power_kw if sent_kw is None else sent_kw
    more_kwh += gain_kwh(battery, power_kw, hours) - gain_kwh(battery, real.power_kw, hours)
    stored_kwh = clamp(real.stored_kwh + more_kwh, 0.0, max(battery.capacity_kwh, real.stored_kwh))
    # The limits that the real one reports are for its own charge.
    return BatteryReading(stored_kwh, power_kw)


def _solar(real: SolarReading, more_wanted_kw: float, limit_kw: float | None) -> SolarReading:
    most_kw = max(real.available_kw or 0.0, real.power_kw)
    most_kw = most_kw if limit_kw is None else min(most_kw, limit_kw)
    return replace(real, power_kw=clamp(real.power_kw + more_wanted_kw, 0.0, most_kw))

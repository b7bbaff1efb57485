"""What is wrong with the plant at this tick, in words for an operator."""

from collections.abc import Iterator

from edgectl.config.site import Site
from edgectl.model.setpoints import Alarm
from edgectl.model.snapshot import JOBS, SITE, Snapshot, battery_asset, zone_asset
from edgectl.model.state import Feedback
from edgectl.model.times import HOUR

_NOISE_C = 0.05
_NOISE_KWH = 0.01


def plant_alarms(snapshot: Snapshot, site: Site, feedback: Feedback) -> Iterator[Alarm]:
    for zone in site.zones:
        reading, learned = snapshot.zones.get(zone.name), feedback.zones.get(zone.name)
        asset, centre, reach = zone_asset(zone.name), zone.setpoint_c, zone.tolerance_c
        if reading and abs(reading.temperature_c - centre) > reach + _NOISE_C:
            band = f"{centre - reach:g} to {centre + reach:g} °C"
            text = f"The room is at {reading.temperature_c:.1f} °C, outside its band of {band}."
            yield Alarm("room_out_of_band", asset, text)
        if learned and learned.unresponsive_until > snapshot.time:
            text = "The cooling unit does not follow its setpoint; it is not counted as flexible."
            yield Alarm("unit_unresponsive", asset, text)
    for battery in site.batteries:
        level = snapshot.batteries.get(battery.name)
        if level and level.stored_kwh < battery.reserve_kwh - 0.005 * battery.capacity_kwh:
            text = f"It holds {level.stored_kwh:.0f} kWh of a reserve of {battery.reserve_kwh:g}."
            yield Alarm("reserve_low", battery_asset(battery.name), text)
    if jobs := snapshot.jobs:
        possible_kwh = jobs.max_power_kw * (jobs.deadline - snapshot.time).clip(0) / HOUR
        lacking_kwh = jobs.remaining_kwh - possible_kwh
        if (late := lacking_kwh > _NOISE_KWH).any():
            text = (
                f"{int(late.sum())} of the jobs cannot finish in time, among them "
                f"{jobs.ids[int(lacking_kwh.argmax())]}: a shortfall of "
                f"{lacking_kwh[late].sum():.1f} kWh."
            )
            yield Alarm("job_shortfall", JOBS, text)


def import_alarms(purchase_kw: float, limit_kw: float) -> Iterator[Alarm]:
    if purchase_kw > limit_kw + 0.01:
        text = (
            f"Import is {purchase_kw - limit_kw:.0f} kW above the limit of {limit_kw:g} kW, and "
            "nothing more can be shed safely."
        )
        yield Alarm("import_over_limit", SITE, text)

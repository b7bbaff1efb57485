"""What is measured to be wrong with the plant at this tick, in words for an operator."""

from collections.abc import Iterator
from dataclasses import replace

from edgectl.config.site import Site
from edgectl.control.estimation.trust import SUSPECT, standing
from edgectl.control.safety.limits import event_limit_kw, site_limit_kw
from edgectl.model.feedback import Feedback
from edgectl.model.setpoints import Alarm
from edgectl.model.snapshot import JOBS, METER, SITE, Snapshot, battery_asset, zone_asset
from edgectl.model.times import HOUR, rfc3339

_NOISE_C = 0.05
_NOISE_KWH = 0.01
_NOISE_OF_A_LIMIT = 0.005


def watch_import(feedback: Feedback, snapshot: Snapshot, site: Site, seconds: float) -> Feedback:
    meter, limit_kw = feedback.meter, _limit_kw(snapshot, site)
    noise_kw = max(_NOISE_OF_A_LIMIT * limit_kw, 2 * meter.noise_kw)
    over = meter.import_kw is not None and meter.import_kw > limit_kw + noise_kw
    if not (over or meter.over_seconds):
        return feedback
    over_seconds = meter.over_seconds + max(seconds, 1e-3) if over else 0.0
    return replace(feedback, meter=replace(meter, over_seconds=over_seconds))


def plant_alarms(
    snapshot: Snapshot, site: Site, feedback: Feedback, purchase_kw: float | None
) -> Iterator[Alarm]:
    """`purchase_kw` is what the setpoints should bring the import to."""
    yield from _limits(snapshot, site, feedback)
    yield from _grid(snapshot, site, feedback, purchase_kw)
    for asset, trust in feedback.trust.items():
        if trust.alarm and standing(trust, snapshot.time):
            retry = rfc3339(round(trust.until))
            fate = "is counted for that much" if trust.share else "is left at its baseline"
            text = f"{asset} {trust.cause}. It {fate}, and tried again from {retry}."
            yield Alarm(
                "sensor_suspect" if trust.alarm == SUSPECT else "unit_unresponsive", asset, text
            )


def _limit_kw(snapshot: Snapshot, site: Site) -> float:
    return min(
        site_limit_kw(site), event_limit_kw(snapshot.events, snapshot.time, snapshot.time + 1e-3)
    )


def _grid(
    snapshot: Snapshot, site: Site, feedback: Feedback, purchase_kw: float | None
) -> Iterator[Alarm]:
    meter, belief, limit_kw = feedback.meter, snapshot.belief, _limit_kw(snapshot, site)
    if snapshot.grid_present is False:
        yield Alarm(
            "grid_absent",
            SITE,
            "The grid is not present. Nothing is charged, and no work is caught up.",
        )
    elif meter.fault:
        yield Alarm("sensor_suspect", METER, f"The meter {meter.fault}. It is not believed.")
    elif belief.disagreement_kw:
        text = f"The meter stepped by {belief.disagreement_kw:+.0f} kW, and the IT power did not."
        yield Alarm("sensor_suspect", METER, text)
    hopeless = purchase_kw is not None and purchase_kw > limit_kw + 0.01
    lasting = meter.over_seconds > site.control.patience_seconds + site.control.tick_seconds
    if meter.import_kw is not None and meter.over_seconds and (hopeless or lasting):
        cause = (
            "nothing more can be shed safely"
            if hopeless
            else "the setpoints have not brought it down"
        )
        over_kw = meter.import_kw - limit_kw
        text = f"Import is {over_kw:.0f} kW above the limit of {limit_kw:g} kW, and {cause}."
        yield Alarm("import_over_limit", SITE, text)


def _limits(snapshot: Snapshot, site: Site, feedback: Feedback) -> Iterator[Alarm]:
    for zone in site.zones:
        learned, centre, reach = feedback.zones.get(zone.name), zone.setpoint_c, zone.tolerance_c
        if (
            learned
            and learned.time == snapshot.time
            and abs(learned.reading_c - centre) > reach + _NOISE_C
        ):
            band = f"{centre - reach:g} to {centre + reach:g} °C"
            text = f"The room is at {learned.reading_c:.1f} °C, outside its band of {band}."
            yield Alarm("room_out_of_band", zone_asset(zone.name), text)
    for battery in site.batteries:
        level = feedback.batteries.get(battery.name) if battery.name in snapshot.batteries else None
        if level and level.reading_kwh < battery.reserve_kwh - 0.005 * battery.capacity_kwh:
            text = f"It holds {level.reading_kwh:.0f} kWh of a reserve of {battery.reserve_kwh:g}."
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

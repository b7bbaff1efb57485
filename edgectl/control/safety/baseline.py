"""What is left at its baseline, and the setpoints that let each device do as it would alone."""

from edgectl.config.site import Site
from edgectl.control.assets.jobs.setpoints import jobs_baseline
from edgectl.control.assets.kinds import KINDS
from edgectl.control.assets.power_cap.reading import power_caps_baseline
from edgectl.control.assets.room.setpoints import baseline_kw, rooms_baseline
from edgectl.control.state import Feedback
from edgectl.model.decision import Decision, Limit, Mode
from edgectl.model.setpoints import BatterySetpoint, Setpoints, SolarSetpoint
from edgectl.model.snapshot import (
    JOBS,
    SITE,
    SOLAR,
    Snapshot,
    battery_asset,
    power_cap_asset,
    zone_asset,
)


def baseline_setpoints(site: Site, feedback: Feedback, now: float | None = None) -> Setpoints:
    doubted = {asset for asset, trust in feedback.trust.items() if trust.until is not None}
    return Setpoints(
        mode=Mode.FALLBACK,
        purchase_kw=None,
        zones=rooms_baseline(site, baseline_kw(site, feedback.rooms, now, doubted)),
        jobs=jobs_baseline(site, feedback.jobs),
        solar=SolarSetpoint(site.solar.capacity_kw, controlled=False) if site.solar else None,
        batteries=tuple(BatterySetpoint(b.name, 0.0, controlled=False) for b in site.batteries),
        power_caps=power_caps_baseline(site),
    )


def fallback_cause(snapshot: Snapshot) -> str | None:
    if SITE in snapshot.paused:
        return "control is paused"
    if snapshot.belief.off_grid:
        return "the grid is not known to be present"
    readings = {"meter reading": snapshot.grid_kw, "price": snapshot.price_per_mwh}
    missing = [name for name, value in readings.items() if value is None]
    return f"there is no fresh {' or '.join(missing)}" if missing else None


def left_at_baseline(snapshot: Snapshot, site: Site) -> dict[str, str]:
    """The assets that make the mode `degraded`, each with the cause."""
    unread = [asset for kind in KINDS for asset in kind.unread(snapshot, site)]
    causes = {**snapshot.belief.excluded, **dict.fromkeys(unread, "has no fresh reading")}
    return causes | dict.fromkeys(snapshot.paused.intersection(site.assets), "is paused")


def back_since(decision: Decision, snapshot: Snapshot, site: Site) -> set[str]:
    """The assets that the decision left at their baseline, and that can now be used again."""
    if decision.mode is not Mode.DEGRADED or decision.shadow or site.control.policy == "none":
        return set()
    planned = {
        *[zone_asset(zone.name) for zone in decision.zones if zone.limit is not Limit.BASELINE],
        *[battery_asset(battery.name) for battery in decision.batteries],
        *[power_cap_asset(group.name) for group in decision.power_caps],
        *([JOBS] if decision.jobs else []),
        SOLAR,  # It is settled anew at each tick.
    }
    return set(site.assets) - planned - left_at_baseline(snapshot, site).keys()

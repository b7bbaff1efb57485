"""Which of the three modes a snapshot allows, and why."""

from edgectl.config.site import Site
from edgectl.control.assets.room.rooms import held_zones
from edgectl.model.snapshot import JOBS, SITE, SOLAR, Snapshot, battery_asset, zone_asset
from edgectl.model.state import Feedback


def fallback_cause(snapshot: Snapshot) -> str | None:
    if SITE in snapshot.paused:
        return "control is paused"
    readings = {"meter reading": snapshot.grid_kw, "price": snapshot.price_per_mwh}
    missing = [name for name, value in readings.items() if value is None]
    return f"there is no fresh {' or '.join(missing)}" if missing else None


def left_at_baseline(snapshot: Snapshot, site: Site, feedback: Feedback) -> dict[str, str]:
    """The assets that make the mode `degraded`, each with the cause."""
    read = {
        *map(zone_asset, snapshot.zones),
        *map(battery_asset, snapshot.batteries),
        *([] if snapshot.jobs is None else [JOBS]),
        *([] if snapshot.solar is None else [SOLAR]),
    }
    causes = {asset: "has no fresh reading" for asset in site.assets if asset not in read}
    for name in held_zones(snapshot, feedback):
        causes.setdefault(zone_asset(name), "ignores its setpoint")
    return causes | dict.fromkeys(snapshot.paused.intersection(site.assets), "is paused")

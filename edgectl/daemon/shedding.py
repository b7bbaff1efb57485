"""The account of a demand-response event: what was shed, what was not, and what stood in the way.

Import is metered. What it would have been with no control is from the model that the running
saving uses, with the jobs that wait counted for the work that they are expected to need.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from edgectl.config.site import Site
from edgectl.control.assets.power_cap.curve import curve_of
from edgectl.control.safety.events import ramped_kw
from edgectl.model.baseline import SiteBaseline
from edgectl.model.decision import Limit
from edgectl.model.setpoints import Setpoints
from edgectl.model.snapshot import JOBS, Event, Snapshot, battery_asset, power_cap_asset, zone_asset
from edgectl.model.times import HOUR, rfc3339
from edgectl.mqtt.outputs.native import MOST_LISTED, Payload, number

Limits = Mapping[str, Limit]

_SLACK_KW = 0.01
_INTERVAL_SECONDS = 900
_MOST_INTERVALS = 1000
_SLACK_SHARE = 0.001


@dataclass(frozen=True, slots=True)
class Contribution:
    shed_kwh: float = 0.0
    limit: Limit = Limit.NONE  # what bound the asset when last no more could be shed


@dataclass(frozen=True, slots=True)
class MeteredInterval:
    start: float
    seconds: float = 0.0
    import_kwh: float = 0.0
    baseline_kwh: float = 0.0


@dataclass(frozen=True, slots=True)
class Shedding:
    event: Event
    cancelled: bool = False
    metered_seconds: float = 0.0
    over_limit_seconds: float = 0.0
    peak_kw: float | None = None
    import_kwh: float = 0.0
    baseline_kwh: float = 0.0
    asked_kwh: float = 0.0  # the baseline's energy above the limit
    excess_kwh: float = 0.0  # the metered energy above the limit
    assets: Mapping[str, Contribution] = field(default_factory=dict)
    intervals: tuple[MeteredInterval, ...] = ()

    def over(self, now: float) -> bool:
        return self.cancelled or now >= self.event.end

    def after(
        self, since: float, snapshot: Snapshot, baseline: SiteBaseline, limits: Limits
    ) -> "Shedding":
        """Books the time from `since` to the snapshot."""
        event, grid_kw = self.event, snapshot.grid_kw
        seconds = min(snapshot.time, event.end) - max(since, event.start)
        if seconds <= 0 or grid_kw is None:
            return self
        baseline_kw = grid_kw if baseline.import_kw is None else baseline.import_kw
        start, hours = max(since, event.start), seconds / HOUR
        limit_kw = min(
            ramped_kw(event, baseline_kw, start + seconds / 2), max(baseline_kw, grid_kw)
        )
        over = grid_kw > limit_kw + _SLACK_KW
        assets = dict(self.assets)
        for asset, shed_kw in baseline.shed_kw.items():
            so_far = assets.get(asset, Contribution())
            bound = limits.get(asset, so_far.limit)
            assets[asset] = Contribution(so_far.shed_kwh + shed_kw * hours, bound)
        intervals = _booked(self.intervals, start, start + seconds, grid_kw, baseline_kw)
        return replace(
            self,
            event=replace(event, highest_baseline_kw=_highest_baseline_kw(intervals)),
            intervals=intervals,
            metered_seconds=self.metered_seconds + seconds,
            over_limit_seconds=self.over_limit_seconds + seconds * over,
            peak_kw=grid_kw if self.peak_kw is None else max(self.peak_kw, grid_kw),
            import_kwh=self.import_kwh + grid_kw * hours,
            baseline_kwh=self.baseline_kwh + baseline_kw * hours,
            asked_kwh=self.asked_kwh + max(baseline_kw - limit_kw, 0.0) * hours,
            excess_kwh=self.excess_kwh + max(grid_kw - limit_kw, 0.0) * hours,
            assets=assets,
        )


def _highest_baseline_kw(intervals: tuple[MeteredInterval, ...]) -> float:
    """Of the best-metered intervals. One sample can count a job and its successor."""
    longest = max(each.seconds for each in intervals)
    full = (each for each in intervals if each.seconds > longest / 2)
    return max(each.baseline_kwh * HOUR / each.seconds for each in full)


def _booked(
    intervals: tuple[MeteredInterval, ...],
    start: float,
    end: float,
    import_kw: float,
    baseline_kw: float,
) -> tuple[MeteredInterval, ...]:
    """By the clock's quarters of an hour, as programmes settle."""
    while start < end:
        opens = start // _INTERVAL_SECONDS * _INTERVAL_SECONDS
        if not intervals or intervals[-1].start != opens:
            intervals = (*intervals[1 - _MOST_INTERVALS :], MeteredInterval(opens))
        seconds, last = min(end, opens + _INTERVAL_SECONDS) - start, intervals[-1]
        booked = MeteredInterval(
            opens,
            last.seconds + seconds,
            last.import_kwh + import_kw * seconds / HOUR,
            last.baseline_kwh + baseline_kw * seconds / HOUR,
        )
        intervals, start = (*intervals[:-1], booked), opens + _INTERVAL_SECONDS
    return intervals


def event_payload(event: Event) -> Payload:
    """What was not given is left out."""
    given = {
        "reduce_kw": event.reduce_kw,
        "baseline_kw": event.baseline_kw,
        "ramp_minutes": event.ramp_seconds / 60 or None,
        "recovery_limit_kw": event.recovery_limit_kw,
        "recovery_minutes": event.recovery_seconds / 60 or None,
    }
    return {
        "id": event.id,
        "start": rfc3339(event.start),
        "end": rfc3339(event.end),
        "limit_kw": number(event.limit_kw),
    } | {name: value for name, value in given.items() if value is not None}


def binding_limits(setpoints: Setpoints, site: Site) -> Limits:
    """What keeps each asset from shedding more. Empty while the guard can meet the limit."""
    if all(alarm.kind != "import_over_limit" for alarm in setpoints.alarms):
        return {}
    limits = {}
    for zone in setpoints.zones:
        limit = Limit.WARM_EDGE if zone.power_kw > _SLACK_KW else Limit.ZERO_POWER
        limits[zone_asset(zone.name)] = limit if zone.controlled else Limit.BASELINE
    if jobs := setpoints.jobs:
        limit = Limit.DEADLINES if jobs.power_kw.sum() > _SLACK_KW else Limit.ZERO_POWER
        limits[JOBS] = limit if jobs.controlled else Limit.BASELINE
    for battery, rated in zip(setpoints.batteries, site.batteries, strict=True):
        flat_out = -battery.power_kw > rated.discharge_kw - _SLACK_KW
        limit = Limit.FULL_POWER if flat_out else Limit.RESERVE
        limits[battery_asset(battery.name)] = limit if battery.controlled else Limit.BASELINE
    for cap, group in zip(setpoints.power_caps, site.power_caps, strict=True):
        at_floor = cap.share < curve_of(group).floor + _SLACK_SHARE
        limit = Limit.MIN_SPEED if at_floor else Limit.NONE
        limits[power_cap_asset(cap.name)] = limit if cap.controlled else Limit.BASELINE
    return limits


def report_payload(shedding: Shedding) -> Payload:
    """With no metered time, nothing is known, and the energies are null."""
    event, seconds = shedding.event, shedding.metered_seconds
    energies = {
        "import_kwh": shedding.import_kwh,
        "baseline_import_kwh": shedding.baseline_kwh,
        "asked_kwh": shedding.asked_kwh,
        "shed_kwh": shedding.baseline_kwh - shedding.import_kwh,
        "not_shed_kwh": shedding.excess_kwh,
    }
    largest = sorted(shedding.assets.items(), key=lambda item: -abs(item[1].shed_kwh))
    return event_payload(event) | {
        "cancelled": shedding.cancelled,
        "metered_seconds": number(seconds, 3),
        "over_limit_seconds": number(shedding.over_limit_seconds, 3),
        "mean_import_kw": number(shedding.import_kwh * HOUR / seconds) if seconds else None,
        "peak_import_kw": number(shedding.peak_kw),
        **{name: number(kwh) if seconds else None for name, kwh in energies.items()},
        "assets": [
            {"asset": asset, "shed_kwh": number(part.shed_kwh), "bound_by": part.limit.value}
            for asset, part in largest[:MOST_LISTED]
        ],
        "intervals": [
            {
                "start": rfc3339(each.start),
                "metered_seconds": number(each.seconds, 3),
                "import_kwh": number(each.import_kwh),
                "baseline_import_kwh": number(each.baseline_kwh),
            }
            for each in shedding.intervals
        ],
    }

"""Puts the observers together: from a raw snapshot to one that can be believed."""

from dataclasses import replace

import numpy as np

from edgectl.config.site import Site
from edgectl.control.estimation import battery as batteries
from edgectl.control.estimation.jobs import ended_jobs_kw, lead_seconds, observe_jobs, ordered_kw
from edgectl.control.estimation.meter import (
    READS_ZERO,
    Parts,
    disagreement_kw,
    doubts_kw,
    observe_meter,
)
from edgectl.control.estimation.room import RoomSample, assumed_reading, cooling_kw, observe_room
from edgectl.control.estimation.room_checks import meeting_heat
from edgectl.control.estimation.solar import observe_solar
from edgectl.control.estimation.trust import (
    SUSPECT,
    UNRESPONSIVE,
    Finding,
    Moment,
    after_finding,
    standing,
)
from edgectl.model.arrays import some, total
from edgectl.model.feedback import Feedback, Trust, ZoneFeedback
from edgectl.model.setpoints import LIFE_TICKS, Setpoints
from edgectl.model.snapshot import (
    JOBS,
    METER,
    SOLAR,
    Belief,
    Snapshot,
    ZoneReading,
    battery_asset,
    zone_asset,
)

_UNMETERED_MARGIN = 0.05  # of the last known load, while there is no meter


def estimate(raw: Snapshot, feedback: Feedback, site: Site) -> tuple[Snapshot, Feedback]:
    """The import that is returned is the fixed load plus the assets as they are now."""
    return _Estimator(raw, feedback, site).run()


def with_setpoints(feedback: Feedback, setpoints: Setpoints, site: Site) -> Feedback:
    """Notes what was commanded. In shadow mode that is nothing."""
    live, zones, stores = not site.control.shadow, dict(feedback.zones), dict(feedback.batteries)
    for zone in setpoints.zones:
        if learned := zones.get(zone.name):
            sent = (zone.temperature_c, zone.power_kw) if live and zone.controlled else (None, None)
            zones[zone.name] = replace(learned, sent_c=sent[0], sent_kw=sent[1], aim_c=zone.aim_c)
    for battery in setpoints.batteries:
        if known := stores.get(battery.name):
            stores[battery.name] = replace(
                known, sent_kw=battery.power_kw if live and battery.controlled else None
            )
    solar, limit, jobs = feedback.solar, setpoints.solar, setpoints.jobs
    if solar and limit:
        solar = replace(solar, sent_kw=limit.limit_kw if live and limit.controlled else None)
    jobs_kw = jobs.power_kw if live and jobs and jobs.controlled else np.zeros(0)
    scheduler = replace(feedback.scheduler, sent_kw=jobs_kw)
    return replace(feedback, zones=zones, batteries=stores, solar=solar, scheduler=scheduler)


class _Estimator:
    """One pass. The assets' powers come first, then the meter, and then the rooms' heat."""

    def __init__(self, raw: Snapshot, feedback: Feedback, site: Site) -> None:
        self.raw, self.last, self.site = raw, feedback, site
        seconds = site.control.elapsed(feedback.time, raw.time)
        recent = (
            feedback.time is not None
            and 0 <= raw.time - feedback.time <= LIFE_TICKS * site.control.tick_seconds
        )
        self.at = Moment(site.control, raw.time, seconds, recent)
        # A pause is an operator's word that the asset has been seen to.
        self.trust = {asset: t for asset, t in feedback.trust.items() if asset not in raw.paused}
        self.powers: list[tuple[float, ...]] = []  # each asset's: read, ordered, or else possible
        self.age = 0.0

    def run(self) -> tuple[Snapshot, Feedback]:
        raw, site, at = self.raw, self.site, self.at
        snapshot, feedback = self._solar(*self._batteries(*self._jobs()))
        jobs_kw = total(snapshot.jobs.power_kw) if snapshot.jobs else 0.0
        parts = self._parts(snapshot, jobs_kw)
        grid_kw = None if raw.grid_present is False else raw.grid_kw
        meter = observe_meter(feedback.meter, grid_kw, raw.ages.get(METER, 0.0), parts, at)
        readings, zones = self._rooms(meter.load_kw, jobs_kw)

        trusts = {a: t for a, t in self.trust.items() if a in site.assets}
        faults = {asset: trust for asset, trust in trusts.items() if standing(trust, at.now)}
        load_kw, metered = meter.load_kw or 0.0, meter.import_kw is not None
        doubt_kw, step_kw = doubts_kw(meter, parts, at)
        belief = Belief(
            excluded={asset: trust.cause for asset, trust in faults.items() if not trust.share},
            assumed=frozenset(
                z.name
                for z in site.zones
                if z.name not in raw.zones or self._suspect(zone_asset(z.name))
            ),
            shares={asset: trust.share for asset, trust in faults.items() if trust.share},
            load_kw=None if metered else meter.load_kw,
            margin_kw=meter.high_load_kw - load_kw if metered else _UNMETERED_MARGIN * load_kw,
            doubt_kw=doubt_kw,
            overstated_kw=step_kw if parts.unexplained_kw is not None else 0.0,
            disagreement_kw=disagreement_kw(meter, parts, at),
            off_grid=raw.grid_present is False or meter.fault == READS_ZERO,
            unread=frozenset(z.name for z in site.zones if z.name not in raw.zones),
        )
        cooling_kw = sum(reading.power_kw for reading in readings.values())
        others_kw = sum(b.power_kw for b in snapshot.batteries.values()) - (
            snapshot.solar.power_kw if snapshot.solar else 0.0
        )
        grid_kw = load_kw + jobs_kw + cooling_kw + others_kw if metered else None
        return (
            replace(snapshot, grid_kw=grid_kw, zones=readings, belief=belief),
            replace(
                feedback,
                time=at.now,
                zones=zones,
                meter=meter,
                trust=trusts,
                lead_seconds=lead_seconds(site.control),
            ),
        )

    def _note(self, asset: str, finding: Finding | None) -> None:
        trust = after_finding(self.trust.pop(asset, None), finding, self.at.now)
        if trust and asset not in self.raw.paused:
            self.trust[asset] = trust

    def _suspect(self, asset: str) -> bool:
        trust = standing(self.trust.get(asset), self.at.now)
        return trust is not None and trust.alarm == SUSPECT

    def _put_off_retry(self, asset: str) -> None:
        """An asset is tried again only when a failure could do no harm."""
        trust, soon = self.trust.get(asset), self.at.now + 2 * self.site.control.tick_seconds
        if trust and (self.last.time or 0.0) < trust.until < soon:
            self.trust[asset] = replace(trust, until=soon)

    def _add(self, asset: str, read_kw: float, sent_kw: float | None, *other_kw: float) -> None:
        self.powers.append((read_kw, read_kw if sent_kw is None else sent_kw, *other_kw))
        self.age = max(self.age, self.raw.ages.get(asset, 0.0))

    def _jobs(self) -> tuple[Snapshot, Feedback]:
        raw, site = self.raw, self.site
        if raw.jobs is None or not site.jobs:
            return raw, self.last
        jobs = replace(
            raw.jobs, power_kw=np.minimum(raw.jobs.power_kw, 1.25 * raw.jobs.max_power_kw)
        )
        feedback, finding = observe_jobs(self.last, jobs, raw.ages.get(JOBS, 0.0), site, self.at)
        if JOBS in self.trust and some(
            jobs.slack_seconds(raw.time) < 3 * lead_seconds(site.control)
        ):
            self._put_off_retry(JOBS)
        self._note(JOBS, finding)
        self._add(JOBS, total(jobs.power_kw), ordered_kw(feedback.scheduler, jobs))
        return replace(raw, jobs=jobs), feedback

    def _batteries(self, snapshot: Snapshot, feedback: Feedback) -> tuple[Snapshot, Feedback]:
        if not self.site.batteries:
            return snapshot, feedback
        known, readings, raw = {}, {}, self.raw
        exporting = raw.grid_kw is not None and raw.grid_kw < 0.02 * (feedback.meter.load_kw or 0.0)
        for battery in self.site.batteries:
            asset, learned = battery_asset(battery.name), feedback.batteries.get(battery.name)
            if reading := raw.batteries.get(battery.name):
                age, last = raw.ages.get(asset, 0.0), None if asset in raw.paused else learned
                learned, finding = batteries.observe_battery(
                    last, battery, reading, age, exporting, self.at
                )
                self._note(asset, finding)
                reading = batteries.believed(learned, battery, reading, age, self._suspect(asset))
                readings[battery.name] = batteries.with_unproven_discharge(
                    learned, battery, reading, age, self.at
                )
                self._add(asset, readings[battery.name].power_kw, learned.sent_kw)
            if learned:
                known[battery.name] = learned
        return replace(snapshot, batteries=readings), replace(feedback, batteries=known)

    def _solar(self, snapshot: Snapshot, feedback: Feedback) -> tuple[Snapshot, Feedback]:
        if not (snapshot.solar and self.site.solar):
            return snapshot, feedback
        age, capacity_kw = snapshot.ages.get(SOLAR, 0.0), self.site.solar.capacity_kw
        learned, reading, finding = observe_solar(
            feedback.solar, capacity_kw, snapshot.solar, age, self.at
        )
        self._note(SOLAR, finding)
        self._add(SOLAR, -reading.power_kw, None)
        return replace(snapshot, solar=reading), replace(feedback, solar=learned)

    def _parts(self, snapshot: Snapshot, jobs_kw: float) -> Parts:
        it_kw, covered = 0.0, 0.0
        for zone in self.site.zones:
            asset, last = zone_asset(zone.name), self.last.zones.get(zone.name)
            if reading := self.raw.zones.get(zone.name):
                read_kw = cooling_kw(
                    last, zone, reading.power_kw, self.raw.ages.get(asset, 0.0), self.at
                ).value
                sent_kw = last.sent_kw if last and self.at.in_force else None
                # A compressor that cycles is not wild, but a jump of its power is believed late.
                self._add(asset, read_kw, sent_kw, *[reading.power_kw] * zone.thermostat)
                if reading.it_power_kw is not None:
                    it_kw, covered = it_kw + reading.it_power_kw, covered + zone.it_share
            else:
                assumed = assumed_reading(last, zone, self.site, self.last.meter.load_kw, jobs_kw)
                self.powers.append((assumed.power_kw, assumed.power_kw))
        powers, solar = self.powers, snapshot.solar
        return Parts(
            sum(each[0] for each in powers),
            sum(map(min, powers)),
            sum(map(max, powers)),
            sum(each[1] for each in powers),
            self.age,
            jobs_kw - it_kw if covered > 0.9 else None,
            (solar.available_kw or 0.0) if solar else 0.0,
            bool(solar and (solar.available_kw or 0.0) > solar.power_kw)
            or any(battery.power_kw < 0 for battery in snapshot.batteries.values()),
        )

    def _let_go_kw(self) -> float:
        """By how much the jobs' power may rise, if they are handed back at this tick."""
        raw, sent_kw = self.raw, self.last.scheduler.sent_kw
        lost = raw.jobs is None or JOBS in raw.paused or standing(self.trust.get(JOBS), raw.time)
        if not (lost and len(sent_kw)):
            return 0.0
        return min(total(self.last.jobs.max_power_kw), self.site.cluster_kw) - total(sent_kw)

    def _rooms(
        self, load_kw: float | None, jobs_kw: float
    ) -> tuple[dict[str, ZoneReading], dict[str, ZoneFeedback]]:
        raw, at, readings, zones = self.raw, self.at, {}, {}
        let_go_kw = self._let_go_kw()
        ended_kw = ended_jobs_kw(self.last, raw, self.site)
        for zone in self.site.zones:
            asset, reading, learned = (
                zone_asset(zone.name),
                raw.zones.get(zone.name),
                self.last.zones.get(zone.name),
            )
            if learned and learned.unresponsive_until > at.now:
                self.trust[asset] = Trust(
                    UNRESPONSIVE, "ignores its setpoint", learned.unresponsive_until, 1
                )
                learned = replace(learned, unresponsive_until=0.0)
            share, it_kw = zone.it_share, reading.it_power_kw if reading else None
            if reading and (it_kw is not None or load_kw is not None):
                it_kw = share * (load_kw or 0.0) if it_kw is None else it_kw - share * jobs_kw
                sample = RoomSample(
                    reading,
                    raw.ages.get(asset, 0.0),
                    it_kw,
                    share * jobs_kw,
                    share * ended_kw,
                    raw.slot_start,
                )
                learned, finding = observe_room(learned, zone, sample, self._suspect(asset), at)
                if abs(learned.reading_c - zone.setpoint_c) > max(zone.tolerance_c / 2, 0.5):
                    self._put_off_retry(asset)
                self._note(asset, finding or meeting_heat(learned, zone, share * let_go_kw, at))
                now_c = zone.setpoint_c if self._suspect(asset) else learned.estimate_c
                reading = ZoneReading(
                    now_c, learned.power.value, learned.ambient_c, learned.it_kw + sample.jobs_kw
                )
            readings[zone.name] = reading or assumed_reading(
                learned, zone, self.site, load_kw, jobs_kw
            )
            if learned:
                zones[zone.name] = learned
        return readings, zones

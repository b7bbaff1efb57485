"""What happens to the site whatever it does: load, sun, weather and new jobs.

Sizes follow the configuration, so that any site gets a load that its cooling can carry. Chance
depends only on a seed and a moment, so that any two runs see the same world.
"""

import math
from dataclasses import dataclass
from random import Random

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.model import record
from edgectl.model.times import DAY, HOUR
from edgectl.simulator.chance import draw, drift, generator
from edgectl.simulator.mismatch import Mismatch

_JOBS_PER_HOUR = 4
_MEAN_JOB_HOURS = 1.75
_WHOLE_SHARE = 0.15
_QUEUE_TICKS = 6  # how long the scheduler takes to start a job that runs whole


@record
class Conditions:
    price_per_mwh: float  # with the adder
    activity: float  # the IT load as a share of its usual level
    load_kw: float
    solar_kw: float
    ambient_c: float
    real_kw: float = 0.0  # what real devices draw, jobs aside; real solar counts below zero
    real_jobs_kw: float = 0.0
    ripple: float = 0.0  # the share of the IT load that comes and goes within seconds
    unmetered_kw: float = 0.0  # on the site's meter, and on no other
    humidifier: float = 0.0  # what it draws, as a share of its cooling unit's rating
    self_test_seconds: float = 0.0  # what is left of the batteries' self-test, if one is due
    recalibrations: int = 0  # how many of the charge readings have come due


@dataclass(frozen=True, slots=True)
class SubmittedJob:
    id: str
    arrival: float
    ready: float  # when the scheduler would start it by itself
    deadline: float
    max_power_kw: float
    declared_kwh: float
    needed_kwh: float
    interruptible: bool


class World:
    def __init__(self, site: Site, seed: int, mismatch: Mismatch) -> None:
        self._site = site
        self.seed = seed
        self._mismatch = mismatch
        self._usual_c = 20.0 if site.site.ambient_c is None else site.site.ambient_c
        self._hour: tuple[int, tuple[SubmittedJob, ...]] = (0, ())
        carried_kw = self._carried_kw()
        own_kw = sum(self.own_it_kw(zone) for zone in site.zones)
        given_kw = site.site.load_kw
        self.load_kw = max(0.35 * carried_kw, own_kw) if given_kw is None else given_kw
        self._jobs_kw = min(0.25 * site.jobs.max_power_kw, 0.12 * carried_kw) if site.jobs else 0.0

    def own_it_kw(self, zone: Zone) -> float:
        """The usual IT load of a zone with no `it_share`: what half of its cooling removes."""
        if zone.it_share or not zone.heat_gain_c_per_kw:
            return 0.0
        return max(self._cooled_it_kw(zone, 0.5), 0.0)

    def conditions(self, moment: float, price_per_mwh: float) -> Conditions:
        local = self._site.local(moment)
        hour = local.hour + local.minute / 60 + local.second / 3600
        afternoon = math.cos((hour - 15) * math.pi / 12)
        activity = 1 + 0.06 * afternoon + 0.03 * drift(self.seed, "load", moment / (3 * HOUR))
        activity *= self._load_step(moment)
        ambient_c = self._usual_c + 5 * afternoon + 3 * drift(self.seed, "air", moment / (2 * DAY))
        return Conditions(
            price_per_mwh,
            activity,
            self.load_kw * activity,
            self._solar_kw(moment, hour),
            ambient_c,
        )

    def submissions(self, after: float, until: float) -> list[SubmittedJob]:
        return [
            job
            for hour in range(int(after // HOUR), int(until // HOUR) + 1)
            for job in self._submitted_in(hour)
            if after < job.arrival <= until
        ]

    def _carried_kw(self) -> float:
        """The most IT load that the site could carry."""
        limits = [
            self._cooled_it_kw(zone, 1.0) / zone.it_share
            for zone in self._site.zones
            if zone.it_share and zone.heat_gain_c_per_kw
        ]
        if self._site.site.import_limit_kw:
            limits.append(self._site.site.import_limit_kw)
        otherwise_kw = 2.5 * (self._site.jobs.max_power_kw if self._site.jobs else 400.0)
        return min((limit for limit in limits if limit > 0), default=otherwise_kw)

    def _cooled_it_kw(self, zone: Zone, effort: float) -> float:
        removed_c = (effort * zone.max_power_kw - zone.base_cooling_kw) * zone.cooling_gain_c_per_kw
        return (removed_c + zone.setpoint_c - self._usual_c) / zone.heat_gain_c_per_kw

    def _load_step(self, moment: float) -> float:
        if not self._mismatch.load_step:
            return 1.0
        middles = math.floor(moment / self._site.control.slot_seconds + 0.5)
        return 1 + self._mismatch.load_step * (draw(self.seed, "step", middles) > 0)

    def _solar_kw(self, moment: float, hour: float) -> float:
        if not self._site.solar or not 6 < hour < 19:
            return 0.0
        clear = 0.7 + 0.2 * drift(self.seed, "clouds", moment / DAY)
        clear += 0.06 * drift(self.seed, "haze", moment / HOUR)
        height = math.sin((hour - 6) * math.pi / 13)
        return self._site.solar.capacity_kw * clear * height * math.sqrt(height)

    def _submitted_in(self, hour: int) -> tuple[SubmittedJob, ...]:
        if self._hour[0] != hour and self._jobs_kw:
            random = generator(self.seed, "jobs", hour)
            count = random.randint(0, 2 * _JOBS_PER_HOUR)
            moments = sorted((hour + random.random()) * HOUR for _ in range(count))
            self._hour = hour, tuple(self._submission(moment, random) for moment in moments)
        return self._hour[1]

    def _submission(self, arrival: float, random: Random) -> SubmittedJob:
        hours = _MEAN_JOB_HOURS * random.uniform(0.2, 1.8)
        usual_kw = self._jobs_kw / (_JOBS_PER_HOUR * _MEAN_JOB_HOURS)
        power_kw = float(f"{usual_kw * random.uniform(0.3, 1.7):.3g}")
        whole = random.random() < _WHOLE_SHARE
        queued = _QUEUE_TICKS * self._site.control.tick_seconds + self._mismatch.delay_seconds
        ready = arrival + queued * whole
        kind = random.choice(
            ("render", "simulate") if whole else ("train", "index", "backup", "etl")
        )
        name = f"{kind}-{random.getrandbits(32):08x}"
        used_share = generator(0, f"used/{name}").uniform(*self._mismatch.used_share)
        declared_hours = hours / used_share
        return SubmittedJob(
            id=name,
            arrival=arrival,
            ready=ready,
            deadline=round(ready + (2 * declared_hours + random.uniform(2, 16)) * HOUR),
            max_power_kw=power_kw,
            declared_kwh=power_kw * declared_hours,
            needed_kwh=power_kw * hours * (1 + self._mismatch.overrun),
            interruptible=not whole,
        )

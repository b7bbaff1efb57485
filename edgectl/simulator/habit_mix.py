"""Draws a mix of habits for a site, in the sizes that sound sites have."""

from random import Random
from typing import Any

from edgectl.config.site import Site
from edgectl.model.times import HOUR
from edgectl.simulator.chance import generator
from edgectl.simulator.habits import ChargeDrift, Habits, Humidifier, Offices, Recalibration
from edgectl.simulator.pulses import Pulses

_MINUTE = 60.0
_CHANCE = 0.25  # of each habit that the site's equipment allows
_COARSEST_SHARE = 0.01  # of the IT load: the most that a power's last digit is worth, above 1 kW


def draw_habits(site: Site, seed: int) -> Habits:
    """At least one, and four or five on average at a site with every kind of asset."""
    random = generator(seed, "habits")
    possible = _of_any_site(site, random)
    if site.jobs:
        possible |= _of_jobs(random)
    if site.zones:
        possible |= _of_rooms(site, random)
    if site.batteries:
        possible |= _of_batteries(random)
    names = [name for name in possible if random.random() < _CHANCE]
    return Habits(**{name: possible[name] for name in names or [random.choice(list(possible))]})


def _between(random: Random, low: float, high: float) -> float:
    """With three digits, so that a printed mix is short and can be typed in again."""
    return float(f"{random.uniform(low, high):.3g}")


def _of_any_site(site: Site, random: Random) -> dict[str, Any]:
    burst_seconds = random.randint(5, 30)
    coarsest_kw = max(_COARSEST_SHARE * (site.site.load_kw or 0.0), 1.0)
    return {
        "bursts": Pulses(
            size=_between(random, 0.1, 0.4),
            on_seconds=burst_seconds,
            off_seconds=random.randint(60, 180) - burst_seconds,
        ),
        "swings": Pulses(
            size=-_between(random, 0.15, 0.45),
            on_seconds=_between(random, 2, 8),
            off_seconds=_between(random, 5, 20),
        ),
        "steps": Pulses(
            size=random.choice([-1, 1, 1]) * _between(random, 0.08, 0.25),
            on_seconds=_between(random, 0.5 * HOUR, 4 * HOUR),
            off_seconds=_between(random, HOUR, 4 * HOUR),
        ),
        "offices": Offices(
            size=_between(random, 0.05, 0.2),
            opening_hour=_between(random, 6, 9),
            open_hours=_between(random, 9, 12),
        ),
        "chiller": Pulses(
            size=_between(random, 0.05, 0.2),
            on_seconds=_between(random, 8 * _MINUTE, 30 * _MINUTE),
            off_seconds=_between(random, 8 * _MINUTE, 45 * _MINUTE),
        ),
        "resolution_kw": random.choice([kw for kw in (1.0, 2.0, 5.0, 10.0) if kw <= coarsest_kw]),
        "meter_period_seconds": _MINUTE * random.choices([1, 2, 5, 15], weights=[3, 3, 3, 1])[0],
    }


def _of_jobs(random: Random) -> dict[str, Any]:
    least = _between(random, 0.6, 0.85)
    return {
        "checkpoints": Pulses(
            size=_between(random, 0.3, 0.6),
            on_seconds=_between(random, 0.5 * _MINUTE, 3 * _MINUTE),
            off_seconds=_between(random, 4 * _MINUTE, 15 * _MINUTE),
        ),
        "job_draw": (least, _between(random, least, 1.0)),
    }


def _of_rooms(site: Site, random: Random) -> dict[str, Any]:
    humidifying = Pulses(
        size=_between(random, 0.05, 0.2),
        on_seconds=_between(random, 10 * _MINUTE, 40 * _MINUTE),
        off_seconds=_between(random, 30 * _MINUTE, 120 * _MINUTE),
    )
    return {
        "humidifier": Humidifier(random.choice(site.zones).name, humidifying),
        "recalibration": Recalibration(
            zone=random.choice(site.zones).name,
            after_hours=_between(random, 1, 10),
            step_c=random.choice([-1, 1]) * _between(random, 0.1, 0.3),
        ),
        "resolution_c": random.choice([0.1, 0.1, 0.5]),
        "room_period_seconds": _MINUTE * random.choice([5, 15]),
    }


def _of_batteries(random: Random) -> dict[str, Any]:
    """Self-tests and recalibrations come every few hours, so that a short run meets them."""
    reads_low = random.random() < 0.8
    return {
        "self_tests": Pulses(
            size=_between(random, 0.5, 1.0),
            on_seconds=_between(random, 90, 230),
            off_seconds=_between(random, 5 * HOUR, 12 * HOUR),
        ),
        "efficiency_error": random.choice([-1, 1]) * _between(random, 0.01, 0.03),
        "charge_drift": ChargeDrift(
            size=-_between(random, 0.01, 0.04) if reads_low else _between(random, 0.003, 0.01),
            recalibration_hours=_between(random, 3, 10),
        ),
        "charge_resolution": 0.01,
        "battery_reports": random.choice(["message on change", "point on change"]),
    }

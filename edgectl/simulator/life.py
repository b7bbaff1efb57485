"""Plays a site's habits through time, once for the plant and its twin alike.

The physics and the bill get each step's mean, and the sensors the instant, so that a burst of a few
seconds needs no step of its own.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from edgectl.config.site import Site
from edgectl.model.times import HOUR
from edgectl.simulator.chance import generator
from edgectl.simulator.habits import Habits
from edgectl.simulator.pulses import PulseTrain
from edgectl.simulator.world import Conditions

_OPENING_HOURS = 5 / 60  # in which the offices' load comes and goes


class Life:
    def __init__(self, site: Site, habits: Habits, seed: int, start: float, load_kw: float) -> None:
        """`load_kw` is the usual IT load."""
        self._site = site
        self._habits = habits
        self._start = start
        self._time = start
        self._load_kw = load_kw
        patterns = {
            "bursts": habits.bursts,
            "swings": habits.swings,
            "steps": habits.steps,
            "chiller": habits.chiller,
            "humidifier": habits.humidifier.pulses if habits.humidifier else None,
            "self_tests": habits.self_tests,
        }
        self._trains = {
            name: PulseTrain(pulses, generator(seed, name), start)
            for name, pulses in patterns.items()
            if pulses
        }
        self._quick = {name: each for name in ("bursts", "swings") if (each := patterns[name])}
        self._quick_mean = sum(pulses.mean for pulses in self._quick.values())
        self._idle = not (self._trains or habits.offices or habits.charge_drift)

    @property
    def next_edge(self) -> float:
        """When a self-test begins or ends, which no step may straddle."""
        tests = self._trains.get("self_tests")
        return tests.next_edge if tests else math.inf

    def advance(self, calm: Conditions, until: float) -> Conditions:
        """Moves on, and returns the mean conditions on the way. `calm` are those with no habits."""
        if self._idle:
            return calm
        middle = (self._time + until) / 2
        self_test_seconds = self._self_test_seconds()
        means = {name: train.advance(until) for name, train in self._trains.items()}
        self._time = until
        return self._lived(calm, middle, means, self_test_seconds)

    def instant(self, calm: Conditions, *, crest: bool = False) -> Conditions:
        """The conditions now; with `crest`, as if bursts and swings stood at their highest."""
        if self._idle:
            return calm
        values = {name: train.value for name, train in self._trains.items()}
        if crest:
            values |= {name: max(pulses.size, 0.0) for name, pulses in self._quick.items()}
        return self._lived(calm, self._time, values, self._self_test_seconds())

    def _lived(
        self,
        calm: Conditions,
        moment: float,
        values: Mapping[str, float],
        self_test_seconds: float,
    ) -> Conditions:
        quick = values.get("bursts", 0.0) + values.get("swings", 0.0)
        level = 1 + values.get("steps", 0.0) + quick
        return replace(
            calm,
            activity=calm.activity * level,
            load_kw=calm.load_kw * level,
            ripple=(quick - self._quick_mean) / level,
            unmetered_kw=self._load_kw * (values.get("chiller", 0.0) + self._offices(moment)),
            humidifier=values.get("humidifier", 0.0),
            self_test_seconds=self_test_seconds,
            recalibrations=self._recalibrations(moment),
        )

    def _self_test_seconds(self) -> float:
        tests = self._trains.get("self_tests")
        return tests.next_edge - self._time if tests and tests.on else 0.0

    def _offices(self, moment: float) -> float:
        if not (offices := self._habits.offices):
            return 0.0
        local = self._site.local(moment)
        hour = local.hour + local.minute / 60 + local.second / HOUR
        since_hours = (hour - offices.opening_hour) % 24
        inside_hours = min(since_hours, offices.open_hours - since_hours)
        return offices.size * min(max(inside_hours / _OPENING_HOURS, 0.0), 1.0)

    def _recalibrations(self, moment: float) -> int:
        if not (drift := self._habits.charge_drift):
            return 0
        return int((moment - self._start) / HOUR / drift.recalibration_hours)

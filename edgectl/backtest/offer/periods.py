"""The days on which events are tried, and the state in which the site meets each of them.

A year is too long to run many times over, so spells of days are taken from all its seasons.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgectl.backtest.backlog import align_jobs
from edgectl.backtest.events import ReplayedEvents
from edgectl.backtest.plant import settle
from edgectl.backtest.replay import Replay
from edgectl.backtest.run import run_uncontrolled
from edgectl.backtest.teaching import part_of
from edgectl.config.site import Site
from edgectl.control.state import State
from edgectl.control.step import decide
from edgectl.model.times import DAY, Instant
from edgectl.model.trace import JobList, Outcome, Trace

_SPELLS = 18
_SETTLING_DAYS, _TRIED_DAYS, _AFTER_DAYS = 1, 3, 1  # of each spell
_NO_EVENTS = ReplayedEvents((), np.zeros(0), np.zeros(0))


class Spell(NamedTuple):
    trace: Trace
    jobs: JobList
    idle: Outcome
    tried: range  # the slots in which an event may start


class SpellRun(NamedTuple):
    """A spell under the policy, with no event. The lists have each slot's start."""

    site: Site
    spell: Spell
    plants: list[Replay]
    states: list[State]
    outcome: Outcome


def spells_of(
    site: Site, trace: Trace, jobs: JobList, callable_slots: Sequence[int]
) -> Iterator[Spell]:
    """Spread evenly over the days on which an event could start. A short trace is taken whole."""
    day, count = max(round(DAY / site.control.slot_seconds), 1), len(trace.starts)
    settling, tried = min(_SETTLING_DAYS * day, count // 4), _TRIED_DAYS * day
    later = [slot for slot in callable_slots if slot >= settling]
    if count <= _SPELLS * (settling + tried + _AFTER_DAYS * day):
        yield _spell(site, trace, jobs, slice(0, count), range(settling, count))
        return
    end = 0
    for number in range(_SPELLS if later else 0):
        first = max(later[number * len(later) // _SPELLS], end)
        if (end := first + tried) <= count:
            slots = slice(first - settling, min(end + _AFTER_DAYS * day, count))
            yield _spell(site, trace, jobs, slots, range(settling, settling + tried))


def run_through(site: Site, spell: Spell) -> SpellRun:
    plant, state, plants, states = Replay(site, spell.trace, spell.jobs), State(), [], []
    for start in spell.trace.starts.tolist():
        plants.append(plant.fork(_NO_EVENTS))
        states.append(state)
        decision, state = decide(plant.snapshot(Instant(start, start)), state, site)
        plant.carry_out(decision)
    outcome = settle(site, spell.trace, spell.jobs, site.control.policy, plant.operation())
    return SpellRun(site, spell, plants, states, outcome)


def _spell(site: Site, trace: Trace, jobs: JobList, slots: slice, tried: range) -> Spell:
    part = part_of(trace, slots)
    own = align_jobs(site, part, replace(jobs, cluster=None))[0]
    return Spell(part, own, run_uncontrolled(site, part, own), tried)

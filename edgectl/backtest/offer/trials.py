"""One event, tried on the real decision code, and the most that it could have asked for."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgectl.backtest.events import CLOSE_KW, ReplayedEvents
from edgectl.backtest.offer.periods import SpellRun
from edgectl.control.step import decide
from edgectl.model.arrays import Floats, total
from edgectl.model.decision import Decision
from edgectl.model.snapshot import Event
from edgectl.model.times import HOUR, Instant
from edgectl.model.trace import CalledEvent

ASSETS = ("jobs", "rooms", "batteries", "power_caps")
# Of what each gives. A room's part rests on its model, and the jobs' on what users submit.
_UNSURE_SHARES = np.array([0.5, 0.5, 0.0, 0.0])
_MOST_TRIES = 6
_CLOSE = 0.02  # of the reduction


class Call(NamedTuple):
    """An event's length and its notice, in slots."""

    slots: int
    notice: int


class Tried(NamedTuple):
    shed_kw: Floats  # in each slot, against no control
    by_asset_kw: Floats  # the mean for each of ASSETS
    lost_work_cost: float  # these two: beyond that of the same time with no event
    other_cost: float

    def delivers(self, reduce_kw: float) -> bool:
        return float(self.shed_kw.min()) >= reduce_kw - CLOSE_KW


class Occasion(NamedTuple):
    """A slot of a run in which an event could start."""

    run: SpellRun
    slot: int

    @property
    def start(self) -> float:
        return float(self.run.spell.trace.starts[self.slot])

    def baseline_kw(self, call: Call) -> float:
        """The least that the site with no control imports meanwhile."""
        return max(
            float(self.run.spell.idle.grid_kw[self.slot : self.slot + call.slots].min()), 0.0
        )

    def tried(self, call: Call, reduce_kw: float, later_slots: int = 0) -> Tried:
        """`later_slots` are run on, for what the event costs afterwards."""
        run, slot = self
        site, (trace, _, idle, _) = run.site, run.spell
        hours, first, end = (
            site.control.slot_seconds / HOUR,
            max(slot - call.notice, 0),
            slot + call.slots,
        )
        event = Event(
            "offer", self.start, self.start + call.slots * hours * HOUR, math.inf, reduce_kw
        )
        events = ReplayedEvents(
            [CalledEvent(event, trace.starts[first])], idle.grid_kw, trace.starts
        )
        plant, state, rows = run.plants[first].fork(events), run.states[first], []
        slots = slice(first, min(end + later_slots, len(trace.starts)))
        for start in trace.starts[slots].tolist():
            decision, state = decide(plant.snapshot(Instant(start, start)), state, site)
            rows.append((*plant.carry_out(decision), *_wear_and_lost_work(run, decision, hours)))
        import_kw, jobs_kw, rooms_kw, batteries_kw, capped_kw, wear, lost = np.array(rows).T
        inside, during = slice(slot - first, end - first), slice(slot, end)
        shed_kw = (
            idle.jobs_kw[during] - jobs_kw[inside],
            idle.rooms_kw[during].sum(axis=1) - rooms_kw[inside],
            -batteries_kw[inside],
            capped_kw[inside],
        )
        usual = run.outcome
        more_kwh = (np.maximum(import_kw, 0.0) - np.maximum(usual.grid_kw[slots], 0.0)) * hours
        return Tried(
            shed_kw=idle.grid_kw[during] - import_kw[inside],
            by_asset_kw=np.array(shed_kw).mean(axis=1),
            lost_work_cost=total(lost) - float(usual.lost_work_cost[slots].sum()),
            other_cost=float(more_kwh @ usual.price_per_mwh[slots]) / 1000
            + total(wear - usual.wear_cost[slots]),
        )

    def capacity_kw(self, call: Call, above_kw: float = math.inf) -> float:
        """The most that is delivered in every slot, if that is below `above_kw`.

        Asked for too much, the stores run out early. What they gave on average is the next guess.
        """
        low_kw, high_kw = 0.0, min(above_kw, self.baseline_kw(call))
        guess_kw = high_kw
        for _ in range(_MOST_TRIES):
            tried = self.tried(call, guess_kw)
            if tried.delivers(guess_kw):
                low_kw = guess_kw
            else:
                high_kw = min(guess_kw, float(np.minimum(tried.shed_kw, guess_kw).mean()))
                low_kw = max(low_kw, float(tried.shed_kw.min()))
            if high_kw - low_kw <= _CLOSE * abs(high_kw):
                break
            guess_kw = (
                (1 - _CLOSE / 2) * high_kw if guess_kw > 1.2 * high_kw else (low_kw + high_kw) / 2
            )
        return low_kw

    def counted(self, call: Call, capacity_kw: float) -> tuple[float, Floats]:
        """The part of a capacity that can be counted on, and what each asset gives of that."""
        by_asset_kw = self.tried(call, capacity_kw).by_asset_kw
        unsure_kw = np.maximum(by_asset_kw, 0.0) * _UNSURE_SHARES
        # Where the assets give more than was asked, the surplus stands in first.
        surplus_kw = max(total(by_asset_kw) - capacity_kw, 0.0)
        lacking_kw = min(max(total(unsure_kw) - surplus_kw, 0.0), capacity_kw)
        return capacity_kw - lacking_kw, by_asset_kw - unsure_kw


def firm_kw(occasions: Sequence[Occasion], call: Call, share: float) -> float:
    """The reduction that this share of the occasions deliver.

    Only the weakest few matter, so each of the others takes a single try.
    """
    weakest: list[tuple[float, int]] = []
    count = may_fail(len(occasions), share) + 1
    for row, occasion in enumerate(occasions):
        above_kw = weakest[-1][0] if len(weakest) == count else math.inf
        if above_kw > 0:
            weakest = sorted((*weakest, (occasion.capacity_kw(call, above_kw), row)))[:count]
    return max(occasions[row].counted(call, kw)[0] for kw, row in weakest)


def may_fail(count: int, share: float) -> int:
    return min(math.floor(count * (1 - share) + 1e-9), count - 1)


def _wear_and_lost_work(run: SpellRun, decision: Decision, hours: float) -> tuple[float, float]:
    pairs = zip(run.site.batteries, decision.batteries, strict=True)
    wear = sum(each.wear_cost_per_mwh * max(-did.power_kw, 0.0) for each, did in pairs) / 1000
    return wear * hours, sum(group.lost_per_hour for group in decision.power_caps) * hours

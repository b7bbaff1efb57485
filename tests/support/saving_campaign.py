"""Draws sites whose declarations are wrong, and holds the saving shown against the true one.

python -m tests.support.saving_campaign FIRST_SEED END_SEED [--shadow] [--groups]

Control is paused for the last hours, so that all work is caught up and all rooms are back. With
--shadow the figure is shadow mode's, and the truth is what control then saves on the same site.
"""

import gc
import logging
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from dataclasses import dataclass, replace
from random import Random
from statistics import fmean

from edgectl.model.saving import Saving
from edgectl.model.times import HOUR
from edgectl.system.logs import configure_logging
from tests.support.campaign_report import seeds
from tests.support.field_faults import Loss
from tests.support.sound_days import sound_day

IN_RANGE, TOO_HIGH, TOO_LOW = 0.9, 0.1, 0.1  # shares of the draws
_HOURS, _PAUSED_HOURS = 30, 10
_TICK_SECONDS = 120
_TRIFLE = 0.001  # of the bill: a saving is not known more finely than the meter is sampled


@dataclass
class Claim:
    true: float
    shown: Saving
    trifle: float
    causes: dict

    @property
    def in_range(self):
        return self.shown.low - self.trifle <= self.true <= self.shown.high + self.trifle

    @property
    def too_high(self):
        return self.shown.amount > self.true + 0.1 * abs(self.true) + self.trifle

    @property
    def too_low(self):
        return self.shown.amount < self.true - abs(self.true) / 2 - self.trifle


def misdeclared(seed):
    """Beside a sound day's wrong rooms and habits: time limits, job power and battery losses."""
    day, random = sound_day(seed), Random(f"{seed}/declarations")
    habits = replace(day.mismatch.habits, efficiency_error=random.choice([0.0, -0.03, -0.08]))
    mismatch = replace(
        day.mismatch,
        used_share=random.choice([(1.0, 1.0), (0.5, 1.0), (0.15, 0.6)]),
        true_power=random.choice([1.0, 1.0, 0.8, 0.6]),
        habits=habits,
    )
    control = day.config.control.model_copy(update={"tick_seconds": _TICK_SECONDS})
    # Under a demand charge, the pause must find no peak to set.
    capped = random.random() < 0.5 and not day.config.market.demand_charge_per_kw_month
    jobs = day.config.jobs.model_copy(update={"on_expiry": "capped" if capped else "run-all"})
    empty = tuple(each.model_copy(update={"initial_kwh": None}) for each in day.config.batteries)
    changes = {"control": control, "jobs": jobs, "batteries": empty}
    return replace(
        day,
        config=day.config.model_copy(update=changes),
        plant=day.plant.model_copy(update=changes),
        mismatch=mismatch,
        hours=_HOURS + _PAUSED_HOURS,
        fault=Loss(day.start + _HOURS * HOUR, what="control"),
    )


class _StoredCost:
    """What the charge that is left in the true battery cost, at the mean of its purchases."""

    def __init__(self):
        self.kwh, self.cost = 0.0, 0.0

    def __call__(self, run, result):
        for battery in run.simulation.plant.storage:
            kwh = max(battery.stored_kwh - battery.battery.start_kwh, 0.0)
            if kwh > self.kwh:
                buying = run.simulation.truth(run.simulation.plant).grid_kw > 1
                price = result.snapshot.price_per_mwh * buying / 1000
                self.cost += (kwh - self.kwh) / battery.battery.charge_efficiency * price
            elif self.kwh:
                self.cost *= kwh / self.kwh
            self.kwh = kwh


def claim(seed, shadow=False):
    drawn = misdeclared(seed)
    stored = _StoredCost()
    run = drawn.run(watch=stored)
    result = run.simulation.compare()
    true = result.uncontrolled.cost - result.controlled.cost + stored.cost
    if shadow:
        control = drawn.config.control.model_copy(update={"shadow": True})
        run = replace(drawn, config=drawn.config.model_copy(update={"control": control})).run()
    trifle = _TRIFLE * abs(result.uncontrolled.cost)
    return Claim(true, run.totals.saving, trifle, run.totals.savings)


def shares(claims):
    """In range, over 10% too high, and under half."""
    return [
        fmean(getattr(each, name) for each in claims)
        for name in ("in_range", "too_high", "too_low")
    ]


def main():
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("end", type=int, help="the seed after the last")
    parser.add_argument("--shadow", action="store_true", help="judge shadow mode's figure")
    parser.add_argument("--groups", action="store_true", help="only the seeds with power caps")
    given = parser.parse_args()
    configure_logging(level=logging.CRITICAL)
    gc.freeze()
    gc.set_threshold(50_000)
    claims = []
    for seed in seeds(given):
        claims.append(made := claim(seed, given.shadow))
        faults = [name for name in ("too_high", "too_low") if getattr(made, name)]
        causes = ", ".join(f"{cause} {each.amount:.1f}" for cause, each in made.causes.items())
        print(
            f"{seed} true {made.true:.1f}, shown {made.shown.amount:.1f}",
            f"({made.shown.low:.1f} to {made.shown.high:.1f}): {causes}",
            *faults,
            "out_of_range" * (not made.in_range),
            flush=True,
        )
    in_range, too_high, too_low = shares(claims)
    shown = sum(each.shown.amount for each in claims) / sum(each.true for each in claims)
    print(f"in range {in_range:.0%}, over 10% too high {too_high:.0%}, under half {too_low:.0%}")
    print(f"shown in all: {shown:.0%} of the true saving")
    return int(in_range < IN_RANGE or too_high > TOO_HIGH or too_low > TOO_LOW)


if __name__ == "__main__":
    raise SystemExit(main())

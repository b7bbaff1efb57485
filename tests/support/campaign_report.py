"""The command line of a campaign: a line for each seed that fails, and a summary."""

import gc
import logging
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections import Counter
from dataclasses import dataclass
from statistics import fmean

from edgectl.model.times import HOUR
from edgectl.system.logs import configure_logging
from tests.support.drawn_groups import has_groups

KEPT_SAVING = 0.95  # of that with no habits, summed over the sound days


@dataclass
class Outcome:
    drawn: object
    findings: list
    alarms: dict  # each kind and subject, with its first time and message
    fallback_share: float
    saving: float  # the true one, of the plant against its twin
    plain_saving: float | None  # the same with no habits


def options(description):
    parser = ArgumentParser(description=description, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("end", type=int, help="the seed after the last")
    parser.add_argument("--compare", action="store_true", help="also run each without its habits")
    parser.add_argument("--groups", action="store_true", help="only the seeds with power caps")
    parser.add_argument("--all", action="store_true", help="print the seeds that pass too")
    return parser


def seeds(given):
    return [seed for seed in range(given.first, given.end) if has_groups(seed) or not given.groups]


def report(given, outcome_of, *, alarms_fail, kept_saving=None):
    """Returns the exit status. `kept_saving` is the least share that passes a comparison."""
    configure_logging(level=logging.CRITICAL)
    gc.freeze()
    gc.set_threshold(50_000)  # a run keeps every tick's state, which is slow to look through
    outcomes, failed = [], []
    for seed in seeds(given):
        outcome = outcome_of(seed)
        outcomes.append(outcome)
        fails = bool(outcome.findings or (alarms_fail and outcome.alarms))
        if fails:
            failed.append(seed)
        if fails or given.all:
            print(seed, "FAILS" if fails else "passes", _line(outcome), flush=True)
    print(f"{len(failed)} of {len(outcomes)} failed: {failed}")
    if not outcomes:
        return 0
    kinds = Counter(kind for each in outcomes for kind in {kind for kind, _ in each.alarms})
    print(f"runs with each alarm: {dict(kinds.most_common())}")
    print(f"ticks in fallback: {fmean(each.fallback_share for each in outcomes):.1%}")
    saving = sum(each.saving for each in outcomes)
    print(f"saving: {saving:.2f}")
    if not given.compare:
        return int(bool(failed))
    plain = sum(each.plain_saving for each in outcomes)
    kept = f", of which {saving / plain:.1%} is kept" if plain > 0 else ""
    print(f"saving with no habits: {plain:.2f}{kept}")
    too_little = kept_saving is not None and saving < kept_saving * plain
    return int(bool(failed) or too_little)


def _line(outcome):
    drawn = outcome.drawn
    alarms = [
        f"{(time - drawn.start) / HOUR:.2f} h {kind} {subject}: {message}"
        for (kind, subject), (time, message) in outcome.alarms.items()
    ]
    parts = [f"findings {outcome.findings}"]
    if drawn.fault.holds(drawn.fault.start):
        parts.append(f"{drawn.fault} from {(drawn.fault.start - drawn.start) / HOUR:.2f} h")
    parts.append(str(drawn.mismatch.habits))
    parts.append(f"alarms {alarms}")
    parts.append(f"fallback {outcome.fallback_share:.1%}")
    parts.append(f"saving {outcome.saving:.2f}")
    if outcome.plain_saving is not None:
        parts.append(f"with no habits {outcome.plain_saving:.2f}")
    return " | ".join(parts)

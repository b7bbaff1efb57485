"""Which delays of whole jobs are worth their owners' wait, and the start that each is told.

Most jobs are tiny, and a delay gains next to nothing on them. One whose place other work would
take gains nothing at all. Both start now, unless a limit holds them.
"""

import numpy as np

from edgectl.control.assets.jobs.starts import StartCosts
from edgectl.control.policies.choice import Choice, Situation
from edgectl.model.arrays import Floats, some
from edgectl.model.decision import StartPrices
from edgectl.model.times import DAY, HOUR

_TRIFLING_SHARE = 0.01  # of what the mean job costs
_SMALL_SHARE = 0.1  # of the mean job's energy


def start_prices(situation: Situation, edges: Floats, per_mwh: Floats) -> StartPrices:
    jobs = situation.site.jobs
    if jobs and jobs.least_gain is not None:
        return StartPrices(edges, per_mwh, jobs.least_gain)
    mean_cost = situation.fleet.jobs.ledger.mean_job_kwh * float(np.abs(per_mwh).mean()) / 1000
    return StartPrices(edges, per_mwh, _TRIFLING_SHARE * mean_cost)


def worth_the_wait(situation: Situation, choice: Choice) -> Choice:
    work, ledger, now = situation.fleet.work, situation.fleet.jobs.ledger, situation.snapshot.time
    held = work.waiting & (choice.dispatch.jobs_kw <= 0)
    if choice.policy == "none" or not some(held):
        return choice
    prices = choice.start_prices or _by_recent_prices(situation)
    costs = StartCosts(work, held, prices, now, ledger.start_at)
    freed = costs.trifling
    if situation.tariff.charges or situation.snapshot.events:
        # A large job may wait for a peak's sake, which no price of energy shows.
        small = work.jobs.expected_kwh[held] < _SMALL_SHARE * ledger.mean_job_kwh
        freed &= small | work.jobs.contended[held]
    jobs_kw = choice.dispatch.jobs_kw.copy()
    jobs_kw[held] = work.ceiling_kw[held] * freed
    choice = choice._replace(dispatch=choice.dispatch._replace(jobs_kw=jobs_kw))
    if choice.start_at is None:
        return choice
    start_at = choice.start_at.copy()
    hours = costs.steadied((start_at[held] - now) / HOUR)
    start_at[held] = np.where(freed, now, now + HOUR * hours)
    return choice._replace(start_at=start_at.round(3))


def _by_recent_prices(situation: Situation) -> StartPrices:
    """With no prices ahead, a job that waits can hope for one of the lower of the recent ones."""
    now, hours = situation.snapshot.time, situation.fleet.hours
    edges = now + np.array([0.0, hours * HOUR, hours * HOUR + DAY])
    per_mwh = np.array([situation.price_per_mwh, situation.prices.cheap_and_dear()[0]])
    return start_prices(situation, edges, per_mwh)

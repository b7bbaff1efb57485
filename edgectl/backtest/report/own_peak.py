"""A first estimate's stand-in for a limit that is not known: the site's peak with no control.

An import limit ranks before deadlines, but this one is edgectl's own choice. So where it would make
a job late, jobs are put off less, and at last not at all.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edgectl.backtest.backlog import slot_of
from edgectl.backtest.plant import late_jobs, settle
from edgectl.backtest.run import run_policy
from edgectl.config.site import Site
from edgectl.control.tariff.rates import tariff_of
from edgectl.model.arrays import Floats
from edgectl.model.trace import JobList, Outcome, Trace

_SHARES_OF_SLACK = (1.0, 0.5, 0.25)
_LEAST_LIMIT_KW = 1e-3


def keeps_own_peak(site: Site) -> bool:
    known = site.site.import_limit_kw or tariff_of(site).charges
    return site.site.backtest_keeps_peak and not known


def under_own_peak(site: Site, idle: Outcome) -> Site:
    limit_kw = max(float(idle.grid_kw.max()), _LEAST_LIMIT_KW)
    place = site.site.model_copy(update={"import_limit_kw": limit_kw})
    return site.model_copy(update={"site": place})


def run_on_time(
    limited: Site,
    trace: Trace,
    jobs: JobList,
    policy: str,
    idle: Outcome,
    done: Callable[[int], None] | None = None,
) -> tuple[Outcome, float]:
    """With no job late that is on time in `idle`; and the share of their slack that jobs had."""
    on_time = ~late_jobs(limited, trace, jobs, idle.operation)
    for share in _SHARES_OF_SLACK:
        sooner = replace(jobs, deadline=_deadlines(limited, trace, jobs, idle, share))
        run = run_policy(limited, trace, sooner, policy, done)
        if not (late_jobs(limited, trace, jobs, run.operation) & on_time).any():
            return settle(limited, trace, jobs, policy, run.operation), share
    with_jobs = replace(trace, load_kw=trace.load_kw + idle.jobs_kw)
    rest = run_policy(limited, with_jobs, JobList(), policy, done)
    operation = replace(
        rest.operation,
        run_slot=idle.operation.run_slot,
        run_job=idle.operation.run_job,
        run_kw=idle.operation.run_kw,
    )
    return settle(limited, trace, jobs, policy, operation), 0.0


def _deadlines(site: Site, trace: Trace, jobs: JobList, idle: Outcome, share: float) -> Floats:
    """A job's slack is the time from its end with no control to its deadline."""
    ends = slot_of(site, trace, jobs.arrival) + 1
    np.maximum.at(ends, idle.operation.run_job, idle.operation.run_slot + 1)
    slack = np.maximum(slot_of(site, trace, jobs.deadline) - ends, 0)
    deadlines: Floats = jobs.deadline - np.ceil((1 - share) * slack) * site.control.slot_seconds
    return deadlines

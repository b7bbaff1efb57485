"""Generated logs of a whole cluster, with the habits that public logs show.

Most jobs are tiny, a few long ones hold most of the work, and time limits are far above run times.
The queue is worked first come, first served, with smaller jobs filling the gaps.
"""

import heapq
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from edgectl.model.times import DAY, HOUR

HEADER = "JobID|User|JobName|Partition|Submit|Start|End|Timelimit|AllocNodes|AllocCPUS"
LIMITS_HOURS = np.array([1, 2, 4, 8, 12, 24, 48, 120])
CPUS_OF_A_NODE = 16
_USERS, _LOOKED_AT = 60, 100


class Job(NamedTuple):
    submitted: float
    seconds: float
    limit_seconds: float
    cpus: int
    user: int
    flexible: bool


def drawn_jobs(start, days, count, seed, flexible_share=0.5):
    """Each user's jobs are much alike, and more of them come by day."""
    random = np.random.default_rng(seed)
    typical = np.exp(np.linspace(np.log(30), np.log(20 * HOUR), _USERS))
    busy = typical**-0.35
    user = random.choice(_USERS, count, p=busy / busy.sum())
    seconds = np.clip(typical[user] * random.lognormal(0, 0.8, count), 5, 119 * HOUR).round()
    asked = np.maximum(typical[user] * random.uniform(3, 10, _USERS)[user], seconds) / HOUR
    limit = LIMITS_HOURS[LIMITS_HOURS.searchsorted(asked.clip(max=120))] * HOUR
    cpus = random.choice([1, 1, 4, 16, 16, 32, 64], _USERS)[user]
    flexible = (random.permutation(_USERS) < flexible_share * _USERS)[user]
    hour = np.where(
        random.random(count) < 0.6, random.normal(14, 3, count), 24 * random.random(count)
    )
    submitted = (start + random.integers(0, days, count) * DAY + hour % 24 * HOUR).round()
    columns = submitted, seconds, limit, cpus, user, flexible
    return sorted(map(Job._make, zip(*(each.tolist() for each in columns), strict=True)))


def cpus_for(jobs, days, busy_share):
    """The size of a cluster that these jobs keep so busy."""
    mean_cpus = sum(job.cpus * job.seconds for job in jobs) / (days * DAY)
    return max(round(mean_cpus / busy_share), 64)


def starts_of(jobs, cpus):
    starts, running, waiting, coming = {}, [], [], 0
    while coming < len(jobs) or waiting:
        if running and (coming == len(jobs) or running[0][0] <= jobs[coming].submitted):
            now, freed = heapq.heappop(running)
            cpus += freed
        else:
            now, coming = jobs[coming].submitted, coming + 1
            waiting.append(coming - 1)
        for row in waiting[:_LOOKED_AT]:
            if (job := jobs[row]).cpus <= cpus:
                starts[row], cpus = now, cpus - job.cpus
                heapq.heappush(running, (now + job.seconds, job.cpus))
                waiting.remove(row)
            elif now - job.submitted > 2 * HOUR:
                break  # nodes are kept for it
    return [starts[row] for row in range(len(jobs))]


def log_lines(jobs, cpus):
    def stamp(moment):
        return datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")

    yield HEADER
    for number, (job, start) in enumerate(zip(jobs, starts_of(jobs, cpus), strict=True)):
        times = "|".join(map(stamp, (job.submitted, start, start + job.seconds)))
        days, hours = divmod(round(job.limit_seconds / HOUR), 24)
        size = f"{-(-job.cpus // CPUS_OF_A_NODE)}|{job.cpus}"
        partition = "flex" if job.flexible else "main"
        yield f"{number}|u{job.user}|run|{partition}|{times}|{days}-{hours:02}:00:00|{size}"

"""A seeded mix of jobs in the shape of public logs, sped up so that ten seconds stand for an hour.

Most jobs are tiny and hold little of the work. Time limits are 3 to 10 times the run time, rounded
up to Slurm's whole minutes. Each user runs a few programs again and again.
"""

import math
import random
from typing import NamedTuple

from tests.support.cluster import Node

NODES = (Node("c1", 16), Node("c2", 16), Node("c3", 16), Node("g1", 16, gpus=2))
ARRIVAL_SECONDS = 300
_CPUS = sum(node.cpus for node in NODES)


class Program(NamedTuple):
    name: str
    user: int  # its place in the list of users
    weight: float  # how often it is submitted
    seconds: float  # a usual run
    cpus: int
    flexible: bool
    options: tuple[str, ...] = ()
    tasks: int = 1


_PROGRAMS = (
    Program("test", 0, 30, 7, 1, False),
    Program("plot", 1, 20, 7, 1, False),
    Program("convert", 2, 25, 7, 1, True),
    Program("solve", 0, 6, 30, 8, False),
    Program("mesh", 1, 2, 25, 16, False),
    Program("infer", 1, 2, 15, 2, False, ("--gres=gpu:1",)),
    Program("simulate", 2, 7, 35, 8, True),
    Program("render", 0, 4, 20, 4, True),
    Program("train", 2, 2, 35, 4, True, ("--gres=gpu:1",)),
    Program("report", 1, 2, 20, 4, True, ("--deadline=now+20minutes",)),
)
_SWEEP = Program("sweep", 0, 0, 12, 2, True, ("--array=1-8%4",), tasks=8)


class Arrival(NamedTuple):
    after_seconds: float
    program: Program
    seconds: int
    limit_minutes: int


def job_mix(busy, seed):
    """Enough work to keep that share of the CPUs busy while jobs arrive."""
    rng = random.Random(seed)
    overstated = {program: rng.uniform(4, 8) for program in (*_PROGRAMS, _SWEEP)}
    weights = [program.weight for program in _PROGRAMS]
    arrivals, work, program = [], 0, _SWEEP
    while work < busy * _CPUS * ARRIVAL_SECONDS:
        seconds = round(program.seconds * rng.uniform(0.8, 1.25))
        limit = math.ceil(program.seconds * overstated[program] / 60)
        arrivals.append(Arrival(rng.uniform(0, ARRIVAL_SECONDS), program, seconds, limit))
        work += seconds * program.cpus * program.tasks
        [program] = rng.choices(_PROGRAMS, weights)
    return sorted(arrivals)

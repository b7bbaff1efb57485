"""A round of the Slurm bridge with many queued jobs, on a real one-node Slurm.

Run: python -m benchmarks.slurm_round [JOBS]
"""

import os
import resource
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import structlog

from edgectl.mqtt.outputs.native import to_json
from tests.support.cluster import LATER, one_node_slurm, wait_order
from tests.support.slurm_rig import Rig


def timed(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def main(count):
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    with (
        one_node_slurm(settings=f"MaxJobCount={2 * count}") as cluster,
        ThreadPoolExecutor(4) as pool,
    ):
        os.environ["SLURM_CONF"] = cluster.env["SLURM_CONF"]
        options = "-pflex", "-t5", "--deadline=now+2days", LATER
        jobs = list(pool.map(lambda _: cluster.submit(*options), range(count)))
        rig = Rig(cluster.home / "bridge")

        order = wait_order(*jobs, life=3000)

        def one_round():
            rig.hear(order)
            to_json(rig.bridge.round().payload(time.time()))

        first = timed(one_round)
        while rig.bridge.pressing():
            first += timed(one_round)
        steady = min(timed(one_round) for _ in range(3))
        bare = timed(lambda: cluster.run("squeue"))
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"delaying all {len(rig.delays.jobs):,} jobs: {first:.1f} s")
        print(
            f"a round: {steady:.2f} s, {steady / bare:.1f} times a bare squeue; {megabytes:.0f} MB"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)

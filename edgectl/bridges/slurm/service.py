"""The bridge as a process. However it ends, it tries to leave no job delayed."""

import math

import structlog

from edgectl.bridges.journal import own_directory
from edgectl.bridges.process import CONNECT_SECONDS, Process
from edgectl.bridges.slurm.bridge import Bridge
from edgectl.bridges.slurm.commands import Commands, SlurmError
from edgectl.bridges.slurm.delays import Delays
from edgectl.bridges.slurm.setpoints import latest_starts
from edgectl.bridges.slurm.squeue import read_queue
from edgectl.config.assets import Cluster
from edgectl.config.bridges import Slurm
from edgectl.config.root import Config
from edgectl.model.setpoints import Message
from edgectl.mqtt.outputs.native import to_json
from edgectl.mqtt.telemetry.messages import MAX_JOBS
from edgectl.system.clock import Clock
from edgectl.system.errors import InputError
from edgectl.system.systemd import notify

log = structlog.get_logger()

_RETRY_SECONDS = 5.0
_ENTRY_BYTES = 210  # at most, for one job in the list


def run_bridge(config: Config) -> bool:
    """Runs until a signal ends it, and says whether it could end its delays."""
    slurm = _slurm_table(config)
    cluster = _cluster(config, slurm)
    commands, clock = Commands(slurm.timeout_seconds), Clock()
    orders = latest_starts(config.topic_prefix)
    process = Process(
        config,
        "slurm",
        [] if config.control.shadow else orders.topics,
        lambda topic, body, retained: orders.receive(topic, body, retained, clock.now()),
    )
    with own_directory(slurm.directory, "slurm.directory") as directory, process.link as link:
        delays = Delays(directory, commands)
        bridge = Bridge(slurm, cluster, commands, delays, orders, clock.now)
        log.info("bridge started", shadow=config.control.shadow, delayed=len(delays.jobs))
        notify("READY=1")
        try:
            link.wait_connected(CONNECT_SECONDS)
            _serve(bridge, process, f"{config.topic_prefix}telemetry/jobs", slurm, clock)
        finally:
            released = cluster.on_expiry == "timed" or _release_all(delays, commands)
    return released


def release_jobs(config: Config, *, unless_timed: bool = False) -> bool:
    """Ends the delays that a bridge has left, and says whether it could. Needs no broker."""
    slurm = _slurm_table(config)
    if unless_timed and config.jobs and config.jobs.on_expiry == "timed":
        return True
    with own_directory(slurm.directory, "slurm.directory") as directory:
        commands = Commands(slurm.timeout_seconds)
        return _release_all(Delays(directory, commands), commands)


def _slurm_table(config: Config) -> Slurm:
    if config.slurm is None:
        raise InputError(
            "the configuration has no [slurm] table; add one that names the jobs which opt in, "
            'such as qos = ["flex"] or partitions = ["flex"]'
        )
    return config.slurm


def _cluster(config: Config, slurm: Slurm) -> Cluster:
    if config.jobs is None:
        raise InputError("the bridge needs a [jobs] table, with the cluster's max_power_kw")
    if slurm.poll_seconds >= config.control.stale_after_seconds:
        raise InputError(
            "slurm.poll_seconds should be below control.stale_after_seconds, or the list of jobs "
            "goes stale between polls"
        )
    return config.jobs


def _serve(bridge: Bridge, process: Process, topic: str, slurm: Slurm, clock: Clock) -> None:
    def due(waited: float) -> bool:
        return waited >= (_RETRY_SECONDS if bridge.problem else 0.0) and bridge.pressing()

    while True:
        fitting = (process.link.most_payload_bytes(topic) - len('{"jobs":[]}')) // _ENTRY_BYTES
        jobs = bridge.round(max(min(MAX_JOBS, fitting), 0))
        if jobs is not None:
            now = clock.now().wall
            process.link.publish(
                Message(topic, to_json({"jobs": [job.entry(now) for job in jobs]}))
            )
        full = ", which is all that one message takes" if jobs and len(jobs) >= fitting else ""
        process.report(bridge.problem, f"flexible jobs: {len(jobs or ())}{full}")
        if not process.rest(slurm.poll_seconds, due):
            return


def _release_all(delays: Delays, commands: Commands) -> bool:
    if not delays.jobs:
        return True
    try:
        delays.lift_holds(queue := read_queue(commands))
        delays.review(queue, now := Clock().now().wall)
        delays.release(list(delays.begins), queue, now, math.inf)
    except SlurmError as error:
        log.error(
            "jobs are still held back; run `edgectl bridge slurm --release` when Slurm answers",
            jobs=sorted(delays.jobs),
            cause=str(error),
        )
    return not delays.jobs

"""The bridge as a process. However it ends, it tries to leave no job delayed."""

import math
import time

import structlog

from edgectl.bridges.journal import own_directory
from edgectl.bridges.process import CONNECT_SECONDS, Process
from edgectl.bridges.slurm.bridge import Bridge
from edgectl.bridges.slurm.commands import Commands, SlurmError
from edgectl.bridges.slurm.delays import Delays
from edgectl.bridges.slurm.history import History
from edgectl.bridges.slurm.jobs import ENTRY_BYTES, HEAD_BYTES
from edgectl.bridges.slurm.setpoints import latest_plans
from edgectl.config.assets import Cluster
from edgectl.config.bridges import Slurm
from edgectl.config.root import Config
from edgectl.model.setpoints import Message
from edgectl.mqtt.outputs.native import to_json
from edgectl.mqtt.telemetry.messages import MAX_JOBS
from edgectl.mqtt.telemetry.payload import MAX_JOB_LIST_BYTES
from edgectl.system.clock import Clock
from edgectl.system.errors import InputError
from edgectl.system.systemd import notify

log = structlog.get_logger()

_RETRY_SECONDS = 5.0


def run_bridge(config: Config) -> bool:
    """Runs until a signal ends it, and says whether it could end its delays."""
    slurm = _slurm_table(config)
    cluster = _cluster(config, slurm)
    commands, clock = Commands(slurm.timeout_seconds), Clock()
    orders = latest_plans(config.topic_prefix)
    process = Process(
        config,
        "slurm",
        [] if config.control.shadow else orders.topics,
        lambda topic, body, retained: orders.receive(topic, body, retained, clock.now()),
    )
    with own_directory(slurm.directory, "slurm.directory") as directory, process.link as link:
        delays, history = Delays(directory, commands, config.site.name), History(directory)
        bridge = Bridge(slurm, cluster, commands, delays, history, orders, clock.now)
        log.info("bridge started", shadow=config.control.shadow, delayed=len(delays.jobs))
        notify("READY=1")
        try:
            link.wait_connected(CONNECT_SECONDS)
            _serve(bridge, process, f"{config.topic_prefix}telemetry/jobs", slurm, clock)
        finally:
            released = cluster.on_expiry == "timed" or _release_all(delays)
            history.save()
    return released


def release_jobs(config: Config, *, unless_timed: bool = False) -> bool:
    """Ends the delays that a bridge has left, and says whether it could. Needs no broker."""
    slurm = _slurm_table(config)
    if unless_timed and config.jobs and config.jobs.on_expiry == "timed":
        return True
    with own_directory(slurm.directory, "slurm.directory") as directory:
        commands = Commands(slurm.timeout_seconds)
        return _release_all(Delays(directory, commands, config.site.name))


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
        room = min(process.link.most_payload_bytes(topic), MAX_JOB_LIST_BYTES) - HEAD_BYTES
        fitting = max(min(MAX_JOBS, room // ENTRY_BYTES), 0)
        listing = bridge.round(fitting)
        if listing is not None:
            process.link.publish(Message(topic, to_json(listing.payload(clock.now().wall))))
        count = len(listing.jobs) if listing else 0
        full = ", which is all that one message takes" if count and count >= fitting else ""
        process.report(bridge.problem, f"flexible jobs: {count}{full}")
        if not process.rest(slurm.poll_seconds, due):
            return


def _release_all(delays: Delays) -> bool:
    """Slurm is asked again afterwards, since only it knows whether a job is still delayed."""
    cause = "Slurm kept their begin times"
    try:
        delays.read_queue(lambda _: False, time.time)
        delays.release(list(delays.standing), time.time(), math.inf)
        delays.read_queue(lambda _: False, time.time)
        delays.tidy_marks(math.inf)
        if not delays.jobs:
            return True
    except SlurmError as error:
        cause = str(error)
    log.error(
        "any delayed jobs are still held back; run `edgectl bridge slurm --release` again",
        jobs=sorted(delays.jobs),
        cause=cause,
    )
    return False

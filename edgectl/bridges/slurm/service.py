"""The bridge as a process. However it ends, it tries to leave no hold behind."""

import json
import secrets
import signal
import time
from contextlib import suppress
from queue import Empty, SimpleQueue

import structlog

from edgectl.bridges.slurm.bridge import Bridge
from edgectl.bridges.slurm.commands import Commands, SlurmError
from edgectl.bridges.slurm.holds import Holds, open_hold_file
from edgectl.bridges.slurm.setpoints import LatestSetpoint
from edgectl.config.root import Config, Slurm
from edgectl.model.setpoints import Message
from edgectl.mqtt.link import Link
from edgectl.system.clock import Clock
from edgectl.system.errors import InputError
from edgectl.system.systemd import notify

log = structlog.get_logger()

_GLANCE_SECONDS = 1.0
_RETRY_SECONDS = 5.0
_CONNECT_SECONDS = 5.0


def run_bridge(config: Config) -> bool:
    """Runs until a signal ends it, and says whether every hold was lifted."""
    slurm = _slurm_table(config)
    cluster_kw = _cluster_kw(config, slurm)
    commands, orders, clock = (
        Commands(slurm.timeout_seconds),
        LatestSetpoint(config.topic_prefix),
        Clock(),
    )
    link = Link(
        config.mqtt,
        client_id=f"edgectl-slurm-{secrets.token_hex(4)}",
        subscriptions=[] if config.control.shadow else orders.topics,
        on_message=lambda topic, body, retained: orders.receive(topic, body, retained, clock.now()),
    )
    stop: SimpleQueue[int] = SimpleQueue()  # unlike an Event, safe in a signal handler
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda received, _: stop.put(received))
    with open_hold_file(slurm.directory) as hold_file, link:
        holds = Holds(hold_file, commands)
        bridge = Bridge(slurm, cluster_kw, commands, holds, orders, clock.now)
        log.info("bridge started", shadow=config.control.shadow, holds=len(holds.jobs))
        notify("READY=1")
        try:
            link.wait_connected(_CONNECT_SECONDS)
            _serve(bridge, link, f"{config.topic_prefix}telemetry/jobs", slurm, stop)
        finally:
            notify("STOPPING=1")
            released = _release_all(holds)
    return released


def release_holds(config: Config) -> bool:
    """Lifts what a bridge that died has left, and says whether it could. Needs no broker."""
    slurm = _slurm_table(config)
    with open_hold_file(slurm.directory) as hold_file:
        return _release_all(Holds(hold_file, Commands(slurm.timeout_seconds)))


def _slurm_table(config: Config) -> Slurm:
    if config.slurm is None:
        raise InputError(
            "the configuration has no [slurm] table; add one that names the jobs which opt in, "
            'such as qos = ["flex"] or partitions = ["flex"]'
        )
    return config.slurm


def _cluster_kw(config: Config, slurm: Slurm) -> float:
    if config.jobs is None:
        raise InputError("the bridge needs a [jobs] table, with the cluster's max_power_kw")
    if slurm.poll_seconds >= config.control.stale_after_seconds:
        raise InputError(
            "slurm.poll_seconds should be below control.stale_after_seconds, or the list of jobs "
            "goes stale between polls"
        )
    return config.jobs.max_power_kw


def _serve(bridge: Bridge, link: Link, topic: str, slurm: Slurm, stop: SimpleQueue[int]) -> None:
    link_problem = None
    while True:
        jobs = bridge.round()
        if jobs is not None:
            payload = json.dumps({"jobs": [job.entry() for job in jobs]}, separators=(",", ":"))
            link.publish(Message(topic, payload.encode()))
        if (problem := link.problem) and problem != link_problem:
            log.warning("the daemon is out of reach", cause=problem)
        link_problem = problem
        notify(f"STATUS={bridge.problem or problem or f'flexible jobs: {len(jobs or ())}'}")
        if _stopped_before_next_round(bridge, slurm.poll_seconds, stop):
            return


def _stopped_before_next_round(bridge: Bridge, poll_seconds: float, stop: SimpleQueue[int]) -> bool:
    began = time.monotonic()
    rest_seconds = _RETRY_SECONDS if bridge.problem else 0.0
    while True:
        notify("WATCHDOG=1")
        with suppress(Empty):
            stop.get(timeout=min(_GLANCE_SECONDS, poll_seconds))
            return True
        waited = time.monotonic() - began
        if waited >= poll_seconds or (waited >= rest_seconds and bridge.pressing()):
            return False


def _release_all(holds: Holds) -> bool:
    cause = "an administrator holds them too"
    try:
        holds.release_all()
    except SlurmError as error:
        cause = str(error)
    if holds.jobs:
        log.error(
            "jobs are still held; run `edgectl bridge slurm --release` when Slurm answers",
            jobs=sorted(holds.jobs),
            cause=cause,
        )
    return not holds.jobs

"""The bridge as a process. However it ends, it tries to leave no job delayed and no budget."""

import math
import time
from typing import Any

import structlog

from edgectl.bridges.journal import own_directory
from edgectl.bridges.process import CONNECT_SECONDS, Process
from edgectl.bridges.setpoints import LatestOrders
from edgectl.bridges.slurm.bridge import Bridge
from edgectl.bridges.slurm.budget.keeper import Budget
from edgectl.bridges.slurm.budget.reservation import BudgetReservation
from edgectl.bridges.slurm.commands import Commands, SlurmError
from edgectl.bridges.slurm.delays import Delays
from edgectl.bridges.slurm.history import JobHistory
from edgectl.bridges.slurm.jobs import ENTRY_BYTES, HEAD_BYTES
from edgectl.bridges.slurm.setpoints import latest_plans
from edgectl.config.bridges import Slurm
from edgectl.config.root import Config
from edgectl.model.setpoints import Message
from edgectl.model.snapshot import JOBS
from edgectl.mqtt.outputs.native import to_json
from edgectl.mqtt.telemetry.messages import MAX_JOBS
from edgectl.mqtt.telemetry.payload import MAX_JOB_LIST_BYTES
from edgectl.system.clock import Clock
from edgectl.system.errors import InputError
from edgectl.system.systemd import notify

log = structlog.get_logger()

_RETRY_SECONDS = 5.0


def run_bridge(config: Config) -> bool:
    """Runs until a signal ends it, and says whether it could end its delays and its budget."""
    slurm = _slurm_table(config)
    _check_tables(config, slurm)
    commands, clock = Commands(slurm.timeout_seconds), Clock()
    orders, budget = latest_plans(config.topic_prefix), _budget(config, slurm, commands)
    followed: list[LatestOrders[Any]] = [orders] if config.jobs else []
    followed += [budget.orders] if budget else []

    def receive(topic: str, body: bytes, retained: bool) -> None:
        for each in followed:
            each.receive(topic, body, retained, clock.now())

    topics = sorted({topic for each in followed for topic in each.topics})
    process = Process(config, "slurm", [] if config.control.shadow else topics, receive)
    with own_directory(slurm.directory, "slurm.directory") as directory, process.link as link:
        delays, history = Delays(directory, commands, config.site.name), JobHistory(directory)
        bridge = Bridge(slurm, config.jobs, commands, delays, history, orders, clock.now, budget)
        log.info("bridge started", shadow=config.control.shadow, delayed=len(delays.jobs))
        notify("READY=1")
        try:
            link.wait_connected(CONNECT_SECONDS)
            _serve(bridge, budget, process, config, clock)
        finally:
            lifted = not budget or _lift(budget.reservation)
            released = _is_timed(config) or _release_all(delays)
            history.save()
    return lifted and released


def release_jobs(config: Config, *, unless_timed: bool = False) -> bool:
    """Ends the delays and the budget that a bridge has left, and says whether it could."""
    slurm = _slurm_table(config)
    keeps_delays = unless_timed and _is_timed(config)
    if keeps_delays and not slurm.power_cap:
        return True
    with own_directory(slurm.directory, "slurm.directory") as directory:
        commands, site = Commands(slurm.timeout_seconds), config.site.name
        lifted = not slurm.power_cap or _lift(BudgetReservation(commands, site))
        released = keeps_delays or _release_all(Delays(directory, commands, site))
    return lifted and released


def _is_timed(config: Config) -> bool:
    return config.jobs is not None and config.jobs.on_expiry == "timed"


def _slurm_table(config: Config) -> Slurm:
    if config.slurm is None:
        raise InputError(
            "the configuration has no [slurm] table; add one that names the jobs which opt in, "
            'such as qos = ["flex"] or partitions = ["flex"]'
        )
    return config.slurm


def _check_tables(config: Config, slurm: Slurm) -> None:
    if config.jobs is None and slurm.names_flexible_jobs:
        raise InputError("the bridge needs a [jobs] table, with the cluster's max_power_kw")
    if slurm.power_cap and slurm.power_cap not in (group.name for group in config.power_caps):
        raise InputError(f'slurm.power_cap needs a [[power_cap]] with name = "{slurm.power_cap}"')
    if slurm.poll_seconds >= config.control.stale_after_seconds:
        raise InputError(
            "slurm.poll_seconds should be below control.stale_after_seconds, or the list of jobs "
            "goes stale between polls"
        )


def _budget(config: Config, slurm: Slurm, commands: Commands) -> Budget | None:
    for group in config.power_caps:
        if group.name == slurm.power_cap:
            return Budget(group, BudgetReservation(commands, config.site.name), config.topic_prefix)
    return None


def _serve(
    bridge: Bridge, budget: Budget | None, process: Process, config: Config, clock: Clock
) -> None:
    def due(waited: float) -> bool:
        return waited >= (_RETRY_SECONDS if bridge.problem else 0.0) and bridge.pressing()

    link, telemetry = process.link, f"{config.topic_prefix}telemetry/"
    while True:
        room = min(link.most_payload_bytes(telemetry + JOBS), MAX_JOB_LIST_BYTES) - HEAD_BYTES
        fitting = max(min(MAX_JOBS, room // ENTRY_BYTES), 0)
        listing = bridge.round(fitting)
        if listing is not None and config.jobs:
            link.publish(Message(telemetry + JOBS, to_json(listing.payload(clock.now().wall))))
        if listing is not None and budget and budget.reading:
            link.publish(Message(telemetry + budget.asset, to_json(budget.reading.payload())))
        count = len(listing.jobs) if listing else 0
        full = ", which is all that one message takes" if count and count >= fitting else ""
        problem = bridge.problem or (budget.problem if budget else None)
        process.report(problem, f"flexible jobs: {count}{full}")
        if not process.rest(_slurm_table(config).poll_seconds, due):
            return


def _lift(reservation: BudgetReservation) -> bool:
    cause = "Slurm kept the reservation"
    try:
        if reservation.remove():
            return True
    except SlurmError as error:
        cause = str(error)
    log.error("any power budget stays until it expires", reservation=reservation.name, cause=cause)
    return False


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

"""Puts the daemon together, keeps it going, and takes it down in the safe order."""

import time
from collections.abc import Callable
from contextlib import ExitStack

import structlog

from edgectl.config.root import Config
from edgectl.control.state import State
from edgectl.daemon.command_queue import CommandQueue
from edgectl.daemon.controller import Controller
from edgectl.daemon.operator import refuse_beside_live_daemon
from edgectl.daemon.orders import Orders
from edgectl.daemon.timer import CycleTimer
from edgectl.daemon.transport import MqttTransport
from edgectl.mqtt.credentials import keep_for_stop_commands
from edgectl.store.archive import Archive
from edgectl.store.store import open_store
from edgectl.system import systemd
from edgectl.system.clock import Clock

_CONNECT_SECONDS = 3.0  # before the first tick; without a broker it starts all the same
_POLL_SECONDS = 0.1

log = structlog.get_logger()


def run_daemon(config: Config, clock: Clock, stopping: Callable[[], bool]) -> bool:
    """Runs until `stopping()`. Returns False if a step or a tick had to be left unfinished."""
    with ExitStack() as stack:
        store = stack.enter_context(open_store(config.state, (State, Orders)))
        with Archive(store.directory) as archive:
            commands = CommandQueue(config, archive.recall(Orders) or Orders(), store)
        keep_for_stop_commands(config.mqtt)
        if not config.control.shadow:
            refuse_beside_live_daemon(config, clock)
        mqtt = MqttTransport(config, clock, commands)
        controller = Controller(config, clock, store, mqtt)
        if config.http:
            from edgectl.monitoring.web.server import serve

            page = serve(config, lambda: controller.watchdog.health(connected=mqtt.both_connected))
            log.info("serving the page", host=config.http.host, port=stack.enter_context(page))
        log.info("started", site=config.site.name, **config.control.model_dump())
        stack.enter_context(mqtt).wait_connected(_CONNECT_SECONDS)
        try:
            _keep_time(config, clock, controller, stopping)
        finally:
            systemd.notify("STOPPING=1")
            finished = controller.stop()
    log.info("stopped")
    return finished


def _keep_time(
    config: Config, clock: Clock, controller: Controller, stopping: Callable[[], bool]
) -> None:
    def tick() -> None:
        if controller.tick():
            timer.run_now("step")

    with CycleTimer(config, clock, controller.step, tick) as timer:
        controller.watchdog.ready()
        timer.run_now("tick")
        while not stopping():
            time.sleep(_POLL_SECONDS)
            timer.follow_clock()
            if job := controller.wanted():
                timer.run_now(job)

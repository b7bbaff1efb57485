"""Puts the daemon together, keeps it going, and takes it down in the safe order."""

import time
from collections.abc import Callable
from contextlib import ExitStack

import structlog

from edgectl import systemd
from edgectl.clock import Clock
from edgectl.config.whole import Config
from edgectl.daemon.controller import Controller
from edgectl.daemon.desk import Desk
from edgectl.daemon.inbox import Inbox
from edgectl.daemon.links import Links
from edgectl.daemon.orders import Orders
from edgectl.daemon.rhythm import Rhythm
from edgectl.model.state import State
from edgectl.store.archive import Archive
from edgectl.store.store import open_store

_CONNECT_SECONDS = 3.0  # before the first tick; without a broker it starts all the same
_POLL_SECONDS = 0.1

log = structlog.get_logger()


def run_daemon(config: Config, clock: Clock, stopping: Callable[[], bool]) -> bool:
    """Runs until `stopping()`. Returns False if a step or a tick had to be left unfinished."""
    with ExitStack() as stack:
        store = stack.enter_context(open_store(config.state, (State, Orders)))
        with Archive(store.directory) as archive:
            inbox = Inbox(config, clock, Desk(config, archive.recall(Orders) or Orders(), store))
        links = Links(config, inbox)
        controller = Controller(config, clock, store, inbox, links)
        if config.http:
            from edgectl.web.server import serve

            page = serve(config, lambda: controller.pulse.health(connected=links.connected))
            log.info("serving the page", host=config.http.host, port=stack.enter_context(page))
        log.info("started", site=config.site.name, **config.control.model_dump())
        stack.enter_context(links).wait_connected(_CONNECT_SECONDS)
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
            rhythm.run_now("step")

    with Rhythm(config, clock, controller.step, tick) as rhythm:
        controller.pulse.ready()
        rhythm.run_now("tick")
        while not stopping():
            time.sleep(_POLL_SECONDS)
            rhythm.mend()
            if job := controller.wanted():
                rhythm.run_now(job)

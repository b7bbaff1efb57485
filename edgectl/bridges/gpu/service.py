"""The bridge as a process. However it ends, it tries to leave no card capped."""

import threading
import time
from pathlib import Path

import structlog

from edgectl.bridges.gpu.budget import NodeSetpoint
from edgectl.bridges.gpu.limits import CardLimits, open_journal
from edgectl.bridges.gpu.node import NodeCards
from edgectl.bridges.gpu.nvml import Nvml
from edgectl.bridges.gpu.settings import gpu_table, node_name, with_own_login
from edgectl.bridges.journal import own_directory
from edgectl.bridges.process import Process
from edgectl.bridges.reports import Reporter
from edgectl.bridges.setpoints import LatestOrders
from edgectl.config.root import Config
from edgectl.model.setpoints import Message
from edgectl.mqtt.outputs.native import to_json
from edgectl.system.clock import Clock
from edgectl.system.errors import InputError
from edgectl.system.systemd import notify

log = structlog.get_logger()

_GLANCE_SECONDS = 0.5  # how soon a lapse, a lost broker or a signal is noticed


def run_gpu_bridge(config: Config) -> bool:
    """Runs until a signal ends it, and says whether every limit was restored."""
    gpu = gpu_table(config)
    member = _GroupMember(with_own_login(config))
    with own_directory(gpu.directory, "gpu.directory") as directory, Nvml() as nvml:
        cards = NodeCards(nvml, CardLimits(nvml, open_journal(directory)), time.monotonic)
        cards.round(None)
        with member.process.link as link:
            log.info("bridge started", node=member.node, shadow=config.control.shadow)
            notify("READY=1")
            try:
                link.wait_connected(1.0, or_refused=True)
                member.serve(cards, gpu.poll_seconds)
            finally:
                restored = _restore(cards)
                member.leave(cards)
    return restored


def release_cards(directory: Path) -> bool:
    """Restores the limits that a bridge has left, and says whether it could. Needs no broker."""
    with own_directory(directory, "gpu.directory"):
        journal = open_journal(directory)
        if not journal.entries and not journal.was_damaged:
            return True
        try:
            with Nvml() as nvml:
                return _restore(NodeCards(nvml, CardLimits(nvml, journal), time.monotonic))
        except InputError as error:
            _log_left_capped(dict.fromkeys(journal.entries, str(error)))
            return False


def _restore(cards: NodeCards) -> bool:
    cards.round(None)
    if left := cards.left_capped:
        problems = {point.device: point.problem for point in cards.points}
        _log_left_capped({uuid: problems.get(uuid) for uuid in left})
    return not left


def _log_left_capped(causes: dict[str, str | None]) -> None:
    log.error("cards may be left capped; try `edgectl bridge gpu --release`", cards=causes)
    notify(f"STATUS=may be left capped: {', '.join(causes)}")


class _GroupMember:
    """The node as the broker sees it."""

    def __init__(self, config: Config) -> None:
        prefix = config.topic_prefix
        self.node = node_name(config)
        self._asset = f"power_cap/{gpu_table(config).group}"
        self._topic = f"{prefix}telemetry/{self._asset}/{self.node}"
        self._clock = Clock()
        self._news = threading.Event()
        self._reporter = Reporter(prefix, f"gpu/{self.node}")
        self._orders = LatestOrders(
            prefix,
            [] if config.control.shadow else [self._asset],
            lambda _, payload: NodeSetpoint.model_validate(payload),
        )
        self.process = Process(
            config,
            "gpu",
            self._orders.topics,
            self._receive,
            self._reporter.reconnected.set,
            self._reporter.will,
        )

    def serve(self, cards: NodeCards, poll_seconds: float) -> None:
        link = self.process.link
        next_poll = time.monotonic()
        followed: NodeSetpoint | None = None
        while self.process.rest(0.0):
            self._news.clear()
            setpoint = self._setpoint()
            poll = time.monotonic() >= next_poll
            if poll or setpoint != followed:
                cards.round(setpoint, poll=poll)
                followed = setpoint
            if poll:
                link.publish(Message(self._topic, to_json(cards.telemetry)))
                next_poll = time.monotonic() + poll_seconds
            self.process.report(self._reporter.update(link, cards.points), cards.summary)
            self._news.wait(min(next_poll - time.monotonic(), _GLANCE_SECONDS))

    def leave(self, cards: NodeCards) -> None:
        """Publishes the will, with any card that is left capped."""
        left = [point._asdict() for point in cards.points if point.device in cards.left_capped]
        report = to_json({"state": "offline", "points": left})
        self.process.link.publish(self._reporter.will._replace(payload=report))

    def _setpoint(self) -> NodeSetpoint | None:
        if not self.process.link.connected:
            self._orders.drop_all()
        order = self._orders.of(self._asset, self._clock.now())
        return order.values if order else None

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        self._orders.receive(topic, payload, retained, self._clock.now())
        self._news.set()

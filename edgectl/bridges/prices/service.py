"""The price bridge as a process: it fetches, keeps its last good prices, and publishes them."""

import threading
import time
from pathlib import Path

import structlog
from pydantic import TypeAdapter

from edgectl.bridges.journal import Journal, own_directory
from edgectl.bridges.prices.fetching import FeedError
from edgectl.bridges.prices.provider import Provider
from edgectl.bridges.prices.query import Listed
from edgectl.bridges.process import Process
from edgectl.bridges.reports import PointState, Reporter
from edgectl.config.root import Config
from edgectl.model.setpoints import Message
from edgectl.model.times import DAY, HOUR, rfc3339
from edgectl.mqtt.outputs.native import to_json
from edgectl.system.systemd import notify

log = structlog.get_logger()

_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 2.0, 1800.0
_DUE_AHEAD_SECONDS = 14 * HOUR  # with less than this listed, tomorrow's prices are awaited
_AT_LEISURE = 12  # times the poll, while nothing is awaited
_REAL_TIME_SECONDS, _LATEST_SECONDS = 60.0, 1200.0
_STORED = TypeAdapter(dict[str, list[Listed]])


class KnownPrices:
    """A thread of its own fetches, so that a slow service holds up no stop."""

    def __init__(self, provider: Provider, directory: Path) -> None:
        self._provider, self._journal = provider, Journal(directory / "prices.json", _STORED)
        self._key = f"{provider.label} {provider.real_time} {provider.feed.scale}"
        self.feed_changed = bool(others := self._journal.entries.keys() - {self._key})
        self._journal.strike(others)
        self.prices = [
            each
            for each in self._journal.entries.get(self._key, ())
            if each.end > time.time() - DAY
        ]
        self.problem: str | None = None
        self.rounds = 0

    def keep_fetching(self) -> None:
        retry_seconds = _FIRST_RETRY_SECONDS
        while True:
            try:
                seconds, retry_seconds = self.fetch(time.time()), _FIRST_RETRY_SECONDS
            except FeedError as error:
                self.problem, seconds = str(error), max(retry_seconds, error.retry_seconds)
                retry_seconds = min(2 * retry_seconds, _LONGEST_RETRY_SECONDS)
            self.rounds += 1
            time.sleep(seconds)

    def fetch(self, now: float) -> float:
        """Says how long to wait. An empty answer takes no price away."""
        provider, hour = self._provider, now // HOUR * HOUR
        span = (
            (hour - HOUR, hour + 2 * HOUR) if provider.real_time else (hour - DAY, hour + 2 * DAY)
        )
        self.prices = _overlaid(self.prices, provider.prices(*span), now - DAY)
        self._journal.add({self._key: self.prices})
        ahead = self.prices[-1].end - now if self.prices else -DAY
        slack = _LATEST_SECONDS * provider.real_time
        lacking = not any(each.start <= now < each.end + slack for each in self.prices)
        self.problem = (
            "the service has no price for the present; check price_feed.area" if lacking else None
        )
        if provider.real_time:
            return min(provider.feed.poll_seconds, _REAL_TIME_SECONDS)
        return provider.feed.poll_seconds * (
            1 if lacking or ahead < _DUE_AHEAD_SECONDS else _AT_LEISURE
        )


def _overlaid(old: list[Listed], new: list[Listed], since: float) -> list[Listed]:
    kept = (a for a in old if not any(b.start < a.end and a.start < b.end for b in new))
    return sorted(each for each in (*kept, *new) if each.end > since)


def run_price_bridge(config: Config) -> bool:
    provider, reporter = Provider(config), Reporter(config.topic_prefix, "prices")
    process = Process(config, "prices", on_connect=reporter.reconnected.set, will=reporter.will)
    topic, sent, rounds = f"{config.topic_prefix}telemetry/price", None, 0
    with (
        own_directory(config.state.directory / "bridge-prices", "state.directory") as directory,
        process.link as link,
    ):
        known = KnownPrices(provider, directory)
        (fetching := threading.Thread(target=known.keep_fetching, daemon=True)).start()
        log.info("bridge started", feed=provider.label)
        notify("READY=1")
        while process.rest(0.25) and fetching.is_alive():
            if known.feed_changed:  # the broker still has the list of the other
                known.feed_changed = not link.publish(Message(topic, b"", retain=True))
            prices, again = known.prices, reporter.reconnected.is_set()
            if prices and (again or prices != sent):
                sent = prices if link.publish(_list_message(topic, prices)) else None
            if (
                provider.real_time
                and known.rounds != rounds
                and (latest := _latest_message(topic, prices))
            ):
                link.publish(latest)
            rounds = known.rounds
            problem = reporter.update(
                link, [PointState(provider.label, "price.prices", known.problem)] * bool(rounds)
            )
            process.report(
                problem, f"prices until {rfc3339(prices[-1].end)}" if prices else "no prices yet"
            )
        link.publish(reporter.will)
        return fetching.is_alive()


def _list_message(topic: str, prices: list[Listed]) -> Message:
    entries = [
        {"start": rfc3339(start), "end": rfc3339(end), "price_per_mwh": price}
        for start, end, price, _ in prices
    ]
    return Message(topic, to_json({"prices": entries}), retain=True)


def _latest_message(topic: str, prices: list[Listed]) -> Message | None:
    """A real-time price is published once its interval is over, so it stands for the present."""
    now = time.time()
    recent = [each for each in prices if each.start <= now < each.end + _LATEST_SECONDS]
    return Message(topic, to_json({"price_per_mwh": recent[-1].per_mwh})) if recent else None

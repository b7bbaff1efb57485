"""A group's reading as the sum of its nodes, which come and go and are listed nowhere.

Each node ages by itself, and one that is stale leaves the sum. So does one that misses its turns
while others report: it follows no cap, and in the sum it would be counted on to shed.

A node's message is taken or refused as a whole, since its two powers mean something only together.
"""

from math import inf
from typing import NamedTuple

from pydantic import ValidationError

from edgectl.config.signals import Signal
from edgectl.model.health import SignalStatus
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.channel import Channel
from edgectl.mqtt.telemetry.gauge import implausible
from edgectl.mqtt.telemetry.messages import PowerCapMessage, refusal_for
from edgectl.mqtt.telemetry.payload import check_size, parse_json
from edgectl.mqtt.telemetry.refusals import MessageCounter, Reason, Refusal, shown
from edgectl.mqtt.telemetry.rhythm import LONGEST_SECONDS, OVERDUE_INTERVALS, Rhythm

MOST_NODES = 10_000  # in one group
NODES = "nodes"  # the field, and the unit, of the signal that counts them

_MOST_BYTES = 4096
_LONGEST_NAME = 128
_SWEEP_SECONDS = 1.0  # a full group looks for stale nodes no more often than this
_LEAST_PATIENCE_SECONDS = 10.0  # with a node that has missed its turns
_TIMELY_SHARE = 0.9  # of the nodes, so that a few that have just gone do not age the sum


class NodePower(NamedTuple):
    power_kw: float
    uncapped_kw: float | None


class NodeSum(NamedTuple):
    nodes: int
    power_kw: float
    uncapped_kw: float | None  # None if no node gives it
    age_seconds: float


class GroupNodes:
    def __init__(
        self,
        topic_filter: str,
        power: Signal,
        stale_after_seconds: float,
        stated_interval: float | None,
        counter: MessageCounter,
    ) -> None:
        """`power` is the group's own signal, whose rating and range the nodes are held to."""
        self.topic_filter = topic_filter
        self._power = power
        self._stated_interval = stated_interval
        self._fresh_seconds = max(stale_after_seconds, OVERDUE_INTERVALS * (stated_interval or 0.0))
        self._counter = counter
        self._channels: dict[str, Channel[NodePower]] = {}
        self._fault: str | None = None  # why the last message was refused
        self._has_had_nodes = False
        self._round_is_complete = False
        self._swept = -inf
        self._first_heard = inf  # these two: any node, on this connection to the broker
        self._last_heard = -inf
        self._usual_interval = stated_interval  # stands in for that of a node heard only once
        self._summed: tuple[Instant, NodeSum | None] | None = None

    def __call__(self, topic: str, payload: bytes, retained: bool, now: Instant) -> bool:
        try:
            self._take(topic, payload, retained, now)
        except Refusal as refusal:
            self._fault = f"refused on {topic[:200]}: {refusal}"
            self._counter.refuse(topic, refusal)
            return False
        self._fault, self._summed, self._has_had_nodes = None, None, True
        return True

    def read(self, now: Instant) -> NodeSum | None:
        """None without a fresh node, or if together they claim what the group cannot draw."""
        total = self._sum(now)
        return None if total is None or self._excess(total) else total

    def gathering(self, now: Instant) -> bool:
        """Whether some nodes may not have had their turn yet, since none has spoken twice."""
        return not self._round_is_complete and self._sum(now) is not None

    def interrupt(self) -> None:
        self._first_heard = inf
        for channel in self._channels.values():
            channel.interrupt()

    def count_status(self, name: str, now: Instant) -> SignalStatus | None:
        """None for a group that has never had a node."""
        if not self._has_had_nodes:
            return None
        total = self._sum(now)
        count = total.nodes if total else 0
        return SignalStatus(name, count, NODES, None, fresh=True, required=False, problem=None)

    def sum_status(
        self, signal: Signal, value: float, total: NodeSum, now: Instant
    ) -> SignalStatus:
        """Its rhythm is that of the fresh node that has been known the longest."""
        eldest = next(each for each in self._channels.values() if each.read(now))
        rhythm, interval, limit = eldest.timing(now)
        return SignalStatus(
            name=signal.name,
            value=value,
            unit=signal.unit,
            age_seconds=total.age_seconds,
            fresh=True,
            required=signal.required,
            problem=None,
            rhythm=rhythm,
            interval_seconds=interval,
            stale_after_seconds=limit,
        )

    def problem(self, now: Instant) -> str | None:
        """Why there is no sum, if any node has spoken."""
        if (total := self._sum(now)) and (excess := self._excess(total)):
            return f"refused as the sum of the nodes on {self.topic_filter}: {excess}"
        if self._fault or not self._has_had_nodes:
            return self._fault
        return f"stale: no node has a fresh reading on {self.topic_filter}"

    def _take(self, topic: str, payload: bytes, retained: bool, now: Instant) -> None:
        message = _message_of(payload)
        if retained and message.time is None:
            cause = "it is retained and has no time, so its node may be long gone"
            raise Refusal(Reason.NO_VALUE, cause)
        self._check_power("power_kw", message.power_kw)
        self._check_power("uncapped_kw", message.uncapped_kw)
        channel = self._channels.get(topic) or self._new_channel(topic, now)
        was_fresh = channel.read(now) is not None
        stamp = message.time.timestamp() if message.time else None
        channel.put(NodePower(message.power_kw, message.uncapped_kw), stamp, retained, now)
        self._channels[topic] = channel
        self._round_is_complete |= was_fresh
        self._usual_interval = self._interval_of(channel)
        self._first_heard, self._last_heard = min(self._first_heard, now.monotonic), now.monotonic

    def _check_power(self, field: str, kw: float | None) -> None:
        if kw is not None and not 0 <= kw <= self._power.rating:
            raise Refusal(
                Reason.IMPLAUSIBLE,
                f"{field} of {kw:g} is implausible for one node, being outside 0 to the group's "
                f"max_power_kw of {self._power.rating:g}; check its unit",
            )

    def _new_channel(self, topic: str, now: Instant) -> Channel[NodePower]:
        if not 0 < len(topic.rpartition("/")[2]) <= _LONGEST_NAME:
            cause = f"a node's name should have 1 to {_LONGEST_NAME} characters"
            raise Refusal(Reason.UNKNOWN_TOPIC, cause)
        if len(self._channels) >= MOST_NODES and now.monotonic - self._swept >= _SWEEP_SECONDS:
            self._swept = now.monotonic
            self._channels = {key: each for key, each in self._channels.items() if each.read(now)}
        if len(self._channels) >= MOST_NODES:
            cause = f"the group has {MOST_NODES:,} nodes already, which is the limit; divide it"
            raise Refusal(Reason.TOO_LARGE, cause)
        interval = self._stated_interval
        rhythm = None if interval else Rhythm()
        return Channel(topic, self._fresh_seconds, rhythm=rhythm, stated_interval=interval)

    def _sum(self, now: Instant) -> NodeSum | None:
        if self._summed is None or self._summed[0] != now:
            self._summed = now, self._add_up(now)
        return self._summed[1]

    def _add_up(self, now: Instant) -> NodeSum | None:
        """A stale node is remembered for as long as its next message could show its rhythm."""
        power_kw = shed_kw = 0.0
        knows_uncapped = False
        ages, gone = [], []
        for topic, channel in self._channels.items():
            age, node = channel.age(now) or 0.0, channel.value
            if node and age <= channel.fresh_seconds and not self._has_fallen_silent(channel):
                ages.append(age)
                power_kw += node.power_kw
                if node.uncapped_kw is not None:
                    knows_uncapped = True
                    shed_kw += max(node.uncapped_kw - node.power_kw, 0.0)
            elif age > LONGEST_SECONDS:
                gone.append(topic)
        for topic in gone:
            del self._channels[topic]
        if not ages:
            self._round_is_complete = False
            return None
        age_seconds = sorted(ages)[int(_TIMELY_SHARE * len(ages))]
        uncapped_kw = power_kw + shed_kw if knows_uncapped else None
        return NodeSum(len(ages), power_kw, uncapped_kw, age_seconds)

    def _has_fallen_silent(self, channel: Channel[NodePower]) -> bool:
        arrived = (channel.measured or 0.0) + channel.late_seconds
        silent_seconds = self._last_heard - max(arrived, self._first_heard)
        if silent_seconds <= _LEAST_PATIENCE_SECONDS:
            return False
        interval = self._interval_of(channel)
        return interval is not None and silent_seconds > OVERDUE_INTERVALS * interval

    def _interval_of(self, channel: Channel[NodePower]) -> float | None:
        learned = channel.rhythm.interval if channel.rhythm else None
        return learned or self._usual_interval

    def _excess(self, total: NodeSum) -> Refusal | None:
        most_kw = total.uncapped_kw or total.power_kw
        return implausible(self._power, most_kw) if most_kw > self._power.high else None


def _message_of(payload: bytes) -> PowerCapMessage:
    """A sound message takes one call of pydantic. Any other is taken apart for the cause."""
    check_size(payload, _MOST_BYTES)
    try:
        return PowerCapMessage.model_validate_json(payload)
    except ValidationError:
        document = parse_json(payload)
    if not isinstance(document, dict):
        cause = f"the payload is {shown(document)}; it should be an object with power_kw"
        raise Refusal(Reason.NO_VALUE if document is None else Reason.MISTYPED, cause)
    try:
        return PowerCapMessage.model_validate(document)
    except ValidationError as error:
        raise refusal_for(error) from None

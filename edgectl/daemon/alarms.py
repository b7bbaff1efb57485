"""An alarm stands for as long as its cause does. Its raising and its clearing are logged once."""

import time
from collections.abc import Iterable, Iterator, Mapping

import structlog

from edgectl.daemon.slots import SlotLog
from edgectl.daemon.transport import MqttTransport
from edgectl.model.health import SignalStatus
from edgectl.model.setpoints import Alarm
from edgectl.model.snapshot import SITE
from edgectl.model.times import DAY, rfc3339
from edgectl.mqtt.outputs.native import MOST_LISTED, Payload, alarm_payload
from edgectl.store.store import Store

_MOST_LINES = 100  # in a minute, however many alarms come and go

log = structlog.get_logger()


class ActiveAlarms:
    def __init__(self) -> None:
        self._alarms: dict[tuple[str, str], Alarm] = {}
        self._since: dict[tuple[str, str], float] = {}
        self._minute = 0
        self._lines = 0

    @property
    def standing(self) -> tuple[Alarm, ...]:
        return tuple(self._alarms.values())

    def update(self, alarms: Iterable[Alarm], now: float) -> None:
        """`alarms` are all that hold now; any other is cleared."""
        current = {(alarm.kind, alarm.subject): alarm for alarm in alarms}
        for key, alarm in current.items():
            if key not in self._alarms and self._may_log():
                log.warning("alarm raised", **alarm_payload(alarm))
        for kind, subject in self._alarms.keys() - current.keys():
            if self._may_log():
                log.info("alarm cleared", kind=kind, subject=subject)
        self._alarms = current
        self._since = {key: self._since.get(key, now) for key in current}

    def payload(self) -> Payload:
        listed = list(self._alarms.items())[:MOST_LISTED]
        return {
            "count": len(self._alarms),
            "alarms": [alarm_payload(a) | {"since": rfc3339(self._since[k])} for k, a in listed],
        }

    def _may_log(self) -> bool:
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute, self._lines = minute, 0
        self._lines += 1
        return self._lines <= _MOST_LINES


def signal_alarms(signals: Iterable[SignalStatus]) -> Iterator[Alarm]:
    for signal in signals:
        if signal.required and not signal.fresh and not signal.awaited:
            yield Alarm("signal_missing", signal.name, signal.problem or "no fresh reading")


def pause_alarms(pauses: Mapping[str, float | None]) -> Iterator[Alarm]:
    """A pause is an alarm so that it is not forgotten."""
    for asset, until in pauses.items():
        end = "it is resumed" if until is None else rfc3339(until)
        yield Alarm("paused", asset, f"an operator has paused control until {end}")


def gateway_alarms(
    transport: MqttTransport, store: Store, slots: SlotLog, now: float, uptime_seconds: float
) -> Iterator[Alarm]:
    connected = transport.both_connected
    if problem := transport.problem:
        yield Alarm("broker_refuses" if connected else "broker_unreachable", SITE, problem)
    if slots.behind(now):
        yield Alarm(
            "clock_behind",
            SITE,
            f"The clock is behind the last recorded slot, {rfc3339(slots.slot.start)}. Set the "
            "clock; if it is the record that is wrong, use `edgectl rewind`.",
        )
    if store.problem:
        yield Alarm("disk_failing", SITE, f"{store.problem}. Control goes on from memory.")
    if store.recovery and uptime_seconds < DAY:
        yield Alarm("state_recovered", SITE, f"{store.recovery}. Check pauses and events.")

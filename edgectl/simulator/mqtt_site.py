"""Puts a simulation on an MQTT broker: readings go out each tick, and setpoints come in.

A setpoint takes effect at the moment it arrived, however late this thread gets to it. Nothing is
retained, so no generated reading outlives the simulation; instead the list of prices is sent again
in each slot, whenever the daemon announces itself, and with the first round in every five seconds.
Devices that report slowly, or on change, also send all they have when the daemon announces itself.
"""

import json
import secrets
import time
from collections import deque
from collections.abc import Iterator
from threading import Event
from typing import Self

from edgectl.config.root import Config
from edgectl.config.signals import PRICE
from edgectl.model.setpoints import Message
from edgectl.model.snapshot import (
    JOBS,
    METER,
    SOLAR,
    Snapshot,
    battery_asset,
    power_cap_asset,
    zone_asset,
)
from edgectl.model.times import rfc3339
from edgectl.mqtt.link import Link
from edgectl.mqtt.telemetry.readings import Readings
from edgectl.simulator.messages import DeviceSetpoint, readings, setpoint_from
from edgectl.simulator.mismatch import EXACT, Mismatch
from edgectl.simulator.rhythm import SendingRhythm
from edgectl.simulator.simulation import RealPart, Simulation
from edgectl.system.clock import Clock

_MOST_WAITING = 10_000
_REPEAT_SECONDS = 5.0


class MqttSite:
    """The devices named in `real` are not simulated; what they report counts in the meter."""

    def __init__(
        self,
        config: Config,
        clock: Clock,
        seed: int = 0,
        mismatch: Mismatch = EXACT,
        real: frozenset[str] = frozenset(),
    ) -> None:
        self.simulation = Simulation(config, clock.now().wall, seed, mismatch, real)
        self.refused = 0  # setpoints that could not be read
        self.silent: frozenset[str] = frozenset()  # real devices with no fresh reading
        self._config = config
        self._clock = clock
        self._real = real
        self._rhythm = SendingRhythm(mismatch.habits, seed)
        self._heard = Readings(config) if real - {METER} else None
        self._assets = {f"{config.topic_prefix}setpoint/{a}": a for a in config.assets}
        self._arrived: deque[tuple[float, str, DeviceSetpoint | None]] = deque(maxlen=_MOST_WAITING)
        self._status = f"{config.topic_prefix}status"
        self._prices_sent: tuple[float, int, float] | None = None
        self.link = Link(
            config.mqtt,
            client_id=f"edgectl-sim-{secrets.token_hex(4)}",
            subscriptions=[
                f"{config.topic_prefix}setpoint/#",
                self._status,
                *(self._heard.subscriptions if self._heard else ()),
            ],
            on_message=self._receive,
            on_login=self._connected,
        )

    def __enter__(self) -> Self:
        self.link.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.link.__exit__()

    def rounds(self, stop: Event) -> Iterator[Snapshot]:
        """Keeps the plant up with the clock until `stop` is set. Yields each round of readings."""
        while not stop.is_set():
            self._catch_up(self._clock.now().wall)
            snapshot = self.simulation.read()
            self._publish(snapshot)
            yield snapshot
            stop.wait(self._clock.real_seconds(self._next_round() - self._clock.now().wall))

    def _next_round(self) -> float:
        """A quarter of a tick before each of the daemon's, and at each slot's start."""
        now, control = self.simulation.time, self._config.control
        period = min(control.tick_seconds, control.stale_after_seconds / 2)
        slot_end = self._config.slot_start(now) + control.slot_seconds
        return min(((now - period / 4) // period + 1.25) * period, slot_end)

    def _connected(self) -> None:
        self._prices_sent = None
        self._rhythm.reconnected()
        if self._heard:
            self._heard.reconnected()

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        now = self._clock.now()
        if asset := self._assets.get(topic):
            try:
                self._arrived.append((now.wall, asset, setpoint_from(asset, payload)))
            except ValueError:
                self.refused += 1
        elif topic == self._status:
            self._prices_sent = None
            self._rhythm.reconnected()
        elif self._heard:
            self._heard.receive(topic, payload, retained, now)

    def _catch_up(self, now: float) -> None:
        for _ in range(len(self._arrived)):
            moment, asset, order = self._arrived.popleft()
            self.simulation.advance(min(moment, now))
            self.simulation.plant.setpoints.give(asset, order)
        if self._heard:
            self._count_real(self._heard.snapshot(self._clock.now()))
        self.simulation.advance(now)

    def _count_real(self, heard: Snapshot) -> None:
        powers = {zone_asset(name): zone.power_kw for name, zone in heard.zones.items()}
        powers |= {
            battery_asset(name): battery.power_kw for name, battery in heard.batteries.items()
        }
        groups = {power_cap_asset(name): group.power_kw for name, group in heard.groups.items()}
        powers |= groups
        if heard.solar:
            powers[SOLAR] = -heard.solar.power_kw
        if heard.jobs is not None:
            powers[JOBS] = float(heard.jobs.power_kw.sum())
        powers = {asset: kw for asset, kw in powers.items() if asset in self._real}
        price = heard.price_per_mwh if PRICE in self._real else None
        self.silent = self._real - {METER, *powers, *([] if price is None else [PRICE])}
        jobs_kw = sum(powers.pop(asset, 0.0) for asset in (JOBS, *groups))
        self.simulation.real_part = RealPart(sum(powers.values()), jobs_kw, price)

    def _publish(self, snapshot: Snapshot) -> None:
        stamp = {"time": rfc3339(snapshot.time)}
        repeat = time.monotonic() // _REPEAT_SECONDS
        edition = snapshot.slot_start, len(snapshot.prices.starts), repeat
        sent, self._prices_sent = self._prices_sent, edition
        for device, values in readings(snapshot, with_list=sent != edition):
            if device in self._real:
                continue
            if due := self._rhythm.sent(snapshot.time, device, values):
                topic = f"{self._config.topic_prefix}telemetry/{device}"
                self.link.publish(Message(topic, json.dumps(due | stamp).encode(), qos=0))

"""One device's thread, so that a silent device delays no other."""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import structlog

from edgectl.bridges.field.driver import DeviceError, Driver, PointReading, SilenceError, Undo
from edgectl.bridges.field.outputs import FieldOutput
from edgectl.bridges.field.targets import OrderValues, target_of
from edgectl.bridges.field.telemetry import FieldTelemetry
from edgectl.bridges.journal import Journal
from edgectl.bridges.reports import PointState
from edgectl.bridges.setpoints import Order
from edgectl.config.root import Config
from edgectl.model.setpoints import Message
from edgectl.model.times import Instant

log = structlog.get_logger()

_GLANCE_SECONDS = 0.1
_RETRY_SECONDS = 2.0


class Surroundings(NamedTuple):
    config: Config
    journal: Journal[Undo]
    telemetry: FieldTelemetry
    order_of: Callable[[str, Instant], Order[OrderValues] | None]
    publish: Callable[[Message], object]
    now: Callable[[], Instant]


class Worker:
    def __init__(self, driver: Driver, around: Surroundings) -> None:
        self._driver, self._around = driver, around
        self._outputs = [
            FieldOutput(driver, target_of(around.config, point), around.journal)
            for point in driver.outputs
        ]
        self._read_problems: list[str | None] = [None] * len(driver.inputs)
        self._undo_problems: dict[str, PointState] = {}
        self._silence: str | None = None  # at the last write
        self._poll_silence: str | None = None
        self._poll_at = self._write_at = self._undo_at = -math.inf
        self.polled = False
        self.alive_at = around.now().monotonic

    @property
    def points(self) -> list[PointState]:
        label, driver = self._driver.device.label, self._driver
        inputs = zip(driver.inputs, self._read_problems, strict=True)
        return [
            *(PointState(label, point.name, problem) for point, problem in inputs),
            *(
                PointState(
                    label,
                    f"setpoint {each.target.point.name}",
                    self._silence or self._poll_silence or each.problem,
                )
                for each in self._outputs
            ),
            *list(self._undo_problems.values()),
        ]

    def run(self, stop: threading.Event) -> None:
        try:
            while not stop.is_set():
                self.alive_at = self._around.now().monotonic
                self._write()
                if self._around.now().monotonic >= self._poll_at and not stop.is_set():
                    self.poll()
                stop.wait(min(_GLANCE_SECONDS, self._driver.device.poll_seconds))
        finally:
            self.hand_back()

    def poll(self) -> None:
        around, driver = self._around, self._driver
        self._poll_at = around.now().monotonic + driver.device.poll_seconds
        readings = None
        try:
            readings = driver.read()
            for output in self._outputs:
                if not output.in_control:
                    output.probe()
            self._poll_silence = None
        except DeviceError as error:
            self._poll_silence = str(error)
            readings = readings or [PointReading(None, fault=str(error))] * len(driver.inputs)
        messages, self._read_problems = around.telemetry.take(driver, readings, around.now())
        for message in messages:
            around.publish(message)
        self.polled = True

    def hand_back(self) -> None:
        """For good. It tries twice, since a connection may have gone stale."""
        for output in self._outputs:
            output.let_go()
        for _ in range(2):
            self._driver.try_now()
            self._undo()
        self._driver.close()

    def _write(self) -> None:
        """What is due to be handed back goes first, and a point is not taken again before it is."""
        around, now = self._around, self._around.now()
        for output in self._outputs:
            if around.order_of(output.target.output.asset, now) is None:
                output.let_go()
        if now.monotonic < self._write_at:
            return
        try:
            if now.monotonic >= self._undo_at:
                self._undo()
            for output in self._outputs:
                now = around.now()
                order = around.order_of(output.target.output.asset, now)
                if order and (output.in_control or output.key not in around.journal.entries):
                    output.follow(order, now.monotonic)
            self._silence = None
        except SilenceError as error:
            self._silence, self._write_at = str(error), around.now().monotonic + _RETRY_SECONDS

    def _undo(self) -> None:
        journal, label = self._around.journal, self._driver.device.label
        ours = {output.key: output for output in self._outputs}
        for key, undo in list(journal.entries.items()):
            output = ours.get(key)
            if not key.startswith(f"{label} ") or (output and output.in_control):
                continue
            try:
                usual = output.usual_steps_back() if output and undo.steps is None else []
                self._driver.undo(undo.steps or usual)
            except DeviceError as error:
                self._undo_problems[key] = PointState(
                    label, undo.point, f"is not handed back: {error}"
                )
                if isinstance(error, SilenceError) or not (output and output.never_taken):
                    self._undo_at = self._around.now().monotonic + _RETRY_SECONDS
                    continue
            self._undo_problems.pop(key, None)
            journal.strike({key})
            log.info("handed back", device=label, point=undo.point)

"""One setpoint on one device: written while an order lives, read back, and handed back after."""

import math
from collections.abc import Hashable
from typing import Any

import structlog

from edgectl.bridges.field.driver import DeviceError, Driver, SilenceError, Undo, WriteFault
from edgectl.bridges.field.targets import OrderValues, Target
from edgectl.bridges.journal import Journal
from edgectl.bridges.setpoints import Order
from edgectl.config.field_devices import FieldPoint

log = structlog.get_logger()

_SETTLE_SECONDS = 1.0  # before a write is read back
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 10.0, 300.0  # after a refusal
_HIGHEST_BEAT = 32767
_LINKS = {"host", "port", "unit_id", "timeout_seconds", "write_multiple", "address", "local_port"}


def undo_of(driver: Driver, point: FieldPoint, steps: list[list[Any]] | None) -> dict[str, Undo]:
    """An entry for the journal."""
    device, key = driver.device, driver.key_of(point)
    return {f"{device.label} {key}": Undo(device.model_dump(include=_LINKS), point.name, steps)}


class FieldOutput:
    """Each method may raise SilenceError, and is then to be called again."""

    def __init__(self, driver: Driver, target: Target, journal: Journal[Undo]) -> None:
        self._driver, self.target, self._journal = driver, target, journal
        self.key = next(iter(undo_of(driver, target.point, None)))
        self.problem: str | None = None
        self.in_control = False  # the journal's entry is this process's, and stands
        self.never_taken = False  # the device has refused every write, so nothing is to be undone
        self._raw: Hashable = None
        self._value = math.nan
        self._order = self._beat = 0
        self._write_at = self._check_at = self._wait_until = -math.inf
        self._retry_seconds = _FIRST_RETRY_SECONDS
        self._clamped: str | None = None

    def follow(self, order: Order[OrderValues], now: float) -> None:
        value = order.values.get(self.target.output.field)
        if self.target.is_heartbeat:
            highest = int(max(min(self.target.high, _HIGHEST_BEAT), 2))
            value = self._beat % highest + 1 if order.number != self._order else self._beat
            self._beat = value
        if value is None:
            self.let_go()
        if value is None or now < self._wait_until:
            return
        try:
            self._write(order, value, now)
            if now >= self._check_at:
                self._read_back(now)
        except SilenceError:
            self._raw, self.never_taken = None, False
            raise
        except DeviceError as error:
            self.let_go()  # or an older value would stay in force
            self.problem, self._wait_until = str(error), now + self._retry_seconds
            self._retry_seconds = min(2 * self._retry_seconds, _LONGEST_RETRY_SECONDS)

    def let_go(self) -> None:
        """From now on its entry in the journal is due to be undone."""
        if self.in_control:
            self.problem = None
        self.in_control, self._raw, self._value, self._wait_until = False, None, math.nan, -math.inf

    def usual_steps_back(self) -> list[list[Any]]:
        return self._driver.steps_back(self.target.point, self._outward(0.0)[1], as_found=False)

    def probe(self) -> None:
        """Finds out, without writing, whether it could be written."""
        try:
            self._driver.probe(self.target.point)
            self._outward(0.0)
            if self._wait_until == -math.inf:  # or a refused write is still to be told
                self.problem = None
        except SilenceError:
            raise
        except DeviceError as error:
            self.problem = str(error)

    def _outward(self, value: float) -> tuple[float, float | None]:
        """The value and the baseline, in the device's terms."""
        unit = self._driver.unit_of(self.target.point)
        try:
            return self.target.outward(value, unit), self.target.baseline_outward(unit)
        except ValueError:
            raise DeviceError(
                f"the device takes it in {unit}; set the point's unit and scale"
            ) from None

    def _write(self, order: Order[OrderValues], asked: float, now: float) -> None:
        driver, point, value = self._driver, self.target.point, self.target.clamped(asked)
        if order.number == self._order and self._raw is not None and now < self._write_at:
            return
        limits = f"{self.target.low:g} to {self.target.high:g}"
        self._clamped = f"is clamped to {limits}" if abs(value - asked) > 1e-3 else None
        if abs(value - self._value) < point.dead_band and value != self.target.baseline:
            value = self._value
        outward, baseline = self._outward(value)
        raw = driver.encode(point, outward, order.life_seconds)
        if not self.in_control:
            steps = driver.steps_back(point, baseline, as_found=True)
            raw = driver.encode(point, outward, order.life_seconds)  # within what was found
            if not self._journal.add(undo_of(driver, point, steps)):
                raise DeviceError("is not written, since the journal cannot be")
            self.in_control = self.never_taken = True
            log.info("took control", device=driver.device.label, point=point.name)
        if raw != self._raw or now >= self._write_at or driver.has_timer(point):
            driver.write(point, raw)
            self.never_taken, self._raw, self._value = False, raw, value
            self._write_at = now + driver.device.refresh_seconds
            self._retry_seconds = _FIRST_RETRY_SECONDS
            if not now < self._check_at <= now + _SETTLE_SECONDS:
                self._check_at = now + _SETTLE_SECONDS
        self._order = order.number

    def _read_back(self, now: float) -> None:
        try:
            fault = self._driver.read_back(self.target.point, self._raw)
        except SilenceError:
            raise
        except DeviceError as error:
            fault = WriteFault(str(error))
        self.problem = fault.problem if fault else self._clamped
        self._check_at = now + self._driver.device.poll_seconds
        if fault and fault.write_again:
            self._raw, self._wait_until = None, now + _SETTLE_SECONDS

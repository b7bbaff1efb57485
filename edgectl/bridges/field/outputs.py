"""One setpoint on one device: written while an order lives, read back, and handed back after."""

import math
from collections.abc import Hashable

import structlog

from edgectl.bridges.field.driver import DeviceError, Driver, SilenceError, Undo
from edgectl.bridges.field.targets import OrderValues, Target
from edgectl.bridges.journal import Journal
from edgectl.bridges.setpoints import Order

log = structlog.get_logger()

_SETTLE_SECONDS = 1.0  # before a write is read back
_RETRY_SECONDS = 10.0  # after a refusal
_HIGHEST_BEAT = 32767
_LINKS = {"host", "port", "unit_id", "timeout_seconds", "write_multiple", "address", "local_port"}


class FieldOutput:
    """Each method may raise SilenceError, and is then to be called again."""

    def __init__(self, driver: Driver, target: Target, journal: Journal[Undo]) -> None:
        self._driver, self.target, self._journal = driver, target, journal
        self.key = f"{driver.device.label} {driver.key_of(target.point)}"
        self.problem: str | None = None
        self.in_control = False  # the journal's entry is this process's, and stands
        self.never_taken = False  # the device has refused every write, so nothing is to be undone
        self._raw: Hashable = None
        self._value = math.nan
        self._order = self._beat = 0
        self._write_at = self._check_at = self._wait_until = -math.inf
        self._clamped: str | None = None

    def follow(self, order: Order[OrderValues], now: float) -> None:
        value = order.values.get(self.target.output.field)
        if self.target.is_heartbeat:
            value = self._beat % _HIGHEST_BEAT + 1 if order.number != self._order else self._beat
            self._beat = value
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
            self.problem, self._raw, self._wait_until = str(error), None, now + _RETRY_SECONDS

    def let_go(self) -> None:
        """From now on its entry in the journal is due to be undone."""
        if self.in_control:
            self.problem = None
        self.in_control, self._raw, self._value, self._wait_until = False, None, math.nan, -math.inf

    def probe(self) -> None:
        """Finds out, without writing, whether it could be written."""
        try:
            self._driver.probe(self.target.point)
            self._outward(0.0)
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
            table = driver.device.model_dump(include=_LINKS)
            if not self._journal.add(
                {self.key: Undo(table, point.name, driver.steps_back(point, baseline))}
            ):
                raise DeviceError("is not written, since the journal cannot be")
            self.in_control = self.never_taken = True
            log.info("took control", device=driver.device.label, point=point.name)
        if raw != self._raw or now >= self._write_at or driver.has_timer(point):
            driver.write(point, raw)
            self.never_taken, self._raw, self._value = False, raw, value
            self._write_at = now + driver.device.refresh_seconds
            if not now < self._check_at <= now + _SETTLE_SECONDS:
                self._check_at = now + _SETTLE_SECONDS
        self._order = order.number

    def _read_back(self, now: float) -> None:
        mismatch = self._driver.read_back(self.target.point, self._raw)
        self.problem = mismatch.problem if mismatch else self._clamped
        self._check_at = now + self._driver.device.poll_seconds
        if mismatch and mismatch.write_again:
            self._raw, self._wait_until = None, now + _SETTLE_SECONDS

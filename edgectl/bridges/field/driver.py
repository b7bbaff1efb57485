"""What a protocol must do for one device. Every call blocks, in that device's own thread."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from edgectl.config.field_devices import FieldDevice, FieldPoint


class DeviceError(Exception):
    """The device answered, and refused."""


class SilenceError(DeviceError):
    """The device did not answer, so a write may or may not have reached it."""


@contextmanager
def refusal_ignored() -> Iterator[None]:
    try:
        yield
    except SilenceError:
        raise
    except DeviceError:
        pass


class PointReading(NamedTuple):
    """A number in the device's terms, or why there is none."""

    value: float | None
    unit: str | None = None  # if the device names one
    fault: str | None = None


class WriteFault(NamedTuple):
    """What is wrong with a setpoint that was written."""

    problem: str
    write_again: bool = False


@dataclass(frozen=True, slots=True)
class Undo:
    """All that it takes to hand a point back, even if the configuration has changed since."""

    device: dict[str, Any]  # its table, without the points
    point: str
    steps: list[list[Any]] | None  # None: they were lost with a damaged journal


class Driver(ABC):
    def __init__(self, device: FieldDevice) -> None:
        self.device = device
        self.inputs = [point for point in device.all_points if point.signal]
        self.outputs = [point for point in device.all_points if point.setpoint]

    @abstractmethod
    def read(self) -> list[PointReading]:
        """One for each input."""

    @abstractmethod
    def probe(self, point: FieldPoint) -> None:
        """Reads an output, to see that it is there."""

    @abstractmethod
    def unit_of(self, point: FieldPoint) -> str | None:
        """That the device names for an output. It also finds out whether it can be written."""

    @abstractmethod
    def key_of(self, point: FieldPoint) -> str:
        """Tells an output from the device's others."""

    @abstractmethod
    def encode(self, point: FieldPoint, value: float, life_seconds: float) -> Hashable:
        """What `write` takes. Two values that the device cannot tell apart give the same."""

    @abstractmethod
    def write(self, point: FieldPoint, raw: Any) -> None: ...

    @abstractmethod
    def read_back(self, point: FieldPoint, raw: Any) -> WriteFault | None: ...

    @abstractmethod
    def steps_back(
        self, point: FieldPoint, baseline: float | None, *, as_found: bool
    ) -> list[list[Any]]:
        """What hands an output back. `baseline` is in the device's terms.

        With `as_found`, what the device holds now is its own, and may be put back.
        """

    @abstractmethod
    def undo(self, steps: list[list[Any]]) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def try_now(self) -> None:  # noqa: B027
        """Ends any wait that the device's silence has earned it."""

    def has_timer(self, point: FieldPoint) -> bool:
        """Whether the device lets the setpoint lapse, so that each new order must be written."""
        return False

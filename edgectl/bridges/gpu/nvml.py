"""The node's cards, through NVIDIA's binding. Power is in whole milliwatts, as NVML has it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, Self

from edgectl.system.errors import InputError

WATT = 1000

_CAUSES = {
    "NOT_SUPPORTED": "the card does not support it",
    "NO_PERMISSION": "no permission; run the bridge as root, with CAP_SYS_ADMIN",
    "GPU_IS_LOST": "the GPU is lost",
    "LIBRARY_NOT_FOUND": "libnvidia-ml.so.1 was not found; install NVIDIA's driver",
    "DRIVER_NOT_LOADED": "NVIDIA's driver is not loaded; see whether nvidia-smi works",
    "LIB_RM_VERSION_MISMATCH": (
        "NVIDIA's library and the loaded driver differ in version; reboot to finish the upgrade"
    ),
}


class CardError(Exception):
    def __init__(self, cause: str, *, lasting: bool = False) -> None:
        """`lasting` says that trying again is unlikely to help."""
        super().__init__(cause)
        self.lasting = lasting


class CardReading(NamedTuple):
    draw_mw: int
    limit_mw: int  # what was last asked for, by anyone
    enforced_mw: int  # the lowest of all limits, such as the BMC's
    lowest_mw: int  # the range that a limit must lie in
    highest_mw: int


class Nvml:
    """It stays open, since a driver with no client may unload and forget the limits."""

    def __init__(self) -> None:
        try:
            import pynvml
        except ModuleNotFoundError:
            raise InputError(
                'the gpu bridge needs nvidia-ml-py; install the extra: pip install ".[gpu]"'
            ) from None
        self._binding = pynvml
        self._handles: dict[str, Any] = {}
        self._silent: dict[str, str] = {}  # why each card without a handle has none
        self._uuids: dict[int, str] = {}  # by index, to name a card that no longer answers

    def __enter__(self) -> Self:
        try:
            self._call(self._binding.nvmlInit)
        except CardError as error:
            raise InputError(f"cannot reach the GPUs: {error}") from None
        return self

    def __exit__(self, *_: object) -> None:
        self._shut_down()

    def find_cards(self) -> list[str]:
        """Each card's UUID, or its index if it has never answered."""
        self._handles, self._silent = {}, {}
        names = []
        for index in range(self._count()):
            try:
                handle = self._call(self._binding.nvmlDeviceGetHandleByIndex, index)
                name = self._call(self._binding.nvmlDeviceGetUUID, handle)
            except CardError as error:
                name = self._uuids.get(index, f"GPU {index}")
                self._silent[name] = str(error)
            else:
                self._uuids[index] = name
                self._handles[name] = handle
            names.append(name)
        return names

    def read(self, uuid: str) -> CardReading:
        lowest, highest = self._ask(
            self._binding.nvmlDeviceGetPowerManagementLimitConstraints, uuid
        )
        limit = self.limit_mw(uuid)
        draw = self._ask(self._binding.nvmlDeviceGetPowerUsage, uuid)
        return CardReading(draw, limit, self._enforced_mw(uuid) or limit, lowest, highest)

    def limit_mw(self, uuid: str) -> int:
        return int(self._ask(self._binding.nvmlDeviceGetPowerManagementLimit, uuid))

    def default_limit_mw(self, uuid: str) -> int:
        return int(self._ask(self._binding.nvmlDeviceGetPowerManagementDefaultLimit, uuid))

    def set_limit(self, uuid: str, limit_mw: int) -> None:
        self._ask(self._binding.nvmlDeviceSetPowerManagementLimit, uuid, limit_mw)

    def _enforced_mw(self, uuid: str) -> int | None:
        try:
            return int(self._ask(self._binding.nvmlDeviceGetEnforcedPowerLimit, uuid))
        except CardError as error:
            if error.lasting:
                return None
            raise

    def _count(self) -> int:
        try:
            return int(self._call(self._binding.nvmlDeviceGetCount))
        except CardError:  # a session does not outlive the driver that it was opened with
            self._shut_down()
            self._call(self._binding.nvmlInit)
            return int(self._call(self._binding.nvmlDeviceGetCount))

    def _shut_down(self) -> None:
        with suppress(CardError):
            self._call(self._binding.nvmlShutdown)

    def _ask(self, function: Callable[..., Any], uuid: str, *arguments: int) -> Any:
        if uuid not in self._handles:
            raise CardError(self._silent.get(uuid, "the card is not found"))
        return self._call(function, self._handles[uuid], *arguments)

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except self._binding.NVMLError as error:
            for name, cause in _CAUSES.items():
                if error.value == getattr(self._binding, f"NVML_ERROR_{name}"):
                    lasting = name in ("NOT_SUPPORTED", "NO_PERMISSION")
                    raise CardError(cause, lasting=lasting) from None
            raise CardError(f"NVML error {error.value}, {error}") from None

"""One unit on a Modbus TCP server. Many servers take one connection, so their units share it."""

import logging
import math
import struct
import threading
import time
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from edgectl.bridges.field.driver import DeviceError, SilenceError
from edgectl.config.field_devices import Modbus

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # each failure is reported once, by us

_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}
_BUSY, _NO_PATH = {5, 6}, {10, 11}  # the latter come from a gateway
_FUNCTIONS = {
    "read_coils": 1, "read_discrete_inputs": 2, "read_holding_registers": 3,
    "read_input_registers": 4, "write_coil": 5, "write_register": 6, "write_registers": 16,
}  # fmt: skip
_REST_TIMEOUTS = 10


class _Server:
    def __init__(self, host: str, port: int) -> None:
        self.client: Any = ModbusTcpClient(host, port=port, retries=0)
        self.turn = threading.Lock()
        self.answering: dict[int, bool] = {}  # by unit


_server = cache(_Server)


class ModbusUnit:
    def __init__(self, device: Modbus) -> None:
        self._device, server = device, _server(device.host, device.port)
        self._client, self._turn, self._answering = server.client, server.turn, server.answering
        self._silent_at = -math.inf

    def try_now(self) -> None:
        self._silent_at = -math.inf

    def read(self, table: str, address: int, count: int) -> list[int]:
        client = self._client
        call: Any = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[table]
        answer = self._ask(call, address, count=count)
        values = answer.bits[:count] if table in ("coil", "discrete") else answer.registers
        if len(values) != count:
            raise DeviceError(f"the device gave {len(values)} registers for {count}")
        return [int(value) for value in values]

    def write(
        self, table: str, address: int, words: Sequence[int], *, multiple: bool = False
    ) -> None:
        if table == "coil":
            self._ask(self._client.write_coil, address, bool(words[0]))
        elif len(words) > 1 or multiple or self._device.write_multiple:
            self._ask(self._client.write_registers, address, list(words))
        else:
            self._ask(self._client.write_register, address, words[0])

    def close(self) -> None:
        with self._turn:
            self._client.close()

    def _heard(self, answered: bool) -> None:
        """One silence may be a stale connection, so the rest begins with the second."""
        again = not (answered or self._answering.get(self._device.unit_id, False))
        self._answering[self._device.unit_id] = answered
        self._silent_at = time.monotonic() if again else -math.inf

    def _is_resting(self) -> bool:
        """Silent units together may take a tenth of the time from those that answer."""
        states = list(self._answering.values())
        rest_seconds = _REST_TIMEOUTS * self._device.timeout_seconds * states.count(False)
        return any(states) and time.monotonic() < self._silent_at + rest_seconds

    def _ask(self, call: Callable[..., Any], address: int, *values: Any, **options: Any) -> Any:
        if self._is_resting():
            raise SilenceError("the device does not answer")
        with self._turn:
            self._client.comm_params.timeout_connect = self._device.timeout_seconds
            try:
                answer = call(address, *values, device_id=self._device.unit_id, **options)
                if answer.function_code & 0x7F != _FUNCTIONS[call.__name__]:
                    raise OSError("the answer is to another request")
            except (ModbusException, OSError, struct.error):
                self._client.close()  # or a late answer would pass for the next
                self._heard(False)
                raise SilenceError("the device does not answer") from None
            self._heard(not (answer.isError() and answer.exception_code in _NO_PATH))
        if answer.isError():
            code = answer.exception_code
            if code in _BUSY | _NO_PATH:
                raise SilenceError(f"the device does not answer (Modbus exception {code})")
            raise DeviceError(
                f"the device refuses register {address}: {_REFUSALS.get(code, f'exception {code}')}"
            )
        return answer

"""One unit on a Modbus TCP server. Many servers take one connection, so their units share it."""

import logging
import struct
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from edgectl.bridges.field.driver import DeviceError, SilenceError
from edgectl.config.field_devices import Modbus

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # each failure is reported once, by us

_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure"}
_NOT_REACHED = {5, 6, 10, 11}  # it is busy, or a gateway could not reach it


@cache
def _server(host: str, port: int) -> tuple[Any, threading.Lock]:
    return ModbusTcpClient(host, port=port, retries=0), threading.Lock()


class ModbusUnit:
    def __init__(self, device: Modbus) -> None:
        self._device = device
        self._client, self._turn = _server(device.host, device.port)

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

    def _ask(self, call: Callable[..., Any], address: int, *values: Any, **options: Any) -> Any:
        with self._turn:
            self._client.comm_params.timeout_connect = self._device.timeout_seconds
            try:
                answer = call(address, *values, device_id=self._device.unit_id, **options)
            except (ModbusException, OSError, struct.error):
                self._client.close()  # or a late answer would pass for the next
                raise SilenceError("the device does not answer") from None
        if answer.isError():
            code = answer.exception_code
            if code in _NOT_REACHED:
                raise SilenceError(f"the device does not answer (Modbus exception {code})")
            raise DeviceError(
                f"the device refuses register {address}: {_REFUSALS.get(code, f'exception {code}')}"
            )
        return answer

"""Requests to one BACnet/IP device, by its address. Nothing is ever broadcast."""

import asyncio
import socket
import threading
from collections.abc import Coroutine
from functools import cache
from typing import Any

from bacpypes3.apdu import AbortPDU, ErrorRejectAbortNack
from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import IPv4Address
from bacpypes3.primitivedata import Null

from edgectl.bridges.field.driver import DeviceError, SilenceError

_TIMEOUT_MS, _RETRIES = 1500, 1
_LONGEST_SECONDS = 20.0
_OWN_INSTANCE = 4_194_302
_STARTING = threading.Lock()


class NoPropertyError(DeviceError):
    """The object has no such property. Any other refusal says nothing about that."""


@cache
def _loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="bacnet", daemon=True).start()
    return loop


@cache
def _application(host: str, port: int) -> Any:
    """The library would retry a failed bind for ever, and share a port with another process."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind((host, port))
        except OSError as error:
            raise DeviceError(f"local_port {port} cannot be used: {error.strerror}") from None
        port = probe.getsockname()[1]

    async def start() -> Any:
        device = DeviceObject(
            objectIdentifier=("device", _OWN_INSTANCE),
            objectName="edgectl",
            apduTimeout=_TIMEOUT_MS,
            numberOfApduRetries=_RETRIES,
        )
        return NormalApplication(device, IPv4Address(f"{host}/32:{port}"))

    return asyncio.run_coroutine_threadsafe(start(), _loop()).result()


class BacnetPeer:
    def __init__(self, address: str, local_port: int = 0) -> None:
        self._address, self._local_port = address, local_port

    def read(self, item: str, name: str, index: int | None = None) -> Any:
        return self._ask(
            f"{name} of {item}", self._own().read_property(self._address, item, name, index)
        )

    def write(self, item: str, value: float | None, priority: int | None) -> None:
        """None gives the priority up."""
        given = Null(()) if value is None else value
        request = self._own().write_property(
            self._address, item, "present-value", given, None, priority
        )
        self._ask(f"a write to {item}", request)

    def _own(self) -> Any:
        """On the interface that leads to the device. Connecting a UDP socket sends nothing."""
        host, _, port = self._address.partition(":")
        try:
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
                probe.connect((host, int(port)))
                local = probe.getsockname()[0]
        except OSError as error:
            raise SilenceError(f"the device cannot be reached: {error.strerror}") from None
        with _STARTING:
            return _application(local, self._local_port)

    def _ask(self, what: str, request: Coroutine[Any, Any, Any]) -> Any:
        answer = asyncio.run_coroutine_threadsafe(_caught(request), _loop()).result()
        if isinstance(answer, TimeoutError) or (
            isinstance(answer, AbortPDU) and "no-response" in str(answer)
        ):
            raise SilenceError("the device does not answer")
        # For a property that it does not know, the library returns a text and sends nothing.
        unknown = type(answer) is str and answer.startswith("-no ")
        if unknown or isinstance(answer, BaseException):
            absent = unknown or "unknown-property" in str(answer)
            raise (NoPropertyError if absent else DeviceError)(
                f"the device refuses {what}: {answer}"
            )
        return answer


async def _caught(request: Coroutine[Any, Any, Any]) -> Any:
    """The protocol's errors are no `Exception`s, and would end the loop."""
    try:
        return await asyncio.wait_for(request, _LONGEST_SECONDS)
    except (ErrorRejectAbortNack, Exception) as error:
        return error

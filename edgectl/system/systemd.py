"""Tells systemd how a service is doing. Outside systemd, nothing is sent."""

import os
import socket
from contextlib import suppress


def notify(*states: str) -> None:
    """Sends states such as `READY=1` or `WATCHDOG=1`, and never waits."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    if address.startswith("@"):
        address = f"\0{address[1:]}"
    text = "\n".join(state.replace("\n", " ") for state in states)
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.sendto(text.encode(errors="replace"), socket.MSG_DONTWAIT, address)


def watchdog_seconds() -> float | None:
    """How long systemd waits for `WATCHDOG=1`; None if it does not watch."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 1e6 if microseconds.isdecimal() else None

"""The HTTP server. One thread moves all bytes without blocking, so a slow client holds nothing."""

import ipaddress
import logging
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from waitress import wasyncore
from waitress.server import create_server

from edgectl.config.root import Config, Http
from edgectl.model.health import Health
from edgectl.monitoring.web.routes import Routes
from edgectl.system.errors import InputError

_STOP_SECONDS = 1.0
_LIMITS: dict[str, Any] = {
    "threads": 2,
    "connection_limit": 256,
    "channel_timeout": 10,
    "cleanup_interval": 2,
    "max_request_header_size": 16 * 1024,
    "max_request_body_size": 1024,
    "outbuf_overflow": 64 * 1024,  # more than this waits for its client in a file
}


@contextmanager
def serve(config: Config, health: Callable[[], Health]) -> Iterator[int]:
    """Serves for the length of the block, and yields the port."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    with _listen(config.http or Http()) as listener:
        address, port = listener.getsockname()[:2]
        channels: dict[int, Any] = {}
        server: Any = create_server(
            Routes(config, health, loopback=ipaddress.ip_address(address).is_loopback),
            map=channels,
            sockets=[listener],
            ident="edgectl",
            asyncore_use_poll=True,
            log_socket_errors=False,
            **_LIMITS,
        )
        thread = threading.Thread(target=server.run, name="http", daemon=True)
        thread.start()
        try:
            yield port
        finally:
            server.task_dispatcher.shutdown(timeout=_STOP_SECONDS)
            server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
            thread.join(_STOP_SECONDS)


def _listen(http: Http) -> socket.socket:
    family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
    try:
        return socket.create_server((http.host, http.port), family=family)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"cannot serve the page on {http.host!r}, port {http.port}: {error}. "
            "Set http.host to an address of this machine, and http.port to a free port"
        ) from error

"""What each address answers, as a WSGI application."""

import ipaddress
import json
import math
import threading
import time
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from importlib.resources import files
from typing import NamedTuple
from urllib.parse import urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from edgectl.config.root import Config
from edgectl.model.health import Health
from edgectl.monitoring.web.history import RecentSlots
from edgectl.monitoring.web.metrics import exposition
from edgectl.monitoring.web.view import view

_REUSE_SECONDS = 0.25
_TEXT = "text/plain; charset=utf-8"
_JSON = "application/json"
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_STATIC = (
    "page.css",
    "page.js",
    "charts.js",
    "format.js",
    "icon.svg",
    "vendor/uPlot.iife.min.js",
    "vendor/uPlot.min.css",
)
_HEADERS = [
    (
        "Content-Security-Policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'",
    ),
    ("X-Content-Type-Options", "nosniff"),
    ("Referrer-Policy", "no-referrer"),
    ("Cache-Control", "no-store"),
    ("Allow", "GET, HEAD"),
]


class Response(NamedTuple):
    body: bytes
    content_type: str = _TEXT
    status: HTTPStatus = HTTPStatus.OK


class _Reused:
    """Gives the same answer again for a moment, so that many clients cost no more than one."""

    def __init__(self, make: Callable[[], Response]) -> None:
        self._make = make
        self._lock = threading.Lock()
        self._response = Response(b"")
        self._until = -math.inf

    def __call__(self) -> Response:
        with self._lock:
            if time.monotonic() >= self._until:
                self._response = self._make()
                self._until = time.monotonic() + _REUSE_SECONDS
            return self._response


class Routes:
    def __init__(self, config: Config, health: Callable[[], Health], *, loopback: bool) -> None:
        self._config = config
        self._health = health
        self._loopback = loopback
        self._history = RecentSlots(config)
        self._routes: dict[str, Callable[[], Response]] = {
            "/": partial(_static, "index.html"),
            "/healthz": self._healthz,
            "/metrics": _Reused(self._metrics),
            "/view.json": _Reused(self._view),
            **{f"/static/{name}": partial(_static, name) for name in _STATIC},
        }

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> list[bytes]:
        body, content_type, status = self._answer(environ)
        headers = [("Content-Type", content_type), ("Content-Length", str(len(body))), *_HEADERS]
        start_response(f"{status.value} {status.phrase}", headers)
        return [] if environ["REQUEST_METHOD"] == "HEAD" else [body]

    def _answer(self, environ: WSGIEnvironment) -> Response:
        if self._loopback and not self._names_this_machine(environ.get("HTTP_HOST", "localhost")):
            advice = b"Ask for this page as localhost, or set http.host to serve it further.\n"
            return Response(advice, status=HTTPStatus.FORBIDDEN)
        if environ["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return Response(b"This server is read-only.\n", status=HTTPStatus.METHOD_NOT_ALLOWED)
        if route := self._routes.get(environ["PATH_INFO"]):
            return route()
        return Response(b"Try /, /healthz or /metrics.\n", status=HTTPStatus.NOT_FOUND)

    def _names_this_machine(self, host: str) -> bool:
        """Keeps out a web site that has pointed its own name at 127.0.0.1."""
        configured = self._config.http.host.lower() if self._config.http else None
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in ("localhost", configured) or ipaddress.ip_address(name).is_loopback
        except ValueError:
            return False

    def _healthz(self) -> Response:
        health = self._health()
        healthy = health.ticking and health.connected
        body = {
            "healthy": healthy,
            "ticking": health.ticking,
            "connected": health.connected,
            "mode": health.mode.value,
        }
        status = HTTPStatus.OK if healthy else HTTPStatus.SERVICE_UNAVAILABLE
        return Response(f"{json.dumps(body)}\n".encode(), _JSON, status)

    def _metrics(self) -> Response:
        return Response(exposition(self._config, self._health()), CONTENT_TYPE_PLAIN_0_0_4)

    def _view(self) -> Response:
        health = self._health()
        self._history.catch_up(health)
        shown = view(self._config, health, self._history)
        return Response(json.dumps(shown, separators=(",", ":"), allow_nan=False).encode(), _JSON)


def _static(name: str) -> Response:
    body = files("edgectl.monitoring.web").joinpath("static", name).read_bytes()
    return Response(body, f"{_TYPES[name.rpartition('.')[2]]}; charset=utf-8")

"""Requests to a price service, at its pace and within limits. No error names the token."""

import http.client
import io
import json
import time
import urllib.error
import urllib.parse
import urllib.request
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from edgectl.system.text import printable

_TIMEOUT_SECONDS = 30.0
_LONGEST_SECONDS = 120.0
_MOST_BYTES = 16_000_000  # of an answer, and of what it unpacks to
_LONGEST_RETRY_SECONDS = 3600.0
_REFUSED_PAUSE_SECONDS = 60.0


class FeedError(Exception):
    def __init__(self, message: str, retry_seconds: float = 0.0) -> None:
        """`retry_seconds` is how long the service asks to be left alone."""
        super().__init__(message)
        self.retry_seconds = retry_seconds


class Answer(NamedTuple):
    status: int
    body: bytes

    def json(self) -> Any:
        try:
            return json.loads(self.body)
        except (ValueError, RecursionError):
            raise FeedError("the answer is not JSON") from None

    def members(self) -> dict[str, bytes]:
        """Of a zip archive, by name."""
        try:
            archive = zipfile.ZipFile(io.BytesIO(self.body))
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise FeedError(f"the answer unpacks to over {_MOST_BYTES // 10**6} MB")
            return {name: archive.read(name) for name in archive.namelist()}
        except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError):
            raise FeedError("the answer is not a whole zip archive") from None


class Fetcher:
    def __init__(self, pause_seconds: float, token: str = "") -> None:
        self.token, self._pause_seconds = token, pause_seconds
        self._next_at = 0.0

    def get(
        self,
        url: str,
        query: Mapping[str, object] | None = None,
        *,
        token_header: str = "",
        expected: tuple[int, ...] = (),
    ) -> Answer:
        """An error status that is not `expected` raises FeedError."""
        time.sleep(max(self._next_at - time.monotonic(), 0.0))
        asked = f"{url}?{urllib.parse.urlencode(query, safe=':')}" if query else url
        request = urllib.request.Request(asked, headers={"User-Agent": "edgectl"})
        if token_header:
            request.add_unredirected_header(token_header, self.token)
        try:
            answer, retry = _ask(request)
        except (OSError, http.client.HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            words = getattr(cause, "verify_message", None) or getattr(cause, "strerror", None)
            raise FeedError(
                f"no answer from the service ({words or type(cause).__name__})"
            ) from None
        finally:
            self._next_at = time.monotonic() + self._pause_seconds
        if answer.status == 200 or answer.status in expected:
            return answer
        seconds = min(float(retry), _LONGEST_RETRY_SECONDS) if retry.isdecimal() else 0.0
        if answer.status in (401, 403):
            cure = "; check price_feed.token_file" * bool(self.token)
            raise FeedError(
                f"the service refuses access (HTTP {answer.status}){cure}", _REFUSED_PAUSE_SECONDS
            )
        if answer.status == 429:
            raise FeedError(
                "the service asks for fewer requests (HTTP 429)",
                seconds or max(self._pause_seconds, 5.0),
            )
        raise FeedError(f"the service answers HTTP {answer.status}", seconds)

    def shown(self, text: str) -> str:
        """A service's own words, which may repeat the request."""
        for form in filter(None, (self.token, urllib.parse.quote_plus(self.token))):
            text = text.replace(form, "…")
        return printable(" ".join(text.split())[:200])


def _ask(request: urllib.request.Request) -> tuple[Answer, str]:
    deadline, body = time.monotonic() + _LONGEST_SECONDS, bytearray()
    try:
        response = urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        while chunk := response.read1(1 << 16):
            body += chunk
            if len(body) > _MOST_BYTES or time.monotonic() > deadline:
                raise FeedError(f"the answer is over {_MOST_BYTES // 10**6} MB, or too slow")
        promised = response.headers.get("Content-Length", "")
        if promised.isdecimal() and int(promised) > len(body):
            raise FeedError("the answer was cut short")
        return Answer(response.status, bytes(body)), response.headers.get("Retry-After", "")

"""Text from users' files: decoded however it was saved, and shown without running any of it."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from edgectl.system.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = (
    (b"PK\x03\x04", "a workbook or an archive, where text is wanted"),
    (b"\xd0\xcf\x11\xe0", "an old or encrypted workbook. Save it as .xlsx or CSV"),
    (b"\x1f\x8b", "compressed. Unpack it first"),
)
# Only the bytes that are not UTF-8 are taken as Windows-1252, since an edited file may hold both.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_LONGEST_QUOTE = 60


class Text(NamedTuple):
    content: str  # each line ends in \n alone
    legacy: bool  # it was not all Unicode, so some letters were taken as Windows-1252


def read_text(path: Path, limit_mb: int) -> Text:
    return text_of(path, read_bytes(path, limit_mb))


def read_bytes(path: Path, limit_mb: int) -> bytes:
    limit = limit_mb * 1_000_000
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit_mb} MB")
    return data


def text_of(path: Path, data: bytes) -> Text:
    for start, kind in _NOT_TEXT:
        if data.startswith(start):
            raise InputError(f"{path}: is {kind}")
    content, legacy = _decode(path, data)
    content = content.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in content:
        raise InputError(f"{path}: is not a text file. Save it as UTF-8 text")
    if "\r" in content:
        content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Text(content, legacy)


def _decode(path: Path, data: bytes) -> Text:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), _unmarked(data))
    try:
        return Text(data.decode(encoding or "utf-8"), legacy=False)
    except UnicodeDecodeError as error:
        if encoding is None:
            return Text(data.decode("utf-8", "surrogateescape").translate(_WINDOWS), legacy=True)
        raise InputError(
            f"{path}: is damaged at byte {error.start}: it is not all {encoding.upper()}. "
            "Save it again as UTF-8"
        ) from None


def _unmarked(data: bytes) -> str | None:
    """UTF-16 with no byte-order mark shows in every second byte being zero."""
    start = data[:400]
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if start[zeros::2].count(0) > len(start) / 4 > start[others::2].count(0):
            return encoding
    return None


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that a terminal obeys none of them."""
    if text.isprintable():
        return text
    return "".join(mark if mark.isprintable() else repr(mark)[1:-1] for mark in text)


def quoted(text: str) -> str:
    """A user's text, fit for a message."""
    short = text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…"
    return f'"{printable(short)}"'


def folded(name: str) -> str:
    """A name without its case, accents, spaces and punctuation: "Load (kW)" matches load_kw."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def words_of(name: str) -> list[str]:
    """The folded words of a name, however it joins them: "totalLMP_da" has total, lmp and da."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name[:300])
    return [word for word in map(folded, re.split(r"[\W_]+", parted)) if word]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def span(seconds: float) -> str:
    if seconds >= 3600:
        return f"{round(seconds / 3600, 2):,g} h"
    return f"{round(seconds / 60, 2):g} min" if seconds >= 60 else f"{round(seconds, 2):g} s"

"""The texts in a file: itself, the members of an archive, or the sheets of a workbook as CSV."""

import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from edgectl.system.errors import InputError
from edgectl.system.text import folded, printable, quoted, read_bytes, text_of

MAX_MB = 100  # of a file, and of all that it unpacks to
MAX_ROWS = 2_000_000
MAX_MEMBERS = 1_000
_MOST_CELLS = 20_000_000
_DEEPEST = 2  # archives inside archives
_DATA = ("", ".csv", ".tsv", ".txt", ".dat", ".swf", ".epw", ".xlsx", ".zip", ".gz")
_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]{0,200}?\br=["']([A-Za-z]+)(\d+)""")
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, ValueError)


class Document(NamedTuple):
    name: str  # of the sheet or the member; empty for a plain file
    content: str
    legacy: bool


def read_documents(path: Path, sheet: str | None = None) -> list[Document]:
    """With `sheet`, only those whose name holds it."""
    try:
        found = list(_Unpacker(path).documents("", read_bytes(path, MAX_MB), 0))
    except _DAMAGE as error:
        raise InputError(
            f"{path}: is a damaged or encrypted archive: {quoted(str(error))}"
        ) from None
    if sum(each.content.count("\n") for each in found) > MAX_ROWS:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS:,} rows")
    if not (filled := [each for each in found if each.content.strip(", \t\n")]):
        raise InputError(f"{path}: is empty")
    if sheet is None or len(filled) == 1:
        return filled
    exact = [each for each in filled if folded(each.name) == folded(sheet)]
    if chosen := exact or [each for each in filled if folded(sheet) in folded(each.name)]:
        return chosen
    raise InputError(f"{path}: has no sheet {quoted(sheet)}, only {names_of(filled)}")


def names_of(documents: list[Document]) -> str:
    return ", ".join(quoted(each.name) for each in documents[:20])


class _Unpacker:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._bytes_left, self._members_left = MAX_MB * 1_000_000, MAX_MEMBERS

    def documents(self, name: str, data: bytes, depth: int) -> Iterator[Document]:
        packed = data.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b"))
        if not packed:
            label = Path(f"{self._path}, {printable(name)}") if name else self._path
            yield Document(name, *text_of(label, data))
        elif depth > _DEEPEST:
            raise InputError(f"{self._path}: has archives more than {_DEEPEST} deep. Unpack it")
        elif data.startswith(b"\x1f\x8b"):
            yield from self.documents(
                name, self._read(gzip.GzipFile(fileobj=io.BytesIO(data))), depth + 1
            )
        else:
            yield from self._members(name, data, depth)

    def _members(self, name: str, data: bytes, depth: int) -> Iterator[Document]:
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = sorted(archive.infolist(), key=lambda member: member.filename)
        self._members_left -= len(members)
        if self._members_left < 0:
            raise InputError(f"{self._path}: has more than the limit of {MAX_MEMBERS:,} members")
        if "xl/workbook.xml" in archive.namelist():
            self._check_cells([self._read(archive.open(member)) for member in members])
            yield from self._sheets(name, data)
            return
        for member in members:
            inner = Path(member.filename)
            hidden = any(part.startswith((".", "__MACOSX")) for part in inner.parts)
            if inner.suffix.lower() in _DATA and not (hidden or member.is_dir()):
                yield from self.documents(
                    member.filename, self._read(archive.open(member)), depth + 1
                )

    def _read(self, packed: Any) -> bytes:
        with packed:
            data: bytes = packed.read(self._bytes_left + 1)
        self._spend(len(data))
        return data

    def _spend(self, size: int) -> None:
        self._bytes_left -= size
        if self._bytes_left < 0:
            raise InputError(f"{self._path}: unpacks to more than the limit of {MAX_MB} MB")

    def _check_cells(self, parts: list[bytes]) -> None:
        """The library lays a sheet out whole, so one stray cell far away would fill the memory."""
        cells = 0
        for found in filter(None, map(_CELL.findall, parts)):
            last = max({letters.upper() for letters, _ in found}, key=lambda x: (len(x), x))
            columns = sum((letter - 64) * 26**n for n, letter in enumerate(last[::-1][:5]))
            cells += columns * max(int(row[:10]) for _, row in found)
        if cells > _MOST_CELLS:
            raise InputError(f"{self._path}: spans more than the limit of {_MOST_CELLS:,} cells")

    def _sheets(self, name: str, data: bytes) -> Iterator[Document]:
        from python_calamine import CalamineError, CalamineWorkbook

        try:
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            for title in book.sheet_names:
                text, rows = (
                    io.StringIO(),
                    book.get_sheet_by_name(title).to_python(skip_empty_area=False),
                )
                csv.writer(text, lineterminator="\n").writerows(map(_spelt, row) for row in rows)
                yield Document(f"{name} {title}".strip(), text.getvalue(), False)
        except CalamineError as error:
            raise InputError(f"{self._path}: is a damaged workbook: {quoted(str(error))}") from None


def _spelt(cell: Any) -> Any:
    if type(cell) is float:
        return int(cell) if cell.is_integer() else cell
    if isinstance(cell, datetime):  # a day's fraction is seldom a whole second
        return (cell + timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return cell

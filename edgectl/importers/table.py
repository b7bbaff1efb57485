"""A CSV file or a workbook as people save it.

The header is the line near the top that holds the most known column names, and its separator is
the file's. Titles, empty rows, comments, repeated headers and a closing total are passed over.
Every cell remembers its row, so that a message can point at it.
"""

import csv
import io
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from edgectl.importers.documents import Document, names_of, read_documents
from edgectl.importers.headers import unit_in
from edgectl.importers.spelling import Spelling
from edgectl.importers.writing import from_inert
from edgectl.system.errors import InputError
from edgectl.system.text import folded, printable, quoted

MAX_COLUMNS = 4_000
HEADER_WITHIN_LINES = 100
SEPARATORS = ",;\t|"
_TOTALS = frozenset({"total", "totals", "grandtotal", "sum", "summe", "gesamt", "average"})


@dataclass(frozen=True, slots=True)
class Table:
    path: Path
    separator: str
    headers: tuple[str, ...]
    rows: Sequence[list[str]]
    lines: Sequence[int | str]  # where each row starts in the file
    spelling: Spelling
    notes: list[str] = field(default_factory=list)  # readers add what they did to the file
    remarks: Sequence[Sequence[str]] = ()  # the rows above the header, and below the data

    def find(self, *names: str) -> "Column | None":
        """The column with the first of these names, whatever its case and punctuation."""
        keys = [folded(header) for header in self.headers]
        for key in map(folded, names):
            if keys.count(key) > 1:
                twice = quoted(self.headers[keys.index(key)])
                raise InputError(f"{self.path}: two columns are named {twice}. Remove one")
            if key in keys:
                return self.column(keys.index(key))
        return None

    def require(self, *names: str) -> "Column":
        column = self.find(*names)
        if column is None:
            raise self.lacks(names[0])
        return column

    def lacks(self, name: str, cure: str = "Add one") -> InputError:
        found = ", ".join(quoted(header) for header in self.headers[:20] if header)
        return InputError(f"{self.path}: has no column {name}, only {found}. {cure}")

    def column(self, index: int) -> "Column":
        return Column(self, self.headers[index], [row[index].strip() for row in self.rows])

    def only(self, indices: Sequence[int]) -> "Table":
        rows, lines = [self.rows[i] for i in indices], [self.lines[i] for i in indices]
        return replace(self, rows=rows, lines=lines)

    def fault(self, index: int, problem: str) -> InputError:
        return InputError(f"{self.path}, row {self.lines[index]}: {problem}")

    def note(self, text: str) -> None:
        line = f"{printable(self.path.name)}: {text}"
        if line not in self.notes:
            self.notes.append(line)


@dataclass(frozen=True, slots=True)
class Column:
    table: Table
    name: str
    cells: list[str]

    def texts(self) -> list[str]:
        return [from_inert(cell) for cell in self.cells]

    def fault(self, index: int, problem: str) -> InputError:
        """`problem` follows the column's name and the cell: "is not a number"."""
        cell = self.cells[index]
        return self.table.fault(index, f"{printable(self.name)} {quoted(cell)} {problem}")

    def fault_at(self, cell: str, problem: str) -> InputError:
        return self.fault(self.cells.index(cell), problem)


def read_table(
    path: Path,
    known: Iterable[str],
    spelling: Spelling | None = None,
    mended: Callable[[str], str] = str,
) -> Table:
    """`known` has column names, of which the header holds at least one. There may be no rows.

    `mended` is for a writer whose text is not quite a table.
    """
    spelling, names = spelling or Spelling(), list(known)

    def read(each: Document) -> Table:
        return _named_table(path, each._replace(content=mended(each.content)), names, spelling)

    groups = tables_in(path, spelling, read)
    if len(groups) > 1:
        raise several_tables(path, [document for document, _ in groups])
    return groups[0][1]


def tables_in(
    path: Path, spelling: Spelling, read: Callable[[Document], Table]
) -> list[tuple[Document, Table]]:
    """Sheets with the same header and unit are joined, and those with no table are passed over."""
    groups: dict[tuple[str, ...], list[tuple[Document, Table]]] = defaultdict(list)
    faults, passed = [], []
    for document in read_documents(path, spelling.sheet):
        try:
            table = read(document)
        except NoTableError as error:
            faults.append(error)
            passed.append(document)
        else:
            units = {unit.name for row in table.remarks if (unit := unit_in(" ".join(row)))}
            groups[(*table.headers, *sorted(units))].append((document, table))
    if not groups:
        raise faults[0]
    joined = [(parts[0][0], _joined(parts)) for parts in groups.values()]
    for _, table in joined if passed else ():
        table.note(f"passed over {names_of(passed)}, with no table.")
    return joined


class NoTableError(InputError):
    pass


def several_tables(path: Path, documents: list[Document]) -> InputError:
    return InputError(f"{path}: has several tables. Choose one with --sheet: {names_of(documents)}")


def _joined(parts: list[tuple[Document, Table]]) -> Table:
    table = parts[0][1]
    if any(document.legacy for document, _ in parts):
        table.note("is not all Unicode; some letters were read as Windows-1252.")
    if len(parts) == 1:
        return table
    table.notes.extend(note for _, part in parts[1:] for note in part.notes)
    table.note(f"joined {len(parts):,} sheets or members.")
    lines = [f"{line} of {printable(each.name)}" for each, part in parts for line in part.lines]
    return replace(table, rows=[row for _, part in parts for row in part.rows], lines=lines)


def _named_table(path: Path, document: Document, known: list[str], spelling: Spelling) -> Table:
    stream = io.StringIO(document.content)
    skipped, separator = _find_header(path, list(islice(stream, HEADER_WITHIN_LINES)), known)
    stream.seek(0)
    records = records_of(path, islice(stream, skipped, None), separator, skipped + 1)
    header = next(records)[1]
    while not header[-1].strip():
        header.pop()
    rows, lines = body_of(path, records, header, len(document.content))
    headers = tuple(from_inert(name.strip()) for name in header)
    table = Table(path, separator, headers, rows, lines, spelling)
    while rows and _is_footer(rows[-1], lines):
        rows.pop()
        table.note(f"row {lines.pop()} was left out as a footer.")
    return table


def _find_header(path: Path, lines: list[str], known: list[str]) -> tuple[int, str]:
    keys = set(map(folded, known))
    best, found = (0, 0), None
    for number, line in enumerate(lines):
        for separator in SEPARATORS:
            cells = line[:20_000].split(separator)
            names = [name for name in map(folded, cells) if name and not name.isdigit()]
            score = (len(keys.intersection(names)), len(names))
            if score[0] and score > best:
                best, found = score, (number, separator)
    if found:
        return found
    first = next((line.strip() for line in lines if line.strip()), "")
    raise NoTableError(
        f"{path}: has no header that names a column {known[0]}; it starts with {quoted(first)}. "
        "Name the columns in a row above the data, with commas, semicolons or tabs between them"
    )


def records_of(
    path: Path, lines: Iterator[str], separator: str, first_line: int
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            yield line, row
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(
            f"{path}, row {line}: a cell is longer than the limit of "
            f"{csv.field_size_limit():,} characters. Is a quotation mark left open?"
        ) from None


def body_of(
    path: Path, records: Iterator[tuple[int, list[str]]], header: list[str], characters: int
) -> tuple[list[list[str]], list[int]]:
    rows, lines, width = [], [], len(header)
    if width > MAX_COLUMNS:
        raise InputError(f"{path}: has more than the limit of {MAX_COLUMNS:,} columns")
    padding_left = characters + 1_000_000  # or a small file could ask for a vast table
    for line, row in records:
        if not "".join(row).strip() or row[:width] == header:
            continue
        if len(row) != width:
            if row[0].startswith(("#", "```")) and len(row) < width:
                continue
            padding_left -= max(width - len(row), 0)
            if padding_left < 0 or "".join(row[width:]).strip():
                raise InputError(
                    f"{path}, row {line}: has {len(row)} cells under {width} headers. If a cell "
                    "holds the separator, as with a decimal comma, put it in quotation marks"
                )
            row = row[:width] + [""] * (width - len(row))
        rows.append(row)
        lines.append(line)
    return rows, lines


def _is_footer(row: list[str], lines: list[int]) -> bool:
    """A total, or a remark set apart from the data by an empty row."""
    filled = [cell.strip() for cell in row if cell.strip()]
    apart = len(lines) > 1 and lines[-1] > lines[-2] + 1
    remark = len(filled) == 1 < len(row) and apart and not filled[0][0].isdigit()
    return remark or (folded(filled[0]) in _TOTALS and not any(":" in cell for cell in filled[1:]))

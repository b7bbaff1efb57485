"""Reading a year of quarter-hours, against Python's own csv reader with one date parsed a row.

Run: python -m benchmarks.reading
"""

import csv
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl

from edgectl.importers.series import read_series
from edgectl.importers.spelling import Spelling, Wanted

BERLIN = ZoneInfo("Europe/Berlin")
FIRST = datetime(2024, 12, 31, 23, 15, tzinfo=UTC)
ENDS = [(FIRST + timedelta(minutes=15 * n)).astimezone(BERLIN) for n in range(35_040)]


def seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def bare(path):
    with path.open() as file:
        for cell, _ in list(csv.reader(file, delimiter=";"))[1:]:
            datetime.strptime(cell, "%d.%m.%Y %H:%M").replace(tzinfo=BERLIN)


def main(folder):
    rows = [(end.replace(tzinfo=None), 200 + n * 37 % 997 / 10) for n, end in enumerate(ENDS)]
    forms = {"de.csv": "{:%d.%m.%Y %H:%M};{}", "us.csv": "{:%m/%d/%Y %I:%M %p};{}"}
    for name, form in forms.items():
        (folder / name).write_text("\n".join(["Time;kWh", *(form.format(*row) for row in rows)]))
    book = openpyxl.Workbook()
    for row in (("Time", "kWh"), *rows):
        book.active.append(row)
    book.save(folder / "book.xlsx")
    base = seconds(lambda: bare(folder / "de.csv"))
    for name in (*forms, "book.xlsx"):
        took = seconds(lambda path=folder / name: read_series(path, Wanted(), Spelling(), BERLIN))
        print(f"{name:10} {took:.2f} s, {took / base:.1f} times the bare reader")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))

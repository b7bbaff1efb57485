"""What cannot be inferred from a file: a market's zone and unit, and formats with no header."""

import re
from collections.abc import Callable
from datetime import UTC, timedelta, timezone, tzinfo
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from edgectl.importers.documents import Document
from edgectl.importers.headers import is_price
from edgectl.importers.spelling import DateOrder, Kind, Side, Spelling
from edgectl.importers.table import Table, records_of
from edgectl.system.errors import InputError
from edgectl.system.text import folded

_AUSTRALIAN_MARKET = timezone(timedelta(hours=10))
# SMARD names its areas in words.
AREA_NAMES = {
    "delu": ("deutschlandluxemburg", "germanyluxembourg"),
    "de": ("deutschlandluxemburg", "germanyluxembourg"),
    "at": ("osterreich", "austria"),
    "be": ("belgien", "belgium"),
    "ch": ("schweiz", "switzerland"),
    "cz": ("tschechien", "czechrepublic"),
    "dk1": ("danemark1", "denmark1"),
    "dk2": ("danemark2", "denmark2"),
    "fr": ("frankreich", "france"),
    "hu": ("ungarn", "hungary"),
    "nl": ("niederlande", "netherlands"),
    "no2": ("norwegen2", "norway2"),
    "pl": ("polen", "poland"),
    "se4": ("schweden4", "sweden4"),
    "si": ("slowenien", "slovenia"),
}


class Layout(NamedTuple):
    name: str = ""
    zone: tzinfo | None = None
    date_order: DateOrder | None = None
    column: str | None = None  # a pattern for the folded header of the values
    unit: str | None = None
    side: Side | None = None
    kind: Kind | None = None
    whole_hours: bool = False  # a time stands for the hour that it lies in
    flag: str | None = None  # a pattern for the mark of quality that follows a value
    standard_time: bool = False  # the site's winter time, all year


def layout_of(table: Table) -> Layout:
    names = " ".join(map(folded, table.headers))
    remarks = " ".join(folded(" ".join(row)) for row in table.remarks)

    def has(pattern: str) -> bool:
        return re.search(rf"\b(?:{pattern})\b", names) is not None

    us, dollars, prices = DateOrder.MDY, "USD/MWh", any(map(is_price, table.headers))
    known: dict[Layout, Callable[[], object]] = {
        Layout("SMARD", ZoneInfo("Europe/Berlin")): lambda: (
            prices
            and has("datumvon|startdate")
            and (has("datumbis") or any("[€/MWh]" in name for name in table.headers))
        ),
        Layout("ENTSO-E", None, DateOrder.DMY): lambda: has(r"mtu\w*"),
        Layout(
            "NYISO", ZoneInfo("America/New_York"), us, r"lbmp\w*", dollars, _nyiso_side(table)
        ): lambda: has(r"lbmp\w*"),
        Layout("ERCOT", ZoneInfo("America/Chicago"), us, "settlementpointprice", dollars): lambda: (
            has("settlementpointprice")
        ),
        Layout("AEMO", _AUSTRALIAN_MARKET, None, "rrp", "AUD/MWh", Side.END): lambda: (
            has("rrp") and has("settlementdate")
        ),
        Layout("PJM", ZoneInfo("America/New_York"), us, r"totallmp\w*", dollars): lambda: has(
            r"totallmp\w*"
        ),
        Layout("CAISO", UTC, None, "mw|value|prc", dollars): lambda: (
            has("lmptype") and has("intervalstarttimegmt")
        ),
        Layout("Nord Pool", ZoneInfo("Europe/Oslo"), DateOrder.DMY): lambda: "elspot" in remarks,
        Layout("PVGIS", UTC, kind=Kind.SOLAR if has("p") else None, whole_hours=True): lambda: (
            "pvgis" in remarks
        ),
        Layout("DWD", UTC): lambda: has("messdatum"),
        Layout("NOAA ISD", UTC, None, "tmp", "0.1 °C", None, Kind.WEATHER, flag=r",\w$"): lambda: (
            has("reporttype") and has("tmp")
        ),
        Layout("NOAA LCD", kind=Kind.WEATHER, flag=r"(?<=\d)[sV]$", standard_time=True): lambda: (
            has("hourlydrybulbtemperature")
        ),
        Layout("NEM12", _AUSTRALIAN_MARKET): lambda: "nem12" in remarks,
    }
    return next((layout for layout, fits in known.items() if fits()), Layout())


def _nyiso_side(table: Table) -> Side:
    """Its real-time prices are stamped at their ends."""
    cells = (row[0][:16] for row in table.rows[:3])
    return Side.END if any(re.search(r"\d:(?!00)\d\d", cell) for cell in cells) else Side.START


def headless_table(path: Path, document: Document, spelling: Spelling) -> Table | None:
    """A file in one of the formats whose columns are known only by their places."""
    opening = document.content[:200].lstrip().replace('"', "")
    if re.match(r"100,NEM12|200,\w+,\w*,\w*,\w+,\w*,\w*,[kM]?(?:W|VAr)h,", opening, re.IGNORECASE):
        return _nem12(path, document, spelling)
    if opening.startswith("LOCATION,") and "\nDATA PERIODS," in document.content[:20_000]:
        return _epw(path, document, spelling)
    return None


def _rows(path: Path, document: Document) -> list[tuple[int, list[str]]]:
    return list(records_of(path, iter(document.content.split("\n")), ",", 1))


def _nem12(path: Path, document: Document, spelling: Spelling) -> Table:
    """Australia's meter data: a record 200 for each channel, and a record 300 for each day."""
    rows, lines, channel, unit, minutes = [], [], "", "", 0
    for line, row in _rows(path, document):
        if row[:1] == ["200"]:
            if len(row) < 9 or row[8] not in ("5", "15", "30"):
                raise InputError(f"{path}, row {line}: should give an interval of 5, 15 or 30")
            flow = {"E": "import", "B": "export"}.get(row[4][:1].upper(), "reactive")
            channel, unit, minutes = f"{row[1]} {row[4]} {flow}", row[7], int(row[8])
        elif row[:1] == ["300"]:
            if not minutes or len(row) < 2 + (count := 1440 // minutes):
                raise InputError(f"{path}, row {line}: is not a whole day of a channel")
            null = row[2 + count : 3 + count] == ["N"]
            for at, value in zip(range(0, 1440, minutes), row[2:], strict=False):
                rows.append(
                    [row[1], f"{at // 60:02}:{at % 60:02}", channel, "" if null else value, unit]
                )
                lines.append(line)
    if not rows:
        raise InputError(f"{path}: has no records 300, which hold the readings")
    headers = ("date", "start", "channel", "value", "unit")
    return Table(path, ",", headers, rows, lines, spelling, remarks=[["NEM12"]])


def _epw(path: Path, document: Document, spelling: Spelling) -> Table:
    """EnergyPlus weather. Its months come from different years, so it is a typical year."""
    records = _rows(path, document)
    data = [(line, row) for line, row in records[8:] if len(row) > 6]
    if not data:
        raise InputError(f"{path}: has no hours of weather")
    rows = [[*row[1:4], "" if row[6] == "99.9" else row[6]] for _, row in data]
    headers, zone = ("month", "day", "hour ending", "dry bulb (°C)"), records[0][1][8:9]
    return Table(
        path, ",", headers, rows, [n for n, _ in data], spelling, remarks=[["time zone", *zone]]
    )

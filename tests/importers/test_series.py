"""Files are read by what they hold. Each layout here is written from one known load."""

import gzip
import json
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from edgectl.commissioning.inspection import inspect_file
from edgectl.importers import documents
from edgectl.importers.series import read_series
from edgectl.importers.spelling import Kind, Side, Spelling, Wanted
from edgectl.system.errors import InputError
from tests.support.backtests import SHARED, saved

BERLIN = ZoneInfo("Europe/Berlin")
QUARTER = timedelta(minutes=15)
DAYS = {"winter": (1, 13), "spring": (3, 30), "autumn": (10, 26)}


def quarters(season):
    """The start and the end of each quarter-hour of three days, and its kW."""
    first = datetime(2024, *DAYS[season], tzinfo=BERLIN)
    start, end = first.astimezone(UTC), (first + timedelta(3)).astimezone(UTC)
    edges = [(start + n * QUARTER).astimezone(BERLIN) for n in range((end - start) // QUARTER + 1)]
    return [(edges[n], edges[n + 1], 800 + 4 * (n * 37 % 50)) for n in range(len(edges) - 1)]


def rows_of(header, line):
    return lambda rows: [*header.split("\n"), *(line(*row) for row in rows)]


def counter(rows):
    kwh = np.cumsum([5e6, *(kw / 4 for *_, kw in rows)])
    times = [rows[0][0], *(end for _, end, _ in rows)]
    return [
        "Time,Energy (Wh)",
        *(f"{t:%Y-%m-%d %H:%M},{1000 * x:.0f}" for t, x in zip(times, kwh, strict=True)),
    ]


def by_day(rows):
    days = {}
    for start, _, kw in rows:
        days.setdefault(start.date(), []).append(str(kw / 4))
    header = "Meter,Date,UOM," + ",".join(f"P{n}" for n in range(1, 101))
    return [
        header,
        *(f"7,{day},kWh," + ",".join(kwh + [""] * (100 - len(kwh))) for day, kwh in days.items()),
    ]


def numbered(rows):
    lines, seen = ["Settlement Date,Settlement Period,Import (kW)"], []
    for start, _, kw in rows:
        seen.append(start.date())
        lines.append(f"{start:%d/%m/%Y},{seen.count(start.date())},{kw}")
    return lines


def long_table(rows):
    channels = (("Received", 0), ("Delivered", 1))
    lines = (
        f"{a.isoformat()},{name},{share * kw / 4},KWH"
        for a, _, kw in rows
        for name, share in channels
    )
    return ["start,direction,quantity,uom", *lines]


LAYOUTS = {
    "ends by the clock after": rows_of(
        "Zeit;Wirkleistung [kW]", lambda _, b, kw: f"{b:%d.%m.%Y %H:%M};{kw},0"
    ),
    "ends by the clock before": rows_of(
        "Zeit;kWh", lambda a, _, kw: f"{a.replace(tzinfo=None) + QUARTER:%d.%m.%Y %H:%M};{kw // 4}"
    ),
    "an end of 00:00 on the same date": rows_of(
        "Date,End,kW", lambda a, b, kw: f"{a:%Y-%m-%d},{b:%H:%M},{kw}"
    ),
    "an interval in one cell": rows_of(
        "Date\tTime\tMW", lambda a, b, kw: f"{a:%d %b %Y}\t{a:%H:%M}-{b:%H:%M}\t{kw / 1000:.4f}"
    ),
    "a units row": rows_of(
        "Plant 3\nStamp,Voltage,Demand\n,V,kW", lambda a, _, kw: f"{a:%m/%d/%Y %I:%M %p},400,{kw}"
    ),
    "a unit in the preamble": rows_of(
        "Unit: kWh\nFrom,2024-01-01\n\nTime,Value", lambda a, _, kw: f"{a:%Y%m%d%H%M},{kw / 4}"
    ),
    "a unit in each cell": rows_of(
        "Time,Site",
        lambda a, _, kw: (
            f"{a.timestamp():.0f}000," + (f"{kw} kW" if kw < 900 else f"{kw / 1000} MW")
        ),
    ),
    "a UTC column": rows_of(
        "local,Time (UTC),load_w,cost",
        lambda a, _, kw: f"{a:%F %T},{a.astimezone(UTC):%F %T},{kw}000,3",
    ),
    "a zone in the preamble": rows_of(
        "# Time zone: Asia/Tokyo\nt,kW",
        lambda a, _, kw: f"{a.astimezone(ZoneInfo('Asia/Tokyo')):%F %T},{kw}",
    ),
    "parts": rows_of(
        "Year,Month,Day,Hour,Minute,Load kW", lambda a, _, kw: f"{a:%Y,%m,%d,%H,%M},{kw}"
    ),
    "newest first, with a total": lambda rows: [
        "time,kW",
        *(f"{a:%F %R},{kw}" for a, _, kw in rows[::-1]),
        "Total,9",
    ],
    "a time as a number": rows_of("Date,Time,kW", lambda a, _, kw: f"{a:%Y-%m-%d,%H%M},{kw}"),
    "a time as a day's fraction": rows_of(
        "Date,Time,kW", lambda a, _, kw: f"{a:%Y-%m-%d},{(a.hour + a.minute / 60) / 24:.6f},{kw}"
    ),
    "a weekday and a dotted time": rows_of(
        "Aika;kW", lambda a, _, kw: f"ti {a:%d.%m.%Y %H.%M};{kw}"
    ),
    "a range that looks like an offset": rows_of(
        "Zeit;kW", lambda a, b, kw: f"{a:%d.%m.%Y %H:%M}-{b:%H:%M};{kw}"
    ),
    "a time of revision": rows_of(
        "DATE,REVISED,START,kW", lambda a, _, kw: f"{a:%F},{a + timedelta(1):%F} 07:40,{a:%R},{kw}"
    ),
    "a column of zones": rows_of("Time,Time zone,kW", lambda a, _, kw: f"{a:%F %R,%z},{kw}"),
    "a zone in a sentence": rows_of(
        "All timestamps are UTC\nTime,kW", lambda a, _, kw: f"{a.astimezone(UTC):%F %R},{kw}"
    ),
    "a zone as Windows has it": rows_of(
        'Time zone,"(UTC+02:00) Helsinki, Kyiv"\nTime,kW',
        lambda a, _, kw: f"{a.astimezone(ZoneInfo('Europe/Helsinki')):%F %R},{kw}",
    ),
    "ends in UTC of local days": rows_of(
        "Time (UTC),kW", lambda _, b, kw: f"{b.astimezone(UTC):%F %R},{kw}"
    ),
    "registers that take turns": rows_of(
        "Time,Register,kW",
        lambda a, _, kw: "\n".join(
            f"{a.isoformat()},{flow} {'night' if a.hour < 7 else 'day'},{share * kw}"
            for flow, share in (("Import", 1), ("Export", 0))
        ),
    ),
    "a price beside it": rows_of(
        "Time,kWh,Rate ($/kWh)", lambda a, _, kw: f"{a:%F %R},{kw / 4},0.1"
    ),
    "periods under any name": lambda rows: ["Data,Kwadrans,kW", *numbered(rows)[1:]],
    "a counter": counter,
    "a row for each day": by_day,
    "numbered periods": numbered,
    "a long table": long_table,
}


def read(path, spelling=None, **wanted):
    return read_series(path, Wanted(**wanted), spelling or Spelling(), BERLIN)


def assert_is(found, rows):
    assert found.kind is Kind.LOAD
    assert found.series.edges.tolist() == [
        *(a.timestamp() for a, *_ in rows),
        rows[-1][1].timestamp(),
    ]
    assert found.values == pytest.approx([kw for *_, kw in rows])


@pytest.mark.parametrize("season", DAYS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_load(tmp_path, layout, season):
    rows = quarters(season)
    assert_is(read(saved(tmp_path, LAYOUTS[layout](rows))), rows)


def test_a_workbook_with_a_sheet_for_each_day_and_one_of_notes(tmp_path):
    book, rows = openpyxl.Workbook(), quarters("winter")
    book.active.append(["Exported by the utility"])
    for start, _, kw in rows:
        if (title := f"{start:%d}") not in book:
            book.create_sheet(title).append(["Date", "Start", "kWh"])
        book[title].append([start.date(), start.time(), kw / 4])
    book.save(tmp_path / "meter.xlsx")
    assert_is(read(tmp_path / "meter.xlsx"), rows)
    book["13"]["XFD1000000"] = 1
    book.save(tmp_path / "meter.xlsx")
    with pytest.raises(InputError, match="20,000,000 cells"):
        read(tmp_path / "meter.xlsx")


def test_archives_are_joined_and_held_to_the_limit_of_size(tmp_path, monkeypatch):
    header, *lines = LAYOUTS["parts"](rows := quarters("autumn"))
    with zipfile.ZipFile(path := tmp_path / "meter.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "\n".join([header, *lines[:50]]))
        archive.writestr("b.csv.gz", gzip.compress("\n".join([header, *lines[50:]]).encode()))
        archive.writestr("__MACOSX/._a.csv", b"\0\5")
        archive.writestr("readme.txt", "x" * 1_500_000)
    assert_is(read(path), rows)
    monkeypatch.setattr(documents, "MAX_MB", 1)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read(path)


HOURS = [f"2024-01-13 {hour:02}:00" for hour in range(24)]


@pytest.mark.parametrize(
    ("lines", "option", "spelling", "wanted", "first"),
    [
        (["time,value", *(f"{t},7" for t in HOURS)], "--unit", None, {"unit": "MW"}, 7000),
        (
            ["time,A (kW),B (kW)", *(f"{t},1,2" for t in HOURS)],
            "--column",
            None,
            {"columns": ("B",)},
            2,
        ),
        (
            ["time,meter,kW", *(f"{t},{n},{n}" for t in HOURS for n in (1, 2))],
            "--column",
            None,
            {"columns": ("2",)},
            2,
        ),
        (
            ["time,kW", *(f"{t},7" for t in HOURS[1:9])],
            "--stamps",
            Spelling(stamps=Side.END),
            {},
            7,
        ),
        (
            ["time,kWh", *(f"{HOURS[n]},{5 + 2 * n}" for n in range(4))],
            "--counter",
            Spelling(counter=True),
            {},
            2,
        ),
        (
            ["time,X EUR/MWh,Y EUR/MWh", *(f"{t},1,2" for t in HOURS)],
            "--area",
            None,
            {"area": "y"},
            2,
        ),
    ],
)
def test_a_real_doubt_names_the_option_that_settles_it(
    tmp_path, lines, option, spelling, wanted, first
):
    with pytest.raises(InputError, match=option):
        read(path := saved(tmp_path, lines))
    assert read(path, spelling, **wanted).values[0] == first


def test_a_counter_survives_a_glitch_a_reset_and_a_missing_reading(tmp_path):
    kwh = [9000 + 10 * n for n in range(60)] + [10 * n for n in range(1, 61)]
    kwh[7], kwh[20] = 0, ""
    start = datetime(2024, 1, 13, tzinfo=UTC)
    lines = ["time,kWh", *(f"{start + timedelta(hours=n)},{x}" for n, x in enumerate(kwh))]
    assert read(saved(tmp_path, lines)).values == pytest.approx(10)


def test_an_area_is_never_taken_for_its_neighbours_mean(tmp_path):
    header = "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh];"
    header += "∅ Anrainer DE/LU [€/MWh];DE/AT/LU [€/MWh];Österreich [€/MWh]"
    path = saved(tmp_path, [header, *(f"{t};{t};1;2;3;4" for t in HOURS)])
    assert [read(path, area=area).values[0] for area in ("DE-LU", "Anrainer", "AT")] == [1, 2, 4]


def test_extra_stamps_of_real_time_prices_count_for_their_own_length(tmp_path):
    stamps = [(f"00:{minute:02}:00", 10) for minute in range(5, 60, 5)] + [
        ("00:56:00", 610),
        ("01:00:00", 10),
    ]
    lines = ["Time Stamp,Name,LBMP ($/MWHr)", *(f"07/15/2024 {t},WEST,{p}" for t, p in stamps)]
    assert inspect_file(saved(tmp_path, lines), Wanted(), Spelling())["mean"] == 20


def test_gaps_are_listed_and_left_out_of_the_mean(tmp_path):
    lines = [
        "time,temp (°F)",
        *(
            f"{t},{'' if n in (3, 4) else 50 + 18 * (n == 2)}"
            for n, t in enumerate(HOURS)
            if n != 9
        ),
    ]
    found = inspect_file(saved(tmp_path, lines), Wanted(), Spelling())
    assert (found["kind"], found["gap_seconds"], found["timezone_assumed"]) == (
        "weather",
        3 * 3600,
        True,
    )
    assert found["gaps"][0] == ["2024-01-13T03:00:00Z", "2024-01-13T05:00:00Z"]
    assert found["mean"] == pytest.approx(10 + 10 / 21)


def test_a_typical_year_is_laid_on_a_leap_year_in_standard_time(tmp_path):
    days = [datetime(2001, 1, 1, tzinfo=UTC) + timedelta(hours=n) for n in range(8760)]
    lines = ["LOCATION,X,,,,,52,13,1.0,34", *["COMMENTS"] * 6, "DATA PERIODS,1"]
    lines += [f"{1990 + t.month},{t.month},{t.day},{t.hour + 1},60,?,{t.month},0" for t in days]
    found = read(saved(tmp_path, lines), year=2024)
    assert (len(found.values), found.series.edges[0]) == (
        8784,
        datetime(2024, 1, 1, tzinfo=BERLIN).timestamp(),
    )


EXPECTED = SHARED / "samples" / "expected.json"


@pytest.mark.skipif(not EXPECTED.exists(), reason="needs the samples of real layouts")
def test_the_samples_of_real_layouts():
    for name, right in json.loads(EXPECTED.read_text()).items():
        options, zone = right["options"], right["timezone"].split()[0]
        unit = options.partition("unit: ")[2] or ("kWh" if "register" in options else None)
        wanted = Wanted(area=options.partition("--area ")[2] or None, unit=unit, year=2024)
        found = inspect_file(
            EXPECTED.with_name(name), wanted, Spelling(ZoneInfo(zone) if "/" in zone else None)
        )
        assert found["start"] == right["first_utc"], name
        assert found.get("mean", right["mean_value"]) == pytest.approx(
            right["mean_value"], abs=1e-3
        ), name


def hourly(folder, header, cells):
    return saved(folder, [f"time,{header}", *map("{},{}".format, HOURS, cells)])


@pytest.mark.parametrize(
    "header", ["Prix (c€/kWh)", "Hinta (snt/kWh)", "Price per kWh (cents)", "Unit rate per kWh (p)"]
)
def test_hundredths_are_known_wherever_the_header_has_them(tmp_path, header):
    assert read(hourly(tmp_path, header, [8.5] * 24)).values == pytest.approx([85] * 24)


@pytest.mark.parametrize(
    ("header", "option"),
    [
        ("Ár (fillér/kWh),Other", "--unit"),
        ("Facility (kW),Total IT Load (kW)", "--column"),
        ("Main (kW),Chiller Consumption (kW)", "--column"),
        ("Energy (kWh),Demand (kW)", "--column"),
    ],
)
def test_one_word_does_not_settle_a_doubt(tmp_path, header, option):
    with pytest.raises(InputError, match=option):
        read(hourly(tmp_path, header, (f"{800 + n % 5},{900 - n % 7 * 40}" for n in range(24))))


def test_an_export_is_no_meter_unless_it_is_named(tmp_path):
    path = hourly(tmp_path, "Export (kW)", [5] * 24)
    with pytest.raises(InputError, match="does not sound like load"):
        read(path, kind=Kind.LOAD)
    assert read(path, kind=Kind.LOAD, columns=("Export",)).values[0] == 5


def test_registers_add_up_through_dropouts_and_status_words(tmp_path):
    cells = [f"{9000 + 100 * min(n, 12)},{7000 + 100 * max(n - 12, 0)}" for n in range(24)]
    cells[5:8], cells[15] = ["0,0"] * 3, "Timeout,Timeout"
    path = hourly(tmp_path, "Import T1 kWh,Import T2 kWh", cells)
    found = read(path, columns=("Import",), add=True)
    assert (found.form, set(found.values)) == ("counter", {100})


def test_nights_with_no_rows_have_no_sun(tmp_path):
    lines = [
        f"2024-06-0{day} {h:02}:00,{50 - (h - 12) ** 2}" for day in (1, 2) for h in range(6, 19)
    ]
    series = read(saved(tmp_path, ["time,PV (kW)", *lines])).series
    assert series.means("solar_kw", series.edges[0] + 3600 * np.array([13, 24])).tolist() == [0]


def test_winter_time_in_a_summer_header_is_asked_about(tmp_path):
    path = saved(tmp_path, ["Start (EST),kW", *(f"2024-07-01 {h:02}:00,5" for h in range(24))])
    with pytest.raises(InputError, match=r"--timezone Etc/GMT\+5"):
        read(path)
    found = read(path, Spelling(timezone=ZoneInfo("Etc/GMT+5")))
    assert found.series.edges[0] == datetime(2024, 7, 1, 5, tzinfo=UTC).timestamp()


def test_a_column_for_each_day(tmp_path):
    rows = quarters("winter")
    lines = (f"{rows[n][0]:%R}," + ",".join(str(kw) for *_, kw in rows[n::96]) for n in range(96))
    path = saved(tmp_path, ["Time,2024-01-13,2024-01-14,2024-01-15", *lines])
    assert_is(read(path, unit="kW"), rows)

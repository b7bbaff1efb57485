import pytest

from edgectl.importers.spelling import Spelling
from edgectl.importers.traces import read_trace
from edgectl.model.times import rfc3339
from edgectl.system.errors import InputError
from tests.support.backtests import at, bare_site, saved

START = at("2024-01-01T00:00Z")
SOLAR = {"capacity_kw": 100}


def rows(minutes, values=None, header="time,price_per_mwh"):
    values = values or range(len(minutes))
    return [
        header,
        *(f"{rfc3339(START + 60 * m)},{v}" for m, v in zip(minutes, values, strict=True)),
    ]


def prices(folder, lines, site=None, **answers):
    recording = read_trace(site or bare_site(), saved(folder, lines), spelling=Spelling(**answers))
    return recording.trace.price_per_mwh.tolist()


def test_finer_rows_are_averaged_and_coarser_ones_held(tmp_path):
    assert prices(tmp_path, rows([0, 15, 30, 45], [40, 60, 80, 100])) == [70]
    assert prices(tmp_path, rows([0, 60], [0, -400]), bare_site(slot_seconds=1800)) == [
        0,
        0,
        -400,
        -400,
    ]


def test_only_whole_slots_are_kept_and_that_is_said(tmp_path):
    trace = read_trace(bare_site(), saved(tmp_path, rows([30, 60, 90, 120], [9, 2, 4, 9]))).trace
    assert (trace.starts.tolist(), trace.price_per_mwh.tolist()) == ([START + 3600], [3])
    assert any("left out 1 h" in note for note in trace.notes)


@pytest.mark.parametrize("steps", [(60, 15), (15, 60)])
def test_a_market_may_change_its_interval(tmp_path, steps):
    minutes = [*range(0, 1440, steps[0]), *range(1440, 2880, steps[1])]
    assert prices(tmp_path, rows(minutes, [m // 60 for m in minutes])) == list(range(48))


def test_a_missing_quarter_hour_among_days_of_hours_is_a_gap(tmp_path):
    minutes = [*range(0, 14400, 60), *range(14400, 15840, 15)]
    minutes.remove(15015)
    with pytest.raises(InputError, match="a gap of 15 min"):
        prices(tmp_path, rows(minutes))


def test_order_and_copies_do_not_matter(tmp_path):
    assert prices(tmp_path, rows([120, 0, 60, 60], [3, 1, 2, 2])) == [1, 2, 3]
    with pytest.raises(InputError, match=r"row 4: .* is also in row 3, with other values"):
        prices(tmp_path, rows([0, 60, 60]))


@pytest.mark.parametrize(
    "lines", [rows([0, 60, 240, 300], [1, 2, 5, 6]), rows(range(0, 360, 60), [1, 2, "", "-", 5, 6])]
)
def test_a_gap_names_its_row_and_the_option_that_settles_it(tmp_path, lines):
    message = r"row 4: .*a gap of 2 h from 2024-01-01 02:00 UTC.*--fill-gaps 2$"
    with pytest.raises(InputError, match=message):
        prices(tmp_path, lines, fill_gaps_hours=1)
    assert prices(tmp_path, lines, fill_gaps_hours=2) == [1, 2, 2, 2, 5, 6]


@pytest.mark.parametrize(("day", "slots"), [("2026-03-29", 92), ("2026-10-25", 100)])
def test_a_day_on_which_the_clocks_change(tmp_path, day, slots):
    site = bare_site("Europe/Berlin", 900)
    hours = [0, 1, *([2, 2] if slots == 100 else []), *range(3, 24)]
    stamps = [f"{day} {hour:02}:{minute:02}" for hour in hours for minute in (0, 15, 30, 45)]
    lines = ["time,price_per_mwh", *(f"{stamp},{n}" for n, stamp in enumerate(stamps))]
    assert prices(tmp_path, lines, site) == list(range(slots))


def test_units_come_from_the_headers(tmp_path):
    header = "Time,Price (ct/kWh),Load [MW],PV (W),Outdoor °F,remark"
    path = saved(tmp_path, rows([0, 60], ["12.5,1.5,2000,50,x"] * 2, header))
    trace = read_trace(bare_site(solar=SOLAR), path).trace
    first = [trace.price_per_mwh[0], trace.load_kw[0], trace.solar_kw[0], trace.ambient_c[0]]
    assert first == [125, 1500, 2, 10]
    assert trace.notes == ('data.csv: columns not used: "remark".',)


def test_what_is_missing_is_named(tmp_path):
    path = saved(tmp_path, rows([0, 60]))
    recording = read_trace(bare_site(solar=SOLAR, place={"ambient_c": 7}), path)
    assert (recording.trace.load_kw[0], recording.trace.ambient_c[0]) == (100, 7)
    assert [lack.partition(":")[0] for lack in recording.lacks] == [
        "No measured load",
        "No solar output",
    ]
    with pytest.raises(InputError, match=r"load_kw under \[site\]"):
        read_trace(bare_site(place={"load_kw": None}), path)


@pytest.mark.parametrize(
    ("header", "value", "message"),
    [
        ("price_per_mwh,load_kw", "1,-5", "row 2: load_kw .* is negative"),
        ("price_per_mwh,load_kw", "1,420000", "plausible_kw"),
        ("price_per_mwh,solar_kw", "1,-80", "is negative"),
        ("price_per_mwh,ambient_c", "1,86", "ambient_f"),
        ("price_per_mwh,load", "1,5", "names no unit"),
        ("price_per_mwh,load_kw", "1,", "has no values"),
        ("price,load_kw", "1,5", "no column price_per_mwh.*--prices"),
    ],
)
def test_what_cannot_be_right_is_refused(tmp_path, header, value, message):
    with pytest.raises(InputError, match=message):
        prices(tmp_path, rows([0, 60], [value] * 2, f"time,{header}"), bare_site(solar=SOLAR))


def test_an_export_and_a_recording_meet_where_they_overlap(tmp_path):
    load = saved(tmp_path, rows([0, 60, 120], [10, 20, 30], "time,load_kw"), "load.csv")
    export = saved(tmp_path, rows([60, 120, 180], [1, 2, 3]))
    trace = read_trace(bare_site(), load, export).trace
    assert (trace.load_kw.tolist(), trace.price_per_mwh.tolist()) == ([20, 30], [1, 2])
    with pytest.raises(InputError, match=r"load\.csv covers .* not one whole slot"):
        read_trace(bare_site(), load, saved(tmp_path, rows([600, 660])))


def test_too_many_slots_are_refused(tmp_path):
    with pytest.raises(InputError, match="limit of 1,100,000 slots"):
        prices(tmp_path, rows([0, 500_000]), bare_site(slot_seconds=2))

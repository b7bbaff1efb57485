from zoneinfo import ZoneInfo

import pytest

from edgectl.importers.spelling import DateOrder, RepeatedHour, Spelling
from edgectl.importers.stamps import TIME_NAMES, read_times, time_column
from edgectl.importers.table import read_table
from edgectl.system.errors import InputError
from tests.support.backtests import at, saved


def times(folder, cells, header="time", series=True, **answers):
    path = saved(folder, [f"{header};x", *(f"{cell};1" for cell in cells)])
    column = time_column(read_table(path, TIME_NAMES, Spelling(**answers)))
    return read_times(column, ZoneInfo("Europe/Berlin"), series=series).tolist()


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-07-25T13:00:00Z", "2024-07-25t13:00:00z", "2024-07-25 08:00:00.000-05:00"),
        *("2024-07-25 15:00", "2024/07/25 15:00:00", "25.07.2024 15:00", "25.7.24, 15:00 Uhr"),
        *("7/25/2024 3:00 PM", "7/25/24 3pm", "25/07/2024 15:00", "25-Jul-2024 15:00"),
        *("Jul 25, 2024 3:00 PM", "25. Juli 2024 15:00", "Thu, 25 Jul 2024 13:00:00 GMT"),
        *("2024-07-25 13:00 UTC", "25.07.2024 15:00 (CEST)", "25/07/2024 14:00 UTC+1"),
        *("1721912400", "1721912400000", "45498,625", "20240725T130000Z"),
    ],
)
def test_spellings(tmp_path, cell):
    assert times(tmp_path, [cell]) == [at("2024-07-25T13:00Z")]


def test_midnight_and_noon(tmp_path):
    cells = ["2024-01-01 24:00", "2024-01-02 12:00 AM", "2024-01-02", "2024-01-02 12:00 PM"]
    assert times(tmp_path, cells) == [at("2024-01-01T23:00Z")] * 3 + [at("2024-01-02T11:00Z")]


def test_the_zone_may_come_from_the_header_or_the_user(tmp_path):
    noon = [at("2024-01-20T12:00Z")]
    assert times(tmp_path, ["2024-01-20 12:00"], "Time (UTC)") == noon
    assert times(tmp_path, ["2024-01-20 07:00"], timezone=ZoneInfo("America/New_York")) == noon
    assert times(tmp_path, ["20.01.2024;13:00"], "Date;Time") == noon


def test_day_against_month_is_never_guessed(tmp_path):
    with pytest.raises(InputError, match=r'row 2: time "01/02/2024 01:00" .* --date-order dmy'):
        times(tmp_path, ["01/02/2024 01:00"])
    assert times(tmp_path, ["01/02/2024 01:00"], date_order=DateOrder.MDY) == [at("2024-01-02T00Z")]
    assert times(tmp_path, ["01/02/2024 01:00", "13/02/2024"])[0] == at("2024-02-01T00Z")
    with pytest.raises(InputError, match="or ymd"):
        times(tmp_path, ["24-02-01 01:00"])


def test_a_series_shows_the_repeated_hour_in_order(tmp_path):
    cells = [f"2024-10-27 0{hour}:00" for hour in (1, 2, 2, 3)]
    expected = [at("2024-10-26T23:00Z") + 3600 * n for n in range(4)]
    assert times(tmp_path, cells) == expected
    assert times(tmp_path, cells[::-1]) == expected[::-1]


def test_a_list_must_be_told_which_repeated_hour(tmp_path):
    with pytest.raises(InputError, match=r"row 2: .* --repeated-hour first"):
        times(tmp_path, ["2024-10-27 02:30"], series=False)
    second = times(tmp_path, ["2024-10-27 02:30"], series=False, repeated_hour=RepeatedHour.SECOND)
    assert second == [at("2024-10-27T01:30Z")]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("2024-03-31 02:30", "does not exist in Europe/Berlin.*--timezone"),
        ("2024-01-20 12:00 CST", "is not a time of Europe/Berlin"),
        ("30.02.2024 00:00", "is not a date"),
        ("2024-01-20 25:00", "is not a date"),
        ("0001-01-01 00:00", "is not between"),
        ("", "is empty"),
    ],
)
def test_a_bad_time_names_its_row(tmp_path, cell, message):
    with pytest.raises(InputError, match=f"row 3: .*{message}"):
        times(tmp_path, ["2024-01-01 00:00", cell])

from datetime import UTC

import pytest

from edgectl.importers.jobs import read_jobs
from edgectl.system.errors import InputError
from tests.support.backtests import at, saved

HEADER = "job_id,arrival,deadline,max_power_kw,energy_kwh"
WINDOW = "2024-01-01T00:00Z,2024-01-01T06:00Z"


def read(folder, *lines):
    return read_jobs(saved(folder, lines), UTC)[0]


def test_a_job_keeps_its_id_and_is_interruptible_unless_marked(tmp_path):
    lines = (f"007,{WINDOW},5,20,FALSE", f"1e3,{WINDOW},5,1,yes", f"NA,{WINDOW},5,1,")
    jobs = read(tmp_path, f"{HEADER},Interruptible", *lines)
    assert jobs.ids == ("007", "1e3", "NA")
    assert jobs.interruptible.tolist() == [False, True, True]
    first = (jobs.arrival[0], jobs.deadline[0], jobs.max_power_kw[0], jobs.energy_kwh[0])
    assert first == (at("2024-01-01T00:00Z"), at("2024-01-01T06:00Z"), 5, 20)
    assert read(tmp_path, HEADER, f"a,{WINDOW},5,20").interruptible.tolist() == [True]


def test_a_list_may_be_empty(tmp_path):
    assert read(tmp_path, HEADER).ids == ()


def test_the_deadlines_can_settle_the_arrivals_order_of_day_and_month(tmp_path):
    jobs = read(tmp_path, HEADER, "a,12/01/2024 10:00,13/01/2024 10:00,5,20")
    assert jobs.arrival[0] == at("2024-01-12T10:00Z")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"a,{WINDOW},5,20", "is also in row 2"),
        (f",{WINDOW},5,20", "is empty"),
        ("b,2024-01-02T00:00Z,2024-01-01T00:00Z,5,20", "after the job's arrival"),
        (f"b,{WINDOW},0,20", "above 0"),
        (f"b,{WINDOW},5,-1", "from 0"),
        (f"b,{WINDOW},5", "has no value"),
        (f"b,{WINDOW},5,20,maybe", "true or false"),
    ],
)
def test_a_bad_job_names_its_row(tmp_path, line, message):
    with pytest.raises(InputError, match=f"row 3: .*{message}"):
        read(tmp_path, f"{HEADER},interruptible", f"a,{WINDOW},5,20", line)

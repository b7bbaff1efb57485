import contextlib
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgectl.importers import documents
from edgectl.importers.jobs import read_jobs
from edgectl.importers.table import read_table
from edgectl.importers.traces import read_trace
from edgectl.importers.writing import from_inert, inert, write_table
from edgectl.system.errors import InputError
from tests.support.backtests import bare_site, saved

CLEAN = "job_id,power_kw\nBüro,1\nb,2\n"


def contents(path):
    table = read_table(path, ["job_id"])
    return table.require("job_id").texts(), table.require("power_kw").cells


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, line_end):
    path = saved(tmp_path, CLEAN.replace("\n", line_end), encoding=encoding)
    assert contents(path) == (["Büro", "b"], ["1", "2"])


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.rstrip(),
        "sep=;\n" + CLEAN.replace(",", ";"),
        'Jobs, as of "May\n\n' + CLEAN,
        '"Job ID", "Power (kW)"\n"Büro", "1"\n\n,\n# a remark\nb , 2\n',
        "job_id,power_kw\nBüro,1\n\ufeffjob_id,power_kw\nb,2\n",
        CLEAN + "Total,3\n\nExported by the scheduler\n",
    ],
)
def test_a_file_reads_as_its_clean_form(tmp_path, text):
    assert contents(saved(tmp_path, text)) == (["Büro", "b"], ["1", "2"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("1,2\n3,4\n", "no header that names a column job_id"),
        ("title\n\njob_id,power_kw\na,1,5\n", "row 4: has 3 cells under 2 headers"),
        ("job_id,power\na,1\n", 'no column power_kw, only "job_id", "power"'),
        ("job_id,power_kw,Power kW\na,1,2\n", "two columns"),
        ("PK\x03\x04", "damaged or encrypted archive"),
        ("job_id\n\x00\x00\x00a", "not a text file"),
        pytest.param('job_id,power_kw\n"' + "a" * 200_000, "row 2: a cell is longer", id="long"),
        pytest.param("job_id" + ",a" * 5000, "4,000 columns", id="wide"),
        pytest.param("job_id" + ",a" * 3000 + "\n1" * 9000, "has 1 cells", id="hollow"),
        pytest.param("job_id" + "\n" * 2_000_001, "2,000,000 rows", id="tall"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        contents(saved(tmp_path, text))


def test_one_stray_byte_spoils_no_other_letter(tmp_path):
    path = tmp_path / "mixed.csv"
    path.write_bytes(CLEAN.encode() + "é,3".encode("cp1252"))
    assert contents(path)[0] == ["Büro", "b", "é"]


def test_an_endless_or_absent_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(documents, "MAX_MB", 1)
    with pytest.raises(InputError, match="limit of 1 MB"):
        contents(saved(tmp_path, "a" * 1_000_001))
    with pytest.raises(InputError, match="No such file"):
        contents(tmp_path / "absent.csv")


def test_a_message_spells_out_control_characters(tmp_path):
    with pytest.raises(InputError) as caught:
        contents(saved(tmp_path, "job_id,\x1b[2J\na,1\n"))
    assert "\x1b" not in str(caught.value)


@pytest.mark.parametrize("text", ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "\t=1", " =1", "'=1"])
def test_a_formula_is_written_as_text_and_read_back(tmp_path, text):
    file = io.StringIO()
    write_table(file, ["job_id", "power_kw"], [(text, -1.5), ('a,"b"', 100.0), ("-7", None)])
    assert file.getvalue().splitlines()[1] == f"'{text},-1.5"
    assert contents(saved(tmp_path, file.getvalue())) == (
        [text, 'a,"b"', "-7"],
        ["-1.5", "100", ""],
    )


@settings(derandomize=True, deadline=None)
@given(st.text("'=-+@ a1"))
def test_no_two_texts_are_written_alike(text):
    assert from_inert(inert(text)) == text


PIECES = [
    *("2024-01-01T00:00Z", "2024-01-01 01:00", "1/2/24", "31.02.2024 24:00", "9999-12-31 24:00"),
    *("1 Jan 2024 3pm +99", "45000.5", "1,234", "1e999", "5", "-", "", '"', "é", "\n", "(", "."),
]


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(st.lists(st.sampled_from(PIECES), min_size=5, max_size=5), max_size=4))
def test_any_cells_give_a_result_or_a_message(tmp_path_factory, rows):
    folder, body = tmp_path_factory.mktemp("fuzz"), [";".join(row) for row in rows]
    site = bare_site("Europe/Berlin")
    with contextlib.suppress(InputError):
        path = saved(folder, ["time;price_per_mwh;load_kw;solar_kw;ambient_c", *body])
        assert len(read_trace(site, path).trace.starts) > 0
    with contextlib.suppress(InputError):
        path = saved(folder, ["job_id;arrival;deadline;max_power_kw;energy_kwh", *body])
        jobs, _ = read_jobs(path, site.timezone)
        assert (jobs.deadline > jobs.arrival).all()

import numpy as np
import pytest

from edgectl.importers.numbers import read_numbers
from edgectl.importers.spelling import DecimalMark, Spelling
from edgectl.importers.table import read_table
from edgectl.system.errors import InputError
from tests.support.backtests import saved


def numbers(folder, cells, other="x", separator=";", decimal=None):
    rows = [f"other{separator}load_kw", *(f'{other}{separator}"{cell}"' for cell in cells)]
    table = read_table(saved(folder, rows), ["load_kw"], Spelling(decimal=decimal))
    return read_numbers(table.require("load_kw")).tolist()


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, 1234.5) for cell in ("1234.5", "1234,5", "1,234.50", "1.234,5", "1 234,5")),
        *((cell, 1234.5) for cell in ("1'234.5", "1\u202f234,5", "1,2345E+03", "+1234.5 kW")),
        *((cell, -0.5) for cell in ("-.5", "−0,5", "(0.5)", "0.5-", "-$0.50", "-0,500")),
        ("1.234.567", 1234567),
        ("0", 0),
    ],
)
def test_spellings(tmp_path, cell, value):
    assert numbers(tmp_path, [cell]) == [value]


def test_missing_is_never_zero(tmp_path):
    assert np.isnan(numbers(tmp_path, ["", "-", "N/A", "NaN", "null", "n/e"])).all()


@pytest.mark.parametrize("cell", ["12 MW", "1_000", "inf", "1e999", "1,2,3", "5%", "e5", "12:30"])
def test_what_is_no_number_names_its_row(tmp_path, cell):
    with pytest.raises(InputError, match="row 3: load_kw"):
        numbers(tmp_path, ["1", cell])


def test_a_mark_is_settled_by_the_column_then_the_file_then_the_user(tmp_path):
    assert numbers(tmp_path, ["1.234", "5,5"], other="0.5") == [1234, 5.5]
    assert numbers(tmp_path, ["1.234"], other="0,5") == [1234]
    assert numbers(tmp_path, ["1,234"], other="0,5") == [1.234]
    assert numbers(tmp_path, ["1.234"], separator=",") == [1.234]
    assert numbers(tmp_path, ["1.234"], decimal=DecimalMark.COMMA) == [1234]
    for cell, separator in (("1.234", ";"), ("1,234", ",")):
        with pytest.raises(InputError, match=r"row 2: .* --decimal point or --decimal comma"):
            numbers(tmp_path, [cell], separator=separator)

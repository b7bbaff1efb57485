"""The reference, and the example's commented keys, against the models."""

import json
import re

import pytest

from edgectl.config.errors import keys_of, table_in
from edgectl.config.loader import load_config
from edgectl.config.root import Config
from tests.support.backtests import EXAMPLE, ROOT, saved

DOCS = ROOT / "docs"
_, *PARTS = re.split(
    r"^## `\[+([\w.]+)\]+`$", (DOCS / "configuration.md").read_text("utf-8"), flags=re.M
)
SECTIONS = dict(zip(PARTS[::2], PARTS[1::2], strict=True))


def tables(model, above=""):
    for key, field in keys_of(model).items():
        if inner := table_in(field.annotation):
            yield above + key, inner
            yield from tables(inner, f"{above}{key}.")


TABLES = dict(tables(Config))


def test_each_table_has_a_section():
    assert SECTIONS.keys() == TABLES.keys()


@pytest.mark.parametrize("table", TABLES)
def test_each_key_is_listed_with_its_default(table):
    fields = {k: f for k, f in keys_of(TABLES[table]).items() if not table_in(f.annotation)}
    if elsewhere := re.search(r"Its keys are in \[.*\]\((.*)\)", SECTIONS[table]):
        page = (DOCS / elsewhere[1]).read_text("utf-8")
        assert [key for key in fields if not re.search(rf"`{key}\b", page)] == []
        return
    listed = dict(re.findall(r"^\| `(\w+)` \|(.*?)\|", SECTIONS[table], re.M))
    assert listed.keys() == fields.keys()
    for key, field in fields.items():
        shown, default = listed[key].strip(' `"'), field.default
        if field.is_required() or default in (None, ()):
            assert (shown == "") == field.is_required(), key
        elif type(default) in (int, float):
            assert float(shown) == default, key
        elif type(default) is tuple:
            assert shown == json.dumps(default), key
        else:
            assert shown and str(default).lower().startswith(shown.lower()), key


def test_the_example_is_valid_with_every_commented_key_in_use(tmp_path):
    text = re.sub(r"^# (?=\[\[|\w+ = )", "", EXAMPLE.read_text("utf-8"), flags=re.M)
    config = load_config(saved(tmp_path, text, "site.toml"))
    assert (len(config.sources), len(config.market.adder), config.mqtt.tls) == (1, 1, True)

"""Reads the configuration file. A message never repeats a line of it, which may hold a secret."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from edgectl.config.errors import describe_faults
from edgectl.config.root import Config
from edgectl.config.urdb import with_urdb
from edgectl.system.errors import InputError
from edgectl.system.text import printable, read_text

MAX_MB = 4
_MOST_FAULTS_SHOWN = 10
_DEEP_KEY = re.compile(r"""^[ \t\[]*+(?:[\w"' \t-]++\.){32}|[{,](?:[\w"' \t-]++\.){32}""", re.M)
_ASSIGNMENT = re.compile(r"\s*([A-Za-z_][\w.-]{0,60})\s*([=:])\s*(.*)")
_TABLE = re.compile(r"^[ \t]*\[+ *([\w.]{1,60}) *\]", re.M)
_CURES = (
    (r"[“”„‘’]", "Use straight quotation marks"),
    (r"^-?\d+,\d", "Write a number with a decimal point and no thousands mark"),
    (r"^(?i:true|false|yes|no|on|off)\b", "Write true or false, in lower case"),
    (r"^\d\d?:\d\d", 'Put a time of day in quotation marks, as "13:00"'),
    (r"^-?[\d.]+ *[A-Za-z°%]", "Write the number alone; the key names its unit"),
    (r'^".*\\', "Put text with backslashes in 'single quotation marks'"),
    (r"^[^\W\d]|^/", 'Put text in "quotation marks"'),
)


def load_config(path: Path) -> Config:
    market = (tables := _read_tables(path)).get("market")
    if not isinstance(market, dict) or "urdb_file" not in market:
        return _validated(path, tables)
    # A past peak may name one of the record's charges.
    own = _validated(path, tables | {"market": market | {"past_peak": []}})
    record = path.parent / str(own.market.urdb_file)
    return _validated(f"{path}, with {record}", tables | {"market": with_urdb(market, record)})


def load_for_release(path: Path) -> Config:
    """A fault elsewhere in the file must not keep a bridge from finding its journal."""
    try:
        return load_config(path)
    except InputError:
        state = _read_tables(path).get("state", {})
        return _validated(path, {"site": {"name": "site"}, "state": state})


def _validated(path: Path | str, tables: dict[str, Any]) -> Config:
    try:
        return Config.model_validate(tables)
    except ValidationError as error:
        faults = describe_faults(Config, tables, error)
    if len(faults) == 1:
        raise InputError(f"{path}: {faults[0]}")
    shown = faults[:_MOST_FAULTS_SHOWN] + ["…"] * (len(faults) > _MOST_FAULTS_SHOWN)
    raise InputError("\n  ".join([f"{path} has {len(faults):,} faults:", *shown]))


def _read_tables(path: Path) -> dict[str, Any]:
    content, legacy = read_text(path, MAX_MB)
    tables = _parse(path, content)
    if legacy and tables != _parse(path, re.sub(r"[^\x00-\x7f]", "?", content)):
        lines = enumerate(content.split("\n"), 1)
        number = next((n for n, line in lines if not line.partition("#")[0].isascii()), 1)
        raise InputError(
            f"{path}, line {number}: a value has letters beyond ASCII, and the file does not say "
            "in which code page. Save it as UTF-8"
        )
    return tables


def _parse(path: Path, content: str) -> dict[str, Any]:
    try:
        if _DEEP_KEY.search(content):
            raise RecursionError
        return tomllib.loads(content)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_fault(path, content, str(error))) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: is nested too deeply, or holds a far too long number") from None


def _syntax_fault(path: Path, content: str, message: str) -> str:
    lines = content.rstrip("\n").split("\n")
    problem, _, place = message.rpartition(" (at ")
    found = re.search(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    fault = f"is not valid TOML: {printable(problem[:200])}"
    assignment = _ASSIGNMENT.match(lines[number - 1].replace("\u00a0", " "))
    if assignment is None:
        return f"{path}, line {number}: {fault}"
    key, sign, value = assignment.groups()
    cures = [cure for pattern, cure in _CURES if re.search(pattern, value[:200])]
    if "overwrite" in problem:
        cures = ["The key is set twice"]
    elif sign == ":":
        cures = ["Write key = value"]
    elif "\u00a0" in lines[number - 1]:
        cures = ["Replace its no-break spaces with plain ones"]
    table = _TABLE.findall("\n".join(lines[:number]))[-1:]
    return ". ".join([f"{path}, line {number}: {'.'.join([*table, key])} {fault}", *cures[:1]])

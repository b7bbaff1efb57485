"""What is wrong with a configuration, as the key at fault and what it should be.

Only a number or a truth value is repeated in a message, and not even that under a secret's name.
"""

import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from edgectl.system.text import printable

Model = type[BaseModel]

_SECRET = re.compile(r"pass|secret|token|pwd", re.IGNORECASE)
_NUMBER = "should be a number, without quotation marks"
_TIME = 'should be a time of day, such as "13:00"'
_SHOULD = {
    "float_type": _NUMBER,
    "float_parsing": _NUMBER,
    "int_type": "should be a whole number, without quotation marks or a decimal point",
    "bool_type": "should be true or false, without quotation marks",
    "string_type": "should be text in quotation marks",
    "path_type": "should be a path in quotation marks",
    "time_type": _TIME,
    "time_parsing": _TIME,
    "missing": "is missing",
    "greater_than": "should be above {gt:,.10g}",
    "greater_than_equal": "should be at least {ge:,.10g}",
    "less_than": "should be below {lt:,.10g}",
    "less_than_equal": "should be at most {le:,.10g}",
}


def keys_of(model: Model) -> dict[str, FieldInfo]:
    return {field.alias or name: field for name, field in model.model_fields.items()}


def table_in(annotation: Any) -> Model | None:
    """The model of a key that is a table or a list of tables."""
    if get_origin(annotation) is None:
        is_model = isinstance(annotation, type) and issubclass(annotation, BaseModel)
        return annotation if is_model else None
    return next(filter(None, map(table_in, get_args(annotation))), None)


def all_keys(model: Model, above: str = "") -> Iterator[str]:
    """Each key that holds a value, with its tables: market.adder.start."""
    for key, field in keys_of(model).items():
        inner = table_in(field.annotation)
        yield from all_keys(inner, f"{above}{key}.") if inner else [above + key]


def describe_faults(root: Model, tables: dict[str, Any], error: ValidationError) -> list[str]:
    faults: dict[str, str] = {}
    meant = set()
    for detail in error.errors(include_url=False)[:1000]:
        place, key, model = _locate(root, tables, detail["loc"])
        if detail["type"] == "extra_forbidden":
            close = get_close_matches(key.lower()[:80], keys_of(model), 1) or [
                known for known in keys_of(model) if known.startswith(key.lower() + "_")
            ]
            meant |= {place.rpartition(".")[0] + "." + known for known in close[:1]}
            faults[place] = f"{place} is not a key of edgectl. {_instead(root, model, key, close)}"
        else:
            faults.setdefault(place, _sentence(place, _should(detail, place, key, model), model))
    misspelt = {place.lstrip(".") for place in meant}
    return [
        fault for place, fault in faults.items() if place not in misspelt or "missing" not in fault
    ]


def _locate(root: Model, tables: Any, steps: tuple[int | str, ...]) -> tuple[str, str, Model]:
    """The place as the user would write it, its last key, and the model that has that key."""
    place, key, owner = "", "", root
    model: Model | None = root
    for step in steps:
        if isinstance(step, int) and isinstance(tables, list):
            tables = tables[step]
            name = tables.get("name") if isinstance(tables, dict) else None
            place += f"[{printable(name[:60]) if name and isinstance(name, str) else step + 1}]"
        elif isinstance(tables, dict) and isinstance(step, str) and (model or step in tables):
            tables, key, owner = tables.get(step), step, model or owner
            place += "." + printable(step[:60])
            field = keys_of(model).get(step) if model else None
            model = table_in(field.annotation) if field else None
    return place.lstrip("."), key, owner


def _instead(root: Model, model: Model, key: str, close: list[str]) -> str:
    if _SECRET.search(key) and "password_file" in keys_of(model):
        return "Keep the password in a file of its own, and name that in password_file"
    homes = [known.rpartition(".")[0] for known in all_keys(root) if known.endswith(f".{key}")]
    if homes and (not close or len(homes) == 1):
        also = f", or did you mean {close[0]}?" if close else ""
        return f"It belongs in the table {' or '.join(homes)}{also}"
    if close:
        return f"Did you mean {close[0]}?"
    return f"Here it knows {', '.join(keys_of(model))}"


def _should(detail: Mapping[str, Any], place: str, key: str, model: Model) -> str:
    kind, value = detail["type"], detail["input"]
    field = keys_of(model).get(key)
    table = field and table_in(field.annotation)
    header = re.sub(r"\[.*?\]", "", place)
    if kind in ("tuple_type", "list_type"):
        return f"should be written [[{header}]]" if table else "should be a list in [brackets]"
    if kind in ("model_type", "model_attributes_type", "dict_type"):
        return "should be a table" + f", written [{header}]" * (not place.endswith("]"))
    if kind == "missing" and table:
        needed = [name for name, inner in keys_of(table).items() if inner.is_required()]
        return f"is missing. Add the table [{header}] with {', '.join(needed)}"
    words = str(detail["msg"]).removeprefix("Value error, ")
    words = re.sub(r"^(Input|String|Tuple|List|Value) (?=should)", "", words)
    if kind in _SHOULD:
        words = _SHOULD[kind].format_map(detail.get("ctx", {}))
    if isinstance(value, int | float) and abs(value) < 1e30 and not _SECRET.search(key):
        words += f" (it is {str(value).lower()})"
    return printable(words[:600])


def _sentence(place: str, words: str, model: Model) -> str:
    """A rule between a table's keys starts with the key at fault, which joins the place."""
    first = words.partition(" ")[0]
    if first in ("should", "is"):
        return f"{place or 'the file'} {words}"
    field = keys_of(model).get(re.sub(r"\[.*?\]", "", place).rpartition(".")[2])
    table = table_in(field.annotation) if field else None
    if table and first in keys_of(table):
        return f"{place}.{words}"
    return f"{place}: {words}" if place else words

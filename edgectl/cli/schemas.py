"""`edgectl schemas`"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from edgectl.system.errors import InputError
from edgectl.system.text import counted

OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write a file for each topic, and print none.")
]


def schemas(out: OutOption = None) -> None:
    """Print the JSON Schemas of edgectl's own messages, by topic."""
    by_topic = message_schemas()
    if out is None:
        print(_pretty(by_topic), end="")
        return
    try:
        out.mkdir(parents=True, exist_ok=True)
        for topic, schema in by_topic.items():
            (out / f"{topic.replace('/', '.')}.json").write_text(_pretty(schema), "utf-8")
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    print(f"Wrote {counted(len(by_topic), 'schema')} to {out}")


def message_schemas() -> dict[str, dict[str, Any]]:
    """By topic, less the site's prefix and the name of a zone, battery or group."""
    from pydantic import BaseModel
    from pydantic.json_schema import GenerateJsonSchema

    from edgectl.daemon.orders import COMMANDS
    from edgectl.mqtt.outputs.models import MODELS as OUTGOING
    from edgectl.mqtt.telemetry.native import MODELS as READINGS

    class Untitled(GenerateJsonSchema):
        def field_title_should_be_set(self, schema: Any) -> bool:
            return False

        def normalize_name(self, name: str) -> str:
            return super().normalize_name(name).removesuffix("Payload")

    models: dict[str, type[BaseModel]] = {
        **{f"telemetry/{name}": model for name, model in READINGS.items()},
        **{f"command/{verb}": model for verb, model in COMMANDS.items()},
        **OUTGOING,
    }
    return {
        topic: {"$schema": Untitled.schema_dialect}
        | model.model_json_schema(schema_generator=Untitled)
        | {"title": topic}
        for topic, model in models.items()
    }


def _pretty(document: object) -> str:
    return json.dumps(document, indent=2) + "\n"

import json
import re
import time
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from edgectl.bridges.reports import PointState, report_message
from edgectl.cli.schemas import message_schemas
from edgectl.model.times import rfc3339
from edgectl.mqtt.outputs.models import MODELS
from tests.support.brokers import wait_until
from tests.support.processes import run_edgectl
from tests.support.telemetry import EXAMPLES, WHOLE_SITE, Bench, config_of, job

DOCS = Path(__file__).parents[2] / "docs"


def closed(schema):
    """The same schema, but with no room for a field that it does not name."""
    for part in (schema, *schema.get("$defs", {}).values()):
        if "properties" in part:
            part["additionalProperties"] = False
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def kind(topic):
    return "/".join(topic.removeprefix("edgectl/hall1/").split("/")[:2])


def test_the_published_schemas_are_current(tmp_path):
    assert run_edgectl("schemas", "--out", tmp_path).returncode == 0
    written, published = (
        {path.name: json.loads(path.read_text()) for path in folder.iterdir()}
        for folder in (tmp_path, DOCS / "schemas")
    )
    assert written == published, "run `edgectl schemas --out docs/schemas`"


def test_the_reference_names_every_topic_and_field():
    reference = (DOCS / "topics.md").read_text("utf-8")
    for topic, schema in message_schemas().items():
        assert f"`{topic}" in reference
        assert [name for name in schema["properties"] if f"`{name}`" not in reference] == []


def test_the_references_examples_fit_their_schemas_and_are_taken():
    pattern = re.compile(r"^edgectl/hall1/(\S+) +(\{.*\})$", re.M)
    examples = pattern.findall((DOCS / "topics.md").read_text("utf-8"))
    bench, schemas = Bench(**WHOLE_SITE), message_schemas()
    for topic, payload in examples:
        closed(schemas[kind(topic)]).validate(json.loads(payload))
        bench.publish(f"edgectl/hall1/{topic}", payload)
    assert bench.readings.counts()["accepted"] >= 6 and not bench.refusals


def test_the_equipment_pages_tables_are_valid_and_it_lists_every_example():
    page = (DOCS / "equipment.md").read_text("utf-8")
    blocks = re.findall(r"```toml\n(.*?)```", page, re.S)
    assert blocks and all(config_of(**WHOLE_SITE | tomllib.loads(block)) for block in blocks)
    assert [path.name for path in EXAMPLES.glob("*.toml") if path.name not in page] == []


def test_the_bridges_pages_tables_are_valid():
    page = (DOCS / "bridges.md").read_text("utf-8").replace("hall-a", "a")
    blocks = re.findall(r"```toml\n(.*?)```", page, re.S)
    assert blocks and all(config_of(**WHOLE_SITE | tomllib.loads(block)) for block in blocks)


@pytest.mark.parametrize("points", [None, [PointState("10.0.4.21", "meter.grid_kw", None)]])
def test_a_bridges_report_fits_its_schema(points):
    report = report_message("edgectl/hall1/", "modbus", points)
    closed(message_schemas()["bridge"]).validate(json.loads(report.payload))


def test_all_that_a_real_daemon_sends_fits_its_schema(mosquitto, listen, spawn, tmp_path):
    path = tmp_path / "site.toml"
    zone = "\n".join(f"{key} = {value!r}" for key, value in WHOLE_SITE["zone"][0].items())
    path.write_text(
        f"[site]\nname = 'hall1'\n[[zone]]\n{zone}\n[jobs]\nmax_power_kw = 200.0\n"
        "[solar]\ncapacity_kw = 50.0\n"
        "[[battery]]\nname = 'ups'\ncapacity_kwh = 200.0\nmax_power_kw = 50.0\n"
        "[[power_cap]]\nname = 'gpus'\nmax_power_kw = 100\nwork_value_per_hour = 300\n"
        "[control]\nslot_seconds = 2\ntick_seconds = 0.25\npolicy = 'lookahead'\n"
        f"[mqtt]\nhost = '127.0.0.1'\nport = {mosquitto.port}\n"
        f"[state]\ndirectory = '{tmp_path / 'state'}'\n"
    )
    site, daemon = listen(mosquitto.port), spawn("run", "--config", path)
    site.wait_for("edgectl/hall1/setpoint/grid")
    due = rfc3339(time.time() + 86400)
    hour = {"start": rfc3339(time.time() - 60), "end": due, "price_per_mwh": 50}
    for topic, payload in {
        "telemetry/meter": {"grid_kw": 400, "time": rfc3339(time.time())},
        "telemetry/price": {"prices": [hour]},
        "telemetry/solar": {"power_kw": 20},
        "telemetry/crac/a": {"temperature_c": 24, "power_kw": 40, "ambient_c": 10},
        "telemetry/battery/ups": {"stored_kwh": 100, "power_kw": 0},
        "telemetry/power_cap/gpus/node-1": {"power_kw": 80, "uncapped_kw": 80},
        "telemetry/jobs": {
            "jobs": [job("a", deadline=due), job(7, deadline=due, interruptible=False)]
        },
    }.items():
        site.publish(f"edgectl/hall1/{topic}", payload)
    site.wait_for("edgectl/hall1/plan", lambda plan: plan["steps"])
    site.publish("edgectl/hall1/command/pause", {"asset": "solar", "until": due})
    site.publish("edgectl/hall1/command/event", {"id": "e", "end": due, "limit_kw": 300})
    site.wait_for("edgectl/hall1/orders", lambda orders: orders["events"])
    site.wait_for("edgectl/hall1/health", since=site.mark())
    site.publish("edgectl/hall1/command/cancel", {"id": "e"})
    site.publish("edgectl/hall1/command/resume", {"asset": "solar"})
    wait_until(lambda: {kind(each.topic) for each in site.messages} >= set(MODELS) - {"bridge"})
    assert daemon.stop() == 0
    site.wait_for("edgectl/hall1/status", lambda status: status["state"] == "offline")
    validators = {topic: closed(schema) for topic, schema in message_schemas().items()}
    for message in site.heard("#"):
        validators[kind(message.topic)].validate(message.json)

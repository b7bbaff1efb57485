"""Groups of running work in `init`, `check` and `doctor`."""

import pytest

from edgectl.bridges.gpu.survey import survey_nodes
from edgectl.commissioning.doctor import examine
from edgectl.commissioning.power_caps import cap_prices, cap_warnings
from edgectl.model.times import rfc3339
from edgectl.system.clock import Clock
from tests.support.groups import GROUP
from tests.support.processes import run_edgectl
from tests.support.telemetry import config_of

PREFIX = "edgectl/hall1/"


def test_init_writes_a_group_and_check_says_when_its_cap_pays(tmp_path):
    config = "--config", tmp_path / "site.toml"
    init = "init", *config, "--currency", "USD", "--demand-charge", 14, "--gpu-kw", 100
    assert "needs --gpu-value-per-hour" in run_edgectl(*init).stderr
    assert run_edgectl(*init, "--gpu-value-per-hour", 200).returncode == 0
    said = " ".join(run_edgectl("check", *config).stdout.split())
    assert "power cap gpus 50 of 100 kW, at 50% of its speed" in said
    assert "starts to pay at 1,500 USD per MWh, and goes to its floor from 3,000" in said
    assert "15.0 times a usual price of 100" in said and "up to 10.0 hours a month" in said
    assert "Note:" not in said


def test_a_tariff_has_its_own_usual_price_and_an_unknown_currency_has_none():
    market = {"kind": "tariff", "rate": [{"per_mwh": 200}], "adder_per_mwh": 50}
    (said,) = cap_prices(config_of(power_cap=[GROUP], market=market))
    assert "2.0 times the tariff's mean price of 250" in said
    (said,) = cap_prices(config_of(power_cap=[GROUP], site={"currency": "JPY"}))
    assert "500 JPY" in said and "times" not in said


@pytest.mark.parametrize(
    ("keys", "tables", "words"),
    [
        ({"min_speed": 1.0}, {}, "can shed nothing"),
        ({"curve": [[0.5, 0.7], [0.9, 1.0]]}, {}, "at any price above 0"),
        ({"work_value_per_hour": 2.0}, {}, "capped at usual prices"),
        ({"work_value_per_hour": 1e6}, {}, "No price will make"),
        ({"lead_minutes": 30.0}, {"gpu": {"group": "training"}}, "within seconds"),
        ({}, {"gpu": {"group": "trianing"}}, "no [[power_cap]] has that name"),
        ({}, {"slurm": {"power_cap": "training", "cpu_kw": 0.01}}, "has no lead_minutes"),
        ({}, {"slurm": {"power_cap": "trianing", "cpu_kw": 0.01}}, "no [[power_cap]] has"),
    ],
)
def test_what_is_unlikely_to_be_meant_is_noted(keys, tables, words):
    (warning,) = cap_warnings(config_of(power_cap=[GROUP | keys], **tables))
    assert words in warning


def test_doctor_hears_the_nodes_and_reads_their_reports(mosquitto, listen):
    config = config_of(power_cap=[GROUP], mqtt={"host": "127.0.0.1", "port": mosquitto.port})
    reading = {"power_kw": 2, "time": rfc3339(Clock().now().wall)}
    cards = [
        {"device": "GPU-1", "point": "power_limit", "problem": None},
        {"device": "GPU-2", "point": "power_limit", "problem": "its limit is fixed"},
    ]
    messages = {
        "telemetry/power_cap/training": reading,
        "telemetry/power_cap/training/a": reading,
        "telemetry/power_cap/trianing/b": reading,
        "bridge/gpu/a": {"state": "online", "points": cards},
        "bridge/gpu/b": {"state": "offline", "points": []},
        "bridge/gpu/c": "garbled",
    }
    wire = listen(mosquitto.port)
    for topic, payload in messages.items():
        wire.publish(PREFIX + topic, payload, retain=True).wait_for_publish()
    notes = " ".join(examine(config, Clock(), 2.5).notes)
    assert "a group trianing, but no" in notes and "both a topic of its own and nodes" in notes
    assert survey_nodes(config) == (
        [("a", "GPU-2", "its limit is fixed")],
        [
            "`edgectl bridge gpu` runs on 1 node, with 2 cards.",
            "The GPU bridge is offline on 1 node: b.",
        ],
    )

import pytest
from pydantic import ValidationError

from edgectl.config import mapping
from tests.support.telemetry import WHOLE_SITE, config_of

SOURCE = {"topic": "t", "signal": "meter.grid_kw"}
OUTPUT = {"topic": "t", "setpoint": "solar.limit_kw"}
SPARKPLUG = {"format": "sparkplug", "metric": "m", "topic": "spBv1.0/g/NDATA/n"}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"signal": "meter.grid"}, 'such as "meter.grid_kw"'),
        ({"signal": "crac.c.power_kw"}, "crac.b.power_kw"),
        ({"signal": "crac.*.grid_kw"}, "signal should be one that the site has"),
        ({"signal": []}, "a list of names"),
        ({"signal": ["meter.grid_kw", "solar.power_kw"]}, "one field of several zones"),
        ({"unit": "°F"}, 'unit should be "W", "kW" or "MW"'),
        ({"unit": "mW"}, "unit should be"),
        ({"unit": "%"}, "unit should be"),
        ({"unit": "kW", "signal": "battery.ups.stored_kwh"}, '"Wh", "kWh"'),
        ({"unit": "cents", "signal": "price.price_per_mwh"}, '"cents per kWh"'),
        ({"unit": "%", "signal": "crac.a.it_power_kw"}, "an asset with a size"),
        ({"scale": 0}, "should not be 0"),
        ({"topic": "a/#/b"}, "# only as the last"),
        ({"topic": "a+"}, "whole level"),
        ({"path": "params.em:0.power"}, "quote a key"),
        ({"path": "total(a)"}, "has no total()"),
        ({"path": "(" * 900}, "JMESPath"),
        ({"timezone": "Berlin"}, "IANA"),
        ({"tags": {"unit": "1"}}, 'tags goes with format = "influx" or "telegraf"'),
        ({"format": "influx"}, "field is needed"),
        ({"format": "tibber"}, 'signal should be "price.prices"'),
        ({"format": "influx", "field": "f", "signal": "jobs.jobs"}, "is a list"),
        ({"on_change": True}, "needs an availability_topic"),
        ({"on_change": True, "availability_topic": "a", "unit": "kWh"}, "energy counter"),
        ({"keepalive_seconds": 5}, "need a keepalive_topic"),
        (SPARKPLUG | {"topic": "spBv1.0/g/DDATA/n"}, "spBv1.0/GROUP/DDATA/NODE/DEVICE"),
    ],
)
def test_a_faulty_source_is_refused_with_its_cure(keys, cause):
    with pytest.raises(ValidationError) as caught:
        config_of(**WHOLE_SITE, source=[SOURCE | keys])
    assert cause in caught.value.errors()[0]["msg"]


@pytest.mark.parametrize(
    "sources",
    [[SOURCE, SOURCE], [{"topic": topic, "signal": "price.price_per_mwh"} for topic in "ab"]],
)
def test_nothing_is_mapped_so_that_it_counts_twice(sources):
    with pytest.raises(ValidationError, match=r"source\[2\].signal repeats source\[1\]"):
        config_of(source=sources)


def test_a_zone_may_have_a_dot_in_its_name():
    room = WHOLE_SITE["zone"][0] | {"name": "1.2"}
    assert config_of(zone=[room], source=[SOURCE | {"signal": "crac.1.2.power_kw"}]).sources


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"setpoint": "solar.limit"}, 'such as "solar.limit_kw"'),
        ({"unit": "kWh"}, "a setpoint is a power"),
        ({"topic": "a/+"}, "without + or #"),
        ({"topic": "edgectl/hall1/telemetry/solar"}, "the device's own"),
        ({"payload": {"value": "$valeu"}}, "such as { value"),
        ({"payload": '{"value": $value}'}, "should be a table"),
        ({"payload": {"value": "$value", "x": float("nan")}}, ""),
        ({"setpoint": "heartbeat", "scale": 2}, "do not apply"),
        ({"metric": "m"}, 'go with format = "sparkplug"'),
        (SPARKPLUG, "needs metric and datatype"),
        (SPARKPLUG | {"datatype": "Float"}, "spBv1.0/GROUP/NCMD/NODE"),
    ],
)
def test_a_faulty_output_is_refused_with_its_cure(keys, cause):
    with pytest.raises(ValidationError) as caught:
        config_of(**WHOLE_SITE, output=[OUTPUT | keys])
    assert cause in caught.value.errors()[0]["msg"]


def test_sparkplug_without_its_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(mapping, "find_spec", lambda _: None)
    with pytest.raises(ValidationError, match="pip install"):
        config_of(source=[SOURCE | SPARKPLUG])

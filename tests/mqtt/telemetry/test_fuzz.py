"""Whatever arrives, no decoder fails by accident and nothing unbelievable reaches a snapshot."""

import json
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from edgectl.config.mapping import PRICE_SHAPES
from edgectl.mqtt.telemetry.payload import MAX_DEPTH, parse_json
from edgectl.mqtt.telemetry.refusals import MessageCounter, Refusal
from tests.support.telemetry import TEN, WHOLE_SITE, Bench, job

KEYS = """grid_kw price_per_mwh prices start end time jobs id deadline max_power_kw remaining_kwh
power_kw temperature_c ambient_c stored_kwh available_kw value metrics name tags fields timestamp
raw_today unit data records PriceArea TimeUTC DayAheadPriceEUR today startsAt total marketprice
start_timestamp homes""".split()  # noqa: SIM905
TIMES = [
    *("2026-06-15T10:00:00Z", "2026-06-15T10:15:00", "2026-10-25T02:30:00"),
    *("0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "0001-01-01T00:00:00"),
    *(TEN, TEN * 1e3, TEN + 900, -1e10, 9e10),
]
POINT = {"name": "m", "tags": {"u": "1"}, "fields": {"value": 2}, "timestamp": TEN}
PRICE = {"start": TIMES[0], "end": TEN + 900, "price_per_mwh": 5}
SEEDS = [
    b'm,u=1,a\\ b=c value=18.4,n=64i,s="a \\" b" 1781517600000000000\nm,u=1 value=1',
    b"\x08\x01\x12\x0c\x0a\x05value\x20\x03\x50\x07\x10\x07\x18\x00",
    *(json.dumps(seed).encode() for seed in (POINT, {"prices": [PRICE]}, {"jobs": [job("a")]})),
]
SOURCES = [
    {"topic": "x", "signal": "crac.b.power_kw", "unit": "Wh"},
    {"topic": "x", "signal": "crac.b.temperature_c", "path": "value", "time_path": "time"},
    {"topic": "x", "signal": "crac.b.ambient_c", "path": "max(prices[].value) || sum(data)"},
    {"topic": "x", "signal": "crac.b.it_power_kw", "availability_topic": "x", "on_change": True},
    {"topic": "x", "signal": "price.prices", "path": "prices"},
    *({"topic": "x", "signal": "price.prices", "format": shape} for shape in PRICE_SHAPES),
    {"topic": "x", "signal": "solar.available_kw", "format": "influx", "field": "value"},
    {"topic": "x", "signal": "solar.available_kw", "format": "telegraf", "field": "value"},
    {
        "topic": "spBv1.0/g/NDATA/n",
        "signal": "solar.power_kw",
        "format": "sparkplug",
        "metric": "value",
    },
]
TOPICS = [
    *(f"edgectl/hall1/telemetry/{s}" for s in ("meter", "price", "crac/a", "jobs", "battery/ups")),
    *(f"spBv1.0/g/{verb}/n" for verb in ("NBIRTH", "NDATA", "NDEATH", "DDATA")),
    "x",
]

leaves = st.one_of(
    st.none(),
    st.booleans(),
    st.floats(),
    st.integers(-5, 50),
    st.sampled_from([*TIMES, 10**400, "kWh", "12", "\ud800"]),
    st.text(max_size=5),
)
documents = st.recursive(
    leaves,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=6)
    ),
    max_leaves=12,
)


def altered(seed):
    changes = st.dictionaries(st.sampled_from(list(seed)), leaves, max_size=2)
    return changes.map(lambda change: seed | change)


@st.composite
def damaged(draw):
    data = draw(st.sampled_from(SEEDS))
    start = draw(st.integers(0, len(data)))
    return data[:start] + draw(st.binary(max_size=3)) + data[start + draw(st.integers(0, 3)) :]


near_misses = st.one_of(
    altered(POINT),
    st.fixed_dictionaries({"prices": st.lists(altered(PRICE), max_size=4)}),
    st.fixed_dictionaries({"jobs": st.lists(altered(job("a")), max_size=3)}),
    altered({"value": 20, "time": TIMES[0], "price_per_mwh": 1, "grid_kw": 5}),
)
payloads = st.one_of(
    st.binary(max_size=40),
    damaged(),
    (documents | near_misses).map(lambda d: json.dumps(d).encode()),
)
quick = settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))


@settings(quick, max_examples=300)
@given(st.lists(payloads, min_size=1, max_size=3))
@pytest.mark.filterwarnings("error")
def test_any_payload_on_any_topic_is_taken_or_refused_on_purpose(monkeypatch, messages):
    causes = []
    monkeypatch.setattr(
        MessageCounter, "refuse", lambda _, topic, why, times=1: causes.append(str(why))
    )
    bench = Bench(**WHOLE_SITE, source=SOURCES, site={"timezone": "Europe/Berlin"})
    for payload in messages:
        for topic in TOPICS:
            bench.publish(topic, payload)
        bench.wait(20)
    snapshot = bench.snapshot
    assert not [cause for cause in causes if cause.startswith("unreadable") or len(cause) > 600]
    curve = snapshot.prices
    assert snapshot.grid_kw is None or abs(snapshot.grid_kw) <= 100_000
    assert snapshot.price_per_mwh is None or abs(snapshot.price_per_mwh) <= 100_000
    assert np.isfinite(curve.per_mwh).all() and (curve.starts < curve.ends).all()
    assert (curve.ends[:-1] <= curve.starts[1:]).all()
    if jobs := snapshot.jobs:
        assert np.isfinite(jobs.deadline + jobs.remaining_kwh).all()
        assert (jobs.max_power_kw > 0).all() and len(set(jobs.ids)) == len(jobs)
    for signal in bench.readings.signals(bench.now):
        assert signal.value is None or math.isfinite(signal.value)
        assert (signal.problem or "").isprintable()


@quick
@given(st.integers(MAX_DEPTH - 3, MAX_DEPTH + 3), st.text('[]{}"\\x', max_size=30))
def test_depth_is_measured_exactly_whatever_the_text_holds(depth, text):
    document = text
    for level in range(depth):
        document = [text, document] if level % 2 else {text: document}
    if depth <= MAX_DEPTH:
        assert parse_json(json.dumps(document).encode()) == document
    else:
        with pytest.raises(Refusal, match="deeper"):
            parse_json(json.dumps(document).encode())

"""`kill -9` at random moments: no decision is lost, none is made twice, and state always opens."""

import json
import random
import time
from collections import defaultdict

import pytest

from edgectl.mqtt.outputs.native import decision_payload, to_json
from tests.support.gateways import moment


@pytest.mark.parametrize("kills", [4, pytest.param(200, marks=pytest.mark.soak)])
def test_killed_again_and_again(gateway, kills):
    """The clock leaps an hour every few milliseconds, so that kills fall in and near commits.

    It stands still between lives, so that each life begins in the slot where the last one ended.
    """
    chance, hour = random.Random(kills), moment("2026-05-04T12:00:00Z")
    gateway.configure(slot=3600, tick=0.02)
    gateway.devices["jobs"] = {"jobs": []}
    gateway.inject("clock", hour - time.time())
    start_seconds = 0.0
    for life in range(kills):
        mark, began = gateway.mark(), time.monotonic()
        process = gateway.start(faulty=True)
        if life % 4 == 3:  # while it starts, opens its state or connects
            time.sleep(chance.uniform(0.6, 1.0) * start_seconds)
        else:
            gateway.wait_for("status", mark, state="online")
            start_seconds = time.monotonic() - began
            gateway.in_control(gateway.mark())
            for _ in range(chance.randint(1, 6)):
                hour += 3600
                gateway.devices["price"] = {"price_per_mwh": chance.uniform(-20, 200)}
                gateway.inject("clock", hour + 600 - time.time())
                time.sleep(chance.uniform(0, 0.04))
        assert process.running, process.output
        process.kill()
        assert "state_recovered" not in process.output
    gateway.start(faulty=True)
    gateway.in_control(gateway.mark())
    assert gateway.process.stop() == 0

    records = gateway.records()
    assert [record.sequence for record in records] == list(range(1, len(records) + 1))
    assert len({record.decision.slot_start for record in records}) == len(records)
    stored = {
        r.sequence: json.loads(to_json(decision_payload(r.sequence, r.decision))) for r in records
    }
    published = gateway.heard("decision")
    assert len(published) >= kills // 2
    assert all(decision == stored[decision["sequence"]] for decision in published)
    modes = defaultdict(set)
    for setpoint in gateway.heard("setpoint/grid"):
        assert setpoint["slot_start"] == stored[setpoint["sequence"]]["slot_start"]
        modes[setpoint["sequence"]].add(setpoint["mode"])
    assert all(stored[n]["mode"] != "fallback" for n, seen in modes.items() if seen != {"fallback"})
    print(f"{kills} kills, {len(records)} slots, {len(published)} decisions heard")

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from edgectl.model.decision import Decision, Mode
from edgectl.model.setpoints import (
    BatterySetpoint,
    JobSetpoints,
    Setpoints,
    SolarSetpoint,
    Stamp,
    ZoneSetpoint,
)
from edgectl.mqtt.outputs.native import decision_payload, plan_payload, setpoint_messages, to_json
from tests.support.decisions import NOON, decided


def test_setpoints_on_the_wire():
    jobs = JobSetpoints(("a", '"b"'), np.array([5.0, 0]), np.array([np.nan, NOON + 600]), True)
    setpoints = Setpoints(
        Mode.DEGRADED,
        700.0,
        (ZoneSetpoint("hall", 23.5, 90.0, True),),
        jobs,
        SolarSetpoint(300.0, False),
        (BatterySetpoint("ups", -40.0, True),),
    )
    messages = setpoint_messages("p/", setpoints, Stamp(NOON, 7, NOON + 90), 90)
    assert {(m.qos, m.retain, m.expiry_seconds) for m in messages} == {(1, False, 90)}
    stamp = {
        "slot_start": "2026-05-04T12:00:00Z",
        "sequence": 7,
        "mode": "degraded",
        "valid_until": "2026-05-04T12:01:30Z",
        "controlled": True,
    }
    waiting = {"id": '"b"', "power_kw": 0, "start_at": "2026-05-04T12:10:00Z"}
    assert {m.topic: json.loads(m.payload) for m in messages} == {
        "p/setpoint/grid": stamp | {"purchase_kw": 700},
        "p/setpoint/crac/hall": stamp | {"temperature_c": 23.5, "power_kw": 90},
        "p/setpoint/jobs": stamp
        | {"jobs": [{"id": "a", "power_kw": 5}, waiting], "held_for": "price"},
        "p/setpoint/solar": stamp | {"limit_kw": 300, "controlled": False},
        "p/setpoint/battery/ups": stamp | {"power_kw": -40},
    }


def test_a_decision_balances_on_the_wire_and_stays_small_with_many_jobs():
    wire = to_json(decision_payload(1, decided(jobs=10_000)[0]))
    assert len(wire) < 4096
    payload = json.loads(wire)
    served = sum(payload[f"{source}_to_load_kwh"] for source in ("grid", "renewable", "battery"))
    assert served == pytest.approx(payload["demand_kw"])
    bought = payload["grid_to_load_kwh"] + payload["grid_to_battery_kwh"]
    assert bought == pytest.approx(payload["purchase_kw"])


def test_a_fallback_decision_has_the_same_keys_and_no_plan():
    fallback = Decision(NOON, NOON, NOON + 3600, Mode.FALLBACK, "none", False, ("why",))
    payload = decision_payload(1, fallback)
    assert payload.keys() == decision_payload(1, decided()[0]).keys()
    assert (payload["queue_kwh"], payload["reasons"]) == (None, ["why"])
    assert plan_payload(1, fallback)["steps"] == []


def test_what_is_not_finite_is_null():
    decision = decided()[0]
    decision = replace(decision, queue=replace(decision.queue, v_max=math.inf))
    assert json.loads(to_json(decision_payload(1, decision)))["v_max"] is None

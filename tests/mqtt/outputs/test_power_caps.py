"""A group's setpoint on its way to a mapped topic, a register and the event's report."""

import json

import pytest

from edgectl.bridges.field.targets import order_values, target_of
from edgectl.config.field_devices import FieldPoint
from edgectl.daemon.shedding import binding_limits
from edgectl.model.decision import Limit, Mode
from edgectl.model.setpoints import Alarm, PowerCapSetpoint, Setpoints, Stamp
from edgectl.model.times import Instant
from edgectl.mqtt.outputs.mapped import MappedOutputs
from tests.support.groups import GROUP
from tests.support.telemetry import TEN, config_of

LIMIT = {"setpoint": "power_cap.training.limit_kw", "unit": "W"}
SHARE = {"setpoint": "power_cap.training.share", "unit": "%"}


def setpoints(limit_kw, share, controlled=True, alarms=()):
    caps = (PowerCapSetpoint("training", limit_kw, share, controlled),)
    return Setpoints(Mode.OPTIMISING, 300.0, (), None, None, (), alarms, power_caps=caps)


@pytest.mark.parametrize(
    ("limit_kw", "share", "sent"), [(60.0, 0.75, [60_000, 75]), (108.0, 1.0, [100_000, 100])]
)
def test_an_output_has_the_devices_unit_and_stays_within_the_rating(limit_kw, share, sent):
    outputs = [LIMIT | {"topic": "rack/limit"}, SHARE | {"topic": "rack/share"}]
    mapped = MappedOutputs(config_of(power_cap=[GROUP], output=outputs))
    messages = mapped.messages(setpoints(limit_kw, share), Stamp(TEN, 1, TEN + 90), Instant(TEN, 0))
    assert [json.loads(message.payload) for message in messages[:2]] == sent


def test_a_share_is_no_power():
    with pytest.raises(ValueError, match='unit should be "%", or left out'):
        config_of(power_cap=[GROUP], output=[SHARE | {"topic": "rack/share", "unit": "kW"}])


@pytest.mark.parametrize(("point", "written"), [(LIMIT, (60_000, 100_000)), (SHARE, (75, 100))])
def test_a_point_is_written_and_handed_back_uncapped(point, written):
    target = target_of(config_of(power_cap=[GROUP]), FieldPoint(**point))
    value = order_values("power_cap/training", {"limit_kw": 60, "share": 0.75})[target.output.field]
    outward = target.outward(target.clamped(value), None)
    assert (outward, target.baseline_outward(None)) == pytest.approx(written)


@pytest.mark.parametrize(
    ("share", "controlled", "limit"),
    [(0.6, True, Limit.MIN_SPEED), (0.8, True, Limit.NONE), (1.0, False, Limit.BASELINE)],
)
def test_an_events_report_names_what_held_the_group(share, controlled, limit):
    over = setpoints(100 * share, share, controlled, (Alarm("import_over_limit", "site", ""),))
    assert binding_limits(over, config_of(power_cap=[GROUP])) == {"power_cap/training": limit}

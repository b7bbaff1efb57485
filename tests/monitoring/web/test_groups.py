"""Groups of running work in the metrics."""

from edgectl.model.health import Health
from edgectl.monitoring.web.metrics import exposition
from tests.monitoring.web.test_metrics import samples
from tests.support.groups import GROUP, capped_health
from tests.support.telemetry import TEN, config_of

NAME = 'a "b"\\'
SITE = config_of(power_cap=[GROUP | {"name": NAME}, GROUP | {"name": "unread"}])


def group_samples(health):
    found = samples(exposition(SITE, health).decode())
    return {key: value for key, value in found.items() if "power_cap" in key[0]}


def test_a_capped_group_has_its_metrics_and_an_unread_one_has_none():
    assert group_samples(Health(TEN)) == {}
    assert group_samples(capped_health(Health(TEN), NAME)) == {
        ("edgectl_power_cap_watts", NAME): 80_000,
        ("edgectl_power_cap_uncapped_watts", NAME): 100_000,
        ("edgectl_power_cap_limit_watts", NAME): 80_000,
        ("edgectl_power_cap_speed_ratio", NAME): 0.9,
        ("edgectl_power_cap_nodes", NAME): 1200,
    }

"""How each group of running work stands at a tick, for `health`, the page and the metrics."""

from typing import NamedTuple

from edgectl.config.signals import signal_name
from edgectl.model.health import Health
from edgectl.model.snapshot import power_cap_asset
from edgectl.mqtt.telemetry.nodes import NODES


class GroupState(NamedTuple):
    name: str
    power_kw: float | None = None  # these two are None without a reading
    uncapped_kw: float | None = None
    limit_kw: float | None = None  # None: it is not capped
    nodes: int | None = None  # that are heard; None if it has never had one


def group_states(health: Health) -> dict[str, GroupState]:
    readings = health.snapshot.groups if health.snapshot else {}
    caps = health.setpoints.power_caps if health.setpoints else ()
    limits_kw = {cap.name: cap.limit_kw if cap.controlled else None for cap in caps}
    counts = {signal.name: signal.value for signal in health.signals if signal.unit == NODES}
    states = {}
    for name in dict.fromkeys((*limits_kw, *readings)):
        reading = readings.get(name)
        count = counts.get(signal_name(power_cap_asset(name), NODES))
        states[name] = GroupState(
            name,
            power_kw=reading.power_kw if reading else None,
            uncapped_kw=reading.power_kw + reading.shed_kw if reading else None,
            limit_kw=limits_kw.get(name),
            nodes=None if count is None else int(count),
        )
    return states

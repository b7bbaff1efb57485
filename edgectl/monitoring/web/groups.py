"""Each configured group as it stands now, with the speed that its curve gives it."""

from edgectl.config.assets import PowerCap
from edgectl.config.site import Site
from edgectl.control.assets.power_cap.curve import curve_of
from edgectl.model.health import Health
from edgectl.mqtt.outputs.groups import GroupState, group_states


def configured_groups(site: Site, health: Health) -> list[tuple[PowerCap, GroupState]]:
    states = group_states(health)
    return [(group, states.get(group.name, GroupState(group.name))) for group in site.power_caps]


def speed_of(group: PowerCap, state: GroupState) -> float | None:
    """A group that draws less than its limit by itself is not slowed by that much."""
    if state.power_kw is None:
        return None
    if state.limit_kw is None or not state.uncapped_kw:
        return 1.0
    allowed_kw = max(state.power_kw, state.limit_kw)
    return float(curve_of(group).speed_at(allowed_kw / state.uncapped_kw))

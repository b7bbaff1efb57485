"""The groups as a decision or a tick finds them, and the limits that they are sent."""

from collections.abc import Mapping

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.power_cap.estimate import GroupMemory, GroupsMemory
from edgectl.control.assets.power_cap.groups import NO_GROUPS, Groups, steps_of
from edgectl.model.arrays import Floats, within
from edgectl.model.setpoints import PowerCapSetpoint
from edgectl.model.snapshot import Snapshot, power_cap_asset

LIFT_SECONDS = 600.0  # in which a limit rises by the group's rating
_CLEAR_OF = 1.1  # times its power, at which a limit holds a group no more
_LEAST_SHED = 1e-3  # of its power


def read_groups(snapshot: Snapshot, site: Site, memory: GroupsMemory, seconds: float) -> Groups:
    """`seconds` is the time over which a limit may be lifted."""
    members = tuple(
        group
        for group in site.power_caps
        if group.name in snapshot.groups and not snapshot.left_alone(power_cap_asset(group.name))
    )
    if not members:
        return NO_GROUPS
    rows = []
    for group in members:
        reading, known = snapshot.groups[group.name], memory.get(group.name, GroupMemory())
        highest_kw = _lifted_kw(known, group.max_power_kw, seconds)
        idle = known.limited and not known.bound  # A lower limit would only hide its next job.
        rows.append(
            (
                reading.power_kw + reading.shed_kw,
                reading.power_kw,
                reading.lead_seconds or 0.0,
                highest_kw,
                idle,
            )
        )
    uncapped_kw, power_kw, lead_seconds, lifted_kw, idling = np.array(rows, float).T
    steps = steps_of(members, uncapped_kw)
    groups = Groups(members, uncapped_kw, power_kw, lead_seconds, power_kw, power_kw, steps)
    most_kw = groups.deepest_kw * (1 - idling)
    # A slow group counts for what it has shed, and no more.
    slow, shed_kw = lead_seconds > 0, uncapped_kw - power_kw
    return groups._replace(
        least_kw=np.where(slow, shed_kw, within(uncapped_kw - lifted_kw, 0.0, most_kw)),
        most_kw=np.where(slow, shed_kw, most_kw),
    )


def power_cap_setpoints(
    groups: Groups, shed_kw: Floats, site: Site, memory: GroupsMemory, seconds: float
) -> tuple[PowerCapSetpoint, ...]:
    """A limit that is no longer wanted goes on rising until it is clear of the group."""
    limits: dict[str, PowerCapSetpoint] = {}
    for group, uncapped_kw, kw in zip(
        groups.members, groups.uncapped_kw.tolist(), shed_kw.tolist(), strict=True
    ):
        limit_kw = _lifted_kw(memory.get(group.name, GroupMemory()), group.max_power_kw, seconds)
        if kw > _LEAST_SHED * uncapped_kw:
            limit_kw = min(limit_kw, uncapped_kw - kw)
        if limit_kw < _CLEAR_OF * uncapped_kw:
            share = min(limit_kw / uncapped_kw, 1.0)
            limits[group.name] = PowerCapSetpoint(group.name, limit_kw, share, controlled=True)
    return power_caps_baseline(site, limits)


def power_caps_baseline(
    site: Site, but: Mapping[str, PowerCapSetpoint] | None = None
) -> tuple[PowerCapSetpoint, ...]:
    return tuple(
        (but or {}).get(group.name)
        or PowerCapSetpoint(group.name, group.max_power_kw, 1.0, controlled=False)
        for group in site.power_caps
    )


def _lifted_kw(known: GroupMemory, rating_kw: float, seconds: float) -> float:
    return np.inf if known.sent_kw is None else known.sent_kw + rating_kw * seconds / LIFT_SECONDS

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
    readings = [snapshot.groups[group.name] for group in members]
    known = [memory.get(group.name, GroupMemory()) for group in members]
    power_kw = np.array([reading.power_kw for reading in readings], float)
    uncapped_kw = power_kw + [reading.shed_kw for reading in readings]
    lead_seconds = np.array([reading.lead_seconds or 0.0 for reading in readings], float)
    groups = Groups(
        members,
        uncapped_kw,
        power_kw,
        lead_seconds,
        least_kw=power_kw,
        most_kw=power_kw,
        steps=steps_of(members, uncapped_kw),
        unseen_kw=np.maximum([each.wanted.most_kw for each in known] - uncapped_kw, 0.0),
        trusted_kw=np.array([each.trusted_kw for each in known]),
    )
    pairs = zip(known, members, strict=True)
    lifted_kw = np.array([_lifted_kw(each, group.max_power_kw, seconds) for each, group in pairs])
    # A lower limit on an idle group would only hide its next job.
    most_kw = np.where([each.idle for each in known], 0.0, groups.deepest_kw)
    # A slow group counts for what it has shed, and no more.
    slow, shed_kw = lead_seconds > 0, uncapped_kw - power_kw
    return groups._replace(
        least_kw=np.where(slow, shed_kw, within(uncapped_kw - lifted_kw, 0.0, most_kw)),
        most_kw=np.where(slow, shed_kw, most_kw),
    )


def power_cap_setpoints(
    groups: Groups, shed_kw: Floats, site: Site, memory: GroupsMemory, seconds: float
) -> tuple[PowerCapSetpoint, ...]:
    """A limit that is no longer wanted goes on rising until it is clear of the group.

    However gently it rises, none lies below the group's floor.
    """
    limits: dict[str, PowerCapSetpoint] = {}
    columns = groups.uncapped_kw.tolist(), shed_kw.tolist(), groups.deepest_kw.tolist()
    for group, uncapped_kw, kw, deepest_kw in zip(groups.members, *columns, strict=True):
        limit_kw = _lifted_kw(memory.get(group.name, GroupMemory()), group.max_power_kw, seconds)
        if kw > _LEAST_SHED * uncapped_kw:
            limit_kw = min(limit_kw, uncapped_kw - kw)
        limit_kw = max(limit_kw, uncapped_kw - deepest_kw)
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

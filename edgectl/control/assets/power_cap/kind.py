"""Power caps from tick to tick."""

from collections.abc import Iterator, Mapping

from edgectl.config.site import Site
from edgectl.control.assets.contract import AssetKind, Move
from edgectl.control.assets.power_cap import estimate
from edgectl.control.assets.power_cap.estimate import GroupsMemory
from edgectl.control.assets.power_cap.groups import lost_work_per_hour
from edgectl.control.assets.room.zones import zones_of
from edgectl.control.estimation.moment import Moment
from edgectl.model.arrays import total
from edgectl.model.feedback import Position
from edgectl.model.saving import Cause
from edgectl.model.snapshot import Snapshot, power_cap_asset
from edgectl.model.times import HOUR

_HIDDEN_ERROR = 0.12  # of what was shed, since what a group would have drawn is not seen
_CURVE_ERROR = 0.09  # of the work that was lost


def _unread(snapshot: Snapshot, site: Site) -> list[str]:
    return [
        power_cap_asset(each.name) for each in site.power_caps if each.name not in snapshot.groups
    ]


def _moves(
    memory: GroupsMemory, snapshot: Snapshot, positions: Mapping[str, Position], at: Moment
) -> Iterator[Move]:
    """Lost work is a cost, as a battery's wear is. The heat that is spared needs no cooling."""
    hours = at.seconds / HOUR
    for group in at.site.power_caps:
        if (reading := snapshot.groups.get(group.name)) is None:
            continue
        known = memory[group.name]
        shed_kw = known.shed_kw
        yield Move(
            power_cap_asset(group.name),
            Cause.POWER_CAPS,
            drawn_kw=reading.power_kw,
            ordered_kw=None if known.sent_kw is None else min(known.sent_kw, known.uncapped_kw),
            error=_CURVE_ERROR,
            spared_kwh=shed_kw * (1 + total(zones_of(at.site).per_job_kw)) * hours,
            spared_error=_HIDDEN_ERROR,
            wear_cost=float(lost_work_per_hour(group, shed_kw, reading.power_kw + shed_kw)) * hours,
        )


POWER_CAPS = AssetKind[GroupsMemory](
    name="groups",
    unread=_unread,
    draw=estimate.draw,
    observe=estimate.observe,
    commanded=estimate.commanded,
    moves=_moves,
    alarms=lambda memory, snapshot, site: (),
)

"""Solar from tick to tick."""

from collections.abc import Iterator, Mapping

from edgectl.config.site import Site
from edgectl.control.assets.contract import AssetKind, Move
from edgectl.control.assets.solar import estimate
from edgectl.control.assets.solar.estimate import SolarMemory
from edgectl.control.estimation.moment import Moment
from edgectl.model.feedback import Position
from edgectl.model.snapshot import SOLAR, Snapshot
from edgectl.model.times import HOUR


def _unread(snapshot: Snapshot, site: Site) -> list[str]:
    return [SOLAR] if site.solar and snapshot.solar is None else []


def _moves(
    memory: SolarMemory, snapshot: Snapshot, positions: Mapping[str, Position], at: Moment
) -> Iterator[Move]:
    if solar := snapshot.solar:
        unused_kw = 0.0 if memory.sent_kw is None else (solar.available_kw or 0.0) - solar.power_kw
        yield Move(SOLAR, solar.power_kw, None, spared_kwh=-unused_kw * at.seconds / HOUR)


SOLAR_PANELS = AssetKind[SolarMemory](
    name="solar",
    unread=_unread,
    draw=estimate.draw,
    observe=estimate.observe,
    commanded=estimate.commanded,
    moves=_moves,
    alarms=lambda memory, snapshot, site: (),
)

"""Solar from tick to tick."""

from collections.abc import Iterator, Mapping

from edgectl.config.site import Site
from edgectl.control.assets.contract import AssetKind, Move
from edgectl.control.assets.solar import estimate
from edgectl.control.assets.solar.estimate import SolarMemory
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.moment import Moment
from edgectl.model.feedback import Position
from edgectl.model.saving import Cause
from edgectl.model.snapshot import SOLAR, Snapshot


def _unread(snapshot: Snapshot, site: Site) -> list[str]:
    return [SOLAR] if site.solar and snapshot.solar is None else []


def _moves(
    memory: SolarMemory, snapshot: Snapshot, positions: Mapping[str, Position], at: Moment
) -> Iterator[Move]:
    """With no limit of ours, an inverter holds back only when the site can take no more."""
    if solar := snapshot.solar:
        importing = (snapshot.grid_kw or 0.0) > k.VISIBLE_MOVE * (snapshot.belief.load_kw or 0.0)
        unused_kw = max((solar.available_kw or 0.0) - solar.power_kw, 0.0)
        limited = memory.sent_kw is not None and memory.sent_kw < (solar.available_kw or 0.0)
        unused_kw *= limited or not importing
        yield Move(SOLAR, Cause.SOLAR, solar.power_kw, None, unused_kw=unused_kw)


SOLAR_PANELS = AssetKind[SolarMemory](
    name="solar",
    unread=_unread,
    draw=estimate.draw,
    observe=estimate.observe,
    commanded=estimate.commanded,
    moves=_moves,
    alarms=lambda memory, snapshot, site: (),
)

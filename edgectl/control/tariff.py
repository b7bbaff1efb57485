"""What a kWh costs beyond the market's price, and how much may be imported."""

import math
from collections.abc import Iterable

import numpy as np

from edgectl.config.site import Site
from edgectl.model.arrays import Floats
from edgectl.model.snapshot import Event

_SAMPLE_SECONDS = 300.0


def adder_per_mwh(site: Site, start: float, end: float) -> float:
    """The mean adder from `start` to `end`."""
    market = site.market
    if not market.adder:
        return market.adder_per_mwh
    count = math.ceil((end - start) / _SAMPLE_SECONDS)
    clock = [site.local(start + (n + 0.5) * (end - start) / count).time() for n in range(count)]
    timed = sum(adder.per_mwh for adder in market.adder for time in clock if adder.covers(time))
    return market.adder_per_mwh + timed / count


def adders_per_mwh(site: Site, edges: Floats) -> Floats:
    if not site.market.adder:
        return np.full(len(edges) - 1, site.market.adder_per_mwh)
    spans = zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
    return np.array([adder_per_mwh(site, start, end) for start, end in spans])


def month_of(site: Site, moment: float) -> str:
    local = site.local(moment)
    return f"{local.year}-{local.month:02}"


def month_end(site: Site, moment: float) -> float:
    local = site.local(moment)
    first = local.replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    return first.replace(
        year=local.year + local.month // 12, month=local.month % 12 + 1
    ).timestamp()


def site_limit_kw(site: Site) -> float:
    return site.site.import_limit_kw or math.inf


def event_limit_kw(events: Iterable[Event], start: float, end: float) -> float:
    """The lowest limit of any event that touches this span."""
    touching = (event.limit_kw for event in events if event.start < end and start < event.end)
    return min(touching, default=math.inf)

"""One area's prices from a market's export."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from edgectl.config.site import Site
from edgectl.importers.markets import HEADERS, recognise
from edgectl.importers.spelling import Spelling
from edgectl.importers.stamps import read_times
from edgectl.importers.table import read_table
from edgectl.importers.timeline import TimeSeries, make_series
from edgectl.importers.units import read_prices
from edgectl.system.text import printable, quoted

PRICE = "price_per_mwh"


def read_export(
    path: Path, site: Site, area: str | None, spelling: Spelling
) -> tuple[TimeSeries, list[str]]:
    """The prices, and notes on how they were read."""
    table = read_table(path, HEADERS, spelling)
    export = recognise(table, area)
    if export.market or export.area:
        place = f" for {quoted(export.area)}" if export.area else ""
        table.note(f"{export.market} prices{place}.".lstrip())
    if export.currency and export.currency != site.site.currency.upper():
        table.note(
            f"its prices are in {export.currency}, but site.currency is "
            f"{printable(site.site.currency)}. Nothing was converted."
        )
    zone = export.zone or site.timezone
    times = export.times
    if export.zone:  # --timezone is then meant for the user's other files
        own = replace(times.table.spelling, timezone=None)
        times = replace(times, table=replace(times.table, spelling=own))
    prices = read_prices(export.prices)
    moments = read_times(times, zone, vacant=np.isnan(prices.values))
    series = make_series(
        export.times, moments, {PRICE: prices}, zone, stamped_at_end=export.stamped_at_end
    )
    return series, table.notes

"""`edgectl learn`: teaches the daemon the site's usual day, from its past meter file."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING

from edgectl.cli import options
from edgectl.cli.options import ConfigOption
from edgectl.importers.spelling import Spelling
from edgectl.system.errors import InputError

if TYPE_CHECKING:
    from edgectl.cli.site_files import Hints, SiteFiles
    from edgectl.config.site import Site
    from edgectl.importers.traces import Recording

_FINEST_SLOT_SECONDS = 900  # the usual day is kept no finer


def learn(
    config: ConfigOption,
    meter: options.MeterOption = None,
    solar: options.SolarOption = None,
    jobs: options.JobsOption = None,
    node_kw: options.NodeKwOption = None,
    prices: options.PricesOption = None,
    weather: options.WeatherOption = None,
    add: options.AddOption = False,
    area: options.AreaOption = None,
    column: options.ColumnOption = None,
    unit: options.UnitOption = None,
    timezone: options.TimezoneOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    repeated_hour: options.RepeatedHourOption = None,
    fill_gaps: options.FillGapsOption = 0.0,
    stamps: options.StampsOption = None,
    counter: options.CounterOption = None,
    sheet: options.SheetOption = None,
) -> None:
    """Teach the daemon the site's usual day from a meter file. Stop the daemon first."""
    from edgectl.backtest.teaching import lesson_of, past_of
    from edgectl.cli.site_files import Hints, SiteFiles
    from edgectl.cli.terminal import say
    from edgectl.config.loader import load_config
    from edgectl.control.estimation.history import Series
    from edgectl.daemon.lessons import teach
    from edgectl.importers.workloads import RecordTerms, read_workloads
    from edgectl.monitoring.moments import shown

    settings, now = load_config(config), time.time()
    if not meter:
        raise InputError("give the meter's export with --meter")
    if settings.solar and not solar:
        raise InputError("the meter alone cannot tell the load from the sun; add --solar")
    if settings.jobs and not jobs:
        raise InputError("the meter alone cannot tell the fixed load from the jobs; add --jobs")
    slot = max(settings.control.slot_seconds, _FINEST_SLOT_SECONDS)
    control = settings.control.model_copy(update={"slot_seconds": slot})
    site = settings.model_copy(update={"control": control})
    hints = Hints(
        usual=Spelling(None, date_order, decimal, repeated_hour, fill_gaps, counter=counter),
        aimed=options.Aimed(timezone, stamps, sheet),
        area=area,
        columns=column,
        units=unit,
        add=add,
    )
    recording = _read(site, SiteFiles(meter, prices, solar, weather), hints)
    submitted = read_workloads(
        jobs or [], site, hints.spelling, RecordTerms(site.slurm, 0.0, node_kw)
    )
    past = past_of(site, recording.trace, now)
    known = {Series.PRICE: prices or site.market.kind == "tariff", Series.AMBIENT: weather}
    assumed = [series for series, given in known.items() if not given]
    teach(settings, lesson_of(site, replace(recording, trace=past), submitted, assumed), now)
    for note in (*past.notes, *submitted.notes):
        say(f"  {note}", "dim")
    say(
        f"Learned from {shown(past.starts[0], site.timezone)} to "
        f"{shown(past.starts[-1] + slot, site.timezone)}, when the site imported "
        f"{past.load_kw.mean():,.0f} kW on average and {past.load_kw.max():,.0f} kW at most."
    )


def _read(site: "Site", files: "SiteFiles", hints: "Hints") -> "Recording":
    """A load can be learned with no prices. It is then read as under a tariff, which needs none."""
    import numpy as np

    from edgectl.cli.site_files import read_site_files

    if files.prices:
        return read_site_files(site, files, hints)
    market = site.market.model_copy(update={"kind": "tariff"})
    recording = read_site_files(site.model_copy(update={"market": market}), files, hints)
    prices = np.nan_to_num(recording.trace.price_per_mwh)
    return replace(recording, trace=replace(recording.trace, price_per_mwh=prices))

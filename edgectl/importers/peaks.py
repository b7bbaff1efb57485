"""A list of likely coincident peaks, for a backtest."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from edgectl.config.site import Site
from edgectl.importers.jobs import read_flags
from edgectl.importers.numbers import read_numbers, refuse
from edgectl.importers.spelling import Spelling
from edgectl.importers.stamps import read_times
from edgectl.importers.table import read_table
from edgectl.importers.traces import Recording
from edgectl.model.snapshot import LikelyPeak
from edgectl.model.times import DAY
from edgectl.system.errors import InputError

MOST_PEAKS = 2000


def with_peaks(recording: Recording, path: Path, site: Site, spelling: Spelling) -> Recording:
    if (coincident := site.market.coincident) is None:
        raise InputError("--peaks needs [market.coincident], which says what a peak costs")
    table = read_table(path, ("start", "end", "chance", "happened"), spelling)
    if not 0 < len(table.rows) <= MOST_PEAKS:
        raise InputError(f"{path}: should list from 1 to {MOST_PEAKS:,} peaks")
    first, last = table.require("start"), table.require("end")
    starts, ends = (read_times(column, site.timezone, series=False) for column in (first, last))
    refuse(
        last, ~((starts < ends) & (ends <= starts + DAY)), "should be after start, by a day at most"
    )
    months = [site.local(start).month for start in starts.tolist()]
    refuse(first, ~np.isin(months, coincident.months), "is outside market.coincident.months")
    chances = np.ones(len(starts))
    if column := table.find("chance"):
        chances = read_numbers(column)
        refuse(column, ~((chances >= 0) & (chances <= 1)), "should be a number from 0 to 1")
    billed = read_flags(column) * 1.0 if (column := table.find("happened")) else chances
    likely, known = (
        tuple(
            LikelyPeak(str(n), *row)
            for n, row in enumerate(np.column_stack((starts, ends, each)).tolist())
        )
        for each in (chances, billed)
    )
    notes = (*recording.trace.notes, *table.notes)
    return replace(
        recording,
        trace=replace(recording.trace, likely_peaks=likely, billed_peaks=known, notes=notes),
    )

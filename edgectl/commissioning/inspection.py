"""How a file is read, in figures that can be held against what its owner knows."""

import math
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from edgectl.importers.accounting import read_records
from edgectl.importers.jobs import is_job_list, read_jobs
from edgectl.importers.series import FileSeries, read_series
from edgectl.importers.spelling import Kind, Spelling, Wanted
from edgectl.model.arrays import Floats
from edgectl.model.columns import selected
from edgectl.model.times import rfc3339

_UNITS = {Kind.PRICES: "per MWh", Kind.LOAD: "kW", Kind.SOLAR: "kW", Kind.WEATHER: "°C"}
_PLOTTED = 64
_MOST_GAPS = 20


def inspect_file(path: Path, wanted: Wanted, spelling: Spelling) -> dict[str, Any]:
    """Gaps are listed, where a backtest would ask about them."""
    zone: tzinfo = spelling.timezone or UTC
    if records := read_records(path, zone, spelling):
        records = selected(records, np.flatnonzero(records.ended))
        kwh, ends = records.energy_kwh, records.start + records.seconds
        return _jobs(records.submitted, ends, None if np.isnan(kwh).any() else kwh, records.notes)
    if is_job_list(path, spelling):
        jobs, notes = read_jobs(path, zone, spelling)
        return _jobs(jobs.arrival, jobs.deadline, jobs.energy_kwh, notes)
    return _series(read_series(path, wanted, replace(spelling, fill_gaps_hours=math.inf), None))


def _jobs(starts: Floats, ends: Floats, kwh: Floats | None, notes: list[str]) -> dict[str, Any]:
    return {
        "kind": "jobs",
        "start": rfc3339(starts.min()) if len(starts) else None,
        "end": rfc3339(ends.max()) if len(starts) else None,
        "jobs": len(starts),
        "energy_kwh": None if kwh is None else round(float(kwh.sum()), 6),
        "notes": notes,
    }


def _series(found: FileSeries) -> dict[str, Any]:
    series, values = found.series, found.values
    edges, known = series.edges, series.known_seconds
    assert known is not None
    missing = np.diff(edges) - known > 1e-3
    opens, closes = (edges[:-1] + known)[missing], edges[1:][missing]
    apart = np.append(True, opens[1:] > closes[:-1])[: len(opens)]
    gaps = zip(opens[apart], closes[np.roll(apart, -1)], strict=True)
    name = next(iter(series.values))
    return {
        "kind": found.kind.value,
        "start": rfc3339(edges[0]),
        "end": rfc3339(edges[-1]),
        "rows": int((known > 0).sum()),
        "interval_seconds": float(np.median(known[known > 0])),
        "timezone": found.zone and str(found.zone),
        "timezone_assumed": found.zone_assumed,
        "stamps": found.side.value,
        "layout": found.layout or None,
        "column": found.quantity.column.name,
        "file_unit": found.unit.name,
        "form": found.form,
        "unit": _UNITS[found.kind],
        "currency": found.unit.currency,
        "mean": round(float(np.average(values, weights=known)), 6),
        "min": round(float(values.min()), 6),
        "max": round(float(values.max()), 6),
        "gap_seconds": float((closes - opens).sum()),
        "gaps": [[rfc3339(a), rfc3339(b)] for a, b in list(gaps)[:_MOST_GAPS]],
        "plot": series.means(name, np.linspace(edges[0], edges[-1], _PLOTTED + 1))
        .round(3)
        .tolist(),
        "notes": [note for note in found.notes if " was held over " not in note],
    }

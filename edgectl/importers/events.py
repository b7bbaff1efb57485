"""A list of demand-response events, past or imagined, for a backtest."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from edgectl.config.demand_response import EventTerms
from edgectl.config.site import Site
from edgectl.control.safety.events import event_of
from edgectl.importers.numbers import read_numbers, refuse
from edgectl.importers.spelling import Spelling
from edgectl.importers.stamps import read_times
from edgectl.importers.table import Table, read_table
from edgectl.importers.traces import Recording
from edgectl.model.times import rfc3339
from edgectl.model.trace import CalledEvent
from edgectl.system.errors import InputError
from edgectl.system.text import counted, quoted

MOST_EVENTS = 50_000
_NOTICE = "notice_minutes"
_COLUMNS = ("id", "start", "end", _NOTICE, *EventTerms.model_fields)


def with_events(recording: Recording, path: Path, site: Site, spelling: Spelling) -> Recording:
    """Each is widened to whole slots, since a backtest has no ticks."""
    table, trace = read_table(path, _COLUMNS, spelling), recording.trace
    if not 0 < len(table.rows) <= MOST_EVENTS:
        raise InputError(f"{path}: should list from 1 to {MOST_EVENTS:,} events")
    first, last = table.require("start"), table.require("end")
    starts, ends = (read_times(column, site.timezone, series=False) for column in (first, last))
    refuse(last, ends <= starts, "should be after start")
    notices = np.zeros(len(starts))
    if column := table.find(_NOTICE):
        notices = np.nan_to_num(read_numbers(column))
        refuse(column, notices < 0, "should be 0 or more")
    names = column.texts() if (column := table.find("id")) else [""] * len(starts)
    used = {column.name for name in _COLUMNS if (column := table.find(name))}
    if unused := [quoted(name) for name in table.headers if name and name not in used]:
        table.note(f"columns not used: {', '.join(unused[:10])}.")

    slot, origin, called, widened = site.control.slot_seconds, float(trace.starts[0]), [], 0
    rows = zip(names, starts.tolist(), ends.tolist(), notices.tolist(), _terms(table), strict=True)
    for name, start, end, notice_minutes, terms in rows:
        begins = origin + slot * max(math.floor((start - origin) / slot + 1e-9), 0)
        over = origin + slot * min(math.ceil((end - origin) / slot - 1e-9), len(trace.starts))
        if begins < over:
            widened += begins < start or over > end
            unramped = terms.model_copy(update={"ramp_minutes": 0.0})
            event = event_of(name or rfc3339(start), begins, over, unramped, begins)
            called.append(CalledEvent(event, min(start - 60 * notice_minutes, begins)))
    if not called:
        raise InputError(f"{path}: none of its events falls in the time that the other files cover")
    if outside := len(starts) - len(called):
        table.note(f"left out {counted(outside, 'event')} outside the trace.")
    if widened:
        table.note(
            f"{counted(widened, 'event')} widened to whole slots, which asks more of the site."
        )
    events = tuple(sorted(called, key=lambda each: each.event.start))
    return replace(
        recording, trace=replace(trace, events=events, notes=(*trace.notes, *table.notes))
    )


def _terms(table: Table) -> list[EventTerms]:
    columns = {
        name: read_numbers(column).tolist()
        for name in EventTerms.model_fields
        if (column := table.find(name))
    }
    if not columns.keys() & {"limit_kw", "reduce_kw"}:
        raise table.lacks("reduce_kw", "Add one, or limit_kw")
    terms = []
    for row in range(len(table.rows)):
        given = {name: cells[row] for name, cells in columns.items() if cells[row] == cells[row]}
        try:
            terms.append(EventTerms.model_validate(given))
        except ValidationError as error:
            fault = error.errors()[0]
            words = " ".join([*map(str, fault["loc"]), fault["msg"].removeprefix("Value error, ")])
            raise table.fault(row, words.replace("Input should", "should")) from None
    return terms

"""A trace for the backtest: recordings, exports and meter files, brought to the site's slots.

What the files lack comes from the site's file or is assumed, and then the result says so.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from edgectl.config.site import Site
from edgectl.control.tariff.rates import tariff_of
from edgectl.importers.joining import joined
from edgectl.importers.plausibility import plausible
from edgectl.importers.recordings import AMBIENT, LOAD, PRICE, SOLAR, group_column, read_recording
from edgectl.importers.series import NAMES, FileSeries, check_matched, read_series
from edgectl.importers.spelling import Kind, Spelling, Wanted
from edgectl.importers.timeline import TimeSeries
from edgectl.model.arrays import Floats
from edgectl.model.times import HOUR
from edgectl.model.trace import Trace
from edgectl.system.errors import InputError
from edgectl.system.text import counted, printable, quoted, span

MAX_SLOTS = 1_100_000
_MOST_PARTS = 8_000_000
_MOST_YEARS = 40
_ABOVE_RATING = 1.5


@dataclass(frozen=True, slots=True)
class Recording:
    trace: Trace
    lacks: tuple[str, ...]  # what had to be assumed, in words for the report
    metered: bool = False  # the trace's load is still the whole site's import


@dataclass(frozen=True, slots=True)
class Files:
    traces: Sequence[Path] = ()
    series: Mapping[Kind, Sequence[Path]] = field(default_factory=dict)
    wanted: Mapping[Kind, Wanted] = field(default_factory=dict)
    add: bool = False  # meters, or solar arrays, that cover the same time add up
    spellings: Mapping[Kind, Spelling] = field(default_factory=dict)  # where a kind has its own
    groups: Mapping[str, Sequence[Path]] = field(default_factory=dict)  # by power cap
    of_groups: Wanted = field(default_factory=Wanted)


def read_trace(
    site: Site,
    trace: Path | None,
    prices: Path | None = None,
    area: str | None = None,
    spelling: Spelling | None = None,
) -> Recording:
    """With both files, the prices are the export's and the time is what they have in common."""
    series, wanted = {Kind.PRICES: [prices] if prices else []}, {Kind.PRICES: Wanted(area=area)}
    return read_files(site, Files([trace] if trace else [], series, wanted), spelling or Spelling())


def read_files(site: Site, files: Files, spelling: Spelling) -> Recording:
    """A file of one kind goes before that column of a trace. The time is what all cover."""
    by_tariff, given = (
        site.market.kind == "tariff",
        {k for k, paths in files.series.items() if paths},
    )
    _check_files(site, files, given)
    sources: dict[str, TimeSeries] = {}
    notes: list[str] = []
    if files.traces:
        unwanted = {NAMES[kind] for kind in given} | ({PRICE} if by_tariff else set())
        unwanted |= set(map(group_column, files.groups))
        parts = [
            (path, read_recording(path, site, spelling, unwanted, notes)) for path in files.traces
        ]
        sources[_label(files.traces)], said = joined(parts, site, spelling.fill_gaps_hours, None)
        notes += said
    _add_series(site, files, spelling, sources, notes)
    _add_groups(site, files, spelling, sources, notes)
    edges = _slots(site, sources)
    columns: dict[str, Floats] = {}
    for label, series in sources.items():
        columns |= {name: series.means(name, edges) for name in series.values}
        notes += [f"{printable(Path(label).name)}: {note}" for note in _changes(series, edges)]
    if by_tariff:
        columns[PRICE] = tariff_of(site).own_prices(edges[0], edges[-1]).means(edges)
    assumed = _assumed(site, set(columns))
    columns |= {name: np.full(len(edges) - 1, value) for name, (value, _) in assumed.items()}
    lacks = tuple(words for _, words in assumed.values() if words)
    price, load, solar, ambient = (columns[name] for name in (PRICE, LOAD, SOLAR, AMBIENT))
    swings, coarse = _swings(site, list(sources.values()), edges)
    trace = Trace(edges[:-1], price, load, solar, ambient, tuple(dict.fromkeys(notes)), *swings)
    recording = Recording(trace, lacks + coarse, Kind.LOAD in given)
    return _with_groups(recording, site, columns) if site.power_caps else recording


def _add_groups(
    site: Site, files: Files, spelling: Spelling, sources: dict[str, TimeSeries], notes: list[str]
) -> None:
    wanted = replace(files.of_groups, kind=Kind.LOAD, add=files.add)
    for name, paths in files.groups.items():
        found = [(path, read_series(path, wanted, spelling, site.timezone)) for path in paths]
        parts = [(path, plausible(each, site)) for path, each in found]
        series, said = joined(parts, site, spelling.fill_gaps_hours, files.add)
        label = _label(paths) + " " * len(sources) * (_label(paths) in sources)
        sources[label] = replace(series, values={group_column(name): series.values[LOAD]})
        notes += [note for path, each in found for note in _said(path, each, site)] + said


def _with_groups(recording: Recording, site: Site, columns: Mapping[str, Floats]) -> Recording:
    """A meter has the groups in it. Any other load is what cannot be moved, so they are added."""
    trace, lacks = recording.trace, list(recording.lacks)
    groups_kw = np.zeros((len(trace.starts), len(site.power_caps)))
    for column, group in enumerate(site.power_caps):
        if (recorded_kw := columns.get(group_column(group.name))) is None:
            lacks.append(
                f"No recorded power for {quoted(group.name)}: its cap is left out, since a group "
                "often draws far less than its rating. Give it with --power-cap."
            )
        elif recorded_kw.max() > _ABOVE_RATING * group.max_power_kw:
            raise InputError(
                f"the power of {quoted(group.name)} reaches {recorded_kw.max():,.0f} kW, far above "
                f"its max_power_kw of {group.max_power_kw:,g}. Is its unit right?"
            )
        else:
            groups_kw[:, column] = np.maximum(recorded_kw, 0.0)
    load_kw, together_kw = trace.load_kw, groups_kw.sum(axis=1)
    if not recording.metered:
        load_kw = load_kw + together_kw
    elif above := int((together_kw > 1.001 * (load_kw + trace.solar_kw)).sum()):
        lacks.append(
            f"In {counted(above, 'slot')} the power caps' groups draw more than the meter has."
        )
    trace = replace(trace, load_kw=load_kw, groups_kw=groups_kw)
    return replace(recording, trace=trace, lacks=tuple(lacks))


def _check_files(site: Site, files: Files, given: set[Kind]) -> None:
    if site.market.kind == "tariff" and Kind.PRICES in given:
        raise InputError(
            '--prices has no use with market.kind = "tariff", where the tariff alone sets the price'
        )
    if site.market.kind != "tariff" and Kind.PRICES not in given and not files.traces:
        raise InputError(
            'give the market\'s prices with --prices, or a tariff with market.kind = "tariff"'
        )
    if both := set(files.traces) & set(files.series.get(Kind.PRICES, ())):
        raise InputError(f"{both.pop()}: is given as both --trace and --prices. Use only one")
    if Kind.SOLAR in given and site.solar is None:
        raise InputError("--solar needs a [solar] table in the site's file, with its capacity_kw")


def _label(paths: Sequence[Path]) -> str:
    return str(paths[0]) + f" and {len(paths) - 1} more" * (len(paths) > 1)


def _add_series(
    site: Site, files: Files, spelling: Spelling, sources: dict[str, TimeSeries], notes: list[str]
) -> None:
    """The weather and the sun come last, since a typical year is laid on the others' years."""
    every: list[FileSeries] = []
    for kind in Kind:
        if not (paths := files.series.get(kind)):
            continue
        wanted = replace(files.wanted.get(kind, Wanted()), kind=kind, add=files.add)
        own, parts, gap_hours = files.spellings.get(kind, spelling), [], spelling.fill_gaps_hours
        for path in paths:
            for year in _years(site, sources):
                every.append(
                    found := read_series(path, replace(wanted, year=year), own, site.timezone)
                )
                parts.append((path, plausible(found, site)))
                notes += _said(path, found, site)
                if found.form == "counter":  # its last reading opens an interval that it lacks
                    gap_hours = max(gap_hours, 1.01 * found.series.steps[0] / HOUR)
                if not found.typical_year:
                    break
        add = files.add if kind in (Kind.LOAD, Kind.SOLAR) else None
        label = _label(paths)
        sources[label + " " * (label in sources) * len(sources)], said = joined(
            parts, site, gap_hours, add
        )
        notes += said
    check_matched(files.wanted.values(), every)


def _years(site: Site, sources: dict[str, TimeSeries]) -> Sequence[int | None]:
    if not sources:
        return [None]
    first = site.local(max(series.edges[0] for series in sources.values())).year
    last = site.local(min(series.edges[-1] for series in sources.values()) - 1).year
    return range(first, min(max(first, last), first + _MOST_YEARS) + 1)


def _said(path: Path, found: FileSeries, site: Site) -> list[str]:
    form = {"counter": ", a counter", "energy": " in each interval"}.get(found.form, "")
    what = f"{found.layout} {found.kind.value}".lstrip()
    own = [
        f"{what} from {quoted(found.quantity.column.name)}, "
        f"in {printable(found.unit.name)}{form}, stamped at the {found.side.value}."
    ]
    if found.unit.currency and found.unit.currency != site.site.currency.upper():
        own.append(
            f"its prices are in {found.unit.currency}, but site.currency is "
            f"{printable(site.site.currency)}. Nothing was converted."
        )
    return [*(f"{printable(path.name)}: {note}" for note in own), *found.notes]


def _swings(
    site: Site, sources: list[TimeSeries], edges: Floats
) -> tuple[tuple[Floats | None, Floats | None], tuple[str, ...]]:
    """The load and the sun inside each slot, where demand is billed on other intervals."""
    slot, lengths = site.control.slot_seconds, [c.interval_seconds for c in tariff_of(site).charges]
    steps = [step for series in sources if LOAD in series.values for step in series.steps]
    lacks: tuple[str, ...] = ()
    if lengths and steps and max(steps) > 1.01 * min(lengths):
        lacks = (
            f"Coarse load: at {span(max(steps))} it hides peaks of {span(min(lengths))}, "
            f"on which demand is billed.",
        )
    if (parts := slot // math.gcd(slot, *lengths)) == 1:
        return (None, None), lacks
    if parts * len(edges) > _MOST_PARTS:
        raise InputError(
            f"slots of {span(slot)} and the demand's intervals part the trace "
            f"over {_MOST_PARTS:,} times. Make one a multiple of the other"
        )
    fine, swings = np.linspace(edges[0], edges[-1], (len(edges) - 1) * parts + 1), []
    for name in (LOAD, SOLAR):
        found = [series.means(name, fine) for series in sources if name in series.values]
        table = (found[0] if found else np.zeros(len(fine) - 1)).reshape(-1, parts)
        swings.append(table - table.mean(axis=1, keepdims=True))
    return (swings[0], swings[1]), lacks


def _slots(site: Site, sources: dict[str, TimeSeries]) -> Floats:
    """The edges of the whole slots that every source covers."""
    length = site.control.slot_seconds
    start = max(series.edges[0] for series in sources.values())
    end = min(series.edges[-1] for series in sources.values())
    first = site.slot_start(start)
    first += length * (first < start)
    count = int((end - first) // length)
    if not 1 <= count <= MAX_SLOTS:
        covered = " and ".join(
            f"{path} covers {site.local(series.edges[0]):%Y-%m-%d %H:%M} "
            f"to {site.local(series.edges[-1]):%Y-%m-%d %H:%M}"
            for path, series in sources.items()
        )
        cure = f"more than the limit of {MAX_SLOTS:,} slots" if count > 0 else "not one whole slot"
        raise InputError(f"{covered}: that is {cure} of {span(length)} (control.slot_seconds)")
    return np.linspace(first, first + length * count, count + 1).round(3)


def _changes(series: TimeSeries, edges: Floats) -> list[str]:
    length = edges[1] - edges[0]
    notes = [
        f"values at {span(step)} were {'averaged' if step < length else 'held'} "
        f"over slots of {span(length)}."
        for step in series.steps
        if step != length
    ]
    if left := (series.edges[-1] - series.edges[0]) - (edges[-1] - edges[0]):
        notes.append(f"left out {span(left)} outside the whole slots that all files cover.")
    return notes


def _assumed(site: Site, given: set[str]) -> dict[str, tuple[float, str]]:
    """A constant for each quantity that no file gave, and what to tell the reader about it."""
    load_kw, ambient_c = site.site.load_kw, site.site.ambient_c
    if LOAD not in given and load_kw is None:
        raise InputError(
            "the site's load is missing. Give a meter's export with --meter, "
            "or set a constant one with load_kw under [site]"
        )
    weather = "site.ambient_c"
    if ambient_c is None:
        ambient_c = float(np.mean([zone.setpoint_c for zone in site.zones] or [20]))
        weather = "the rooms' mean setpoint, since site.ambient_c is not set"
    assumed = {
        LOAD: (load_kw or 0.0, f"No measured load: it is a constant {load_kw or 0:,g} kW."),
        SOLAR: (0.0, "No solar output: the site's solar is left out." * bool(site.solar)),
        AMBIENT: (
            ambient_c,
            f"No weather: outdoors it is always {ambient_c:.3g} °C ({weather})." * bool(site.zones),
        ),
    }
    return {name: entry for name, entry in assumed.items() if name not in given}

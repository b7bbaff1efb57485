"""The demo as it happens: a live view in a terminal, and a line for each slot anywhere else."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from edgectl.config.site import Site
from edgectl.model.snapshot import GroupReading, Snapshot
from edgectl.simulator.demo.subscriber import Announced
from edgectl.simulator.score import TwinComparison, saving_words

_COLOURS = {"charge": "green", "discharge": "magenta", "hold": "blue"}
_NOTABLE_KWH = 5.0
_WIDEST = 110
_FIXED_ROWS = 15  # all but the price chart, the decisions and the groups
_EIGHTHS = " ▁▂▃▄▅▆▇█"
_ROUNDING = 0.005


@dataclass(frozen=True, slots=True)
class Frame:
    site: Site
    snapshot: Snapshot
    decisions: tuple[Announced, ...]
    count: int
    result: TwinComparison
    groups: Mapping[str, GroupReading]  # as they truly are


class Display:
    def __init__(self, console: Console, slots: int) -> None:
        self.slots = slots
        self._console = console
        self._frame: Frame | None = None
        self._live: Live | None = None
        if console.is_interactive and not console.options.ascii_only:
            self._live = Live(console=console, get_renderable=self._view, refresh_per_second=4)

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def show(self, frame: Frame, news: Announced | None) -> None:
        self._frame = frame
        if news and not self._live:
            self._console.print(_plain_line(frame, news), soft_wrap=True)

    def _view(self) -> RenderableType:
        if (frame := self._frame) is None:
            return ""
        width, height = self._console.size
        spare = min(max(height - _FIXED_ROWS - len(frame.groups) - 2, 4), 16)
        return Group(
            _heading(frame, self.slots),
            *_prices(frame, min(width, _WIDEST), (spare + 1) // 2),
            _decisions(frame, spare // 2),
            "",
            _plant(frame, max(min(width, _WIDEST) - 54, 8)),
            "",
            _saving(frame),
        )


def _move(decision: Announced) -> str:
    kwh = decision.net_charge_kwh
    return "hold" if abs(kwh) < _NOTABLE_KWH else "charge" if kwh > 0 else "discharge"


def _plain_line(frame: Frame, news: Announced) -> str:
    rooms = " ".join(f"{zone.temperature_c:.1f}" for zone in frame.snapshot.zones.values())
    return (
        f"slot {frame.count:3}  {news.slot_start:%a %H:%M}  price {news.price_per_mwh:7.2f}  "
        f"{_move(news):9} {abs(news.net_charge_kwh):5,.0f} kWh  buy {news.purchase_kw:5,.0f} kW  "
        f"rooms {rooms} C  saving {saving_words(frame.site, frame.result)}"
    )


def _line(*parts: str | tuple[str, str] | Text) -> Text:
    return Text.assemble(*parts, no_wrap=True, overflow="ellipsis")


def _heading(frame: Frame, slots: int) -> Text:
    mode = frame.decisions[-1].mode if frame.decisions else "waiting for readings"
    return _line(
        "\n",
        (" GENERATED DATA ", "bold black on yellow"),
        (f"  {frame.site.local(frame.snapshot.time):%a %H:%M}", "bold"),
        f"  slot {frame.count} of {slots}  {frame.site.control.policy}  ",
        (mode, "green" if mode == "optimising" else "yellow"),
    )


def _prices(frame: Frame, width: int, rows: int) -> Iterator[Text]:
    """Past slots in the colour of their decisions, then the published prices."""
    room, snapshot = max((width - 6) // 2, 3), frame.snapshot
    past = frame.decisions[-(2 * room // 3) :]
    bars = [(decision.price_per_mwh, _COLOURS[_move(decision)]) for decision in past]
    start = past[-1].slot_end.timestamp() if past else snapshot.slot_start
    edges = start + frame.site.control.slot_seconds * np.arange(room - len(past) + 1.0)
    ahead = snapshot.prices.means(edges)
    bars += [(price, "bright_black") for price in ahead[np.isfinite(ahead)].tolist()]
    yield _line(
        (f"Price {snapshot.price_per_mwh:7.2f} {frame.site.site.currency}/MWh  ", "bold"),
        *(Text.assemble((" ■ ", colour), move, " ") for move, colour in _COLOURS.items()),
        (" ■ ", "bright_black"),
        "to come",
    )
    yield from columns(bars, rows)


def _decisions(frame: Frame, rows: int) -> Table:
    table = Table(box=None, header_style="dim", pad_edge=False)
    table.add_column("\nSlot", no_wrap=True, min_width=9)
    for title in ("Price", "Q(t) kWh", "Virtual battery", "Buys kW", "No control kW"):
        table.add_column(title, justify="right", no_wrap=True, min_width=len(title) + 2)
    shown = frame.decisions[-rows:]
    for decision in shown:
        move = _move(decision)
        table.add_row(
            f"{decision.slot_start:%a %H:%M}",
            f"{decision.price_per_mwh:.2f}",
            f"{decision.queue_kwh:,.0f}",
            Text(f"{move:>9} {abs(decision.net_charge_kwh):5,.0f} kWh", _COLOURS[move]),
            f"{decision.purchase_kw:,.0f}",
            f"{decision.baseline_purchase_kw:,.0f}",
            style="bold" if decision is shown[-1] else None,
        )
    for _ in range(rows - len(shown)):
        table.add_row()
    return table


def _plant(frame: Frame, width: int) -> Group:
    site, snapshot, lines = frame.site, frame.snapshot, []
    for zone in site.zones:
        room = snapshot.zones[zone.name]
        low, high = zone.setpoint_c - zone.tolerance_c, zone.setpoint_c + zone.tolerance_c
        lines.append(
            _line(
                f"{zone.name:9}{room.temperature_c:6.1f} °C  ",
                gauge(room.temperature_c, low, high, width, f"{low:.1f}", f"{high:.1f}"),
                f"  cooling {room.power_kw:4,.0f} kW",
            )
        )
    for battery in site.batteries:
        reading, low, high = (
            snapshot.batteries[battery.name],
            battery.reserve_kwh,
            battery.capacity_kwh,
        )
        flow = "charging" if reading.power_kw > 0 else "giving" if reading.power_kw < 0 else "idle"
        lines.append(
            _line(
                f"{battery.name:9}{reading.stored_kwh:6,.0f} kWh ",
                gauge(reading.stored_kwh, low, high, width, f"{low:.0f}", f"{high:.0f}"),
                f" {flow:>8} {abs(reading.power_kw):4,.0f} kW",
            )
        )
    for name, group in frame.groups.items():
        state = (
            (f"capped, {group.shed_kw:,.0f} kW less", "magenta") if group.shed_kw else "full speed"
        )
        lines.append(_line(f"{name:9}{group.power_kw:6,.0f} kW   ", state))
    if (jobs := snapshot.jobs) is not None:
        running = int((jobs.power_kw > 0).sum())
        work = f"{jobs.power_kw.sum():6,.0f} kW   {running} running, {len(jobs) - running} waiting"
        lines.append(_line(f"{'jobs':9}{work}, {frame.result.controlled.finished_jobs} done"))
    return Group(*lines)


def _saving(frame: Frame) -> Text:
    plant = frame.result.controlled
    harm = f"{plant.rooms_out_of_band} rooms out of band, {plant.late_jobs} jobs late"
    return _line(
        "Saving against no control ",
        (saving_words(frame.site, frame.result), "bold green" if frame.result.saving > 0 else ""),
        (f"  {harm}", "bold red" if plant.rooms_out_of_band or plant.late_jobs else "dim"),
    )


def columns(bars: Sequence[tuple[float, str]], rows: int) -> Iterator[Text]:
    """A column for each value and style, with the highest and lowest values at the left."""
    values = [value for value, _ in bars]
    low, high = min([0.0, *values]), max([1.0, *values])
    heights = [1 + round((value - low) / (high - low) * (8 * rows - 1)) for value in values]
    for row in reversed(range(rows)):
        label = {0: f"{low:.0f}", rows - 1: f"{high:.0f}"}.get(row, "")
        line = Text.assemble((f"{label:>4}  ", "dim"), no_wrap=True, overflow="crop")
        for height, (_, style) in zip(heights, bars, strict=True):
            line.append(2 * _EIGHTHS[min(max(height - 8 * row, 0), 8)], style)
        yield line


def gauge(value: float, low: float, high: float, width: int, left: str, right: str) -> Text:
    """A dot between two limits, red when it is outside them."""
    share = (value - low) / (high - low)
    place = round(min(max(share, 0.0), 1.0) * (width - 1))
    return Text.assemble(
        (f"{left:>5} ├{'─' * place}", "dim"),
        ("●", "bold cyan" if -_ROUNDING <= share <= 1 + _ROUNDING else "bold red"),
        (f"{'─' * (width - 1 - place)}┤ {right:<4}", "dim"),
    )

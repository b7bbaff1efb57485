"""Line, column and bar charts as SVG. Each is built as a tree, so text cannot become markup."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from edgectl.model.arrays import Floats
from edgectl.system.text import printable

INK, MUTED, RULE, SHADE = "#17212b", "#5d6b78", "#e1e6ea", "#e4eef2"
TEAL, ORANGE, BLUE, PURPLE, GREY = "#0b7a75", "#c8620f", "#2b62b5", "#8a4fa3", "#9aa6b1"
PALETTE = (TEAL, ORANGE, BLUE, PURPLE, "#b3364f", "#7a7412")
LETTER_WIDTH = 6.4

Tick = tuple[float, str]
WIDTH = 840
_LEFT, _RIGHT = 64, WIDTH - 16
_MOST_POINTS = 1100


@dataclass(frozen=True, slots=True)
class Scale:
    low: float
    high: float
    first_px: float
    last_px: float

    def __call__(self, value: float) -> float:
        share = (value - self.low) / ((self.high - self.low) or 1.0)
        return self.first_px + share * (self.last_px - self.first_px)


class Canvas:
    def __init__(self, title: str, width: int, height: int) -> None:
        self._root = Element(
            "svg",
            {
                "xmlns": "http://www.w3.org/2000/svg",
                "viewBox": f"0 0 {width} {height}",
                "role": "img",
                "aria-label": printable(title),
                "font-family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif",
                "font-size": "12",
            },
        )
        self.draw("rect", width=width, height=height, fill="white")

    def draw(self, shape: str, **attributes: str | float) -> Element:
        spelt = {
            name.replace("_", "-"): value if isinstance(value, str) else f"{value:.1f}"
            for name, value in attributes.items()
        }
        return SubElement(self._root, shape, spelt)

    def write(
        self, x: float, y: float, text: str, anchor: str = "start", *, strong: bool = False
    ) -> None:
        look = {"fill": INK, "font_weight": "600"} if strong else {"fill": MUTED}
        self.draw("text", x=x, y=y, text_anchor=anchor, **look).text = printable(text)

    def rule(self, x1: float, y1: float, x2: float, y2: float, colour: str = RULE) -> None:
        self.draw("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour)

    def y_axis(self, ticks: Sequence[Tick], y: Scale, left: float, right: float) -> None:
        for value, label in ticks:
            self.rule(left, y(value), right, y(value), GREY if value == 0 else RULE)
            self.write(left - 8, y(value) + 4, label, "end")

    def svg(self) -> str:
        return tostring(self._root, "unicode")


def round_ticks(values: Floats, most: int = 4) -> list[Tick]:
    """Round numbers that enclose the values."""
    low, high = float(np.min(values)), float(np.max(values))
    if high - low < 1e-3:
        low, high = low - 1, high + 1
    rough = (high - low) / most
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if factor * power >= rough * 0.999)
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    steps = range(math.floor(low / step + 1e-3), math.ceil(high / step - 1e-3) + 1)
    return [(n * step, f"{n * step:,.{decimals}f}") for n in steps]


def shortened(text: str, letters: int) -> str:
    return text if len(text) <= letters else text[: letters - 1] + "…"


@dataclass(frozen=True, slots=True)
class Line:
    """With "steps", `x` has the edges, one more than there are values."""

    label: str
    x: Floats
    y: Floats
    colour: str
    style: Literal["plain", "steps", "dashed", "points"] = "plain"


@dataclass(frozen=True, slots=True)
class ShadedRange:
    label: str
    x: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, slots=True)
class Axis:
    low: float
    high: float
    rules: Sequence[float]
    labels: Sequence[Tick]
    title: str = ""


def line_chart(
    title: str,
    axis: Axis,
    lines: Sequence[Line],
    band: ShadedRange | None = None,
    height: int = 170,
) -> str:
    canvas = Canvas(title, WIDTH, height)
    values = [line.y for line in lines] + ([band.low, band.high] if band else [])
    ticks = round_ticks(np.concatenate(values), 5 if height < 250 else 8)
    top = _legend(canvas, title, lines, band) + 14
    bottom = height - 24 - 18 * bool(axis.title)
    x, y = Scale(axis.low, axis.high, _LEFT, _RIGHT), Scale(ticks[0][0], ticks[-1][0], bottom, top)
    if band:
        outline = (
            f"{_points(band.x, band.high, x, y)} {_points(band.x[::-1], band.low[::-1], x, y)}"
        )
        canvas.draw("polygon", points=outline, fill=SHADE, stroke=GREY, stroke_width="0.4")
    canvas.y_axis(ticks, y, _LEFT, _RIGHT)
    for value in axis.rules:
        canvas.rule(x(value), top, x(value), bottom + 4)
    for value, label in axis.labels:
        canvas.write(x(value), bottom + 17, label, "middle")
    if axis.title:
        canvas.write((_LEFT + _RIGHT) / 2, height - 6, axis.title, "middle")
    for line in lines:
        _draw_line(canvas, line, x, y)
    return canvas.svg()


def _stroke(line: Line) -> dict[str, str]:
    dashes = {"stroke_dasharray": "6 4"} if line.style == "dashed" else {}
    return {"fill": "none", "stroke": line.colour, "stroke_width": "1.5", **dashes}


def _draw_line(canvas: Canvas, line: Line, x: Scale, y: Scale) -> None:
    xs, ys = line.x, line.y
    if line.style == "steps":
        xs, ys = (xs.repeat(2)[1:-1], ys.repeat(2)) if len(ys) <= _MOST_POINTS / 2 else (xs[1:], ys)
    canvas.draw("polyline", points=_points(xs, ys, x, y), stroke_linejoin="round", **_stroke(line))
    if line.style == "points":
        for across, up in zip(xs, ys, strict=True):
            canvas.draw("circle", cx=x(across), cy=y(up), r=3.5, fill=line.colour)


def _points(xs: Floats, ys: Floats, x: Scale, y: Scale) -> str:
    """A long line is thinned to the lowest and highest of each stretch, so no spike is lost."""
    if len(ys) > _MOST_POINTS:
        stretches = np.array_split(np.arange(len(ys)), _MOST_POINTS // 2)
        kept = np.unique([part[[ys[part].argmin(), ys[part].argmax()]] for part in stretches])
        xs, ys = xs[kept], ys[kept]
    return " ".join(f"{x(across):.1f},{y(up):.1f}" for across, up in zip(xs, ys, strict=True))


def _legend(canvas: Canvas, title: str, lines: Sequence[Line], band: ShadedRange | None) -> float:
    """The title, then each label after its sample. Returns the height of the last row."""
    canvas.write(0, 14, title, strong=True)
    left, row = len(title) * (LETTER_WIDTH + 0.8) + 24, 14.0
    marks: list[Line | ShadedRange] = [*lines, band] if band else [*lines]
    for mark in marks:
        if not mark.label:
            continue
        label = shortened(mark.label, 40)
        width = 46 + len(label) * LETTER_WIDTH
        if left + width > WIDTH:
            left, row = _LEFT, row + 17
        if isinstance(mark, ShadedRange):
            canvas.draw("rect", x=left, y=row - 10, width=18, height=11, fill=SHADE)
        else:
            canvas.draw("path", d=f"M{left:.1f} {row - 4}h18", **_stroke(mark))
        canvas.write(left + 23, row, label)
        left += width
    return row


def column_chart(title: str, columns: Sequence[tuple[str, float]], decimals: int) -> str:
    height = 230
    canvas = Canvas(title, WIDTH, height)
    canvas.write(0, 14, title, strong=True)
    ticks = round_ticks(np.array([0.0, *(value * 1.1 for _, value in columns)]))
    y = Scale(ticks[0][0], ticks[-1][0], height - 26, 30)
    canvas.y_axis(ticks, y, _LEFT, _RIGHT)
    pitch = (_RIGHT - _LEFT) / len(columns)
    width, every = min(pitch * 0.64, 90), math.ceil(58 / pitch)
    for index, (label, value) in enumerate(columns):
        middle, (top, bottom) = _LEFT + (index + 0.5) * pitch, sorted((y(value), y(0)))
        box = {"x": middle - width / 2, "y": top, "width": width, "height": bottom - top}
        canvas.draw("rect", fill=_colour(value), **box)
        if index % every == 0:
            canvas.write(middle, height - 8, label, "middle")
        if every == 1:
            canvas.write(middle, top - 5, f"{value:z,.{decimals}f}", "middle", strong=True)
    return canvas.svg()


def bar_chart(title: str, bars: Mapping[str, float], total: str, decimals: int) -> str:
    """A bar for each part, with the figures in a column that ends in their sum."""
    pitch, top = 25, 26
    bottom = top + pitch * len(bars)
    canvas = Canvas(title, WIDTH, bottom + 30)
    canvas.write(0, 14, title, strong=True)
    x = Scale(min(0, *bars.values()), max(0, *bars.values()), 330, _RIGHT)
    for index, (label, value) in enumerate(bars.items()):
        row, (left, right) = top + index * pitch, sorted((x(value), x(0)))
        canvas.write(0, row + 17, shortened(label, 32))
        canvas.write(310, row + 17, f"{value:z,.{decimals}f}", "end", strong=True)
        canvas.draw("rect", x=left, y=row + 5, width=right - left, height=16, fill=_colour(value))
    canvas.rule(x(0), top, x(0), bottom, GREY)
    canvas.rule(0, bottom + 4, 310, bottom + 4, GREY)
    canvas.write(0, bottom + 22, "Together", strong=True)
    canvas.write(310, bottom + 22, total, "end", strong=True)
    return canvas.svg()


def _colour(saving: float) -> str:
    return TEAL if saving >= 0 else ORANGE

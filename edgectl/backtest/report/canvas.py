"""An SVG drawing with two linear axes. It is built as a tree, so text cannot become markup."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from edgectl.model.arrays import Floats
from edgectl.system.text import printable

INK, MUTED, RULE, SHADE = "#17212b", "#5d6b78", "#e1e6ea", "#e4eef2"
TEAL, ORANGE, BLUE, PURPLE, GREY = "#0b7a75", "#c8620f", "#2b62b5", "#8a4fa3", "#9aa6b1"
PALETTE = (TEAL, ORANGE, BLUE, PURPLE, "#b3364f", "#7a7412")
LETTER_WIDTH = 6.4

Tick = tuple[float, str]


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

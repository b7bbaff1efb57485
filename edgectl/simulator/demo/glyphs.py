"""Charts made of characters."""

from collections.abc import Iterator, Sequence

from rich.text import Text

_EIGHTHS = " ▁▂▃▄▅▆▇█"
_ROUNDING = 0.005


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

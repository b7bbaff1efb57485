"""`[[rhythm]]`: how often signals are sent, for a site that states it."""

import fnmatch
import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from edgectl.config.mapping import Flag, SignalNames
from edgectl.config.section import Section
from edgectl.config.signals import PRICE_LIST, PRICE_NOW


class StatedRhythm(Section):
    signal: SignalNames
    every_seconds: Annotated[float, Field(strict=True, gt=0, le=86400)] | None = None
    on_change: Flag = False

    @model_validator(mode="after")
    def _states_something(self) -> Self:
        if self.every_seconds is None and not self.on_change:
            raise ValueError("every_seconds is needed, or on_change = true")
        return self


def stated_rhythms(tables: Sequence[StatedRhythm], names: Iterable[str]) -> dict[str, StatedRhythm]:
    """By signal; a later table overrides an earlier one. Raises ValueError for an unknown name."""
    known = [name for name in names if name not in (PRICE_NOW, PRICE_LIST)]
    stated: dict[str, StatedRhythm] = {}
    for place, table in enumerate(tables, 1):
        for pattern in table.signal:
            if not (matches := _matching(pattern, known)):
                raise ValueError(
                    f"rhythm[{place}].signal should match a signal of the site other than a "
                    f'price, as "meter.grid_kw" or "crac.*" would, not {pattern!r}'
                )
            stated |= dict.fromkeys(matches, table)
    return stated


def _matching(pattern: str, names: Sequence[str]) -> list[str]:
    """`*` stands for any text. No other mark is special, since an asset's name may have it."""
    literal = re.sub(r"[?\[]", r"[\g<0>]", pattern)
    return fnmatch.filter(names, literal)

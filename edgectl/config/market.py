"""How the site pays for electricity."""

from datetime import time
from typing import Literal, Self

from pydantic import model_validator

from edgectl.config.section import NonNegative, Number, Section


class Adder(Section):
    """A charge for part of the local day. It may run over midnight."""

    start: time
    end: time
    per_mwh: Number

    def covers(self, moment: time) -> bool:
        if self.start < self.end:
            return self.start <= moment < self.end
        return moment >= self.start or moment < self.end


class Market(Section):
    kind: Literal["day-ahead", "real-time"] = "day-ahead"
    published_at: time = time(13)
    demand_charge_per_kw_month: NonNegative = 0.0
    adder_per_mwh: Number = 0.0
    adder: tuple[Adder, ...] = ()
    min_price_per_mwh: Number | None = None  # P_min and P_max, where they are known
    max_price_per_mwh: Number | None = None

    @model_validator(mode="after")
    def _prices_in_order(self) -> Self:
        low, high = self.min_price_per_mwh, self.max_price_per_mwh
        if low is not None and high is not None and low > high:
            raise ValueError("min_price_per_mwh should be at most max_price_per_mwh")
        return self

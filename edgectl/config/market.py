"""How the site pays for electricity."""

from contextlib import suppress
from datetime import time
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from edgectl.config.section import NonNegative, Number, Section


def _local_time(value: Any) -> time:
    if isinstance(value, str) and ":" in value:
        with suppress(ValueError):
            value = time() if value == "24:00" else time.fromisoformat(value.zfill(5))
    if not isinstance(value, time) or value.tzinfo:
        raise ValueError('should be a local time of day, such as "13:00"')
    return value


LocalTime = Annotated[time, BeforeValidator(_local_time)]


class Adder(Section):
    """A charge for part of the local day. It may run over midnight."""

    start: LocalTime
    end: LocalTime
    per_mwh: Number

    def covers(self, moment: time) -> bool:
        if self.start < self.end:
            return self.start <= moment < self.end
        return moment >= self.start or moment < self.end


class Market(Section):
    kind: Literal["day-ahead", "real-time"] = "day-ahead"
    published_at: LocalTime = time(13)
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

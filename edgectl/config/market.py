"""How the site pays for electricity."""

import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from datetime import date, time
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from edgectl.config.section import Name, NonNegative, Number, Positive, Section

ALL_HOURS = "all hours"  # the name of the charge that `demand_charge_per_kw_month` sets
DAY_KINDS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun", "holidays")
_DAY_GROUPS = {"weekdays": DAY_KINDS[:5], "weekends": DAY_KINDS[5:]}
_MOST_WINDOWS = 1000


def day_kind(day: date, holidays: Collection[str]) -> str:
    holiday = day.isoformat() in holidays or day.isoformat()[5:] in holidays
    return DAY_KINDS[-1 if holiday else day.weekday()]


def _local_time(value: Any) -> time:
    if isinstance(value, str) and ":" in value:
        with suppress(ValueError):
            value = time() if value == "24:00" else time.fromisoformat(value.zfill(5))
    if not isinstance(value, time) or value.tzinfo:
        raise ValueError('should be a local time of day, such as "13:00"')
    return value


def _day_of_year(text: Any) -> str:
    with suppress(ValueError, TypeError):
        if re.fullmatch(r"\d\d-\d\d", text) and date.fromisoformat(f"2000-{text}"):
            return str(text)
    raise ValueError('should be a month and a day, such as "06-01"')


def _holiday(value: Any) -> str:
    with suppress(ValueError):
        text = str(value)
        return _day_of_year(text) if len(text) == 5 else date.fromisoformat(text).isoformat()
    raise ValueError('should be a date such as 2031-11-27, or "12-25" for every year')


def _days(value: Any) -> tuple[str, ...]:
    words = [str(word).lower() for word in (value if isinstance(value, list | tuple) else [value])]
    kinds = {kind for word in words for kind in _DAY_GROUPS.get(word, (word,))}
    if not kinds or kinds - set(DAY_KINDS):
        raise ValueError('should be "weekdays", "weekends" or a list such as ["sat", "holidays"]')
    return tuple(kind for kind in DAY_KINDS if kind in kinds)


def _part_of_an_hour(minutes: int) -> int:
    if minutes < 1 or 60 % minutes:
        raise ValueError("should divide an hour, as 15, 30 and 60 do")
    return minutes


LocalTime = Annotated[time, BeforeValidator(_local_time)]
DayOfYear = Annotated[str, BeforeValidator(_day_of_year)]
Months = Annotated[tuple[Annotated[int, Field(strict=True, ge=1, le=12)], ...], Field(min_length=1)]
Minutes = Annotated[int, Field(strict=True), AfterValidator(_part_of_an_hour)]
Percent = Annotated[float, Field(strict=True, gt=-100, le=1000)]
EVERY_MONTH = tuple(range(1, 13))


class TariffWindow(Section):
    """Local times of day, on some days. It may run over midnight, and over New Year."""

    start: LocalTime = time()
    end: LocalTime = time()
    days: Annotated[tuple[str, ...], BeforeValidator(_days)] = DAY_KINDS
    months: Months = EVERY_MONTH
    first_day: DayOfYear = "01-01"
    last_day: DayOfYear = "12-31"

    def holds_on(self, day: date, kind: str) -> bool:
        return self.in_season(day) and kind in self.days

    def in_season(self, day: date) -> bool:
        first, last, today = self.first_day, self.last_day, f"{day.month:02}-{day.day:02}"
        in_season = first <= today <= last if first <= last else not last < today < first
        return in_season and day.month in self.months

    @property
    def minutes(self) -> list[slice]:
        """Of a day."""
        start, end = (60 * clock.hour + clock.minute for clock in (self.start, self.end))
        return [slice(start, end)] if start < end else [slice(start, None), slice(0, end)]


class Adder(TariffWindow):
    per_mwh: Number


class Rate(TariffWindow):
    per_mwh: Number
    export_per_mwh: Number | None = None


class DemandCharge(TariffWindow):
    """Entries with one name are the windows of one charge, and share its peak."""

    name: Name
    per_kw_month: NonNegative
    interval_minutes: Minutes | None = None
    ratchet_percent: Annotated[float, Field(strict=True, ge=0, le=100)] = 0.0
    ratchet_periods: Annotated[int, Field(strict=True, ge=1, le=60)] = 11
    ratchet_months: Months = EVERY_MONTH


class PastPeak(Section):
    period: Annotated[str, Field(pattern=r"^\d{4}-(0[1-9]|1[0-2])$")]
    kw: NonNegative
    charge: Name | None = None  # None: every charge


class Coincident(Section):
    per_kw_year: Positive
    count: Annotated[int, Field(strict=True, ge=1, le=365)]
    months: Months = EVERY_MONTH


class Export(Section):
    limit_kw: Positive
    per_mwh: Number | None = None  # None: the rate's `export_per_mwh`, or else the market's price


class Market(Section):
    kind: Literal["day-ahead", "real-time", "tariff"] = "day-ahead"
    published_at: LocalTime = time(13)
    urdb_file: Path | None = None  # `load_config` turns it into the keys below
    adder_per_mwh: Number = 0.0
    price_fee_percent: Percent = 0.0
    fee_percent: Percent = 0.0
    demand_charge_per_kw_month: NonNegative = 0.0
    demand_interval_minutes: Minutes | None = None
    billing_day: Annotated[int, Field(strict=True, ge=1, le=28)] = 1
    fixed_per_month: Number = 0.0
    fixed_per_day: Number = 0.0
    minimum_per_month: NonNegative = 0.0
    holidays: tuple[Annotated[str, BeforeValidator(_holiday)], ...] = ()
    not_counted: tuple[Annotated[str, Field(max_length=300)], ...] = ()
    rate: Annotated[tuple[Rate, ...], Field(max_length=_MOST_WINDOWS)] = ()
    adder: Annotated[tuple[Adder, ...], Field(max_length=_MOST_WINDOWS)] = ()
    demand: Annotated[tuple[DemandCharge, ...], Field(max_length=_MOST_WINDOWS)] = ()
    past_peak: tuple[PastPeak, ...] = ()
    coincident: Coincident | None = None
    export: Export | None = None
    min_price_per_mwh: Number | None = None  # P_min and P_max, where they are known
    max_price_per_mwh: Number | None = None

    @model_validator(mode="after")
    def _prices_in_order(self) -> Self:
        low, high = self.min_price_per_mwh, self.max_price_per_mwh
        if low is not None and high is not None and low > high:
            raise ValueError("min_price_per_mwh should be at most max_price_per_mwh")
        return self

    @model_validator(mode="after")
    def _charges_agree(self) -> Self:
        terms = defaultdict(set)
        for each in self.demand:
            ratchet = each.ratchet_percent, each.ratchet_periods, each.ratchet_months
            terms[each.name].add((each.interval_minutes, *ratchet))
        if ALL_HOURS in terms:
            raise ValueError(f'demand has the name "{ALL_HOURS}", which is taken; choose another')
        if differing := [name for name, each in terms.items() if len(each) > 1]:
            raise ValueError(f"demand {differing[0]!r} should have one interval and one ratchet")
        names = [ALL_HOURS] * bool(self.demand_charge_per_kw_month or not terms) + list(terms)
        for peak in self.past_peak:
            if peak.charge not in (None, *names):
                known = ", ".join(map(repr, names))
                raise ValueError(f"past_peak names the charge {peak.charge!r}; there are {known}")
        return self

    @model_validator(mode="after")
    def _every_rate_counts(self) -> Self:
        for number, rate in enumerate(self.rate[:-1], 1):
            if not rate.model_fields_set & TariffWindow.model_fields.keys():
                raise ValueError(f"rate[{number}] always holds, so no later one would. Put it last")
        return self

    @model_validator(mode="after")
    def _every_hour_has_a_price(self) -> Self:
        if self.kind != "tariff" or (self.urdb_file and not self.rate):
            return self
        if not self.rate:
            raise ValueError('kind = "tariff" needs a urdb_file, or [[market.rate]] with per_mwh')
        if gap := _first_gap(self.rate, DAY_KINDS if self.holidays else DAY_KINDS[:7]):
            raise ValueError(f"rate gives no price for {gap}. End with one that has only per_mwh")
        sold = any(rate.export_per_mwh is not None for rate in self.rate)
        if self.export and self.export.per_mwh is None and not sold:
            raise ValueError("export needs per_mwh, since the tariff has no market to sell to")
        return self


def _first_gap(rates: tuple[Rate, ...], kinds: tuple[str, ...]) -> str | None:
    turns = {f"{month:02}-01" for month in EVERY_MONTH} | {rate.first_day for rate in rates}
    days = {date.fromisoformat(f"2000-{turn}") for turn in turns}
    ends = (date.fromisoformat(f"2000-{rate.last_day}").toordinal() for rate in rates)
    for day in sorted(days | {date.fromordinal(end + 1) for end in ends}):
        for kind in kinds:
            covered = bytearray(1440)
            for span in (s for rate in rates if rate.holds_on(day, kind) for s in rate.minutes):
                covered[span] = b"x" * len(covered[span])
            if (minute := covered.find(0)) >= 0:
                return f"{minute // 60:02}:{minute % 60:02} on {kind}, from {day.day} {day:%B}"
    return None

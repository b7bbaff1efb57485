"""A tariff's windows, laid out minute by minute on the site's local clock."""

from collections.abc import Iterable
from datetime import UTC, date, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from edgectl.config.market import ALL_HOURS, Market, TariffWindow, day_kind
from edgectl.model.arrays import Floats
from edgectl.model.times import DAY

# The rows of a day. After these come two for each demand charge: its rate, and 1 in its window.
RATE, ADDER, EXPORT, SOLD, CHARGES = range(5)
_MINUTES = 1440
_MOST_DAYS_KEPT = 80
_EPOCH = date(1970, 1, 1).toordinal()


class TariffCalendar:
    def __init__(self, market: Market, timezone: ZoneInfo) -> None:
        self.names = (ALL_HOURS, *dict.fromkeys(each.name for each in market.demand))
        self._market, self._timezone = market, timezone
        self._windows: tuple[TariffWindow, ...] = (*market.rate, *market.adder, *market.demand)
        self._patterns: dict[tuple[bool, ...], Floats] = {}
        self._days: dict[int, Floats] = {}

    def means(self, edges: Floats, digits: int = 6) -> Floats:
        """Each row's mean between each pair of edges."""
        if not self._windows:
            return self._local_day(0)[:, :1].repeat(len(edges) - 1, axis=1)
        days, seconds = np.divmod(edges, DAY)
        minute, sums = np.minimum(seconds // 60, _MINUTES - 1).astype(np.intp), []
        before: Floats | float = 0.0
        first = int(days[0])
        cuts = days.searchsorted(np.arange(first, days[-1] + 2)).tolist()
        for day, (a, b) in enumerate(pairwise(cuts), first):
            running, at = self._running_sums(day), minute[a:b]
            low = running[:, at]
            sums.append(before + low + (running[:, at + 1] - low) * (seconds[a:b] / 60 - at))
            before = before + running[:, -1:]
        means: Floats = (np.diff(np.hstack(sums)) * 60 / np.diff(edges)).round(digits)
        return means

    def _running_sums(self, day: int) -> Floats:
        """Over the minutes of a day of UTC."""
        if (found := self._days.get(day)) is None:
            offsets = [self._offset_minutes(day * DAY + 900 * quarter) for quarter in (0, 95)]
            if offsets[0] != offsets[1]:
                offsets = [self._offset_minutes(day * DAY + 900 * quarter) for quarter in range(96)]
            local = np.arange(_MINUTES) + np.repeat(offsets, _MINUTES // len(offsets))
            around = np.hstack([self._local_day(day + shift) for shift in (-1, 0, 1)])
            found = np.pad(around[:, local + _MINUTES].cumsum(axis=1), ((0, 0), (1, 0)))
            if len(self._days) >= _MOST_DAYS_KEPT:
                self._days = {}
            self._days[day] = found
        return found

    def _offset_minutes(self, moment: float) -> int:
        offset = datetime.fromtimestamp(moment, UTC).astimezone(self._timezone).utcoffset()
        return round(offset.total_seconds() / 60) if offset else 0

    def _local_day(self, number: int) -> Floats:
        day = date.fromordinal(_EPOCH + number)
        kind = day_kind(day, self._market.holidays)
        holding = tuple(window.holds_on(day, kind) for window in self._windows)
        if holding not in self._patterns:
            self._patterns[holding] = self._pattern(day, kind)
        return self._patterns[holding]

    def _pattern(self, day: date, kind: str) -> Floats:
        """Of rates, and of one charge's windows, the first that holds counts. Adders add up."""
        market, rows = self._market, np.zeros((CHARGES + 2 * len(self.names), _MINUTES))
        rows[ADDER], rows[CHARGES] = market.adder_per_mwh, market.demand_charge_per_kw_month
        rows[CHARGES + 1] = 1.0

        def minutes(window: TariffWindow) -> Iterable[slice]:
            return window.minutes if window.holds_on(day, kind) else ()

        for rate in reversed(market.rate):
            for span in minutes(rate):
                rows[RATE, span], rows[EXPORT, span] = rate.per_mwh, rate.export_per_mwh or 0.0
                rows[SOLD, span] = rate.export_per_mwh is not None
        for adder in market.adder:
            for span in minutes(adder):
                rows[ADDER, span] += adder.per_mwh
        for charge in reversed(market.demand):
            row = CHARGES + 2 * self.names.index(charge.name)
            for span in minutes(charge):
                rows[row, span], rows[row + 1, span] = charge.per_kw_month, 1.0
        return rows

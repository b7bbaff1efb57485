"""What a kWh costs or earns at each time, and what a billing period's peaks cost."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from edgectl.config.market import EVERY_MONTH
from edgectl.config.site import Site
from edgectl.control.tariff.calendar import ADDER, CHARGES, EXPORT, RATE, SOLD, TariffCalendar
from edgectl.model.arrays import Flags, Floats, Indices
from edgectl.model.prices import PriceCurve
from edgectl.model.snapshot import LikelyPeak
from edgectl.model.times import DAY, HOUR

_LISTED_DAYS = 2  # of a tariff's own prices, as a market would have published them


class Charge(NamedTuple):
    """A demand charge: on the highest mean import of any interval in its window."""

    name: str
    row: int  # its place among the tariff's charges
    interval_seconds: int
    billed: bool  # the charge on all hours is tracked even if it costs nothing
    ratchet_share: float = 0.0
    ratchet_periods: int = 0
    ratchet_months: tuple[int, ...] = EVERY_MONTH

    def looked_back_kw(self, period: str, peaks_kw: Mapping[str, float]) -> float:
        """The highest of the earlier peaks that its ratchet counts."""
        return max((peaks_kw.get(each, 0.0) for each in self.looks_back_to(period)), default=0.0)

    def looks_back_to(self, period: str) -> list[str]:
        earlier = (period_after(period, -n) for n in range(1, self.ratchet_periods + 1))
        return [each for each in earlier if int(each[5:]) in self.ratchet_months]

    def billed_kw(self, period: str, peaks_kw: Mapping[str, float]) -> float:
        return max(
            peaks_kw.get(period, 0.0), self.ratchet_share * self.looked_back_kw(period, peaks_kw)
        )


def period_after(period: str, count: int = 1) -> str:
    year, month = divmod(12 * int(period[:4]) + int(period[5:]) - 1 + count, 12)
    return f"{year}-{month + 1:02}"


class Tariff:
    """A billing period is named by the month in which it begins. Fees are in every figure."""

    def __init__(self, site: Site) -> None:
        self.site, market = site, site.market
        self.export_limit_kw = market.export.limit_kw if market.export else 0.0
        self._calendar = TariffCalendar(market, site.timezone)
        self._with_fee = 1 + market.fee_percent / 100
        self._timed = bool(market.rate or market.adder)
        self._rates: dict[str, list[float]] = {}
        usual = 60 * (market.demand_interval_minutes or 0) or site.control.slot_seconds
        charges = [Charge(self._calendar.names[0], 0, usual, market.demand_charge_per_kw_month > 0)]
        for row, name in enumerate(self._calendar.names[1:], 1):
            own = [each for each in market.demand if each.name == name]
            seconds, share = (
                60 * (own[0].interval_minutes or 0) or usual,
                own[0].ratchet_percent / 100,
            )
            ratchet = share, own[0].ratchet_periods * bool(share), own[0].ratchet_months
            charges.append(Charge(name, row, seconds, any(e.per_kw_month for e in own), *ratchet))
        self.tracked = tuple(charges)
        self.charges = tuple(charge for charge in charges if charge.billed)

    def own_prices(self, start: float, end: float | None = None) -> PriceCurve:
        """With `kind = "tariff"`, the energy rates stand where a market's prices would."""
        step = max(self.site.control.slot_seconds, 60)
        count = -int((start - (end or start + _LISTED_DAYS * DAY)) // step)
        edges = start + step * np.arange(count + 1.0)
        return PriceCurve(edges[:-1], edges[1:], self._calendar.means(edges)[RATE])

    def paid_per_mwh(
        self, market_per_mwh: Floats, edges: Floats, peaks: Iterable[LikelyPeak] = ()
    ) -> Floats:
        """The whole price between each pair of edges. A likely peak adds by its chance."""
        market = self.site.market
        added: Floats | float = market.adder_per_mwh
        if self._timed:
            rows = self._calendar.means(edges)
            added = rows[ADDER] + rows[RATE] * (market.kind != "tariff")
        paid = market_per_mwh * (1 + market.price_fee_percent / 100) + added
        if coincident := market.coincident:
            for peak in peaks:
                per_mwh = (
                    1000
                    * coincident.per_kw_year
                    / coincident.count
                    * HOUR
                    / (peak.end - peak.start)
                )
                share = np.diff(np.clip(edges, peak.start, peak.end)) / np.diff(edges)
                paid = paid + peak.chance * per_mwh * share
        return paid * self._with_fee

    def prices_over(
        self, market_per_mwh: float, start: float, end: float, peaks: Iterable[LikelyPeak]
    ) -> tuple[float, float]:
        """What is paid for import, and for export."""
        market, edges = np.array([market_per_mwh]), np.array([start, end])
        sold = float(self.export_per_mwh(market, edges)[0]) if self.export_limit_kw else 0.0
        return float(self.paid_per_mwh(market, edges, peaks)[0]), sold

    def export_per_mwh(self, market_per_mwh: Floats, edges: Floats) -> Floats:
        export = self.site.market.export
        if export is None or export.per_mwh is not None:
            return np.full(len(edges) - 1, (export.per_mwh or 0.0) if export else 0.0)
        rows, on_market = self._calendar.means(edges), self.site.market.kind != "tariff"
        sold: Floats = rows[EXPORT] + (1 - rows[SOLD]) * market_per_mwh * on_market
        return sold

    def in_window(self, edges: Floats) -> Floats:
        """For each tracked charge, the share of each span that lies in its window."""
        return self._calendar.means(edges)[CHARGES + 1 :: 2]

    def counts(self, charge: Charge, starts: Floats) -> Flags:
        """Whether its intervals with these starts are in its window, by their middles."""
        if not charge.row:
            return np.ones(len(starts), bool)
        middles = starts[:, None] + charge.interval_seconds / 2 + np.array([0.0, 0.5])
        return self.in_window(middles.ravel())[charge.row, ::2] > 0.5

    def per_kw(self, charge: Charge, period: str) -> float:
        """Where its rate changes inside the period, each counts for its share of the window.

        A charge whose season begins or ends there is paid for its share of the days.
        """
        if period not in self._rates:
            edges = np.array([self.period_start(period), self.period_start(period_after(period))])
            rates, shares = self._calendar.means(edges, digits=12)[CHARGES:, 0].reshape(-1, 2).T
            rates = rates / np.maximum(shares, 1e-12) * self._shares_in_season(*edges.tolist())
            self._rates[period] = (rates * self._with_fee).round(6).tolist()
        return self._rates[period][charge.row]

    def _shares_in_season(self, start: float, end: float) -> Floats:
        first, last = (self.site.local(moment).toordinal() for moment in (start, end))
        days = [date.fromordinal(number) for number in range(first, last)]
        held: dict[str, set[date]] = defaultdict(set)
        for window in self.site.market.demand:
            held[window.name].update(filter(window.in_season, days))
        return np.array([1.0, *(len(held[each.name]) / len(days) for each in self.tracked[1:])])

    def fixed_cost(self, period: str, seconds: float, other_cost: float) -> float:
        """For this much of the period, with what raises its bill to the minimum."""
        market, share = self.site.market, seconds / self.period_seconds(period)
        fixed = (
            market.fixed_per_month * share + market.fixed_per_day * seconds / DAY
        ) * self._with_fee
        least = market.minimum_per_month * share * self._with_fee
        return max(fixed, least - other_cost) if least else fixed

    def given_peaks_kw(self, charge: Charge) -> dict[str, float]:
        """By period, from `[[market.past_peak]]`. One that names the charge goes before others."""
        peaks = sorted(self.site.market.past_peak, key=lambda peak: (bool(peak.charge), peak.kw))
        return {peak.period: peak.kw for peak in peaks if peak.charge in (None, charge.name)}

    def period_of(self, moment: float) -> str:
        local = self.site.local(moment)
        month = f"{local.year}-{local.month:02}"
        return month if local.day >= self.site.market.billing_day else period_after(month, -1)

    def period_start(self, period: str) -> float:
        year, month, day = int(period[:4]), int(period[5:]), self.site.market.billing_day
        return datetime(year, month, day, tzinfo=self.site.timezone).timestamp()

    def period_seconds(self, period: str) -> float:
        return self.period_start(period_after(period)) - self.period_start(period)

    def periods(self, starts: Floats) -> tuple[list[str], Indices]:
        """The periods from the first of these rising times to the last, and each one's place."""
        names, last = [self.period_of(float(starts[0]))], self.period_of(float(starts[-1]))
        while names[-1] != last:
            names.append(period_after(names[-1]))
        return names, np.searchsorted(
            [self.period_start(name) for name in names[1:]], starts, "right"
        )


_latest: list[Tariff] = []


def tariff_of(site: Site) -> Tariff:
    """The same one while the site stays the same, since it keeps the days that it has laid out."""
    tariff = next((each for each in _latest if each.site is site), None)
    if tariff is None:
        _latest[:] = [tariff := Tariff(site), *_latest[:3]]
    return tariff


def energy_cost(
    grid_kw: Floats, paid_per_mwh: Floats, export_per_mwh: Floats, hours: float
) -> Floats:
    return grid_kw * np.where(grid_kw > 0, paid_per_mwh, export_per_mwh) * hours / 1000


def cost_of(grid_kwh: float, paid_per_mwh: float, export_per_mwh: float) -> float:
    """`energy_cost`, for one amount."""
    return grid_kwh * (paid_per_mwh if grid_kwh > 0 else export_per_mwh) / 1000

"""The tariff as it was understood, in words that can be held against a bill."""

from calendar import month_abbr
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby

from edgectl.config.market import DAY_KINDS, EVERY_MONTH, Market, TariffWindow
from edgectl.control.tariff.rates import Charge, Tariff
from edgectl.system.text import counted, printable, span

_DAY_NAMES = {DAY_KINDS: "", DAY_KINDS[:5]: "weekdays", DAY_KINDS[5:]: "weekends and holidays"}


def terms(tariff: Tariff) -> list[str]:
    """A sentence for each charge."""
    market, currency = tariff.site.market, printable(tariff.site.site.currency)
    lines = list(_energy(market, currency))
    lines += [line for charge in tariff.charges for line in _demand(tariff, charge, currency)]
    if peaks := market.coincident:
        lines.append(
            f"Coincident peaks: {peaks.per_kw_year:,g} {currency} per kW-year, over "
            f"{counted(peaks.count, 'peak')} {_months(peaks.months) or 'a year'}."
        )
    amounts = {
        "Fixed: {} a month.": market.fixed_per_month,
        "Fixed: {} a day.": market.fixed_per_day,
        "A month's bill is at least {}.": market.minimum_per_month,
    }
    lines += [
        words.format(f"{amount:,.10g} {currency}") for words, amount in amounts.items() if amount
    ]
    if market.fee_percent:
        lines.append(f"{market.fee_percent:g}% is added to all of these.")
    if market.billing_day > 1:
        lines.append(f"Billing periods begin on day {market.billing_day} of the month.")
    if any(each.days != DAY_KINDS for each in (*market.rate, *market.adder, *market.demand)):
        lines.append(
            f"Holidays: {', '.join(market.holidays) or 'none; list them in market.holidays'}."
        )
    lines.append(_export(market, currency))
    return lines + [f"Not counted: {printable(words)}." for words in market.not_counted]


def _energy(market: Market, currency: str) -> Iterator[str]:
    if market.kind != "tariff":
        yield f"Energy at the {market.kind} market's price."
    if market.price_fee_percent:
        yield f"{market.price_fee_percent:g}% is added to the price of energy."
    by_price: dict[float, list[TariffWindow]] = defaultdict(list)
    for rate in market.rate:
        by_price[rate.per_mwh].append(rate)
    kind = "Energy" if market.kind == "tariff" else "Energy, on top"
    for n, (per_mwh, windows) in enumerate(by_price.items()):
        timed = list(filter(None, [_when(window for window in windows if _when([window]))]))
        if not all(_when([window]) for window in windows):
            timed.append("at all other times" if n or timed else "always")
        when = "; and ".join(timed)
        yield f"{kind}: {per_mwh:,.10g} {currency} per MWh, {when}."
    if market.adder_per_mwh:
        yield f"Fee: {market.adder_per_mwh:,.10g} {currency} per MWh, always."
    for adder in market.adder:
        yield f"Fee: {adder.per_mwh:,.10g} {currency} per MWh, {_when([adder]) or 'always'}."


def _demand(tariff: Tariff, charge: Charge, currency: str) -> Iterator[str]:
    market, name = tariff.site.market, printable(charge.name)
    by_rate: dict[float, list[TariffWindow]] = defaultdict(list)
    for each in market.demand:
        if each.name == charge.name:
            by_rate[each.per_kw_month].append(each)
    for per_kw, windows in (by_rate or {market.demand_charge_per_kw_month: []}).items():
        yield (
            f"Demand, {name}: {per_kw:,.10g} {currency} per kW of each period's highest mean over "
            f"{span(charge.interval_seconds)}, {_when(windows) or 'at any time'}."
        )
    if charge.ratchet_share:
        before = (
            f"{counted(charge.ratchet_periods, 'period')} before {_months(charge.ratchet_months)}"
        )
        least = f"at least {100 * charge.ratchet_share:.6g}% of its own peak"
        yield f"Demand, {name}: {least} in the {before.strip()}."
    if given := tariff.given_peaks_kw(charge):
        peaks = ", ".join(f"{kw:,.10g} kW in {period}" for period, kw in sorted(given.items()))
        yield f"Demand, {name}: peaks already set are {peaks}."


def _export(market: Market, currency: str) -> str:
    if (export := market.export) is None:
        return "Nothing is exported."
    price = f"{export.per_mwh:,.10g} {currency} per MWh" if export.per_mwh is not None else ""
    if sold := sorted({rate.export_per_mwh for rate in market.rate} - {None}, key=str):
        own = f"each rate's own price ({', '.join(f'{each:,.10g}' for each in sold)})"
        if any(rate.export_per_mwh is None for rate in market.rate):
            own += ", and otherwise " + ("0" if market.kind == "tariff" else "the market's")
        price = price or own
    return f"Export: up to {export.limit_kw:,g} kW, at {price or 'the price of the market'}."


def _when(windows: Iterable[TariffWindow]) -> str:
    """Empty if they always hold."""
    hours: dict[str, list[str]] = defaultdict(list)
    for each in windows:
        days = _DAY_NAMES.get(each.days, ", ".join(each.days))
        season = f"from {each.first_day} to {each.last_day}" * (
            (each.first_day, each.last_day) != ("01-01", "12-31")
        )
        dates = " ".join(filter(None, (days and f"on {days}", _months(each.months), season)))
        end = f"{each.end:%H:%M}".replace("00:00", "24:00")
        hours[dates].append(f"{each.start:%H:%M} to {end}" * (each.start != each.end))
    return "; ".join(
        f"{' and '.join(filter(None, times))} {dates}".strip() for dates, times in hours.items()
    )


def _months(months: tuple[int, ...]) -> str:
    if (ordered := tuple(sorted(set(months)))) == EVERY_MONTH:
        return ""
    runs = (
        [month for _, month in run] for _, run in groupby(enumerate(ordered), lambda p: p[1] - p[0])
    )
    return "in " + ", ".join(
        "–".join(dict.fromkeys((month_abbr[run[0]], month_abbr[run[-1]]))) for run in runs
    )

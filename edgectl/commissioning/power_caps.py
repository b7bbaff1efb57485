"""What each group of running work could shed at its rating, and when that would pay."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edgectl.config.assets import PowerCap
from edgectl.config.root import Config
from edgectl.config.signals import DEAR_CURRENCIES
from edgectl.config.site import Site
from edgectl.control.assets.power_cap.curve import curve_of
from edgectl.control.assets.power_cap.groups import steps_of
from edgectl.control.assets.room.reading import rooms_at_rest
from edgectl.control.tariff.rates import tariff_of
from edgectl.model.arrays import total
from edgectl.model.times import DAY
from edgectl.system.text import span

_USUAL_MARKET_PER_MWH = 100.0  # a round figure for a currency of about a dollar's worth
_INCREDIBLE_TIMES = 1000  # a usual price, which no market's spike reaches
_YEAR_START = 1_767_225_600.0  # any year will do for a tariff's mean rate
_YEAR_SECONDS = 365 * DAY


class PayingPrices(NamedTuple):
    """Above which a cap pays, per MWh, with the cooling that it spares."""

    first: float
    last: float


def cap_rows(site: Site) -> Iterator[tuple[str, str, str, str]]:
    """For the table of assets. A group stores nothing."""
    for group in site.power_caps:
        curve = curve_of(group)
        shed_kw = group.max_power_kw * (1 - curve.floor)
        remark = f"of {group.max_power_kw:,g} kW, at {curve.speed_at(curve.floor):.0%} of its speed"
        if group.lead_minutes:
            remark += f", after {span(60 * group.lead_minutes)}"
        yield f"power cap {group.name}", "", f"{round(shed_kw, 1):,g}", remark


def cap_prices(site: Site) -> Iterator[str]:
    """A paragraph for each group that can shed."""
    usual = _usual_per_mwh(site) if site.power_caps else None
    for group in site.power_caps:
        if prices := _paying_prices(group, site):
            yield " ".join(_price_sentences(group, prices, usual, site))


def cap_warnings(config: Config) -> Iterator[str]:
    """What is valid, yet unlikely to be meant."""
    groups = config.power_caps
    if config.slurm and (name := config.slurm.power_cap):
        budget = next((group for group in groups if group.name == name), None)
        if budget is None:
            yield f"slurm.power_cap is {name!r}, but no [[power_cap]] has that name."
        elif not budget.lead_minutes:
            yield (
                f"power_cap[{name}] has no lead_minutes, so a backtest takes it to shed "
                "at once. Slurm sheds only as jobs end, so give the time that this usually takes."
            )
    if not groups:
        return
    usual = _usual_per_mwh(config)
    for group in groups:
        yield from _group_warnings(group, usual, config)
    if gpu := config.gpu:
        followed = next((group for group in groups if group.name == gpu.group), None)
        if followed is None:
            yield f"gpu.group is {gpu.group!r}, but no [[power_cap]] has that name."
        elif followed.lead_minutes:
            yield f"power_cap[{gpu.group}] has lead_minutes, but GPUs follow a cap within seconds."


def _paying_prices(group: PowerCap, site: Site) -> PayingPrices | None:
    costs = steps_of([group], np.array([group.max_power_kw])).cost_per_mwh
    if not len(costs):
        return None
    rooms = rooms_at_rest(site, site.site.ambient_c, 0.0)
    with_cooling = 1 + total(rooms.per_job_kw)
    return PayingPrices(float(costs[0]) / with_cooling, float(costs[-1]) / with_cooling)


def _usual_per_mwh(site: Site) -> float | None:
    """With the site's fees. None for a market in a currency whose worth is not known."""
    tariff = tariff_of(site)
    edges = np.array([_YEAR_START, _YEAR_START + _YEAR_SECONDS])
    if site.market.kind == "tariff":
        market_per_mwh = tariff.own_prices(*edges.tolist()).means(edges)
    elif site.site.currency.upper() in DEAR_CURRENCIES:
        market_per_mwh = np.array([_USUAL_MARKET_PER_MWH])
    else:
        return None
    paid_per_mwh = float(tariff.paid_per_mwh(market_per_mwh, edges)[0])
    return paid_per_mwh if paid_per_mwh > 0 else None


def _price_sentences(
    group: PowerCap, prices: PayingPrices, usual_per_mwh: float | None, site: Site
) -> Iterator[str]:
    yield (
        f"At its rating, a cap on {group.name} starts to pay at {prices.first:,.0f} "
        f"{site.site.currency} per MWh, and goes to its floor from {prices.last:,.0f}."
    )
    if usual_per_mwh:
        what = "the tariff's mean price" if site.market.kind == "tariff" else "a usual price"
        times = prices.first / usual_per_mwh
        yield f"The first is {times:,.1f} times {what} of {usual_per_mwh:,.0f}."
    loss_per_mwh = prices.first - (usual_per_mwh or 0.0)
    if (charge := site.market.demand_charge_per_kw_month) and loss_per_mwh > 0:
        hours = 1000 * charge / loss_per_mwh
        yield f"Against the demand charge, it pays for peaks of up to {hours:,.1f} hours a month."
    yield "A limit on import or an event uses it at any price."


def _group_warnings(group: PowerCap, usual_per_mwh: float | None, site: Site) -> Iterator[str]:
    key = f"power_cap[{group.name}]"
    cure = "work_value_per_hour is the worth of an hour of the whole group's work"
    if (prices := _paying_prices(group, site)) is None:
        yield f"{key} can shed nothing, since its min_speed or its curve leaves no room for a cap."
    elif prices.first <= 0:
        yield f"{key} loses no speed at the top of its curve, so it is capped at any price above 0."
    elif usual_per_mwh and prices.first < usual_per_mwh:
        yield f"{key} would be capped at usual prices. Check that {cure}."
    elif usual_per_mwh and prices.first > _INCREDIBLE_TIMES * usual_per_mwh:
        yield f"No price will make a cap on {key} pay. Check its max_power_kw, and that {cure}."
    if group.max_power_kw > site.site.plausible_kw:
        yield f"{key}.max_power_kw is above site.plausible_kw. Check that it is in kW."

"""What a backtest takes for granted, in words for someone who has to sign for it."""

from edgectl.backtest.report.comparison import Comparison
from edgectl.control.tariff.rates import tariff_of
from edgectl.control.tariff.terms import terms
from edgectl.system.text import counted, span


def assumptions(comparison: Comparison) -> dict[str, str]:
    site, trace = comparison.site, comparison.trace
    found = {
        "Method": (
            f"The controller's own decision function ran over {counted(len(trace.starts), 'slot')} "
            f"of {span(site.control.slot_seconds)}, and saw only what was known at each moment. "
            "Readings are exact and the plant does as modelled, so a real site, which needs "
            "margins, should expect less."
        ),
        "No control": (
            "Rooms are held at their setpoints, jobs run first come, first served, all usable "
            "solar is used, and batteries are idle."
        ),
        "Prices": _prices(comparison),
        "The bill": _bill(comparison),
        "Load": f"{trace.load_kw.mean():,.0f} kW on average cannot be moved.",
    }
    if comparison.optimum:
        found["The optimum"] = (
            "The lowest bill with every price, load and job known in advance. No controller can "
            "beat it; its saving is the possible saving."
        )
        if not comparison.jobs.interruptible.all():
            found["The optimum"] += " It may mix a whole job's start times, so it is a bound."
    if site.site.import_limit_kw:
        found["Load"] += f" Import is limited to {site.site.import_limit_kw:,g} kW."
    return found | _assets(comparison)


def _prices(comparison: Comparison) -> str:
    market, prices = comparison.site.market, comparison.trace.price_per_mwh
    if market.kind == "tariff":
        spread = f"{prices.min():,.2f} to {prices.max():,.2f} {comparison.site.site.currency}"
        return f"The tariff's own, from {spread} per MWh."
    known = "No later price is known."
    if market.kind == "day-ahead":
        known = f"The next day's are known from {market.published_at:%H:%M}."
    return (
        f"{market.kind.capitalize()}, from {prices.min():,.2f} to {prices.max():,.2f} and "
        f"{prices.mean():,.2f} {comparison.site.site.currency} per MWh on average. {known} "
        "The site is taken to pay these prices; at a fixed price, moving load saves nothing."
    )


def _bill(comparison: Comparison) -> str:
    parts = terms(tariff_of(comparison.site))
    if any(battery.wear_cost_per_mwh for battery in comparison.site.batteries):
        parts.append("Battery wear is added.")
    if comparison.site.power_caps:
        parts.append("The worth of the work that power caps lose is added.")
    return " ".join([*parts, "No other charge or tax is counted."])


def _assets(comparison: Comparison) -> dict[str, str]:
    site, jobs = comparison.site, comparison.jobs
    found = {}
    if site.zones:
        bands = [f"{z.name} {z.setpoint_c:g} ± {z.tolerance_c:g} °C" for z in site.zones[:12]]
        found["Rooms"] = (
            f"{', '.join(bands)}{', …' * (len(site.zones) > 12)}. Each follows a first-order "
            "thermal model with the configured parameters, starts at its setpoint, and is moved "
            f"by at most {max(zone.rate_c_per_hour for zone in site.zones):g} °C an hour."
        )
        if comparison.with_guesses:
            found["Rooms"] += " In the result, those that are not fitted stay at their setpoints."
        if comparison.fixed:
            found["Fixed setpoint"] = (
                "No control, but with each room held at the cheaper edge of its band. A room's "
                "level is what its mean temperature alone would save, and its timing is the rest."
            )
        offset_c = comparison.chosen.temperature_c - [zone.setpoint_c for zone in site.zones]
        if abs(mean_c := offset_c.mean()) >= 0.1:
            side = "above" if mean_c > 0 else "below"
            found["Rooms"] += f" They ran {abs(mean_c):.1f} °C {side} their setpoints on average."
    if site.jobs and jobs.ids:
        pausable = "All" if jobs.interruptible.all() else f"{jobs.interruptible.sum():,}"
        found["Jobs"] = (
            f"{counted(len(jobs.ids), 'job')} with {jobs.energy_kwh.sum():,.0f} kWh of work, on a "
            f"cluster of {site.jobs.max_power_kw:,g} kW. {pausable} of them can be slowed or "
            "paused at no cost."
        )
    if site.power_caps and (groups_kw := comparison.trace.groups_kw) is not None:
        found["Power caps"] = (
            f"{counted(len(site.power_caps), 'group')} of running work drew "
            f"{groups_kw.sum(axis=1).mean():,.0f} kW of that load on average. Each slows as its "
            "configured curve says, and the work that it loses is not made up later."
        )
    if site.batteries:
        usable = sum(battery.capacity_kwh - battery.reserve_kwh for battery in site.batteries)
        found["Batteries"] = f"{usable:,.0f} kWh may be used. The reserve is never touched."
        if head_start := sum(battery.start_kwh - battery.reserve_kwh for battery in site.batteries):
            found["Batteries"] += f" The {head_start:,.0f} kWh held at the start count as free."
    return found

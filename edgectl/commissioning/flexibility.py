"""How much a site can move, and what keeps it safe, as far as its configuration can tell."""

from dataclasses import dataclass

import numpy as np

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.reading import rooms_at_rest
from edgectl.control.policies.queue import v_max
from edgectl.control.safety.fleet import jobs_under_kw
from edgectl.control.safety.limits import site_limit_kw
from edgectl.control.tariff.rates import tariff_of
from edgectl.model.state import Extremes
from edgectl.model.times import HOUR
from edgectl.system.text import printable


@dataclass(frozen=True, slots=True)
class Flexibility:
    asset: str
    kwh: float | None  # from one bound to the other; None where only live readings can tell
    kw: float
    swing_kwh: float  # B_char + B_dis
    remark: str


def _level(zone: Zone, leakage: float) -> str:
    kw_per_c = thermal.site_kw_per_c(zone)
    worth = f"a degree {'cooler' if kw_per_c > 0 else 'warmer'} saves {abs(kw_per_c):,.1f} kW"
    if zone.site_kw_per_c is None:
        worth = f"loses {leakage:.0%} a slot, {worth}"
    return worth if zone.fitted else f"{worth} (a guess)"


def flexibilities(site: Site) -> list[Flexibility]:
    hours = site.control.slot_seconds / HOUR
    rooms = rooms_at_rest(site, site.site.ambient_c, 0.0)
    sizes = (
        2 * rooms.reach_c * np.where(rooms.extra_kw_per_c, rooms.kwh_per_c, rooms.slot_kwh_per_c)
    )
    found = [
        Flexibility(
            f"zone {zone.name}",
            kwh,
            zone.max_power_kw,
            min(zone.max_power_kw * hours, 2 * kwh),
            f"{zone.setpoint_c:g} ± {zone.tolerance_c:g} °C, {_level(zone, 1 - kept)}",
        )
        for zone, kwh, kept in zip(
            site.zones, sizes.tolist(), thermal.retention(rooms, hours), strict=True
        )
    ]
    if site.jobs:
        kw = site.jobs.max_power_kw
        found.append(Flexibility("jobs", None, kw, kw * hours, "as much work as is waiting"))
    for battery in site.batteries:
        kwh, kw = (
            battery.capacity_kwh - battery.reserve_kwh,
            max(battery.charge_kw, battery.discharge_kw),
        )
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        remark = f"above a reserve of {battery.reserve_kwh:,g} kWh, {round_trip:.0%} round trip"
        found.append(
            Flexibility(
                f"battery {battery.name}",
                kwh,
                kw,
                min(battery.charge_kw * hours, kwh) + min(battery.discharge_kw * hours, kwh),
                remark,
            )
        )
    return found


def safety(site: Site) -> str:
    """Which of Theorem 1 and the projection keeps the virtual battery within its bounds."""
    if site.control.policy == "none":
        return 'With policy = "none" everything stays at its baseline.'
    parts = flexibilities(site)
    size, swing = sum(part.kwh or 0 for part in parts), sum(part.swing_kwh for part in parts)
    projection = "The projection carries safety: each decision is cut back to what is feasible."
    if size <= swing:
        return (
            f"{projection} Theorem 1 promises nothing here, since the site is sure to store only "
            f"{size:,.0f} kWh and can swing by {swing:,.0f} kWh in a slot, so V_max is not above 0."
        )
    low, high, v = site.market.min_price_per_mwh, site.market.max_price_per_mwh, site.control.v
    limit = v_max(Extremes(0, size, swing, 0, (low or 0) / 1000, (high or 0) / 1000))
    limit = None if high is None else limit
    known = f" V_max is about {limit:,.0f}." if limit else ""
    if v == "auto" or site.control.policy != "lyapunov":
        return f'{projection} Theorem 1 applies only to "lyapunov" with a number for v.{known}'
    if limit is None:
        return (
            f"Theorem 1 holds for V = {v:,g} while prices, with zero, span at most "
            f"{1000 * (size - swing) / v:,.0f} per MWh; beyond that the projection carries safety. "
            "Set market.min_price_per_mwh and market.max_price_per_mwh to settle it."
        )
    if v > limit:
        return f"{projection} V = {v:,g} is too large for Theorem 1.{known}"
    return f"Theorem 1 carries safety for V = {v:,g}, and the projection stands behind it.{known}"


def on_expiry(site: Site) -> str | None:
    """How much work may be held, given what the scheduler does when its setpoints expire."""
    if not site.jobs:
        return None
    billed = bool(tariff_of(site).charges)
    if site.jobs.on_expiry != "run-all":
        return (
            f'With jobs.on_expiry = "{site.jobs.on_expiry}", any amount of work may be held. If '
            "the gateway fails, only the scheduler keeps it from overloading rooms and import"
            f"{', and from setting a billed peak' * billed}."
        )
    rule, binds = _what_rooms_and_import_take(site)
    sentences = [rule] if rule else []
    if billed:
        sentences.append(
            f"The demand charge limits what is held{' too' * bool(rule)}: let go together, the "
            "jobs must set no billed peak above what is already paid for, or above what no control "
            "would have reached if that is more."
        )
    if binds or billed:
        sentences.append(
            'A backtest gives the cost. jobs.on_expiry = "capped" or "timed" lifts the rule, for '
            "a scheduler that keeps a power cap or start times by itself."
        )
    return " ".join(sentences) or None


def _what_rooms_and_import_take(site: Site) -> tuple[str | None, bool]:
    """The rule in words, and whether it may hold anything back."""
    rule = "No more jobs are held than the rooms and the import limit could take at once."
    if (load_kw := site.site.load_kw) is None:
        bounded = site.site.import_limit_kw or any(zone.it_share for zone in site.zones)
        return (rule, True) if bounded else (None, False)
    rooms = rooms_at_rest(site, site.site.ambient_c, load_kw)
    bearable_kw = min(
        rooms.band.lasting_jobs_kw, jobs_under_kw(site_limit_kw(site), rooms, load_kw)
    )
    if bearable_kw >= site.cluster_kw:
        whole = "At site.load_kw they can take the whole cluster, so that costs nothing."
        return f"{rule} {whole}", False
    part = f"{bearable_kw:,.0f} of the cluster's {site.cluster_kw:,g} kW"
    return f"{rule} At site.load_kw that is {part}, less what would run anyway.", True


def config_warnings(site: Site) -> list[str]:
    """What is valid, yet unlikely to be meant."""
    found = []
    load_kw, limit_kw = site.site.load_kw, site.site.import_limit_kw
    if not (site.zones or site.jobs or site.batteries or site.power_caps):
        found.append(
            "There is no [[zone]], [jobs], [[battery]] or [[power_cap]], so no load can be moved."
        )
    if site.zones and not any(zone.it_share for zone in site.zones):
        found.append("No zone has an it_share, so a backtest gives the rooms no heat from IT.")
    if site.market.urdb_file and site.market.demand and not site.market.demand_interval_minutes:
        found.append(
            "The tariff names no demand interval, so the slot is used. Most utilities "
            "take 15 minutes: set market.demand_interval_minutes."
        )
    if site.site.backtest_keeps_peak and not (limit_kw or tariff_of(site).charges):
        found.append(
            "Only a backtest stays under the site's own peak. Control may raise it, until "
            "site.import_limit_kw or a demand charge is set."
        )
    if load_kw is None:
        return found
    need_kw = rooms_at_rest(site, site.site.ambient_c, load_kw).idle_kw
    found += [
        f"zone[{printable(zone.name)}] needs {need:,.0f} kW to hold its setpoint at site.load_kw, "
        f"more than its max_power_kw of {zone.max_power_kw:,g}."
        for zone, need in zip(site.zones, need_kw, strict=True)
        if need > zone.max_power_kw
    ]
    found += [
        f"zone[{printable(zone.name)}] would warm by {gain_c:.1f} °C in two ticks if its unit "
        "went wrong, which is more than its margin can cover. Shorten control.tick_seconds."
        for zone, need in zip(site.zones, need_kw.tolist(), strict=True)
        if not zone.thermostat
        and (gain_c := thermal.runaway_c(zone, need, 2 * site.control.tick_seconds))
        > zone.tolerance_c / 2
    ]
    total_kw = load_kw + float(np.maximum(need_kw, 0).sum())
    if limit_kw and total_kw > limit_kw:
        found.append(f"site.load_kw with its cooling, {total_kw:,.0f} kW, is over import_limit_kw.")
    return found

"""A trace's prices, and its demand and fixed charges, on the utility's own intervals."""

from typing import NamedTuple

import numpy as np

from edgectl.config.site import Site
from edgectl.control.tariff.rates import Charge, tariff_of
from edgectl.model.arrays import Floats, Indices
from edgectl.model.trace import Trace


class Intervals(NamedTuple):
    """A charge's intervals that lie in its window, and the parts of slots that make them up."""

    period: Indices  # of each interval
    part: Indices  # these two have an entry for each part in an interval
    interval: Indices
    weight: float  # a part's share of its interval

    def means(self, parts_kw: Floats) -> Floats:
        return np.bincount(
            self.interval, parts_kw.ravel()[self.part] * self.weight, len(self.period)
        ).astype(float)


def edges_of(site: Site, trace: Trace) -> Floats:
    return np.append(trace.starts, trace.starts[-1] + site.control.slot_seconds)


def prices_paid(site: Site, trace: Trace) -> Floats:
    return tariff_of(site).paid_per_mwh(
        trace.price_per_mwh, edges_of(site, trace), trace.billed_peaks
    )


def export_prices(site: Site, trace: Trace) -> Floats:
    return tariff_of(site).export_per_mwh(trace.price_per_mwh, edges_of(site, trace))


def swings_kw(trace: Trace, solar_used_kw: Floats | None = None) -> Floats:
    """A row for each slot: how far import lies from the slot's mean in each of its parts."""
    if trace.load_swing_kw is None or trace.solar_swing_kw is None:
        return np.zeros((len(trace.starts), 1))
    used = (
        1.0
        if solar_used_kw is None
        else (solar_used_kw / np.maximum(trace.solar_kw, 1e-9))[:, None]
    )
    return trace.load_swing_kw - used * trace.solar_swing_kw


def parts_of_import_kw(site: Site, trace: Trace, grid_kw: Floats, solar_used_kw: Floats) -> Floats:
    """Sun that is curtailed only because no more may be exported is all there in a cloudy part."""
    floor_kw = -tariff_of(site).export_limit_kw * (export_prices(site, trace) >= 0)
    spare_kw = (trace.solar_kw - solar_used_kw) * (grid_kw <= floor_kw + 1e-6)
    return (grid_kw - spare_kw)[:, None] + swings_kw(trace, solar_used_kw + spare_kw)


def intervals_of(site: Site, trace: Trace, charge: Charge, parts: int) -> Intervals:
    tariff, length, origin = tariff_of(site), charge.interval_seconds, float(trace.starts[0])
    seconds, first = site.control.slot_seconds / parts, site.interval_start(origin, length)
    number = (
        (origin - first + seconds * (np.arange(len(trace.starts) * parts) + 0.5)) // length
    ).astype(np.intp)
    starts = first + length * np.arange(number[-1] + 1.0)
    counts = tariff.counts(charge, starts)
    part = np.flatnonzero(counts[number])
    names = tariff.periods(trace.starts)[0]
    period = np.searchsorted(
        [tariff.period_start(name) for name in names[1:]], starts[counts], "right"
    )
    return Intervals(period, part, counts.cumsum()[number[part]] - 1, min(seconds / length, 1.0))


def demand_costs(site: Site, trace: Trace, parts_kw: Floats) -> tuple[dict[str, float], float]:
    """For each period, even if the trace has only a part of it; and the highest interval."""
    tariff, highest_kw = tariff_of(site), 0.0
    names = tariff.periods(trace.starts)[0]
    costs = dict.fromkeys(names, 0.0)
    for charge in tariff.tracked:
        intervals, measured_kw = (
            intervals_of(site, trace, charge, parts_kw.shape[1]),
            np.zeros(len(names)),
        )
        np.maximum.at(measured_kw, intervals.period, intervals.means(np.maximum(parts_kw, 0.0)))
        peaks_kw, highest_kw = (
            tariff.given_peaks_kw(charge),
            max(highest_kw, float(measured_kw.max())),
        )
        for name, kw in zip(names, measured_kw.tolist(), strict=True):
            peaks_kw[name] = max(peaks_kw.get(name, 0.0), kw)
            costs[name] += tariff.per_kw(charge, name) * charge.billed_kw(name, peaks_kw)
    return costs, highest_kw


def covered_seconds(site: Site, trace: Trace) -> dict[str, float]:
    """Of each billing period."""
    names, index = tariff_of(site).periods(trace.starts)
    return dict(
        zip(names, (np.bincount(index) * float(site.control.slot_seconds)).tolist(), strict=True)
    )


def fixed_costs(
    site: Site, trace: Trace, usage: Floats, demand: dict[str, float]
) -> dict[str, float]:
    tariff = tariff_of(site)
    used = np.bincount(tariff.periods(trace.starts)[1], usage).tolist()
    covered = zip(covered_seconds(site, trace).items(), used, strict=True)
    return {
        name: tariff.fixed_cost(name, seconds, cost + demand[name])
        for (name, seconds), cost in covered
    }

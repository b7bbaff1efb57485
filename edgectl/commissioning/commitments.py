"""Whether the site's assets could deliver what it has signed for, at their best."""

from collections.abc import Iterator

from edgectl.config.site import Site
from edgectl.control.assets.power_cap.curve import curve_of


def commitment_warnings(site: Site) -> Iterator[str]:
    caps_kw = sum(group.max_power_kw * (1 - curve_of(group).floor) for group in site.power_caps)
    for commitment in site.demand_response.commitment:
        batteries_kw = sum(
            min(
                (each.capacity_kwh - each.reserve_kwh)
                * each.discharge_efficiency
                / commitment.hours,
                each.discharge_kw,
            )
            for each in site.batteries
        )
        if commitment.kw > (sure_kw := batteries_kw + caps_kw):
            yield (
                f"Of the commitment of {commitment.kw:,g} kW for {commitment.hours:g} h, batteries "
                f"and power caps give at most {sure_kw:,.0f} kW. The rest depends on the jobs and "
                "the rooms; `edgectl offer` says how much they can give."
            )

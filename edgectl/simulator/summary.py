"""A simulation's results in plain words."""

from edgectl.config.site import Site
from edgectl.simulator.score import Comparison
from edgectl.text import counted, printable


def saving_words(site: Site, result: Comparison) -> str:
    saving, share = round(result.saving, 2) + 0.0, round(result.saving_share, 3) + 0.0
    return f"{saving:,.2f} {printable(site.site.currency)} ({share:.1%})"


def summary(site: Site, result: Comparison, seconds: float) -> list[str]:
    plant, twin = result.controlled, result.uncontrolled
    currency = printable(site.site.currency)
    hours = f"{seconds / 3600:,.1f} h" if seconds >= 360 else counted(round(seconds), "second")
    lines = [
        f"After {hours} of generated data:",
        f"  bill               {plant.cost:,.2f} {currency}; with no control {twin.cost:,.2f}",
        f"  saving             {saving_words(site, result)}, allowing for energy put off or stored",
        f"  rooms out of band  {plant.rooms_out_of_band} of {len(plant.rooms)}",
        f"  late jobs          {plant.late_jobs}, with {plant.finished_jobs:,} finished",
    ]
    if breach_kwh := round(plant.reserve_breach_kwh, 1):
        lines.append(f"  backup reserve     dipped into by {breach_kwh:,.1f} kWh")
    return lines

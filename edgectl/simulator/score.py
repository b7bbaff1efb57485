"""How a simulated plant has fared, by its true state and not by its readings."""

from collections.abc import Mapping
from dataclasses import dataclass

from edgectl.config.site import Site
from edgectl.simulator.plant import Plant
from edgectl.system.text import counted, printable


@dataclass(frozen=True, slots=True)
class RoomScore:
    coldest_c: float
    hottest_c: float
    seconds_out_of_band: float
    avoidable_seconds: float  # of those, the ones in which its unit could have done more


@dataclass(frozen=True, slots=True)
class Score:
    cost: float
    owed_kwh: float  # what has been put off and not yet bought
    peak_kw: float
    rooms: Mapping[str, RoomScore]
    finished_jobs: int
    late_jobs: int
    reserve_breach_kwh: float
    lost_work: float = 0.0  # its worth, which is part of the cost

    @property
    def rooms_out_of_band(self) -> int:
        return sum(room.seconds_out_of_band > 0 for room in self.rooms.values())


@dataclass(frozen=True, slots=True)
class TwinComparison:
    """The plant beside its twin, which met the same world with no control."""

    controlled: Score
    uncontrolled: Score
    mean_price_per_mwh: float

    @property
    def saving(self) -> float:
        """Putting work off is no saving, so what is still owed is charged at the mean price."""
        owed_kwh = self.controlled.owed_kwh - self.uncontrolled.owed_kwh
        unspent = self.uncontrolled.cost - self.controlled.cost
        return unspent - owed_kwh * self.mean_price_per_mwh / 1000

    @property
    def saving_share(self) -> float:
        return self.saving / abs(self.uncontrolled.cost) if self.uncontrolled.cost else 0.0


def score(plant: Plant, moment: float) -> Score:
    scheduler = plant.scheduler
    return Score(
        cost=plant.bill.cost,
        owed_kwh=plant.owed_kwh,
        peak_kw=plant.bill.peak_kw,
        rooms={
            room.zone.name: RoomScore(
                room.coldest_c, room.hottest_c, room.seconds_out_of_band, room.avoidable_seconds
            )
            for room in plant.rooms
        },
        finished_jobs=scheduler.finished if scheduler else 0,
        late_jobs=scheduler.late(moment) if scheduler else 0,
        reserve_breach_kwh=sum(
            max(battery.battery.reserve_kwh - battery.lowest_kwh, 0.0) for battery in plant.storage
        ),
        lost_work=sum(each.lost_hours * each.group.work_value_per_hour for each in plant.groups),
    )


def saving_words(site: Site, result: TwinComparison) -> str:
    saving, share = round(result.saving, 2) + 0.0, round(result.saving_share, 3) + 0.0
    return f"{saving:,.2f} {printable(site.site.currency)} ({share:.1%})"


def summary(site: Site, result: TwinComparison, seconds: float) -> list[str]:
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
    if site.power_caps:
        lines.append(f"  lost work          {plant.lost_work:,.2f} {currency}, in the bill")
    if breach_kwh := round(plant.reserve_breach_kwh, 1):
        lines.append(f"  backup reserve     dipped into by {breach_kwh:,.1f} kWh")
    return lines

"""How a simulated plant has fared, by its true state and not by its readings."""

from collections.abc import Mapping
from dataclasses import dataclass

from edgectl.simulator.plant import Plant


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

    @property
    def rooms_out_of_band(self) -> int:
        return sum(room.seconds_out_of_band > 0 for room in self.rooms.values())


@dataclass(frozen=True, slots=True)
class Comparison:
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
            max(cell.battery.reserve_kwh - cell.lowest_kwh, 0.0) for cell in plant.storage
        ),
    )

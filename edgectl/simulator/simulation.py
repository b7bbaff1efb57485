"""A plant that takes orders and a twin that takes none, moved through the same world."""

from dataclasses import dataclass, replace

from edgectl.config.site import Site
from edgectl.model.snapshot import Snapshot
from edgectl.model.times import HOUR
from edgectl.simulator.life import Life
from edgectl.simulator.mismatch import EXACT, Mismatch
from edgectl.simulator.plant import Plant
from edgectl.simulator.prices import Exchange
from edgectl.simulator.score import TwinComparison, score
from edgectl.simulator.sensors import Sensors
from edgectl.simulator.world import Conditions, World

_LONGEST_STEP_SECONDS = 60.0
_WARM_UP_SECONDS = 1.0
_PRICE_CHECK_SECONDS = 300


@dataclass(frozen=True, slots=True)
class RealPart:
    """What the real devices that stand in for simulated ones last reported."""

    power_kw: float = 0.0  # jobs aside; solar counts below zero
    jobs_kw: float = 0.0  # with the groups of running work
    price_per_mwh: float | None = None


class Simulation:
    def __init__(
        self,
        site: Site,
        start: float,
        seed: int = 0,
        mismatch: Mismatch = EXACT,
        real: frozenset[str] = frozenset(),
    ) -> None:
        self.site = site
        self.start = start
        self.real_part = RealPart()
        self.mismatch = mismatch
        self._world = World(site, seed, mismatch)
        self._exchange = Exchange(site, seed)
        self._sensors = Sensors(site, mismatch, seed, start)
        self.plant = Plant(site, self._world, mismatch, real)
        self.twin = Plant(site, self._world, mismatch, real)
        self._price_seconds = 0.0
        # A moment of running before the start, so that the first readings show a live site.
        self.time = start - _WARM_UP_SECONDS
        self._life = Life(site, mismatch.habits, seed, self.time, self._world.load_kw)
        self._truths: dict[Plant, Snapshot] = {}
        self._quote()
        self._calm = self._look()
        self.advance(start)

    def advance(self, until: float) -> None:
        while self.time < until:
            edge = min(self._quoted_until, self._life.next_edge)
            self._step(min(until, self.time + _LONGEST_STEP_SECONDS, edge))

    def truth(self, plant: Plant) -> Snapshot:
        """The state at this instant."""
        if plant not in self._truths:
            self._truths[plant] = plant.observe(self.time, self._life.instant(self._calm))
        return self._truths[plant]

    def crest_kw(self, plant: Plant) -> float:
        """What the import would be now, with bursts and swings at their highest."""
        return plant.observe(self.time, self._life.instant(self._calm, crest=True)).grid_kw or 0.0

    def read(self) -> Snapshot:
        """What the controller is told now."""
        errors_kwh = {each.battery.name: each.charge_error_kwh for each in self.plant.storage}
        return replace(
            self._sensors.read(self.truth(self.plant), errors_kwh),
            time=self.time,
            slot_start=self._slot_start,
            price_per_mwh=self.price_per_mwh,
            prices=self._prices,
        )

    def compare(self) -> TwinComparison:
        mean_price = self._price_seconds / (self.time - self.start + _WARM_UP_SECONDS)
        return TwinComparison(score(self.plant, self.time), score(self.twin, self.time), mean_price)

    def _step(self, end: float) -> None:
        hours, seconds = (self.time - self.start) / HOUR, end - self.time
        faults = {
            fault.zone: fault
            for fault in self.mismatch.faults
            if fault.from_hours <= hours < fault.until_hours
        }
        submissions = self._world.submissions(self.time, end)
        conditions = self._life.advance(self._calm, end)
        for plant in (self.plant, self.twin):
            plant.advance(self.time, seconds, conditions, faults)
            if plant.scheduler and submissions:
                plant.scheduler.submit(submissions)
        self._price_seconds += conditions.price_per_mwh * seconds
        self.time = end
        self._truths.clear()
        if end >= self._quoted_until:
            self._quote()
        self._calm = self._look()

    def _quote(self) -> None:
        """Prices change only at a slot's start or on a whole five minutes."""
        self._slot_start = self.site.slot_start(self.time)
        self._quoted_until: float = min(
            self._slot_start + self.site.control.slot_seconds,
            (self.time // _PRICE_CHECK_SECONDS + 1) * _PRICE_CHECK_SECONDS,
        )
        self.price_per_mwh = self._exchange.price_per_mwh(self.time)
        self._adder_per_mwh = self._exchange.adder_per_mwh(self.time, self.price_per_mwh)
        self._prices = self._exchange.published(self.time)

    def _look(self) -> Conditions:
        """The conditions now, before the site's habits."""
        real = self.real_part
        price = self.price_per_mwh if real.price_per_mwh is None else real.price_per_mwh
        conditions = self._world.conditions(self.time, price + self._adder_per_mwh)
        if real.power_kw or real.jobs_kw:
            return replace(conditions, real_kw=real.power_kw, real_jobs_kw=real.jobs_kw)
        return conditions

"""The latest decision and the running sums, kept up to date as slots are stored."""

from datetime import datetime, time

from edgectl.config.site import Site
from edgectl.daemon.slots import SlotStore
from edgectl.model.health import SlotRecord, Totals
from edgectl.store.archive import Archive, Slot


class RunningTotals:
    """Stands between the log of slots and the store."""

    def __init__(self, site: Site, store: SlotStore, archive: Archive, now: float) -> None:
        self._site, self._store = site, store
        self.meter = store.meter
        self.record = archive.latest()
        self.overall = archive.totals(shadow=site.control.shadow)
        self._midnight = self._last_midnight(now)
        self._today = archive.totals(self._midnight, shadow=site.control.shadow)

    @property
    def has_gap(self) -> bool:
        return self._store.has_gap

    def save(self, slot: Slot, *values: object) -> None:
        self._store.save(slot, *values)
        if decision := slot.decision:
            self.record = SlotRecord(slot.sequence, decision, None)
        if decision and (balance := decision.balance):
            self._today, self.overall = (
                Totals(sums.cost + balance.cost, sums.baseline_cost + balance.baseline_cost)
                for sums in (self.today(slot.start), self.overall)
            )
            self._midnight = self._last_midnight(slot.start)

    def today(self, now: float) -> Totals:
        return self._today if self._last_midnight(now) == self._midnight else Totals()

    def _last_midnight(self, now: float) -> float:
        return datetime.combine(self._site.local(now), time(), self._site.timezone).timestamp()

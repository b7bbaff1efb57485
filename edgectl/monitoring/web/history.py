"""The recent slots, cut down to what the page draws. A finished slot is read from disk once."""

import math
import time
from dataclasses import dataclass

import numpy as np

from edgectl.config.root import Config
from edgectl.model.arrays import Floats
from edgectl.model.decision import Balance, VirtualBattery
from edgectl.model.health import Health, SlotRecord
from edgectl.model.times import DAY
from edgectl.store.archive import Archive
from edgectl.system.errors import InputError

_MOST_SLOTS = 192
_READ_SECONDS = 0.5  # what is not read in this time is read at the next request


@dataclass(frozen=True, slots=True)
class PastSlot:
    start: float
    end: float
    price_per_mwh: float | None
    metered_kw: float | None
    balance: Balance | None
    battery: VirtualBattery | None
    shadow: bool
    saving: float | None
    temperature_c: Floats  # for each configured zone; NaN for one with no reading


class RecentSlots:
    def __init__(self, config: Config) -> None:
        self.span_seconds = min(2 * DAY, _MOST_SLOTS * config.control.slot_seconds)
        self.problem: str | None = None
        self._config = config
        self._slots: dict[float, PastSlot] = {}
        self._read_from = -math.inf
        self._read_for: tuple[int, bool] | None = None

    @property
    def slots(self) -> list[PastSlot]:
        return [self._slots[start] for start in sorted(self._slots)]

    def catch_up(self, health: Health) -> None:
        since = health.time - self.span_seconds
        if record := health.record:
            # The slot before is metered a little after this one is decided, so look twice.
            settled = health.time - record.decision.time > 2 * self._config.control.tick_seconds
            if (record.sequence, settled) != self._read_for and self._read(since):
                self._read_for = record.sequence, settled
            self._keep(record)
        self._slots = {
            start: slot for start, slot in self._slots.items() if since < start <= health.time
        }

    def _read(self, since: float) -> bool:
        """Says whether it reached the newest slot."""
        deadline = time.monotonic() + _READ_SECONDS
        self.problem = None
        try:
            with Archive(self._config.state.directory) as archive:
                start = max(since, self._read_from)
                for count, record in enumerate(archive.records(start)):
                    self._keep(record)
                    self._read_from, start = start, record.decision.slot_start
                    if count > 2 and time.monotonic() > deadline:
                        return False
        except InputError as error:
            self.problem = str(error)
        return True

    def _keep(self, record: SlotRecord) -> None:
        decision = record.decision
        costs = record.outcome or (record.metered_kw is not None and decision.balance) or None
        read_c = {zone.name: zone.temperature_c for zone in decision.zones}
        self._slots[decision.slot_start] = PastSlot(
            decision.slot_start,
            decision.slot_end,
            decision.price_per_mwh,
            record.metered_kw,
            decision.balance,
            decision.battery,
            decision.shadow,
            None if costs is None else costs.baseline_cost - costs.cost,
            np.array([read_c.get(zone.name, math.nan) for zone in self._config.zones]),
        )

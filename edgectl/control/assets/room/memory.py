"""What is remembered of the rooms from tick to tick, with a value for each in every array."""

from collections.abc import Mapping
from dataclasses import field, fields

import numpy as np

from edgectl.control.assets.jobs.ledger import rows_of
from edgectl.control.assets.room.tallies import Tallies
from edgectl.control.assets.room.zones import Zones
from edgectl.control.estimation.columns import reordered
from edgectl.control.estimation.filters import Level
from edgectl.model import record, replace
from edgectl.model.arrays import Floats
from edgectl.model.feedback import ZoneTally


@record
class Sensor:
    """The temperature sensor."""

    reading_c: Floats  # the last that was believed; NaN before the first
    change_c: Floats  # from the one before
    smooth_c: Floats
    noise_c: Floats  # the usual change from one sample to the next, beyond its trend
    resolution_c: Floats  # the smallest; NaN until it has changed
    unchanged: Floats  # samples in a row that were the same to the digit
    offset_c: Floats  # by which it may read high
    outliers: Floats
    measured: Floats  # when the last sample was taken; NaN after a time with none
    seen_at: Floats  # ... and when it was first seen
    period_seconds: Floats  # how old its samples have lately become


@record
class Model:
    """The filter: the room's equation, corrected by one bias."""

    estimate_c: Floats
    bias_c: Floats  # what the equation lacks in the temperature that the room would settle at
    heat: Level  # where the weather and the fixed load would leave it with no cooling
    usual_heat_c: Floats  # as far as the temperature has had time to bear that out
    ambient_c: Floats
    it_kw: Floats  # without the jobs
    settling_c: Floats  # where it is heading, but for the bias
    nominal_kw: Floats  # what holds its setpoint; NaN until that is known


@record
class CoolingUnit:
    """The cooling unit, and what it was last told. NaN stands for its own control."""

    power_kw: Floats  # the last reading that was believed
    outliers: Floats
    auxiliary_kw: Floats  # the part of that which cools nothing, as a humidifier's
    lacking_kw: Floats  # what it has lately drawn less than it was told to
    strays: Floats  # samples in a row that had the room leaving its band
    alone_seconds: Floats  # for which it has regulated by itself
    near_seconds: Floats  # for which the room has been near its own setpoint
    sent_c: Floats
    sent_kw: Floats
    aim_c: Floats  # where `sent_c` is ramping to


@record
class Margins:
    warm_c: Floats  # these two are learned; NaN until the room has been watched
    cold_c: Floats
    least_c: Floats
    doubt_c: Floats  # kept from both edges, on top of the margin
    low_c: Floats  # between these two, a thermostat's recent setpoints have put the room
    high_c: Floats


@record
class Reckoning:
    """The room by its equation alone, since its sensor last moved."""

    from_c: Floats
    lowest_c: Floats  # these two: of the readings since
    highest_c: Floats
    from_sent_c: Floats
    from_heat_c: Floats
    from_settling_c: Floats  # what held it still
    moved_c: Floats  # by the change of its cooling
    heat_c: Floats  # by the change of its heat, as the equation has it
    unmeasured_c: Floats  # by heat that no reading shows
    due_c: Floats  # by its setpoint, had it followed that
    losses: Floats  # the times that it has run out; only a move of the sensor clears them
    failures: Floats  # moves that were asked for, and did not show
    seconds: Floats


@record
class Refit:
    """What a degree was last measured to be worth, and the check that measures it."""

    configured_kw_per_c: float
    kw_per_c: float
    began: float  # the latest check
    bounded: bool = False  # it found a value further from the configured one than is accepted
    tallies: tuple[ZoneTally, ...] | None = ()  # of its half hours; None once it is over
    error_kw_per_c: float | None = None  # the standard error of the last check that could tell


@record
class RoomsMemory:
    names: tuple[str, ...]
    read_at: Floats  # the last tick at which each had a reading
    sensor: Sensor
    model: Model
    unit: CoolingUnit
    margins: Margins
    reckoning: Reckoning
    slot: Tallies  # this slot's
    last_slot: Tallies
    half_hour: Tallies
    refits: Mapping[str, Refit] = field(default_factory=dict)

    @classmethod
    def blank(cls, names: tuple[str, ...] = ()) -> "RoomsMemory":
        zero, unknown = np.zeros(len(names)), np.full(len(names), np.nan)
        tallies = Tallies.blank(len(names))
        return cls(
            names,
            read_at=unknown,
            sensor=Sensor(
                reading_c=unknown,
                change_c=zero,
                smooth_c=unknown,
                noise_c=zero,
                resolution_c=unknown,
                unchanged=zero,
                offset_c=zero,
                outliers=zero,
                measured=unknown,
                seen_at=zero,
                period_seconds=zero,
            ),
            model=Model(
                estimate_c=unknown,
                bias_c=zero,
                heat=Level.at(zero),
                usual_heat_c=zero,
                ambient_c=unknown,
                it_kw=unknown,
                settling_c=zero,
                nominal_kw=unknown,
            ),
            unit=CoolingUnit(
                power_kw=zero,
                outliers=zero,
                auxiliary_kw=zero,
                lacking_kw=zero,
                strays=zero,
                alone_seconds=zero,
                near_seconds=zero,
                sent_c=unknown,
                sent_kw=unknown,
                aim_c=unknown,
            ),
            margins=Margins(
                warm_c=unknown, cold_c=unknown, least_c=zero, doubt_c=zero, low_c=zero, high_c=zero
            ),
            reckoning=Reckoning(*[zero] * len(fields(Reckoning))),
            slot=tallies,
            last_slot=tallies,
            half_hour=tallies,
        )

    def of(self, zones: Zones) -> "RoomsMemory":
        """In the order of these zones, which a change of configuration may have altered."""
        if self.names == zones.names:
            return self
        memory = reordered(self, rows_of(self.names, zones.names), self.blank(zones.names))
        refits = {name: refit for name, refit in self.refits.items() if name in zones.row}
        return replace(memory, refits=refits) if refits else memory

    def site_kw_per_c(self, zones: Zones) -> Floats:
        """s: as last measured, unless the configuration has changed since."""
        if not self.refits:
            return zones.site_kw_per_c
        kw_per_c = zones.site_kw_per_c.copy()
        for name, refit in self.refits.items():
            row = zones.row[name]
            if refit.configured_kw_per_c == kw_per_c[row] and zones.refit_days[row]:
                kw_per_c[row] = refit.kw_per_c if zones.thermostat[row] else kw_per_c[row]
        return kw_per_c

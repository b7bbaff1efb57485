"""A recorded stretch of a site's life, as the backtest reads it."""

from dataclasses import dataclass, field

import numpy as np

from edgectl.model.arrays import Flags, Floats, no_floats


@dataclass(frozen=True, slots=True)
class Trace:
    """One value for each slot, with no gaps."""

    starts: Floats
    price_per_mwh: Floats
    load_kw: Floats
    solar_kw: Floats
    ambient_c: Floats
    notes: tuple[str, ...] = ()  # what the reader did to the file, for the report


@dataclass(frozen=True, slots=True)
class JobList:
    """Jobs as they were submitted."""

    ids: tuple[str, ...] = ()
    arrival: Floats = field(default_factory=no_floats)
    deadline: Floats = field(default_factory=no_floats)
    max_power_kw: Floats = field(default_factory=no_floats)
    energy_kwh: Floats = field(default_factory=no_floats)
    interruptible: Flags = field(default_factory=lambda: np.zeros(0, bool))

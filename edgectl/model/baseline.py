"""The site with no control, as far as measurements have settled it."""

from collections.abc import Mapping
from dataclasses import field

import numpy as np

from edgectl.model import record
from edgectl.model.arrays import Floats, no_floats
from edgectl.model.saving import Saving


@record
class BaselineTimeline:
    """Its recent past on a regular grid. Work that runs late is added where it would have run."""

    start: float = 0.0
    step_seconds: float = 0.0
    seconds: Floats = field(default_factory=no_floats)  # for which each step was watched
    net_kwh: Floats = field(default_factory=no_floats)  # import; below zero, the sun's surplus
    variance: Floats = field(default_factory=no_floats)  # of that, since it is summed from samples
    paid_per_mwh: Floats = field(default_factory=no_floats)
    sold_per_mwh: Floats = field(default_factory=no_floats)


@record
class PowerSums:
    """Samples of the jobs' listed power, and of the import that no other asset accounts for."""

    start: float = 0.0
    count: float = 0.0
    listed_kw: float = 0.0
    metered_kw: float = 0.0


@record
class MeterResponse:
    """How the meter has moved when the jobs' listed power did. The sums fade."""

    recent: tuple[PowerSums, ...] = ()  # of the last few spans, the running one last
    count: float = 0.0
    # Of the products of three changes: the listed power's, the import's, and the instrument's.
    products: Floats = field(default_factory=lambda: np.zeros((3, 3)))


@record
class PeakSaving:
    """On one billing period's demand charges."""

    period: str = ""
    booked: Saving = field(default_factory=Saving)
    unseen_kw: Mapping[str, float] = field(default_factory=dict)  # by charge: what a gap may hide
    read_at: float | None = None  # these three: the meter's last reading, and that with no control
    read_kw: float = 0.0
    baseline_kw: float = 0.0


@record
class SiteBaseline:
    timeline: BaselineTimeline = field(default_factory=BaselineTimeline)
    response: MeterResponse = field(default_factory=MeterResponse)
    peaks: PeakSaving = field(default_factory=PeakSaving)
    # These three are for the present, and so count on work that has yet to run.
    import_kw: float | None = None
    shed_kw: Mapping[str, float] = field(default_factory=dict)  # by asset
    waiting_cost: float = 0.0  # what the work that is put off would have cost

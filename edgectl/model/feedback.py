"""What the estimate remembers from tick to tick. It is stored as part of the state."""

from collections.abc import Mapping
from dataclasses import field

from edgectl.model import record
from edgectl.model.arrays import Floats, no_floats
from edgectl.model.snapshot import Jobs


@record
class Tally:
    """What was measured in one slot."""

    slot_start: float = 0.0
    kwh: float = 0.0
    seconds: float = 0.0  # for which the meter was read
    cost: float = 0.0
    baseline_cost: float = 0.0  # less what has only been put off, and plus what has been stored
    watched_seconds: float = 0.0
    drawn_kwh: Mapping[str, float] = field(default_factory=dict)  # by asset
    ordered_kwh: Mapping[str, float] = field(default_factory=dict)  # the same, by its setpoints
    corrections: tuple[str, ...] = ()  # why the guard left the decision

    @property
    def mean_kw(self) -> float | None:
        return self.kwh * 3600 / self.seconds if self.seconds else None


@record
class ZoneTally:
    """The means of a room's real readings over one slot, and its temperature at either end."""

    slot_start: float
    seconds: float
    first_c: float
    last_c: float
    power_kw: float
    ambient_c: float
    it_power_kw: float
    mean_c: float | None = None
    jobs_kw: float = 0.0  # the part of `it_power_kw` that is the jobs'
    sent_c: float = 0.0  # the mean setpoint that was sent, above the zone's own


@record
class Following:
    """How a room has kept to the temperature that its thermostat was given."""

    low_c: float  # between these two it is where its recent setpoints have put it
    high_c: float
    from_sent_c: float  # these three: when it was last seen to follow
    from_c: float
    from_bias_c: float
    waited_seconds: float = 0.0  # since then, with a move asked of it
    owed_c: float = 0.0  # how far the change of cooling since should have moved it
    home_seconds: float = 0.0  # for which it has stayed at its own setpoint when sent elsewhere
    flat: bool = True  # no reading since has differed from `from_c`


@record
class Refit:
    """What a degree was last measured to be worth, and the check that measures it."""

    configured_kw_per_c: float
    kw_per_c: float
    began: float  # the latest check
    bounded: bool = False  # it found a value further from the configured one than is accepted
    tallies: tuple[ZoneTally, ...] | None = ()  # of its half hours; None once it is over


@record
class Filtered:
    """A signal whose jumps are believed only once they have been read again."""

    value: float = 0.0
    jumps: int = 0  # samples in a row that lay far from it, counted below zero if they lay below


@record
class Stillness:
    """Since a room's sensor last moved."""

    at_c: float = 0.0
    heat_c: float = 0.0  # where the room would then have settled with no cooling
    settling_c: float = 0.0  # ... and with the cooling that it had while nothing more was asked
    owed_c: float = 0.0  # the move that was asked for, paid for in cooling, and not seen
    drift_c: float = 0.0  # how far the room could have gone unseen besides
    due_c: float = 0.0  # how far its course should have taken it
    held_seconds: float = 0.0  # for which it has been at its setpoint
    range_c: tuple[float, float] | None = None  # its lowest and its highest reading


@record
class ZoneFeedback:
    """What has been learned of one room, and what was last asked of it."""

    estimate_c: float = 0.0
    bias_c: float = 0.0  # what the model lacks in the temperature that the room would settle at
    margin_c: float = 0.0
    nominal_kw: float = 0.0
    sent_c: float | None = None
    sent_kw: float | None = None
    ignored_c: float = 0.0  # the change of temperature that was asked for and not made
    unresponsive_until: float = 0.0  # as format 1 kept it; read once into `Feedback.trust`
    time: float = 0.0  # of the last reading
    tally: ZoneTally | None = None  # this slot's
    last_tally: ZoneTally | None = None  # the slot's before
    measured: float | None = None  # when the last sample was taken
    reading_c: float = 0.0  # the last that was believed
    smooth_c: float = 0.0
    noise_c: float = 0.0  # the usual change from one sample to the next
    resolution_c: float | None = None  # the smallest
    leaps: int = 0
    offset_c: float = 0.0  # by which the sensor may read high
    least_margin_c: float = 0.0
    settling_c: float = 0.0  # where the room was heading at the last sample
    surprise_c: float = 0.0  # by which the margin has grown lately
    usual_kw: float = 0.0  # the unit's power over the last few samples
    ignored_from_c: float = 0.0  # where the room was when its unit began to ignore its setpoint
    doubt_c: float = 0.0  # kept from both edges, on top of the margin
    alone_seconds: float = 0.0  # for which the unit has regulated by itself
    strays: int = 0  # samples in a row in which it let the room head out of its band
    ambient_c: float = 0.0
    it_kw: float = 0.0  # without the jobs
    heat: Filtered = field(default_factory=Filtered)  # where those two would leave it uncooled
    heat_step_c: float = 0.0  # sudden changes of that, until the temperature has borne them out
    power: Filtered = field(default_factory=Filtered)
    still: Stillness = field(default_factory=Stillness)
    aim_c: float | None = None  # where `sent_c` is ramping to
    cold_margin_c: float = 0.0  # these three only under a thermostat; `margin_c` is the warm one
    following: Following | None = None
    refit: Refit | None = None


# Recent spans of a value, oldest first: when each ended, its lowest, and its highest.
Window = tuple[tuple[float, float, float], ...]


@record
class Trust:
    """The standing of an asset that has been found at fault."""

    alarm: str = ""
    cause: str = ""
    until: float = 0.0  # then it is tried again
    strikes: int = 0
    share: float = 0.0  # above zero, it stays in use for this part of what it is asked


@record
class BatteryFeedback:
    stored_kwh: float = 0.0  # counted from its power, and never above its reading
    reading_kwh: float = 0.0  # the last that was believed
    measured: float = 0.0
    time: float = 0.0
    power: Filtered = field(default_factory=Filtered)
    leaps: int = 0
    offset_kwh: float = 0.0  # by which the reading has leapt up
    mismatch_kwh: float = 0.0  # its change, less what the power explains
    slack_kwh: float = 0.0  # by which the count may yet be raised toward the reading
    unseen_kwh: float = 0.0  # discharge that was ordered and has not shown yet
    moved_kwh: float = 0.0  # the reading's change since it was last seen to move
    sent_kw: float | None = None
    orders: Window = ()
    strays: int = 0


@record
class SolarFeedback:
    power: Filtered = field(default_factory=Filtered)
    measured: float = 0.0
    uncurtailed_kw: float = 0.0  # what it last made with no limit in its way
    uncurtailed_at: float = 0.0
    sent_kw: float | None = None
    orders: Window = ()
    strays: int = 0


@record
class SchedulerFeedback:
    """The arrays follow `Feedback.jobs`, or are empty."""

    sent_kw: Floats = field(default_factory=no_floats)  # NaN for a job under its own control
    earlier_kw: Floats = field(default_factory=no_floats)  # the same, a tick before
    behind_kwh: Floats = field(default_factory=no_floats)  # what would have been done by now
    orders: Window = ()
    share: float = 1.0  # of the power that they are given, that jobs draw
    strays: int = 0
    stalled_seconds: float = 0.0  # for which a job with no time to lose has not run as told
    escapes: int = 0  # held jobs in a row that started anyway
    recent_drawn_kwh: float = 0.0  # as in `Feedback`, but quick to fade
    recent_progress_kwh: float = 0.0


@record
class MeterFeedback:
    load_kw: float | None = None
    high_load_kw: float = 0.0  # the same as the setpoints meet it, and slow to fall
    import_kw: float | None = None  # the reading without wild samples; None if it is not believed
    usual_kw: float = 0.0  # the load over the last minutes
    peak_kw: float = 0.0  # its recent highest, less the sun
    reading_kw: float = 0.0
    moved_at: float = 0.0  # when the reading last did more than flicker
    reading_then_kw: float = 0.0
    parts_measured: float = 0.0  # the oldest of the assets' readings at the last sample
    measured: float = 0.0
    noise_kw: float = 0.0
    jumps: int = 0
    recent_kw: tuple[float, ...] = ()  # the last few loads, as each sample gave them
    parts: Window = ()  # the assets' power, by their readings and their setpoints
    orders: Window = ()  # the same, by their setpoints alone
    changed_at: float = 0.0
    parts_then: tuple[float, float] = (0.0, 0.0)
    unmoved_seconds: float = 0.0  # for which the assets have moved and the meter has not
    step_kw: float = 0.0  # sudden changes of the load, summed
    step_at: float = 0.0
    rest_kw: float = 0.0  # the load that no IT sensor accounts for
    usual_rest_kw: float = 0.0
    rest_before_kw: float = 0.0  # the same before those changes
    watched_seconds: float = 0.0  # of samples since the IT sensors began to cover the site
    early_rests_kw: tuple[float, ...] = ()  # a few of the first of those
    fault: str = ""
    over_seconds: float = 0.0  # for which import has been above its limit


@record
class Interval:
    """What has been imported so far in one of the utility's averaging intervals."""

    start: float
    kwh: float = 0.0
    seconds: float = 0.0


@record
class Demand:
    running: Mapping[str, Interval] = field(default_factory=dict)  # by their length in seconds
    peaks_kw: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by charge, period
    withheld_kwh: float = 0.0  # of a jump in import that is not believed yet
    load_before_kw: float = 0.0  # ... and the load before it
    period: str = ""  # these three: how much of its charges the running totals have been given
    watched_seconds: float = 0.0
    cost: float = 0.0


@record
class Position:
    """Energy that has been put off, or below zero stored, and the cost that was avoided by it."""

    kwh: float = 0.0
    cost: float = 0.0


@record
class Feedback:
    """The estimate's memory, renewed at each tick."""

    time: float | None = None
    zones: Mapping[str, ZoneFeedback] = field(default_factory=dict)
    jobs: Jobs = field(default_factory=Jobs)  # the last list seen
    sizes_kwh: Floats = field(default_factory=no_floats)  # the most ever left of each of them
    jobs_time: float | None = None
    drawn_kwh: float = 0.0  # what jobs drew, and ...
    progress_kwh: float = 0.0  # ... how far their remaining work fell; both fade
    overrun: float = 0.0  # the share of its size that a job is allowed on top
    lead_seconds: float = 0.0  # how long before its deadline a job is meant to end
    tally: Tally = field(default_factory=Tally)  # this slot's
    last_tally: Tally = field(default_factory=Tally)  # the slot's before
    meter: MeterFeedback = field(default_factory=MeterFeedback)
    batteries: Mapping[str, BatteryFeedback] = field(default_factory=dict)
    solar: SolarFeedback | None = None
    scheduler: SchedulerFeedback = field(default_factory=SchedulerFeedback)
    trust: Mapping[str, Trust] = field(default_factory=dict)  # by asset
    positions: Mapping[str, Position] = field(default_factory=dict)  # by asset
    price_per_mwh: float | None = None  # the last known, with the adder
    export_per_mwh: float = 0.0
    demand: Demand = field(default_factory=Demand)  # by the meter
    baseline_demand: Demand = field(default_factory=Demand)  # the same with no control

"""What edgectl's outgoing messages hold, for their JSON Schemas.

The daemon writes them by hand and never loads this module; a test holds the two together.
"""

from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from edgectl.model.decision import Mode
from edgectl.model.health import RhythmKind
from edgectl.model.saving import Cause


class _Outgoing(BaseModel):
    model_config = ConfigDict(
        model_title_generator=lambda model: model.__name__.removesuffix("Payload")
    )


class SetpointPayload(_Outgoing):
    slot_start: AwareDatetime
    sequence: int = Field(description="The decision's. It rises across restarts.")
    mode: Mode
    valid_until: AwareDatetime = Field(description="After this, return to your own control.")
    controlled: bool = Field(description="false: this is the baseline; regulate by yourself.")


class GridSetpointPayload(SetpointPayload):
    """What the site is expected to buy."""

    purchase_kw: float | None = Field(description="null without a meter reading.")


class CracSetpointPayload(SetpointPayload):
    """A room's cooling. Follow whichever of the two values the controller accepts."""

    temperature_c: float
    power_kw: float


class JobOrderPayload(_Outgoing):
    id: str
    power_kw: float
    start_at: AwareDatetime | None = Field(None, description="For a waiting job that runs whole.")


class JobsSetpointPayload(SetpointPayload):
    """A power for each job. One that is not listed runs under its own control."""

    jobs: list[JobOrderPayload]
    held_for: Literal["price", "limit"] = Field(
        description="limit: some jobs are held to keep a limit on import."
    )


class SolarSetpointPayload(SetpointPayload):
    """The most that the panels should make."""

    limit_kw: float


class BatterySetpointPayload(SetpointPayload):
    """One real battery."""

    power_kw: float = Field(description="Charging is positive.")


class PowerCapSetpointPayload(SetpointPayload):
    """The most that a group of running work should draw."""

    limit_kw: float
    share: float = Field(description="The same, of what each of its nodes would draw with no cap.")


class StatusPayload(_Outgoing):
    """Whether the daemon is connected. `offline` is also its will."""

    state: Literal["online", "offline"]


class CapDecisionPayload(_Outgoing):
    name: str
    uncapped_kw: float | None = Field(description="What the group would draw with no cap.")
    power_kw: float | None = Field(description="What it is expected to draw.")
    limit_kw: float | None = Field(description="A slow group takes time to come down to this.")
    speed: float | None = Field(description="As a share of its full speed.")
    lost_per_hour: float | None = Field(description="The worth of the work that is lost.")
    threshold_per_mwh: float | None = Field(description="Above this price, a cap pays.")
    limit: str = Field(description="What bound it.")


class DecisionPayload(_Outgoing):
    """What was decided for a slot. In `fallback`, what was not worked out is null."""

    slot_start: AwareDatetime
    slot_end: AwareDatetime
    sequence: int
    mode: Mode
    policy: str = Field(description="The one that did decide.")
    shadow: bool
    price_per_mwh: float | None
    adder_per_mwh: float | None
    queue_kwh: float | None = Field(description="Q(t)")
    queue_correction_kwh: float | None = Field(description="The measured state less the expected.")
    v: float | None
    v_max: float | None
    threshold_per_mwh: float | None = Field(description="Below it, the virtual battery charges.")
    guarantee: Literal["theorem", "projection"] | None
    grid_to_load_kwh: float | None
    grid_to_battery_kwh: float | None
    renewable_to_load_kwh: float | None
    renewable_to_battery_kwh: float | None
    battery_to_load_kwh: float | None
    battery_stored_kwh: float | None = Field(description="Of the virtual battery.")
    battery_min_kwh: float | None
    battery_max_kwh: float | None
    battery_charge_limit_kwh: float | None
    battery_discharge_limit_kwh: float | None
    demand_kw: float | None = Field(description="With every flexible load at its baseline.")
    purchase_kw: float | None
    baseline_purchase_kw: float | None
    import_limit_kw: float | None
    excess_kw: float | None = Field(description="What could not be shed to meet the limit.")
    cost: float | None
    baseline_cost: float | None
    job_shortfall_kwh: float | None = Field(description="Work that cannot meet its deadline.")
    power_caps: list[CapDecisionPayload] = []
    reasons: list[str]


class StepPayload(_Outgoing):
    start: AwareDatetime
    end: AwareDatetime
    price_per_mwh: float | None
    price_is_forecast: bool
    purchase_kw: float | None


class PlanPayload(_Outgoing):
    """The purchase that `lookahead` expects. Under another policy there are no steps."""

    slot_start: AwareDatetime
    sequence: int
    steps: list[StepPayload]


class AlarmPayload(_Outgoing):
    kind: str
    subject: str = Field(description="An asset, a signal, or `site`.")
    message: str


class StandingAlarmPayload(AlarmPayload):
    since: AwareDatetime


class AlarmsPayload(_Outgoing):
    """The alarms that stand. One that has cleared is no longer listed."""

    count: int
    alarms: list[StandingAlarmPayload]


class CausePayload(_Outgoing):
    cause: Cause
    saving: float | None
    low: float | None
    high: float | None


class TotalsPayload(_Outgoing):
    cost: float | None
    baseline_cost: float | None
    estimated_saving: float | None = Field(description="As much as the evidence supports.")
    saving_low: float | None = Field(None, description="With `saving_high`, its likely range.")
    saving_high: float | None = None
    causes: list[CausePayload] = Field(default_factory=list)


class SignalPayload(_Outgoing):
    name: str
    value: float | None
    unit: str
    age_seconds: float | None
    fresh: bool
    required: bool
    problem: str | None
    rhythm: RhythmKind | None = Field(None, description="How its timing is known; null: a price.")
    interval_seconds: float | None = Field(None, description="The usual time between messages.")
    stale_after_seconds: float | None = Field(None, description="null: silence does not end it.")


class GroupPayload(_Outgoing):
    name: str
    power_kw: float | None = Field(description="null without a reading.")
    uncapped_kw: float | None = Field(description="What it would draw with no cap.")
    limit_kw: float | None = Field(description="null: it is not capped.")
    nodes: int | None = Field(description="How many are heard; null if it has never had one.")


class SheddablePayload(_Outgoing):
    """How far below no control the import could be held from now on, for so many hours."""

    hours: float
    kw: float
    jobs_kw: float
    rooms_kw: float
    batteries_kw: float
    power_caps_kw: float


class FlexibilityPayload(_Outgoing):
    """What could be shed now. It is empty while nothing can be controlled."""

    time: AwareDatetime
    baseline_kw: float | None = Field(description="The import with no control.")
    sheddable: list[SheddablePayload]


class HealthPayload(_Outgoing):
    """The daemon's account of itself, at each tick."""

    time: AwareDatetime
    ticking: bool
    connected: bool
    mode: Mode
    shadow: bool | None
    paused: list[str]
    last_tick: AwareDatetime | None
    ticks: int
    tick_duration_seconds: float
    slot_start: AwareDatetime | None
    sequence: int | None
    price_per_mwh: float | None
    queue_kwh: float | None
    today: TotalsPayload
    overall: TotalsPayload
    balance_cost: float | None = Field(None, description="Put off less stored; not in the saving.")
    alarms: list[AlarmPayload]
    signals: list[SignalPayload]
    messages: dict[str, int] = Field(description="`accepted`, and the refusals by reason.")
    sheddable: list[SheddablePayload] = []
    power_caps: list[GroupPayload] = []


class PausePayload(_Outgoing):
    asset: str
    until: AwareDatetime | None


class EventPayload(_Outgoing):
    id: str
    start: AwareDatetime
    end: AwareDatetime
    limit_kw: float | None = Field(description="null: it moves with the site with no control.")
    reduce_kw: float | None = None
    baseline_kw: float | None = None
    ramp_minutes: float | None = None
    recovery_limit_kw: float | None = None
    recovery_minutes: float | None = None


class LikelyPeakPayload(_Outgoing):
    id: str
    start: AwareDatetime
    end: AwareDatetime
    chance: float


class StepTestPayload(_Outgoing):
    zone: str
    until: AwareDatetime


class OrdersPayload(_Outgoing):
    """The pauses, demand-response events, likely peaks and step tests that stand."""

    pauses: list[PausePayload]
    events: list[EventPayload]
    peaks: list[LikelyPeakPayload] = []
    step_tests: list[StepTestPayload] = []


class ReplyPayload(OrdersPayload):
    """The answer to a command, with the orders that stand after it."""

    command: str
    request: str | None
    ok: bool
    error: str | None
    saved: bool = Field(description="Whether the orders will survive a restart.")
    asked_kw: float | None = Field(None, description="The reduction that a new event asks for.")
    expected_kw: float | None = Field(None, description="How much of it is likely to be given.")


class SharePayload(_Outgoing):
    asset: str
    shed_kwh: float | None
    bound_by: str


class IntervalPayload(_Outgoing):
    """The part of a quarter of an hour that lay in the event."""

    start: AwareDatetime
    metered_seconds: float
    import_kwh: float
    baseline_import_kwh: float


class EventReportPayload(EventPayload):
    """What an event came to. With no metered time, the energies are null."""

    cancelled: bool
    metered_seconds: float
    over_limit_seconds: float
    mean_import_kw: float | None
    peak_import_kw: float | None
    import_kwh: float | None
    baseline_import_kwh: float | None
    asked_kwh: float | None = Field(description="The baseline's energy above the limit.")
    shed_kwh: float | None
    not_shed_kwh: float | None = Field(description="The metered energy above the limit.")
    assets: list[SharePayload]
    intervals: list[IntervalPayload] = []


class PointPayload(_Outgoing):
    device: str
    point: str
    problem: str | None


class BridgePayload(_Outgoing):
    """A bridge's account of its points. `offline` is also its will."""

    state: Literal["online", "offline"]
    points: list[PointPayload]


MODELS: dict[str, type[BaseModel]] = {
    "setpoint/grid": GridSetpointPayload,
    "setpoint/crac": CracSetpointPayload,
    "setpoint/jobs": JobsSetpointPayload,
    "setpoint/solar": SolarSetpointPayload,
    "setpoint/battery": BatterySetpointPayload,
    "setpoint/power_cap": PowerCapSetpointPayload,
    "status": StatusPayload,
    "decision": DecisionPayload,
    "plan": PlanPayload,
    "alarms": AlarmsPayload,
    "health": HealthPayload,
    "flexibility": FlexibilityPayload,
    "orders": OrdersPayload,
    "reply": ReplyPayload,
    "event_report": EventReportPayload,
    "bridge": BridgePayload,
}

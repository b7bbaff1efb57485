"""What edgectl's outgoing messages hold, for their JSON Schemas.

The daemon writes them by hand and never loads this module; a test holds the two together.
"""

from typing import Literal

from pydantic import AwareDatetime, BaseModel, Field

from edgectl.model.decision import Mode


class Setpoint(BaseModel):
    slot_start: AwareDatetime
    sequence: int = Field(description="The decision's. It rises across restarts.")
    mode: Mode
    valid_until: AwareDatetime = Field(description="After this, return to your own control.")
    controlled: bool = Field(description="false: this is the baseline; regulate by yourself.")


class GridSetpoint(Setpoint):
    """What the site is expected to buy."""

    purchase_kw: float | None = Field(description="null without a meter reading.")


class CracSetpoint(Setpoint):
    """A room's cooling. Follow whichever of the two values the controller accepts."""

    temperature_c: float
    power_kw: float


class JobOrder(BaseModel):
    id: str
    power_kw: float
    start_at: AwareDatetime | None = Field(None, description="For a waiting job that runs whole.")


class JobsSetpoint(Setpoint):
    """A power for each job. One that is not listed runs under its own control."""

    jobs: list[JobOrder]


class SolarSetpoint(Setpoint):
    """The most that the panels should make."""

    limit_kw: float


class BatterySetpoint(Setpoint):
    """One real battery."""

    power_kw: float = Field(description="Charging is positive.")


class Status(BaseModel):
    """Whether the daemon is connected. `offline` is also its will."""

    state: Literal["online", "offline"]


class Decision(BaseModel):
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
    reasons: list[str]


class Step(BaseModel):
    start: AwareDatetime
    end: AwareDatetime
    price_per_mwh: float | None
    price_is_forecast: bool
    purchase_kw: float | None


class Plan(BaseModel):
    """The purchase that `lookahead` expects. Under another policy there are no steps."""

    slot_start: AwareDatetime
    sequence: int
    steps: list[Step]


class Alarm(BaseModel):
    kind: str
    subject: str = Field(description="An asset, a signal, or `site`.")
    message: str


class StandingAlarm(Alarm):
    since: AwareDatetime


class Alarms(BaseModel):
    """The alarms that stand. One that has cleared is no longer listed."""

    count: int
    alarms: list[StandingAlarm]


class Totals(BaseModel):
    cost: float | None
    baseline_cost: float | None
    estimated_saving: float | None


class Signal(BaseModel):
    name: str
    value: float | None
    unit: str
    age_seconds: float | None
    fresh: bool
    required: bool
    problem: str | None


class Health(BaseModel):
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
    today: Totals
    overall: Totals
    alarms: list[Alarm]
    signals: list[Signal]
    messages: dict[str, int] = Field(description="`accepted`, and the refusals by reason.")


class Pause(BaseModel):
    asset: str
    until: AwareDatetime | None


class Event(BaseModel):
    id: str
    start: AwareDatetime
    end: AwareDatetime
    limit_kw: float


class Orders(BaseModel):
    """The pauses and the demand-response events that stand."""

    pauses: list[Pause]
    events: list[Event]


class Reply(Orders):
    """The answer to a command, with the orders that stand after it."""

    command: str
    request: str | None
    ok: bool
    error: str | None
    saved: bool = Field(description="Whether the orders will survive a restart.")


class Share(BaseModel):
    asset: str
    shed_kwh: float | None
    bound_by: str


class EventReport(Event):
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
    assets: list[Share]


MODELS: dict[str, type[BaseModel]] = {
    "setpoint/grid": GridSetpoint,
    "setpoint/crac": CracSetpoint,
    "setpoint/jobs": JobsSetpoint,
    "setpoint/solar": SolarSetpoint,
    "setpoint/battery": BatterySetpoint,
    "status": Status,
    "decision": Decision,
    "plan": Plan,
    "alarms": Alarms,
    "health": Health,
    "orders": Orders,
    "reply": Reply,
    "event_report": EventReport,
}

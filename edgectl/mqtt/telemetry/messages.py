"""The native messages that come in. Unknown fields are ignored."""

from typing import Annotated

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from edgectl.mqtt.telemetry.refusals import Reason, Refusal, shown

MAX_JOBS = 20_000
MAX_PRICES = 10_000
NOTICE_SECONDS = 150.0  # a job counts from so long before its earliest start

Number = Annotated[float, Field(strict=True)]


class Incoming(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True, cache_strings="keys")


class Reading(Incoming):
    time: AwareDatetime | None = Field(
        None, description="When it was measured. Without it, a reading dates from its arrival."
    )


class MeterMessage(Reading):
    """The site's connection to the grid."""

    grid_kw: Number = Field(description="Import is positive.")
    grid_present: bool | None = Field(
        None, strict=True, description="false: the site runs on its generator or its UPS."
    )


class SolarMessage(Reading):
    """The site's solar panels, all together."""

    power_kw: Number = Field(description="What they make.")
    available_kw: Number | None = Field(None, description="What they could make with no limit.")


class CracMessage(Reading):
    """One room and its cooling."""

    temperature_c: Number = Field(description="The room's temperature.")
    power_kw: Number = Field(description="The cooling's electrical power.")
    ambient_c: Number | None = Field(None, description="The outdoor temperature.")
    it_power_kw: Number | None = Field(None, description="The room's IT load, with its jobs.")


class BatteryMessage(Reading):
    """One real battery."""

    stored_kwh: Number = Field(description="With the reserve.")
    power_kw: Number = Field(description="Charging is positive.")
    charge_limit_kw: Number | None = Field(None, description="The most that it can take now.")
    discharge_limit_kw: Number | None = Field(None, description="The most that it can give now.")


class PowerCapMessage(Reading):
    """One group of running work, or one of its nodes."""

    power_kw: Number = Field(description="What it draws.")
    uncapped_kw: Number | None = Field(None, description="What it would draw with no cap.")
    lead_seconds: Number | None = Field(
        None, description="How long it would now take to come down to a limit."
    )


class RelayMessage(Reading):
    """The on/off signal of one preset event."""

    active: bool = Field(strict=True, description="true starts the event, and false ends it.")


class Price(Incoming):
    start: AwareDatetime
    end: AwareDatetime | None = Field(None, description="Absent: taken from the list's spacing.")
    price_per_mwh: Number | None = Field(description="null: not known.")


class PriceMessage(Reading):
    """The price for now, a list of prices, or both."""

    model_config = ConfigDict(
        json_schema_extra={"anyOf": [{"required": ["price_per_mwh"]}, {"required": ["prices"]}]}
    )

    price_per_mwh: Number | None = None
    prices: Annotated[list[Price], Field(max_length=MAX_PRICES)] | None = None


class Job(Incoming):
    id: (
        Annotated[str, Field(strict=True, min_length=1, max_length=256)]
        | Annotated[int, Field(strict=True, ge=0, le=2**64)]
    ) = Field(description="A number comes back in setpoints as text.")
    deadline: AwareDatetime = Field(description="When it must have finished.")
    max_power_kw: Number = Field(gt=0)
    remaining_kwh: Number = Field(ge=-0.001, le=1e9)
    power_kw: Number = Field(ge=-1, description="What it draws now.")
    interruptible: bool = Field(
        True, strict=True, description="false: once started, it runs whole."
    )
    earliest_start: AwareDatetime | None = Field(
        None, description="It is left out of the plan until shortly before this."
    )
    expected_kwh: Number | None = Field(
        None, ge=0, description="What it is likely to use. With it, remaining_kwh is a hard limit."
    )
    contended: bool = Field(
        False, strict=True, description="true: waiting work would take its place, if it is delayed."
    )


class JobsMessage(Reading):
    """Every unfinished job, in order of arrival."""

    jobs: list[Job] = Field(max_length=MAX_JOBS)
    available_kw: Number | None = Field(
        None, ge=0, description="The most that they could draw beside the cluster's other work."
    )


def refusal_for(error: ValidationError, place: str = "") -> Refusal:
    """The first fault that pydantic found, in the sender's terms."""
    fault = error.errors(include_url=False, include_context=False)[0]
    where = " ".join(filter(None, (place, *map(str, fault["loc"][:1]))))
    kind, value = fault["type"], fault["input"]
    if kind == "missing":
        return Refusal(Reason.MALFORMED, f"{where} is missing")
    if value is None:
        return Refusal(Reason.NO_VALUE, f"{where} is null")
    if kind == "finite_number":
        return Refusal(Reason.NOT_FINITE, f"{where} is {shown(value)}")
    reason = Reason.IMPLAUSIBLE if kind.startswith(("greater", "less")) else Reason.MISTYPED
    rule = "should be an object" if kind == "model_type" else fault["msg"].removeprefix("Input ")
    return Refusal(reason, f"{where} is {shown(value)}; it {rule}")

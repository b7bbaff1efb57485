"""What a site has agreed with a demand-response programme."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from edgectl.config.market import TariffWindow
from edgectl.config.section import Name, NonNegative, Positive, Section

Hours = Annotated[float, Field(strict=True, gt=0, le=168)]
EventMinutes = Annotated[float, Field(strict=True, ge=0, le=1440)]


class EventTerms(Section):
    """What an event asks for: a level, or a reduction."""

    limit_kw: NonNegative | None = None
    reduce_kw: Positive | None = None
    baseline_kw: NonNegative | None = None  # below which; None: the site with no control
    ramp_minutes: EventMinutes = 0.0
    recovery_limit_kw: NonNegative | None = None
    recovery_minutes: EventMinutes = 0.0

    @model_validator(mode="after")
    def _asks_for_one_thing(self) -> Self:
        if (self.limit_kw is None) == (self.reduce_kw is None):
            raise ValueError("should have either limit_kw or reduce_kw")
        if self.baseline_kw is not None and (self.reduce_kw or 0.0) > self.baseline_kw:
            raise ValueError("reduce_kw should be at most baseline_kw")
        if self.baseline_kw is not None and self.reduce_kw is None:
            raise ValueError("baseline_kw needs reduce_kw")
        if (self.recovery_limit_kw is None) != (not self.recovery_minutes):
            raise ValueError("recovery_limit_kw and recovery_minutes should be given together")
        return self


class PresetEvent(EventTerms):
    """An event that an on/off signal starts and ends."""

    name: Name
    max_hours: Hours = 4.0  # in case the signal sticks


class Commitment(TariffWindow):
    """A reduction that may be called for at these times."""

    kw: Positive
    hours: Hours


class DemandResponse(Section):
    recovery_percent: NonNegative = 10.0  # by which catching up may lift import above no control
    recovery_hours: Annotated[float, Field(strict=True, ge=0, le=168)] | None = None
    commitment: Annotated[tuple[Commitment, ...], Field(max_length=20)] = ()
    preset: Annotated[tuple[PresetEvent, ...], Field(max_length=20)] = ()

    @field_validator("preset")
    @classmethod
    def _names_differ(cls, presets: tuple[PresetEvent, ...]) -> tuple[PresetEvent, ...]:
        if len({each.name for each in presets}) < len(presets):
            raise ValueError("each should have a name of its own")
        return presets

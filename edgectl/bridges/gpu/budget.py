"""The node's part of its group's setpoint, and each card's part of that."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple, Self

from pydantic import BaseModel, Field, model_validator

from edgectl.bridges.gpu.nvml import WATT

KILOWATT = 1000 * WATT
_HALVINGS = 40
_SLACK_WATTS = 0.001  # for the search's own error


class NodeSetpoint(BaseModel, frozen=True, allow_inf_nan=False):
    share: Annotated[float, Field(strict=True, ge=0, le=1)] | None = None
    limit_kw: Annotated[float, Field(strict=True, ge=0)] | None = None

    def budget_mw(self, uncapped_mw: float) -> float:
        if self.share is not None:
            return self.share * uncapped_mw
        return (self.limit_kw or 0.0) * KILOWATT

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if self.share is None and self.limit_kw is None:
            raise ValueError("should have share or limit_kw")
        return self


class CardClaim(NamedTuple):
    demand_mw: int
    lowest_mw: int
    highest_mw: int

    def limit_mw(self, factor: float) -> float:
        return min(max(factor * max(self.demand_mw, WATT), self.lowest_mw), self.highest_mw)

    def cost_mw(self, factor: float) -> float:
        """An idle card does not use the lowest limit that it can have, so that is not counted."""
        return min(self.limit_mw(factor), max(factor, 1.0) * self.demand_mw)


def divide(setpoint: NodeSetpoint, claims: Mapping[str, CardClaim]) -> dict[str, int]:
    """Each card's limit: one factor times its demand, inside its range.

    The factor is the largest that the budget allows, so the others make up for a card that is at
    its lowest limit.
    """
    budget = setpoint.budget_mw(sum(claim.demand_mw for claim in claims.values()))
    low = 0.0
    high = max((claim.highest_mw / WATT for claim in claims.values()), default=0.0)
    for _ in range(_HALVINGS):
        factor = (low + high) / 2
        if sum(claim.cost_mw(factor) for claim in claims.values()) <= budget:
            low = factor
        else:
            high = factor
    return {uuid: _whole_watts(claim, low) for uuid, claim in claims.items()}


def _whole_watts(claim: CardClaim, factor: float) -> int:
    """Rounded down, since a fraction of a watt on each card would break the site's limit."""
    limit = claim.limit_mw(factor)
    if limit in (claim.lowest_mw, claim.highest_mw):
        return int(limit)
    return min(max(int(limit / WATT + _SLACK_WATTS) * WATT, claim.lowest_mw), claim.highest_mw)

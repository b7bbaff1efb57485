"""One round of the bridge: read the cards, hold them to the setpoint, and say what is wrong."""

import math
from collections.abc import Callable, Mapping

from edgectl.bridges.gpu.budget import KILOWATT, CardClaim, NodeSetpoint, divide
from edgectl.bridges.gpu.demand import CardDemands, CardState
from edgectl.bridges.gpu.limits import CardLimits
from edgectl.bridges.gpu.nvml import WATT, CardError, Nvml
from edgectl.bridges.reports import PointState

_DEAD_BAND = 0.01  # of a card's limit
_SETTLE_SECONDS = 2.0  # how long a card's reading may take to show that its cap is gone
_DRIVER = "driver"


class NodeCards:
    def __init__(self, nvml: Nvml, limits: CardLimits, monotonic: Callable[[], float]) -> None:
        self._nvml = nvml
        self._limits = limits
        self._monotonic = monotonic
        self._demands = CardDemands()
        self._cards: dict[str, CardState] = {}
        self._problems: dict[str, str | None] = {}  # those of this round
        self._refusals: dict[str, CardError] = {}  # of the last cap that each card was given
        self._capped_at: dict[str, float] = {}
        self._doubtful = limits.below_default()

    @property
    def points(self) -> list[PointState]:
        refusals = {uuid: f"cannot be capped: {error}" for uuid, error in self._refusals.items()}
        return [
            PointState(name, "power_limit", problem or refusals.get(name))
            for name, problem in self._problems.items()
        ]

    @property
    def left_capped(self) -> list[str]:
        """The cards that may have a limit of ours."""
        return sorted({*self._limits.recorded, *self._doubtful})

    @property
    def summary(self) -> str:
        cards = self._willing.keys()
        return f"cards: {len(cards)}, capped: {len(cards & self._limits.recorded)}"

    @property
    def telemetry(self) -> dict[str, float]:
        cards = self._willing
        power = sum(card.reading.draw_mw for card in cards.values())
        uncapped = sum(
            self._demands.of(uuid) if card.capped else card.reading.draw_mw
            for uuid, card in cards.items()
        )
        return {"power_kw": power / KILOWATT, "uncapped_kw": uncapped / KILOWATT}

    @property
    def _willing(self) -> dict[str, CardState]:
        return {uuid: card for uuid, card in self._cards.items() if uuid not in self._refusals}

    def round(self, setpoint: NodeSetpoint | None, *, poll: bool = False) -> None:
        """With no setpoint, it restores every limit."""
        self._read()
        if poll:
            self._demands.poll(self._cards)
        if setpoint is None or setpoint.share == 1:
            self._restore()
        else:
            self._cap(setpoint)

    def _read(self) -> None:
        self._cards, self._problems = {}, {}
        try:
            uuids = self._nvml.find_cards()
        except CardError as error:
            self._problems[_DRIVER] = str(error)
            return
        if not uuids:
            self._problems[_DRIVER] = "it finds no GPU"
        for uuid in uuids:
            try:
                self._problems[uuid] = self._read_card(uuid)
            except CardError as error:
                self._problems[uuid] = f"cannot be capped: {error}"

    def _read_card(self, uuid: str) -> str | None:
        """Returns its problem, if it has one."""
        reading = self._nvml.read(uuid)
        if reading.lowest_mw >= reading.highest_mw:
            raise CardError("its limit is fixed")
        self._limits.notice(uuid, reading.limit_mw)
        card = self._cards[uuid] = CardState(reading, self._limits.found_mw(uuid, reading.limit_mw))
        uncapped_for = self._monotonic() - self._capped_at.get(uuid, -math.inf)
        self._demands.see(uuid, card, settled=uncapped_for >= _SETTLE_SECONDS)
        if card.capped:
            self._capped_at[uuid] = self._monotonic()
        if self._doubtful.get(uuid) == card.found_mw:
            return "its record was damaged, and its limit may be ours; set it with nvidia-smi -pl"
        self._doubtful.pop(uuid, None)
        if card.capped and reading.enforced_mw <= reading.limit_mw - WATT:
            return f"a limit below ours is enforced, {reading.enforced_mw / WATT:g} W"
        if card.capped and reading.enforced_mw >= reading.limit_mw + WATT:
            return "our limit was taken, but is not enforced"
        return None

    def _restore(self) -> None:
        self._refusals = {uuid: error for uuid, error in self._refusals.items() if error.lasting}
        for uuid in self._limits.recorded:
            try:
                self._limits.restore(uuid)
            except CardError as error:
                self._problems[uuid] = f"not restored: {error}"

    def _cap(self, setpoint: NodeSetpoint) -> None:
        # A card that has refused is asked again, but the others' budget does not count on it.
        wanted = divide(setpoint, self._claims(self._cards))
        if self._refusals:
            wanted |= divide(setpoint, self._claims(self._willing))
        rises = {uuid: wanted[uuid] - card.reading.limit_mw for uuid, card in self._cards.items()}
        for uuid in sorted(rises, key=rises.__getitem__):  # cuts first, to stay within the budget
            card = self._cards[uuid]
            lifted = card.capped and wanted[uuid] >= card.found_mw
            # The smallest cut is written, or the node would stay over its budget.
            slight = 0 <= rises[uuid] < _DEAD_BAND * card.reading.limit_mw
            try:
                if lifted or not slight:
                    self._limits.cap(uuid, wanted[uuid])
                    self._refusals.pop(uuid, None)
                elif card.capped:
                    self._refusals.pop(uuid, None)
            except CardError as error:
                self._refusals[uuid] = error

    def _claims(self, cards: Mapping[str, CardState]) -> dict[str, CardClaim]:
        claims = {}
        for uuid, card in cards.items():
            lowest = max(card.reading.lowest_mw, self._demands.trial_mw(uuid) or 0)
            claims[uuid] = CardClaim(
                self._demands.of(uuid), min(lowest, card.found_mw), card.found_mw
            )
        return claims

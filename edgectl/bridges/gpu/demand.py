"""What each card would draw with no cap of ours. A cap hides that, so it must be remembered."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from edgectl.bridges.gpu.nvml import WATT, CardReading

_AT_LIMIT = 0.9  # a card that draws this share of its limit may be held back by it
_CLEAR_RISE = 1.1
_LIGHT = 0.5  # of its ceiling: a card that wants less is idle, or its job may be starting
_POLLS_TO_FALL = 3  # so that a pause between two steps of a job is not taken for its end
_POLLS_BEFORE_TRIAL = 12
_POLLS_BETWEEN_TRIALS = 6
_TRIAL_ROOM = 1.3


class CardState(NamedTuple):
    reading: CardReading
    found_mw: int  # its limit without us

    @property
    def capped(self) -> bool:
        return self.reading.limit_mw != self.found_mw

    @property
    def ceiling_mw(self) -> int:
        """The most that it could draw without us."""
        other_limit_binds = self.reading.enforced_mw < self.reading.limit_mw
        return self.reading.enforced_mw if other_limit_binds else self.found_mw


@dataclass(slots=True)
class _CardMemory:
    demand_mw: int
    busy_mw: int | None = None  # what it drew when it was last seen busy and uncapped
    low_draws_mw: list[int] = field(default_factory=list)  # those in a row well below its limit
    hidden_polls: int = 0
    fell: bool = False  # its demand was lowered under this cap, perhaps for a passing lull


class CardDemands:
    def __init__(self) -> None:
        self._cards: dict[str, _CardMemory] = {}
        self._polls_since_trial = 0
        self._on_trial: str | None = None

    def of(self, uuid: str) -> int:
        return self._cards[uuid].demand_mw

    def trial_mw(self, uuid: str) -> int | None:
        """The limit to give the card until the next poll, if it is its turn to show its demand."""
        return round(_TRIAL_ROOM * self.of(uuid) / WATT) * WATT if uuid == self._on_trial else None

    def see(self, uuid: str, card: CardState, *, settled: bool) -> None:
        """Takes any reading. One that has not `settled` may still show a cap that is gone."""
        draw = card.reading.draw_mw
        memory = self._cards.setdefault(uuid, _CardMemory(draw))
        if not card.capped:
            demand = draw if settled else max(draw, min(memory.demand_mw, card.ceiling_mw))
            busy = demand if demand >= _LIGHT * card.ceiling_mw else memory.busy_mw
            self._cards[uuid] = _CardMemory(demand, busy)

    def poll(self, cards: Mapping[str, CardState]) -> None:
        """Learns what a cap lets show. It counts polls, so it is called once for each."""
        for uuid, card in cards.items():
            if card.capped:
                self._learn(uuid, cards)
        self._choose_trial(cards)

    def _learn(self, uuid: str, cards: Mapping[str, CardState]) -> None:
        memory, card = self._cards[uuid], cards[uuid]
        draw = card.reading.draw_mw
        if draw < _AT_LIMIT * card.reading.enforced_mw:
            memory.hidden_polls = 0
            memory.low_draws_mw = [*memory.low_draws_mw, draw][-_POLLS_TO_FALL:]
            if len(memory.low_draws_mw) == _POLLS_TO_FALL:
                memory.demand_mw = max(memory.low_draws_mw)
                memory.fell = True
        else:
            memory.hidden_polls += 1
            memory.low_draws_mw = []
            if draw > _CLEAR_RISE * memory.demand_mw:
                memory.demand_mw = self._new_job_mw(uuid, cards)
                memory.fell = False
        memory.demand_mw = max(draw, min(memory.demand_mw, card.ceiling_mw))

    def _new_job_mw(self, uuid: str, cards: Mapping[str, CardState]) -> int:
        """A guess: like the node's other jobs, or the card's last one, or all that it can draw."""
        card = cards[uuid]
        least = max(card.reading.draw_mw, _LIGHT * card.ceiling_mw)
        if busy := [self.of(other) for other in cards if self.of(other) >= least]:
            return sum(busy) // len(busy)
        last_job = self._cards[uuid].busy_mw or 0
        return last_job if last_job >= least else card.ceiling_mw

    def _choose_trial(self, cards: Mapping[str, CardState]) -> None:
        """Without one, a job that was measured while it loaded or paused would stay held down."""
        self._on_trial = None
        self._polls_since_trial += 1
        waiting = [uuid for uuid, card in cards.items() if self._is_due(self._cards[uuid], card)]
        if waiting and self._polls_since_trial >= _POLLS_BETWEEN_TRIALS:
            self._on_trial = max(waiting, key=lambda uuid: self._cards[uuid].hidden_polls)
            self._cards[self._on_trial].hidden_polls = 0
            self._polls_since_trial = 0

    @staticmethod
    def _is_due(memory: _CardMemory, card: CardState) -> bool:
        in_doubt = memory.fell or memory.demand_mw < _LIGHT * card.ceiling_mw
        return in_doubt and memory.hidden_polls >= _POLLS_BEFORE_TRIAL

"""Several ways of running one site over one trace, side by side.

The policy to configure is the safest: rooms count first, then deadlines, then the import limit
and events, and the bill only after those. A comparison is the result, in which no room moves that
is a guess.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edgectl.backtest.events import EventResult, event_results
from edgectl.backtest.plant import rooms_saving
from edgectl.backtest.waits import JobWaits, waits_of
from edgectl.config.site import Site
from edgectl.control.tariff.rates import tariff_of
from edgectl.model.times import DAY, HOUR
from edgectl.model.trace import JobList, Outcome, Trace
from edgectl.system.text import counted

NONE, FIXED, OPTIMUM = "none", "fixed setpoint", "optimum"
_CENT = 0.005
_NOTABLE_KW = 0.5
_MONTH_DAYS = 365 / 12


class Delayed(NamedTuple):
    """What a policy comes to if recorded jobs may be delayed so long."""

    hours: float
    saving: float
    late_jobs: int


@dataclass(frozen=True, slots=True)
class Comparison:
    site: Site
    trace: Trace
    jobs: JobList
    outcomes: dict[str, Outcome]  # by policy, with NONE, FIXED for rooms, and OPTIMUM if solved
    asked: str | None = None  # the policy that the user named
    notes: tuple[str, ...] = ()
    lacks: tuple[str, ...] = ()
    delays: tuple[Delayed, ...] = ()
    delays_policy: str = ""
    with_guesses: "Comparison | None" = None  # the same runs, with the guessed rooms moved too
    with_any_peak: Outcome | None = None  # where the runs were kept under the site's own peak

    @property
    def uncontrolled(self) -> Outcome:
        return self.outcomes[NONE]

    @property
    def optimum(self) -> Outcome | None:
        return self.outcomes.get(OPTIMUM)

    @property
    def fixed(self) -> Outcome | None:
        return self.outcomes.get(FIXED)

    @property
    def chosen(self) -> Outcome:
        """The policy that the files and the report are about."""
        return self.outcomes[self.asked] if self.asked else min(self.policies, key=self._merit)

    @property
    def as_configured(self) -> "Comparison":
        """The chosen policy with every room moved, as the daemon would move them."""
        return replace(self.with_guesses, asked=self.chosen.policy) if self.with_guesses else self

    @property
    def rooms_move(self) -> bool:
        return any(zone.fitted for zone in self.site.zones)

    @property
    def policies(self) -> list[Outcome]:
        return [outcome for name, outcome in self.outcomes.items() if name not in (FIXED, OPTIMUM)]

    @property
    def end(self) -> float:
        return float(self.trace.starts[-1]) + self.site.control.slot_seconds

    @property
    def days(self) -> float:
        return (self.end - float(self.trace.starts[0])) / DAY

    @property
    def period(self) -> str:
        return period_words(self.site, self.trace.starts[0], self.end)

    @property
    def decimals(self) -> int:
        """Cents are shown only where the sums are small."""
        return 0 if max(abs(self.saving(each)) for each in self.outcomes.values()) >= 1000 else 2

    def money(self, amount: float) -> str:
        return f"{amount:z,.{self.decimals}f}"

    def saving(self, outcome: Outcome) -> float:
        return self.uncontrolled.cost - outcome.cost

    def waits(self, outcome: Outcome) -> JobWaits:
        hours = self.site.control.slot_seconds / HOUR
        return waits_of(self.uncontrolled.operation, outcome.operation, len(self.jobs.ids), hours)

    def guessed_saving(self, outcome: Outcome) -> float:
        """What moving the rooms that are not fitted would add, if their keys were right."""
        return outcome.cost - self._with_guesses(outcome).cost

    def higher_peak_saving(self) -> float | None:
        """What a free peak would add. None unless the runs were kept under the site's own."""
        if self.with_any_peak is None:
            return None
        return max(self.chosen.cost - self.with_any_peak.cost, 0.0)

    def _with_guesses(self, outcome: Outcome) -> Outcome:
        if self.with_guesses is None:
            return outcome
        return self.with_guesses.outcomes.get(outcome.policy, outcome)

    def _merit(self, outcome: Outcome) -> tuple[float, ...]:
        """Limits count as the daemon would meet them. A guess decides only among equal bills."""
        whole = self._with_guesses(outcome)
        limits = (whole.slots_out_of_band, whole.late_jobs, whole.slots_over_import_limit)
        events = event_results(self.site, self.trace, self.uncontrolled, outcome)
        not_shed_kwh = round(sum(result.not_shed_kwh for result in events))
        return (*limits, not_shed_kwh, round(outcome.cost, 2), round(whole.cost, 2))

    def shown_saving(self, outcome: Outcome) -> float:
        """The difference of the two bills as they are printed."""
        return round(self.uncontrolled.cost, self.decimals) - round(outcome.cost, self.decimals)

    def share_of_bill(self, outcome: Outcome) -> str:
        bill = self.uncontrolled.cost
        return f"{self.saving(outcome) / bill:z.1%}" if bill > _CENT else "–"

    def share_of_possible(self, outcome: Outcome) -> str:
        possible = self.saving(self.optimum) if self.optimum else 0.0
        return f"{self.saving(outcome) / possible:z.1%}" if possible > _CENT else "–"

    def table(self) -> list[list[str]]:
        """A row for each figure and a column for each outcome, with their names first."""
        columns = [self._figures(outcome) for outcome in self.outcomes.values()]
        rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
        return [["", *self.outcomes], *rows]

    def delays_table(self) -> list[list[str]]:
        return [
            ["Delay allowed", *(f"{each.hours:g} h" for each in self.delays)],
            [
                f"Saving with {self.delays_policy}, {self.site.site.currency}",
                *(self.money(each.saving) for each in self.delays),
            ],
            ["Late jobs", *(f"{each.late_jobs:,}" for each in self.delays)],
        ]

    @property
    def events(self) -> list[EventResult]:
        return event_results(self.site, self.trace, self.uncontrolled, self.chosen)

    def events_table(self) -> list[list[str]]:
        kwh = [f"{what}, kWh" for what in ("Asked", "Shed", "Not shed")]
        table = [
            [
                "Event",
                "Start",
                "Hours",
                *kwh,
                "Rebound, kW",
                f"Lost work, {self.site.site.currency}",
            ]
        ]
        for result in self.events:
            event, sizes = (
                result.event,
                (result.asked_kwh, result.shed_kwh, result.not_shed_kwh, result.rebound_kw),
            )
            when = (
                f"{self.site.local(event.start):%Y-%m-%d %H:%M}",
                f"{(event.end - event.start) / HOUR:g}",
            )
            table.append(
                [
                    event.id,
                    *when,
                    *(f"{size:z,.0f}" for size in sizes),
                    self.money(result.lost_work_cost),
                ]
            )
        return table

    def events_summary(self) -> str:
        results = self.events
        met = sum(not result.not_shed_kwh for result in results)
        return (
            f"{self.chosen.policy} met {met:,} of {counted(len(results), 'event')} in full. "
            "The bill has what they cost, and no payment for them. The optimum keeps no event."
        )

    def _figures(self, outcome: Outcome) -> dict[str, str]:
        site, currency = self.site, self.site.site.currency
        figures = {
            f"Bill, {currency}": self.money(outcome.cost),
            f"Saving, {currency}": self.money(self.shown_saving(outcome)),
            "Saving, of the bill": self.share_of_bill(outcome),
        }
        if self.optimum:
            figures["Share of the possible saving"] = self.share_of_possible(outcome)
        figures["Peak import, kW"] = f"{outcome.peak_kw:z,.0f}"
        if site.market.export:
            exported_kwh = (
                -np.minimum(outcome.grid_kw, 0.0).sum() * site.control.slot_seconds / HOUR
            )
            figures["Exported, kWh"] = f"{exported_kwh:z,.0f}"
        if sun := self.trace.solar_kw.sum():
            figures["Solar used"] = f"{outcome.operation.solar_used_kw.sum() / sun:.1%}"
        if self.rooms_move:
            offset_c = outcome.temperature_c - np.array([zone.setpoint_c for zone in site.zones])
            beyond_c = offset_c - np.array([zone.tolerance_c for zone in site.zones])
            figures["Worst temperature, °C"] = (
                f"{outcome.temperature_c.flat[beyond_c.round(3).argmax()]:.1f}"
            )
            figures["Slots out of band"] = f"{outcome.slots_out_of_band:,}"
            level, timing = (
                part.sum() for part in rooms_saving(site, self.trace, self.uncontrolled, outcome)
            )
            figures[f"Rooms' level, {currency}"] = self.money(level)
            figures[f"Rooms' timing, {currency}"] = self.money(timing)
        if self.jobs.ids:
            figures["Late jobs"] = f"{outcome.late_jobs:,}"
            waits = self.waits(outcome)
            figures[f"Jobs that waited, of {len(self.jobs.ids):,}"] = f"{waits.jobs:,}"
            figures["Their mean wait, h"] = f"{waits.mean_hours:.1f}"
            figures["The longest wait, h"] = f"{waits.longest_hours:.1f}"
        if site.power_caps:
            lost = outcome.lost_work_cost.sum()
            capped_hours = (
                (outcome.shed_kw.sum(axis=1) > 1e-3).sum() * site.control.slot_seconds / HOUR
            )
            figures["Hours under a power cap"] = f"{capped_hours:,.0f}"
            figures[f"Lost work, in the bill, {currency}"] = self.money(lost)
        if site.site.import_limit_kw:
            figures["Slots over the import limit"] = f"{outcome.slots_over_import_limit:,}"
        return figures

    def beyond_fixed(self) -> str | None:
        """What is left of the saving against an engineer who turns the thermostats once."""
        if self.fixed is None or (by_hand := self.shown_saving(self.fixed)) <= 0:
            return None
        more, currency = self.shown_saving(self.chosen) - by_hand, self.site.site.currency
        return (
            f"The best fixed setpoint alone saves {self.money(by_hand)} {currency} and "
            f"{self.effects(self.fixed)}; {self.chosen.policy} saves {self.money(abs(more))} "
            f"{'more' if more >= 0 else 'less'}."
        )

    def effects(self, outcome: Outcome) -> str:
        """What it does to the limits and to the peak."""
        broken, raised = _limits_broken(outcome), self._raised_peak(outcome)
        if not raised:
            return broken or "breaks no limit"
        if broken:
            return f"{broken}, and {raised}"
        if self.site.site.import_limit_kw:
            return f"{raised}, within the import limit"
        if tariff_of(self.site).charges:
            return f"{raised}; the demand charge is in the bill"
        return f"{raised}; no demand charge or import limit is given"

    def _raised_peak(self, outcome: Outcome) -> str | None:
        before_kw = self.uncontrolled.peak_kw
        if outcome.peak_kw <= before_kw + _NOTABLE_KW:
            return None
        return f"raises the peak from {before_kw:,.0f} to {outcome.peak_kw:,.0f} kW"

    def not_counted(self) -> list[str]:
        """What might be had beyond the result, and on what condition."""
        return [words for words in (self._guess(), self._higher_peak()) if words]

    def _guess(self) -> str | None:
        if self.with_guesses is None or self.chosen.policy == self.asked == NONE:
            return None
        whole, more = self._with_guesses(self.chosen), self.guessed_saving(self.chosen)
        words = (
            f"A guess: moving the rooms that are not fitted might {'add' if more >= 0 else 'cost'} "
            f"{self.money(abs(more))} {self.site.site.currency}."
        )
        if (effects := self.effects(whole)) != self.effects(self.chosen):
            words += f" The policy then {effects}."
        return words

    def _higher_peak(self) -> str | None:
        free, more = self.with_any_peak, self.higher_peak_saving()
        if free is None or more is None:
            return None
        if more <= _CENT:
            return "A higher peak would add nothing."
        currency, higher_kw = self.site.site.currency, free.peak_kw - self.uncontrolled.peak_kw
        if higher_kw <= _NOTABLE_KW:
            return (
                f"Without the margins that keep the site under its own peak, {self.money(more)} "
                f"{currency} would be added, and here the peak would not have risen."
            )
        per_kw_month = more / higher_kw / (self.days / _MONTH_DAYS)
        return (
            f"A higher peak, of {free.peak_kw:,.0f} kW, would add {self.money(more)} {currency}. "
            f"A demand charge of {per_kw_month:,.2f} {currency} per kW and month would cancel that."
        )

    def advice(self) -> str:
        chosen, currency = self.chosen, self.site.site.currency
        saving = self.shown_saving(chosen)
        verb = "saves" if saving >= 0 else "costs an extra"
        effect = f"{verb} {self.money(abs(saving))} {currency} and {self.effects(chosen)}"
        if self.asked:
            return f"The policy {chosen.policy} {effect}."
        cheapest = min(self.policies, key=lambda outcome: round(outcome.cost, 2))
        caveat = ""
        if cheapest.cost < chosen.cost - _CENT and (
            broken := _limits_broken(self._with_guesses(cheapest))
        ):
            caveat = f" The policy {cheapest.policy} is cheaper, but it {broken}."
        if chosen.policy == NONE:
            return f'Configure policy = "none": on this data no policy saves safely.{caveat}'
        if self.with_guesses and self.saving(chosen) < _CENT:
            return (
                "Nothing but a guess saves here. Run `edgectl step-test` and `edgectl fit` before "
                f"you choose a policy.{caveat}"
            )
        return f'Configure policy = "{chosen.policy}" under [control]: it {effect}.{caveat}'


def period_words(site: Site, start: float, end: float) -> str:
    first, last = site.local(start), site.local(end - 1)
    return f"{first.day} {first:%B %Y} to {last.day} {last:%B %Y}"


def _limits_broken(outcome: Outcome) -> str | None:
    counts = (
        (outcome.slots_out_of_band, "a room out of its band in {}", "slot"),
        (outcome.late_jobs, "{} late", "job"),
        (outcome.slots_over_import_limit, "import over its limit in {}", "slot"),
    )
    broken = [words.format(counted(count, noun)) for count, words, noun in counts if count]
    return f"leaves {' and '.join(broken)}" if broken else None

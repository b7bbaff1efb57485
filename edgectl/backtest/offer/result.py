"""An offer in words, tables and JSON."""

import calendar
import json
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from edgectl.backtest.backlog import align_jobs
from edgectl.backtest.metered import with_fixed_load
from edgectl.backtest.offer.study import MARGIN, ProgrammeTerms, Study, study
from edgectl.backtest.offer.trials import ASSETS
from edgectl.backtest.report.charts import bar_chart, column_chart
from edgectl.backtest.report.comparison import period_words
from edgectl.backtest.report.progress import progress
from edgectl.backtest.report.results import template
from edgectl.config.market import DAY_KINDS, EVERY_MONTH
from edgectl.config.site import Site
from edgectl.importers.traces import Recording
from edgectl.importers.workloads import SubmittedJobs
from edgectl.model.times import DAY, rfc3339
from edgectl.system.text import counted

PAGE, PAGE_OPENING = "offer.html", '<meta name="generator" content="edgectl">'
_NAMES = dict(zip(ASSETS, ("Jobs", "Cooling", "Batteries", "Power caps"), strict=True))
_WEAKEST = 5
_ALL_SEASONS_DAYS = 330
_NOTABLE = 0.02  # of the usual reduction


class Payment(NamedTuple):
    per_kw_year: float | None
    events_a_year: float


class WeakTime(NamedTuple):
    start: float
    kw: float
    why: str


@dataclass(frozen=True, slots=True)
class Offer:
    site: Site
    study: Study
    payment: Payment
    period: str
    notes: tuple[str, ...]

    @property
    def firm_kw(self) -> float:
        """Rounded down, to three figures."""
        if (kw := self.study.firm_kw) < 0.01:
            return 0.0
        unit = 10.0 ** (np.floor(np.log10(kw)) - 2)
        return round(float(kw // unit * unit), 6)

    @property
    def headline(self) -> str:
        terms = self.study.terms
        return (
            f"{self.site.site.name} can promise {self.firm_kw:,g} kW for {terms.hours:g} h, at "
            f"{terms.notice_minutes:g} minutes' notice."
        )

    @property
    def evidence(self) -> str:
        study = self.study
        delivered = int((study.capacity_kw >= self.firm_kw).sum())
        return (
            f"That was delivered in {delivered:,} of {counted(len(study.starts), 'event')} tried "
            f"{self.times}, with {MARGIN:.0%} to spare and jobs and rooms counted for half. "
            "The aim was "
            f"{100 * study.terms.share:g} of 100. The median event could have given "
            f"{np.median(study.capacity_kw):,.0f} kW."
        )

    @property
    def times(self) -> str:
        window = self.study.terms.window
        words = "at all hours"
        if window.start != window.end:
            words = f"between {window.start:%H:%M} and {window.end:%H:%M}"
        if window.days != DAY_KINDS:
            words += f" on {', '.join(window.days)}"
        if window.months != EVERY_MONTH:
            words += f" in {', '.join(calendar.month_abbr[month] for month in window.months)}"
        return words

    @property
    def by_asset_kw(self) -> dict[str, float]:
        """The offer, shared out as in the weaker quarter of the events."""
        study = self.study
        weak = study.capacity_kw <= np.quantile(study.capacity_kw, 0.25)
        parts_kw = study.by_asset_kw[weak].mean(axis=0)
        scale = self.firm_kw / parts_kw.sum() if parts_kw.sum() > 1e-6 else 0.0
        return dict(zip(ASSETS, (parts_kw * scale + 0.0).tolist(), strict=True))

    @property
    def named_parts_kw(self) -> dict[str, float]:
        return {_NAMES[name]: kw for name, kw in self.by_asset_kw.items() if abs(kw) >= 0.05}

    def alternatives_table(self) -> list[list[str]]:
        found = {
            (each.hours, each.notice_minutes): each.firm_kw for each in self.study.alternatives
        }
        found[self.study.terms.hours, self.study.terms.notice_minutes] = self.firm_kw
        hours, notices = (sorted({key[part] for key in found}) for part in (0, 1))
        rows = [
            [f"{notice:g} minutes' notice", *(f"{found[each, notice]:,.0f}" for each in hours)]
            for notice in notices
        ]
        return [["Firm reduction, kW", *(f"{each:g} h" for each in hours)], *rows]

    @property
    def weakest(self) -> list[WeakTime]:
        """None is named if all events are alike."""
        study, usual_kw = self.study, float(np.median(self.study.capacity_kw))
        rows = study.capacity_kw.argsort(kind="stable")[:_WEAKEST].tolist()
        return [
            WeakTime(float(study.starts[row]), float(study.capacity_kw[row]), self._why(row))
            for row in rows
            if study.capacity_kw[row] < (1 - 2 * _NOTABLE) * usual_kw
        ]

    def weakest_table(self) -> list[list[str]]:
        rows = [
            [f"{self.site.local(each.start):%a %d %b %H:%M}", f"{each.kw:,.0f}", each.why]
            for each in self.weakest
        ]
        return [["The weakest events", "kW", "Why"], *rows]

    def _why(self, row: int) -> str:
        study = self.study
        if study.capacity_kw[row] >= (1 - MARGIN - _NOTABLE) * study.baseline_kw[row]:
            return "The site imported no more than that."
        lacking_kw = np.median(study.by_asset_kw, axis=0) - study.by_asset_kw[row]
        asset = ASSETS[int(lacking_kw.argmax())]
        causes = {
            "jobs": "Little work could wait",
            "rooms": "The cooling had little to give",
            "batteries": "The batteries were low",
            "power_caps": "The capped work drew little",
        }
        return f"{causes[asset]}: {lacking_kw.max():,.0f} kW less than usual."

    @property
    def event_cost(self) -> float:
        return self.study.lost_work_cost + self.study.other_cost

    @property
    def net_a_year(self) -> float | None:
        if self.payment.per_kw_year is None:
            return None
        return self.payment.per_kw_year * self.firm_kw - self.cost_a_year

    @property
    def cost_a_year(self) -> float:
        """Days outside the programme's months cost nothing."""
        days = 365 * len(self.study.terms.window.months) / 12
        held = days * max(self.study.holding_cost_a_day, 0.0)
        return held + self.payment.events_a_year * max(self.event_cost, 0.0)

    def costs(self) -> list[str]:
        study, currency = self.study, self.site.site.currency
        lines = [
            f"An event costs {self.event_cost:z,.2f} {currency}: {study.lost_work_cost:z,.2f} in "
            f"lost work, and {study.other_cost:z,.2f} in wear and in energy, then and a day after.",
            f"Holding the offer ready costs {study.holding_cost_a_day:z,.2f} {currency} a day, of "
            f"a daily saving of {study.saving_a_day:z,.2f}. With nothing kept in hand, the site "
            f"could promise {study.unprepared_kw:,.0f} kW.",
        ]
        events = f"With {self.payment.events_a_year:g} events a year"
        if self.firm_kw and (net := self.net_a_year) is not None:
            verdict = f"pays {net:,.0f}" if net > 0 else f"does not pay: it loses {-net:z,.0f}"
            lines.append(
                f"{events} and {self.payment.per_kw_year:,g} {currency} per kW-year, the offer "
                f"{verdict} {currency} a year. Penalties for a miss are not counted."
            )
        elif self.firm_kw:
            least = self.cost_a_year / self.firm_kw
            lines.append(f"{events}, it pays from {least:,.2f} {currency} per kW-year.")
        return lines

    def commitment_lines(self) -> list[str]:
        """For the site's file."""
        terms, window = self.study.terms, self.study.terms.window
        lines = [
            "[[demand_response.commitment]]",
            f"kw = {self.firm_kw:g}",
            f"hours = {terms.hours:g}",
        ]
        if window.start != window.end:
            lines += [f'start = "{window.start:%H:%M}"', f'end = "{window.end:%H:%M}"']
        if window.days != DAY_KINDS:
            lines.append(f"days = {json.dumps(window.days)}")
        if window.months != EVERY_MONTH:
            lines.append(f"months = {list(window.months)}")
        return lines

    def document(self) -> dict[str, Any]:
        study, terms, net = self.study, self.study.terms, self.net_a_year
        return {
            "firm_kw": self.firm_kw,
            "hours": terms.hours,
            "notice_minutes": terms.notice_minutes,
            "share": terms.share,
            "events_tried": len(study.starts),
            "median_kw": round(float(np.median(study.capacity_kw)), 3),
            "unprepared_kw": round(study.unprepared_kw, 3),
            "by_asset_kw": {name: round(kw, 3) for name, kw in self.by_asset_kw.items()},
            "alternatives": [
                each._asdict() | {"firm_kw": round(each.firm_kw, 3)} for each in study.alternatives
            ],
            "weakest": [
                {"start": rfc3339(each.start), "kw": round(each.kw, 3), "why": each.why}
                for each in self.weakest
            ],
            "currency": self.site.site.currency,
            "event_cost": round(self.event_cost, 3),
            "event_lost_work_cost": round(study.lost_work_cost, 3),
            "saving_a_day": round(study.saving_a_day, 3),
            "holding_cost_a_day": round(study.holding_cost_a_day, 3),
            "net_a_year": None if net is None else round(net, 3),
            "pays": None if net is None else net > 0,
            "notes": list(self.notes),
        }

    def page(self) -> str:
        """For an aggregator, so it has nothing of the site's own costs."""
        parts = self.named_parts_kw
        return template(PAGE).render(
            offer=self,
            margin=MARGIN,
            asset_chart=parts and bar_chart("Reduction, kW", parts, f"{self.firm_kw:,.0f}", 0),
            hour_chart=self._least_by("by the hour at which it starts", "%H"),
            month_chart=self._least_by("by month", "%m"),
        )

    def _least_by(self, title: str, form: str) -> str:
        keys = np.array([int(f"{self.site.local(start):{form}}") for start in self.study.starts])
        columns = [
            (
                calendar.month_abbr[key] if form == "%m" else f"{key:02}",
                float(self.study.capacity_kw[keys == key].min()),
            )
            for key in np.unique(keys).tolist()
        ]
        return column_chart(f"The least that an event could give, {title}, kW", columns, 0)


def offer_from(
    site: Site,
    recording: Recording,
    submitted: SubmittedJobs,
    terms: ProgrammeTerms,
    payment: Payment,
) -> Offer:
    trace = recording.trace
    end = float(trace.starts[-1]) + site.control.slot_seconds
    jobs = align_jobs(site, trace, submitted.with_delay(trace.starts[0], end))[0]
    if recording.metered:
        trace = with_fixed_load(site, trace, jobs)
    with progress("Trying events", 100) as done:
        found = study(site, trace, jobs, terms, done)
    notes = [*recording.lacks, *submitted.notes]
    if site.jobs and not jobs.ids:
        notes.append("No jobs: what deferring work could give is left out.")
    if any(not zone.fitted for zone in site.zones):
        notes.append(
            "Rooms that are not fitted stay at their setpoints, since what they give is a guess."
        )
    if (days := (end - trace.starts[0]) / DAY) < _ALL_SEASONS_DAYS:
        notes.append(
            f"The files cover {days:.0f} days, so the offer says nothing of other seasons."
        )
    if len(found.starts) * (1 - terms.share) < 1:
        notes.append(f"{len(found.starts)} events are too few to show a share of {terms.share:g}.")
    return Offer(site, found, payment, period_words(site, trace.starts[0], end), tuple(notes))

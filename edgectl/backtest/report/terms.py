"""The terms on which a comparison's runs are made, which may be narrower than the site's own."""

from dataclasses import dataclass, replace
from typing import Self

from edgectl.backtest.plant import settle
from edgectl.backtest.report.own_peak import keeps_own_peak, run_on_time, under_own_peak
from edgectl.backtest.report.progress import progress
from edgectl.backtest.run import run_policy, run_uncontrolled
from edgectl.config.site import Site
from edgectl.model.trace import JobList, Outcome, Trace


@dataclass(frozen=True, slots=True)
class BacktestTerms:
    site: Site  # as it is configured; every run is judged by this
    controlled: Site  # as the controller is told it
    trace: Trace
    jobs: JobList
    idle: Outcome
    keeps_peak: bool
    holds_guesses: bool = False

    @classmethod
    def of(cls, site: Site, trace: Trace, jobs: JobList) -> Self:
        """`jobs` has been through `align_jobs`."""
        idle, keeps_peak = run_uncontrolled(site, trace, jobs), keeps_own_peak(site)
        controlled = under_own_peak(site, idle) if keeps_peak else site
        return cls(site, controlled, trace, jobs, idle, keeps_peak)

    def without_guesses(self) -> Self:
        """Rooms that are not fitted stay at their setpoints."""
        zones = tuple(
            zone if zone.fitted else zone.model_copy(update={"tolerance_c": 0.0})
            for zone in self.site.zones
        )
        return replace(self._told(zones=zones), holds_guesses=True)

    def with_any_peak(self) -> Self:
        return replace(self._told(site=self.site.site), keeps_peak=False)

    def with_a_capped_scheduler(self) -> Self:
        assert self.site.jobs
        return self._told(jobs=self.site.jobs.model_copy(update={"on_expiry": "capped"}))

    def run(self, policy: str, label: str = "") -> tuple[Outcome, float]:
        """Also the share of their slack that the jobs had."""
        site, trace, jobs = self.controlled, self.trace, self.jobs
        with progress(f"Running {policy} {label}".strip(), len(trace.starts)) as done:
            if self.keeps_peak:
                outcome, share = run_on_time(site, trace, jobs, policy, self.idle, done)
            else:
                outcome, share = run_policy(site, trace, jobs, policy, done), 1.0
        return self.judged(outcome), share

    def judged(self, outcome: Outcome) -> Outcome:
        if self.controlled is self.site:
            return outcome
        return settle(self.site, self.trace, self.jobs, outcome.policy, outcome.operation)

    def _told(self, **tables: object) -> Self:
        return replace(self, controlled=self.controlled.model_copy(update=tables))

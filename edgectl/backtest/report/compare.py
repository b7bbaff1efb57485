"""Runs the policies over a recording, while another thread solves for the optimum."""

import threading
from collections.abc import Iterator
from concurrent.futures import Future, wait
from dataclasses import replace

import numpy as np

from edgectl.backtest.backlog import align_jobs
from edgectl.backtest.bill import covered_seconds, export_prices, prices_paid
from edgectl.backtest.metered import against_the_meter, with_fixed_load
from edgectl.backtest.optimum import run_optimum
from edgectl.backtest.report.cluster_notes import cluster_notes
from edgectl.backtest.report.comparison import FIXED, NONE, OPTIMUM, Comparison, Delayed
from edgectl.backtest.report.progress import progress
from edgectl.backtest.report.terms import BacktestTerms
from edgectl.backtest.run import run_fixed_setpoints
from edgectl.config.site import Site
from edgectl.control.lp.program import Unsolved
from edgectl.control.tariff.rates import tariff_of
from edgectl.importers.traces import Recording
from edgectl.importers.workloads import SubmittedJobs
from edgectl.model.decision import Policy
from edgectl.model.trace import JobList, Outcome, Trace
from edgectl.system.errors import InputError
from edgectl.system.text import counted, printable

_DELAYS_HOURS = frozenset({2.0, 6.0, 12.0, 24.0})


def compare(
    site: Site,
    recording: Recording,
    submitted: JobList,
    job_notes: list[str],
    policy: str | None,
    *,
    optimum: bool,
) -> Comparison:
    """With no `policy`, all of them are run. Rooms that are a guess are moved in a run apart."""
    trace = recording.trace
    jobs, aligned = align_jobs(site, trace, submitted)
    if recording.metered:
        trace = with_fixed_load(site, trace, jobs)
    terms, with_guesses = BacktestTerms.of(site, trace, jobs), None
    if any(zone.tolerance_c and not zone.fitted for zone in site.zones):
        with_guesses = _side_by_side(terms, policy, "with the guessed rooms", optimum=optimum)
        terms = terms.without_guesses()
    comparison = _side_by_side(terms, policy, "", optimum=optimum)
    notes = [*trace.notes, *job_notes, *aligned, *cluster_notes(site, jobs, terms.idle)]
    notes += comparison.notes
    if with_guesses:
        notes += [f"With the guess: {n}" for n in with_guesses.notes if n not in comparison.notes]
    notes += [
        _cost_of_expiry(terms, outcome)
        for outcome in comparison.policies
        if outcome.operation.expiry_slots
    ]
    lacks = recording.lacks + _lacks(site, jobs)
    if recording.metered:
        words, agree = against_the_meter(site, recording.trace, terms.idle)
        notes, lacks = ([*notes, words], lacks) if agree else (notes, (*lacks, words))
    comparison = replace(comparison, notes=tuple(notes), with_guesses=with_guesses)
    if terms.keeps_peak:
        lacks += (_peak_is_unknown(terms),)
    if terms.keeps_peak and policy != NONE:
        free = terms.with_any_peak().run(_best_mover(comparison).policy, "with any peak")[0]
        comparison = replace(comparison, with_any_peak=free)
    return replace(comparison, lacks=(*lacks, *_part_periods(comparison)))


def _side_by_side(
    terms: BacktestTerms, policy: str | None, label: str, *, optimum: bool
) -> Comparison:
    site, trace, jobs = terms.controlled, terms.trace, terms.jobs
    solving = _start_optimum(site, trace, jobs) if optimum else None
    outcomes, notes = {NONE: terms.idle}, []
    if any(zone.tolerance_c for zone in site.zones) or (site.zones and not terms.holds_guesses):
        outcomes[FIXED] = terms.judged(run_fixed_setpoints(site, trace, jobs, terms.idle))
    for name in [policy] if policy else [each.value for each in Policy if each != NONE]:
        outcomes[name], share = terms.run(name, label)
        if fallbacks := outcomes[name].operation.solver_fallbacks:
            notes.append(f"{name} left {counted(fallbacks, 'slot')} to the Lyapunov step.")
        if share < 1:
            how = f"use only {share:.0%} of each job's slack" if share else "move no job"
            notes.append(f"To keep every deadline under the site's own peak, {name} could {how}.")
    if solving:
        with progress("Solving for the optimum (--no-optimum skips this)") as done:
            while wait([solving], timeout=0.2).not_done:
                done(0)
        try:
            outcomes[OPTIMUM] = terms.judged(solving.result())
        except InputError as error:
            notes.append(f"The optimum is left out, since {error}.")
        except Unsolved as error:
            notes.append(f"The optimum is left out, since the solver found none: {error}.")
    if OPTIMUM in outcomes and _export_pays_more(site, trace):
        notes.append(
            "At times export pays more than import costs. The optimum plans as if it paid the "
            "same, so here it is no bound."
        )
    return Comparison(terms.site, trace, jobs, outcomes, policy, tuple(notes))


def with_delays(comparison: Comparison, submitted: SubmittedJobs) -> Comparison:
    """Adds what the best of the policies that were run saves with each delay."""
    site, trace, run = comparison.site, comparison.trace, _best_mover(comparison)
    rows = []
    if (given_hours := submitted.usual_delay_hours) is not None:
        rows.append(Delayed(given_hours, comparison.saving(run), run.late_jobs))
    for hours in sorted(_DELAYS_HOURS - {given_hours}):
        listed = submitted.with_delay(trace.starts[0], comparison.end, hours)
        terms = BacktestTerms.of(site, trace, align_jobs(site, trace, listed)[0]).without_guesses()
        other = terms.run(run.policy, f"with a delay of {hours:g} h")[0]
        rows.append(Delayed(hours, terms.idle.cost - other.cost, other.late_jobs))
    return replace(comparison, delays=tuple(sorted(rows)), delays_policy=run.policy)


def _best_mover(comparison: Comparison) -> Outcome:
    """The chosen policy, or the cheapest of the others if no control was found best."""
    if comparison.asked or comparison.chosen.policy != NONE:
        return comparison.chosen
    others = [each for each in comparison.policies if each.policy != NONE]
    return min(others, key=lambda each: each.cost)


def _peak_is_unknown(terms: BacktestTerms) -> str:
    return (
        "No import limit or demand charge: import is kept under the site's own peak of "
        f"{terms.controlled.site.import_limit_kw:,.0f} kW. The daemon keeps no such limit until "
        "site.import_limit_kw or market.demand_charge_per_kw_month is set."
    )


def _export_pays_more(site: Site, trace: Trace) -> bool:
    above = export_prices(site, trace) > np.maximum(prices_paid(site, trace), 0.0) + 1e-6
    return site.market.export is not None and bool(above.any())


def _part_periods(comparison: Comparison) -> Iterator[str]:
    site, idle, run = comparison.site, comparison.uncontrolled, comparison.chosen
    tariff = tariff_of(site)
    for name, seconds in covered_seconds(site, comparison.trace).items() if tariff.charges else ():
        if (share := seconds / tariff.period_seconds(name)) < 0.99:
            saving = idle.demand_cost[name] - run.demand_cost[name]
            yield (
                f"Part of a month: the trace has {share:.0%} of the billing period {name}, and "
                f"bears its whole demand charge. The {comparison.money(saving)} "
                f"{site.site.currency} saved on that holds only if no other day sets a higher "
                f"peak; in proportion to the time, it is {comparison.money(saving * share)}."
            )
    if site.market.coincident and not comparison.trace.likely_peaks:
        yield "No coincident peaks: that charge is left out. List them with --peaks."


def _cost_of_expiry(terms: BacktestTerms, outcome: Outcome) -> str:
    site = terms.controlled
    other = terms.with_a_capped_scheduler().run(outcome.policy, "with a capped scheduler")[0]
    limit = "the site's own peak" if terms.keeps_peak else "the import limit"
    harms = {
        "overheating a room": any(zone.it_share for zone in site.zones),
        f"passing {limit}": site.site.import_limit_kw,
        "raising the demand charge": tariff_of(site).charges,
    }
    without = " or ".join(harm for harm, possible in harms.items() if possible) or "harm"
    return (
        f"In {counted(outcome.operation.expiry_slots, 'slot')}, {outcome.policy} held no more jobs "
        f"than could be let go at once without {without}. That cost "
        f"{outcome.cost - other.cost:z,.2f} {site.site.currency}, against a scheduler with "
        'jobs.on_expiry = "capped" or "timed".'
    )


def _start_optimum(site: Site, trace: Trace, jobs: JobList) -> Future[Outcome]:
    """Not in an executor, which would hold up Ctrl-C until the solver is through."""
    solving: Future[Outcome] = Future()

    def solve() -> None:
        try:
            solving.set_result(run_optimum(site, trace, jobs))
        except Exception as error:
            solving.set_exception(error)

    threading.Thread(target=solve, name="optimum", daemon=True).start()
    return solving


def _lacks(site: Site, jobs: JobList) -> tuple[str, ...]:
    if not (site.zones or site.batteries or site.jobs or site.power_caps):
        return ("Nothing to move: the site has no [[zone]], [jobs], [[battery]] or [[power_cap]].",)
    lacks = []
    if site.jobs and not jobs.ids:
        lacks.append("No jobs: deferring work is left out, though it is often most of the saving.")
    if guessed := [printable(zone.name) for zone in site.zones if not zone.fitted]:
        lacks.append(
            f"Not fitted: {', '.join(guessed[:8])}{', …' * (len(guessed) > 8)}. What cooling saves "
            "there is a guess, even in its sign, until `edgectl fit` has seen a step test. So it "
            "is not in the result."
        )
    return tuple(lacks)

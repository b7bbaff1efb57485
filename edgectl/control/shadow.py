"""Shadow mode: the real site is only watched, and the same guard and decision run on its twin.

The bill, the peaks, the checks and the alarms are the real site's. The setpoints, the saving and
its balance are the twin's.
"""

from edgectl.config.site import Site
from edgectl.control.accounting.twin import through_twin
from edgectl.control.estimate import estimate
from edgectl.control.estimation.moment import Moment
from edgectl.control.guard import Guarded, guard
from edgectl.control.state import Feedback, State
from edgectl.control.step import decide
from edgectl.model import replace
from edgectl.model.decision import Decision
from edgectl.model.feedback import Tally
from edgectl.model.snapshot import Snapshot
from edgectl.model.twin import Twin


def guard_twin(
    raw: Snapshot,
    decision: Decision | None,
    state: State,
    site: Site,
    *,
    hand_back: bool,
    notes: tuple[str, ...],
) -> Guarded:
    seen, twin, of_twin = _twin_of(raw, state.feedback, site)
    watched = guard(raw, None, state.feedback, site, hand_back=True)
    real = watched.feedback
    setpoints, of_twin, _ = guard(
        seen,
        decision,
        of_twin,
        site,
        state.ledger,
        state.peak_headroom,
        hand_back=hand_back,
        notes=notes,
    )
    feedback = replace(
        real,
        tally=_with_saving(real.tally, of_twin.tally),
        last_tally=_with_saving(real.last_tally, of_twin.last_tally),
        twin=twin,
        of_twin=of_twin,
    )
    return Guarded(replace(setpoints, alarms=watched.setpoints.alarms), feedback, watched.believed)


def decide_for_twin(raw: Snapshot, state: State, site: Site) -> tuple[Decision, State]:
    """The rooms' tallies and the checks that go on record are the real ones."""
    seen, twin, of_twin = _twin_of(raw, state.feedback, site)
    believed, real = estimate(raw, state.feedback, site)
    seen, of_twin = estimate(seen, of_twin, site)
    seen = replace(seen, belief=replace(seen.belief, checks=believed.belief.checks))
    rooms = replace(of_twin.rooms, slot=real.rooms.slot, last_slot=real.rooms.last_slot)
    decision, state = decide(seen, replace(state, feedback=replace(of_twin, rooms=rooms)), site)
    return decision, replace(state, feedback=replace(real, twin=twin, of_twin=of_twin))


def without_twin(feedback: Feedback) -> Feedback:
    """For control, which inherits no saving and no balance from shadow mode."""
    if feedback.of_twin is None:
        return feedback
    tally = replace(feedback.tally, cost=feedback.tally.baseline_cost, savings={})
    return replace(feedback, tally=tally, twin=Twin(), of_twin=None)


def _twin_of(raw: Snapshot, feedback: Feedback, site: Site) -> tuple[Snapshot, Twin, Feedback]:
    """A new twin starts with all that has been learned of the real site."""
    of_twin = feedback.of_twin or replace(feedback, twin=Twin(), tally=Tally(), last_tally=Tally())
    of_twin = _with_what_is_learned(of_twin, feedback)
    at = Moment.after(of_twin.time, raw.time, site)
    return *through_twin(raw, feedback.twin, of_twin, at), of_twin


def _with_what_is_learned(of_twin: Feedback, real: Feedback) -> Feedback:
    """Only the real site can show what its jobs draw and how they get on."""
    jobs = replace(
        of_twin.jobs,
        lasting=real.jobs.lasting,
        recent=real.jobs.recent,
        shares=real.jobs.shares,
        finished=real.jobs.finished,
        caution=real.jobs.caution,
    )
    baseline = replace(of_twin.baseline, response=real.baseline.response)
    return replace(of_twin, jobs=jobs, baseline=baseline)


def _with_saving(real: Tally, twins: Tally) -> Tally:
    if real.slot_start != twins.slot_start:
        return real
    cost = real.baseline_cost - twins.baseline_cost + twins.cost
    return replace(real, cost=cost, savings=twins.savings)

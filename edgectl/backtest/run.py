"""Runs a policy over a trace on the daemon's own cycle, showing it only what was known by then."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edgectl.backtest.backlog import uncontrolled_jobs
from edgectl.backtest.bill import export_prices
from edgectl.backtest.events import ReplayedEvents
from edgectl.backtest.plant import plant_of, settle
from edgectl.backtest.replay import Replay
from edgectl.config.site import Site
from edgectl.control.state import State
from edgectl.control.tariff.rates import tariff_of
from edgectl.daemon.cycle import Cycle
from edgectl.daemon.slots import NoStore, SlotLog
from edgectl.model.arrays import Floats
from edgectl.model.decision import Policy
from edgectl.model.trace import JobList, Operation, Outcome, Trace
from edgectl.system.clock import ManualClock


def run_policy(
    site: Site,
    trace: Trace,
    jobs: JobList,
    policy: str,
    progress: Callable[[int], None] | None = None,
) -> Outcome:
    """`jobs` has been through `align_jobs`."""
    site, events = in_control(site, policy), None
    if trace.events and policy != Policy.NONE:
        events = ReplayedEvents(
            trace.events, run_uncontrolled(site, trace, jobs).grid_kw, trace.starts
        )
    replay = Replay(site, trace, jobs, events)
    _run_through(site, trace, replay, progress)
    return settle(site, trace, jobs, policy, replay.operation())


def watched(site: Site, trace: Trace, jobs: JobList) -> State:
    """The state of a controller that has seen the trace go by, and moved nothing."""
    site = in_control(site, Policy.NONE.value)
    return _run_through(site, trace, Replay(site, trace, jobs), None)


def in_control(site: Site, policy: str) -> Site:
    control = site.control.model_copy(update={"policy": policy, "shadow": False})
    return site.model_copy(update={"control": control})


def _run_through(
    site: Site, trace: Trace, replay: Replay, progress: Callable[[int], None] | None
) -> State:
    clock = ManualClock(float(trace.starts[0]))
    state = State(history=trace.lesson.history, daily_caps_kw=trace.lesson.daily_caps_kw)
    cycle = Cycle(site, clock, replay, SlotLog(site, NoStore()), state, exact=True)
    for done, start in enumerate(trace.starts.tolist(), 1):
        clock.time = start
        if not cycle.step() or cycle.failure:
            raise RuntimeError(cycle.failure or f"slot {done} was not decided")
        if progress:
            progress(done)
    return cycle.state


def run_uncontrolled(site: Site, trace: Trace, jobs: JobList) -> Outcome:
    """What the policy `none` comes to, worked out directly, since every backtest needs it."""
    count, (jobs_kw, backlog) = len(trace.starts), uncontrolled_jobs(site, trace, jobs)
    cooling_kw = plant_of(site, trace).cooling_at_setpoint_kw(jobs_kw)
    operation = Operation(
        trace.solar_kw, cooling_kw, np.zeros((count, len(site.batteries))), *backlog.runs()
    )
    return settle(site, trace, jobs, "none", _using_the_sun(site, trace, operation, jobs_kw))


def run_fixed_setpoints(site: Site, trace: Trace, jobs: JobList, uncontrolled: Outcome) -> Outcome:
    """No control, but with each thermostat turned to the cheaper edge of its band for good."""
    plant, jobs_kw = plant_of(site, trace), uncontrolled.jobs_kw
    rooms, dear = plant.rooms, np.sign(uncontrolled.price_per_mwh.mean()) or 1.0
    target_c = rooms.setpoint_c - np.sign(rooms.site_kw_per_c) * dear * rooms.reach_c
    operation = replace(
        uncontrolled.operation, cooling_kw=plant.cooling_to_hold_kw(target_c, jobs_kw)
    )
    return settle(
        site, trace, jobs, "fixed setpoint", _using_the_sun(site, trace, operation, jobs_kw)
    )


def _using_the_sun(site: Site, trace: Trace, operation: Operation, jobs_kw: Floats) -> Operation:
    plant, rooms_kw = plant_of(site, trace), operation.cooling_kw
    if not plant.rooms.plain:
        rooms_kw = rooms_kw + plant.extra_kw(plant.temperatures_c(rooms_kw, jobs_kw))
    demand_kw = np.maximum(trace.load_kw + jobs_kw + rooms_kw.sum(1), 0.0)
    demand_kw += tariff_of(site).export_limit_kw * (export_prices(site, trace) >= 0)
    return replace(operation, solar_used_kw=np.minimum(trace.solar_kw, demand_kw))

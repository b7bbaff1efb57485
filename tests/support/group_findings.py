"""What the campaigns hold against the control of power caps, by the plant's true state."""

import math

import numpy as np

from edgectl.model.times import HOUR
from tests.support.field_faults import ReceiverFault, SensorFault

# What the manual says is tolerated.
SPEED = 0.1  # below `min_speed`, for a wrong curve, a cap that over-acts and a hidden rise
SLOW_SECONDS = 600.0  # in all, below that
NEEDLESS_SHARE = 0.002  # of a group's work
OVER_SHARE = 0.02  # of a limit
OVER_TIME = 0.1  # of the time for which the twin is over it, or else ...
OVER_SECONDS = 600.0

_NEAR = 0.9  # of a limit or a peak that is paid for
_LIFTING_SECONDS = 900.0
_LATE_SECONDS = 300.0  # that a reading may be
_WITH_COOLING = 1.4


def group_findings(drawn, run):
    tick, fault = drawn.config.control.tick_seconds, drawn.fault
    for each in run.simulation.plant.groups:
        group = each.group
        if isinstance(fault, ReceiverFault) and (fault.asset, fault.kind) == (each.asset, "stuck"):
            continue  # No setpoint can free it.
        readings = [row.groups[group.name] for row in run.plant]
        speeds = np.array([each.speed_at(row.power_kw / row.uncapped_kw) for row in readings])
        if (seconds := tick * (speeds < group.min_speed - SPEED).sum()) > SLOW_SECONDS:
            yield (
                f"{group.name} ran below its min_speed of {group.min_speed} "
                f"for {seconds / 60:.0f} min, down to {speeds.min():.2f}"
            )
        needless = np.mean((1 - speeds) * ~_has_a_cause(drawn, run, each))
        if needless > NEEDLESS_SHARE and not _meter_reads_high(fault):
            yield f"{group.name} lost {needless:.1%} of its work with no cause"
    if not fault.holds(fault.start):
        yield from _limits_not_met(drawn, run)


def without_true_alarms(drawn, run):
    """A limit that the twin breaks too may really be passed for a moment. The findings judge it."""
    alarms, key = dict(run.alarms), ("import_over_limit", "site")
    if drawn.config.power_caps and key in alarms:
        times = np.array([row.time for row in run.plant])
        ours, twins = (np.array([row.grid_kw for row in rows]) for rows in (run.plant, run.twin))
        both_over = np.minimum(ours, twins) > _limits_kw(drawn, run)
        if both_over[abs(times - alarms[key][0]) <= _LATE_SECONDS].any():
            del alarms[key]
    return alarms


def _meter_reads_high(fault):
    """Then the limit comes first."""
    if not (isinstance(fault, SensorFault) and fault.device == "meter"):
        return False
    return fault.kind == "frozen" or (fault.kind in ("offset", "spiking") and fault.size > 0)


def _limits_kw(drawn, run):
    times = np.array([row.time for row in run.plant])
    limits_kw = np.full(len(times), drawn.config.site.import_limit_kw or math.inf)
    for event in drawn.events:
        inside = (event.start <= times) & (times < event.end)
        limits_kw[inside] = np.minimum(limits_kw[inside], event.limit_kw)
    return limits_kw


def _has_a_cause(drawn, run, simulated):
    """For each tick: whether a price, a limit or a peak is near enough to slow the group for."""
    site, group = drawn.config, simulated.group
    twin_kw = np.array([row.grid_kw for row in run.twin])
    cause = twin_kw > _NEAR * _limits_kw(drawn, run)
    if site.market.demand_charge_per_kw_month:
        cause |= twin_kw > _NEAR * max((peak.kw for peak in site.market.past_peak), default=0.0)
    power, speed = group.curve[-2]
    wanted_kw = np.array([row.groups[group.name].power_kw for row in run.twin])
    first_kw_costs = group.work_value_per_hour * (1 - speed) / (1 - power) / wanted_kw
    cause |= _WITH_COOLING * np.array(run.prices) / 1000 > _NEAR * first_kw_costs
    ticks = math.ceil((_LIFTING_SECONDS + 60 * group.lead_minutes) / site.control.tick_seconds)
    return np.convolve(cause, np.ones(2 * ticks + 1))[ticks:-ticks] > 0


def _limits_not_met(drawn, run):
    """With no fault, a limit that the twin breaks must be met too."""
    tick, limits_kw = drawn.config.control.tick_seconds, _limits_kw(drawn, run)
    ours, twins = (np.array([row.grid_kw for row in rows]) for rows in (run.plant, run.twin))
    needed = twins > limits_kw
    seconds = tick * (needed & (ours > limits_kw * (1 + OVER_SHARE))).sum()
    if seconds > max(OVER_SECONDS, OVER_TIME * tick * needed.sum()):
        hours = tick * needed.sum() / HOUR
        yield f"a limit was missed for {seconds / 60:.0f} min of the {hours:.1f} h that it bound"

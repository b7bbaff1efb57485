"""The room's equation, which stands nowhere else:  θ' = α·θ + (1 − α)·(θ_a + c·r − b·p).

Beside its cooling p, a room makes the site draw g·(θ − θ_r) + m·|dθ/dt|: the servers' own fans and
leakage, and whatever else of a degree's worth the equation leaves out.

Each function takes one zone with numbers, or many with columns.
"""

import math
from typing import Protocol, TypeVar

import numpy as np

from edgectl.config.assets import Zone
from edgectl.model.arrays import Floats
from edgectl.model.times import HOUR

N = TypeVar("N", float, Floats)
N_co = TypeVar("N_co", float, Floats, covariant=True)


class Parameters(Protocol[N_co]):
    @property
    def time_constant_hours(self) -> N_co: ...

    @property
    def heat_gain_c_per_kw(self) -> N_co: ...  # c

    @property
    def cooling_gain_c_per_kw(self) -> N_co: ...  # b


def uncooled_c(room: Parameters[N], ambient_c: N, it_kw: N | float) -> N:
    """Where the room would settle with no cooling."""
    return ambient_c + room.heat_gain_c_per_kw * it_kw


def site_kw_per_c(zone: Zone) -> float:
    """s: what the whole site draws more for each degree warmer that the room is held."""
    return -1 / zone.cooling_gain_c_per_kw if zone.site_kw_per_c is None else zone.site_kw_per_c


def settling_c(room: Parameters[N], uncooled_c: N, cooling_kw: N) -> N:
    return uncooled_c - room.cooling_gain_c_per_kw * cooling_kw


def holding_kw(room: Parameters[N], uncooled_c: N, temperature_c: N) -> N:
    """The cooling at which it settles at this temperature. It may lie outside the unit's range."""
    return (uncooled_c - temperature_c) / room.cooling_gain_c_per_kw


def cooling_per_it_kw(room: Parameters[N], share: N) -> N:
    """What it takes to hold the temperature against this share of one more kW of IT."""
    return room.heat_gain_c_per_kw * share / room.cooling_gain_c_per_kw


def runaway_c(room: Parameters[N], cooling_kw: N, seconds: N | float) -> N:
    """How far it warms in this time, if it loses this cooling."""
    return leakage(room, seconds / HOUR) * room.cooling_gain_c_per_kw * cooling_kw


def leakage(room: Parameters[N], hours: N | float) -> N:
    """1 − α: the share of the way to where it settles that the room goes in this time."""
    ratio = -hours / room.time_constant_hours
    return -math.expm1(ratio) if isinstance(ratio, float) else -np.expm1(ratio)


def kw_per_c(room: Parameters[N], hours: N | float) -> N:
    """The extra cooling that leaves the room a degree colder after this time."""
    return 1 / (leakage(room, hours) * room.cooling_gain_c_per_kw)


def reaching_kw(room: Parameters[N], uncooled_c: N, from_c: N, to_c: N, per_c: N) -> N:
    """The cooling that takes it from one temperature to another in the time that `per_c` is for."""
    gain = room.cooling_gain_c_per_kw
    return (uncooled_c - to_c) / gain + (from_c - to_c) * (per_c - 1 / gain)


def retention(room: Parameters[Floats], hours: float) -> Floats:
    """α"""
    return np.exp(-hours / room.time_constant_hours)


def moved_c(from_c: Floats, settling_c: Floats, retention: Floats) -> Floats:
    return settling_c + retention * (from_c - settling_c)

"""The site over a run of steps, as a linear program. The plan and the optimum both use it.

Costs are in thousandths of the currency: a price per MWh times kWh.
"""

from dataclasses import dataclass

import numpy as np

from edgectl.control.batteries.cells import Cells
from edgectl.control.batteries.rooms import Rooms
from edgectl.control.policies.lookahead.program import Program
from edgectl.model.arrays import Floats, Indices, total

# What it costs, per kWh, to break a limit that cannot be kept. The order is that of safety.
ROOM_PENALTY, SITE_PENALTY, DEADLINE_PENALTY, EVENT_PENALTY = 1e7, 3e6, 1e6, 1e5


@dataclass(frozen=True, slots=True)
class Steps:
    """One value for each step."""

    hours: Floats
    price_per_mwh: Floats
    load_kw: Floats
    solar_kw: Floats
    uncooled_c: Floats  # a row for each step and a column for each room, before the jobs' heat


@dataclass(frozen=True, slots=True)
class Peaks:
    """Each step's billing period; each period's cost per kW, and the peak that it already has."""

    period: Indices
    cost_per_kw: Floats
    paid_kw: Floats
    headroom_kw: Floats | float = 0.0  # kept free under the peak, in each step


class Formulation:
    """With `elastic`, a limit that cannot be kept is broken at a penalty instead of failing."""

    def __init__(self, steps: Steps, cluster_kw: Floats | float, elastic: bool) -> None:
        self.program = program = Program()
        self.steps, self.elastic = steps, elastic
        self._count = count = len(steps.hours)
        self._per_kw = per_kw = steps.price_per_mwh * steps.hours
        self.grid = program.columns(count, 0.0, np.inf, per_kw)
        self.solar = program.columns(count, 0.0, steps.solar_kw)
        self.jobs = program.columns(count, 0.0, cluster_kw)
        self._balance = program.rows(count, steps.load_kw, steps.load_kw, per_kw)
        program.add(self._balance, self.grid, 1.0)
        program.add(self._balance, self.solar, 1.0)
        program.add(self._balance, self.jobs, -1.0)
        self._per_job_kw = 1.0

    def add_rooms(
        self, rooms: Rooms, band_c: tuple[Floats, Floats], end_per_mwh: Floats | float
    ) -> Indices:
        """The cooling columns. `end_per_mwh` is what the cold that is left at the end is worth."""
        program, hours = self.program, self.steps.hours[:, None]
        shape = self._count, len(rooms.zones)
        lost = -np.expm1(-hours / rooms.time_constant_hours)
        kw_per_c = 1 / (lost * rooms.cooling_gain)
        worth = np.zeros(shape)
        worth[-1] = end_per_mwh * rooms.kwh_per_c(float(self.steps.hours[-1]))
        cooling = program.columns(shape, 0.0, rooms.max_kw)
        warmth = program.columns(
            shape, band_c[0] - rooms.setpoint_c, band_c[1] - rooms.setpoint_c, worth
        )
        nominal_kw = (self.steps.uncooled_c - rooms.setpoint_c) / rooms.cooling_gain
        nominal_kw[0] += (rooms.temperature_c - rooms.setpoint_c) * ((1 - lost) * kw_per_c)[0]
        heat = program.rows(shape, nominal_kw, nominal_kw, self._per_kw[:, None])
        program.add(heat, cooling, 1.0)
        program.add(heat, warmth, kw_per_c)
        program.add(heat[1:], warmth[:-1], -((1 - lost) * kw_per_c)[1:])
        program.add(heat, self.jobs[:, None], -rooms.per_job_kw)
        program.add(self._balance[:, None], cooling, -1.0)
        if self.elastic:
            for sign in (1.0, -1.0):
                program.add(heat, program.columns(shape, 0.0, np.inf, ROOM_PENALTY * hours), sign)
        self._per_job_kw += total(rooms.per_job_kw)
        return cooling

    def add_cells(self, cells: Cells, end_per_mwh: Floats | float) -> tuple[Indices, Indices]:
        """The columns for charging and for discharging."""
        program, hours = self.program, self.steps.hours[:, None]
        shape = self._count, len(cells.names)
        if not cells.names:
            return np.zeros(shape, np.intp), np.zeros(shape, np.intp)
        charge = program.columns(shape, 0.0, cells.max_kw)
        discharge = program.columns(shape, 0.0, cells.max_kw, cells.wear_per_mwh * hours)
        worth, start = np.zeros(shape), np.zeros(shape)
        worth[-1], start[0] = end_per_mwh, cells.stored_kwh
        low = np.minimum(cells.reserve_kwh, cells.stored_kwh)
        stored = program.columns(
            shape, low, np.maximum(cells.capacity_kwh, cells.stored_kwh), -worth
        )
        level = program.rows(shape, start, start, -self.steps.price_per_mwh[:, None])
        program.add(level, stored, 1.0)
        program.add(level[1:], stored[:-1], -1.0)
        program.add(level, charge, -hours * cells.charge_efficiency)
        program.add(level, discharge, hours / cells.discharge_efficiency)
        program.add(self._balance[:, None], charge, -1.0)
        program.add(self._balance[:, None], discharge, 1.0)
        return charge, discharge

    def add_job_sums(self, fixed_kw: Floats | float) -> Indices:
        """Rows in which each step's job columns, entered with −1, add up to the cluster's power."""
        sums = self.program.rows(self._count, fixed_kw, fixed_kw, self._per_kw * self._per_job_kw)
        self.program.add(sums, self.jobs, 1.0)
        if self.elastic:
            # For what must run and does not fit. It is dearer than leaving a job unfinished.
            per_kw = 2 * DEADLINE_PENALTY * self.steps.hours
            undone = self.program.columns(self._count, 0.0, np.inf, per_kw)
            self.program.add(sums, undone, 1.0)
        return sums

    def add_work(
        self,
        sums: Indices,
        energy_kwh: Floats,
        job: Indices,
        step: Indices,
        range_kw: tuple[Floats | float, Floats],
        per_mwh: Floats | float = 0.0,
    ) -> tuple[Indices, Indices]:
        """A column for each pair of `job` and `step`, and a row for each job's energy."""
        program = self.program
        running = program.columns(len(job), *range_kw, per_mwh * self.steps.hours[step])
        done = program.rows(len(energy_kwh), energy_kwh, energy_kwh)
        program.add(done[job], running, self.steps.hours[step])
        program.add(sums[step], running, -1.0)
        if self.elastic:
            program.add(done, program.columns(len(done), 0.0, np.inf, DEADLINE_PENALTY), 1.0)
        return running, done

    def add_import_limit(self, limit_kw: Floats, penalty: float) -> None:
        """Infinite where there is no limit. Going over is always possible, at the penalty."""
        step = np.flatnonzero(np.isfinite(limit_kw))
        under = self.program.rows(len(step), -np.inf, limit_kw[step])
        over = self.program.columns(len(step), 0.0, np.inf, penalty * self.steps.hours[step])
        self.program.add(under, self.grid[step], 1.0)
        self.program.add(under, over, -1.0)

    def add_peaks(self, peaks: Peaks) -> Indices:
        program = self.program
        peak = program.columns(len(peaks.paid_kw), peaks.paid_kw, np.inf, 1000 * peaks.cost_per_kw)
        under = program.rows(self._count, -np.inf, -peaks.headroom_kw)
        program.add(under, self.grid, 1.0)
        program.add(under, peak[peaks.period], -1.0)
        return peak

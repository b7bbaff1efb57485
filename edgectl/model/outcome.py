"""What one way of running the site came to over a trace."""

from dataclasses import dataclass

from edgectl.model.arrays import Floats, Indices


@dataclass(frozen=True, slots=True)
class Operation:
    """The powers of every slot. A table has a row for each slot and a column for each asset."""

    solar_used_kw: Floats
    cooling_kw: Floats
    battery_kw: Floats
    run_slot: Indices  # these three have an entry for each running job and slot
    run_job: Indices  # an index into the job list
    run_kw: Floats
    virtual_kwh: Floats | None = None  # columns B, B_min, B_max; None where no policy ran
    solver_fallbacks: int = 0  # slots that `lookahead` left to the Lyapunov step


@dataclass(frozen=True, slots=True)
class Outcome:
    policy: str  # a policy's name, or "optimum"
    operation: Operation
    grid_kw: Floats
    jobs_kw: Floats
    temperature_c: Floats  # a table, at each slot's end
    stored_kwh: Floats  # a table for the real batteries, at each slot's end
    price_per_mwh: Floats  # with the adder
    energy_cost: Floats  # for each slot
    wear_cost: Floats  # for each slot
    demand_cost: dict[str, float]  # for each local month, such as "2022-01"
    late_jobs: int
    slots_out_of_band: int
    slots_over_import_limit: int

    @property
    def cost(self) -> float:
        usage = float(self.energy_cost.sum() + self.wear_cost.sum())
        return usage + sum(self.demand_cost.values())

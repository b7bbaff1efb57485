"""Solves the problem on standard input with EMHASS. It runs in EMHASS's own environment."""

import csv
import json
import logging
import math
import resource
import sys
import time
from importlib.metadata import version
from importlib.resources import files

import numpy as np
import pandas as pd
from emhass.optimization import Optimization


def default_tables():
    data = files("emhass") / "data"
    defaults = json.loads((data / "config_defaults.json").read_text())
    tables = {"retrieve_hass_conf": {}, "optim_conf": {}, "plant_conf": {}}
    for row in csv.DictReader((data / "associations.csv").read_text().splitlines()):
        if row["config_categorie"] in tables and row["parameter"] in defaults:
            tables[row["config_categorie"]][row["parameter"]] = defaults[row["parameter"]]
    return tables.values()


def optimiser(problem):
    hass, optim, plant = default_tables()
    zone, battery, jobs = problem["zone"], problem["battery"], problem["jobs"]
    slots, count = len(problem["prices"]), len(jobs) + 1
    lost = -math.expm1(-1 / zone["time_constant_hours"])
    room = {
        "sense": "cool",
        "cooling_constant": lost,
        "heating_rate": lost * zone["cooling_gain_c_per_kw"] * zone["max_power_kw"],
        "start_temperature": zone["setpoint_c"],
        "min_temperatures": [zone["setpoint_c"] - zone["tolerance_c"]] * slots,
        "max_temperatures": [zone["setpoint_c"] + zone["tolerance_c"]] * slots,
    }
    hass.update(optimization_time_step=pd.Timedelta(hours=1), time_zone="UTC")
    for key, value in optim.items():
        if isinstance(value, list) and len(value) == optim["number_of_deferrable_loads"]:
            optim[key] = value[:1] * count
    optim.update(
        number_of_deferrable_loads=count,
        nominal_power_of_deferrable_loads=[1000 * job["kw"] for job in jobs]
        + [1000 * zone["max_power_kw"]],
        treat_deferrable_load_as_semi_cont=[False] * count,
        def_load_config=[{} for _ in jobs] + [{"thermal_config": room}],
        set_use_battery=True,
        set_nodischarge_to_grid=False,
        delta_forecast_daily=pd.Timedelta(days=1),
        lp_solver_mip_rel_gap=0.0,
        num_threads=1,
    )
    # EMHASS limits discharge at the cells, and edgectl at the terminals.
    plant.update(
        maximum_power_from_grid=2e7,
        maximum_power_to_grid=0,
        battery_charge_power_max=1000 * battery["max_power_kw"],
        battery_discharge_power_max=1000 * battery["max_power_kw"] / 0.95,
        battery_nominal_energy_capacity=1000 * battery["capacity_kwh"],
        battery_minimum_state_of_charge=0.0,
        battery_maximum_state_of_charge=1.0,
    )
    names = "unit_load_cost", "unit_prod_price", "cost"
    return Optimization(hass, optim, plant, *names, {}, logging.getLogger(), num_timesteps=slots)


def main():
    problem = json.load(sys.stdin)
    zone, jobs, prices = problem["zone"], problem["jobs"], np.array(problem["prices"])
    index = pd.date_range("2026-06-01", periods=len(prices), freq="h", tz="UTC")
    frame = pd.DataFrame(
        {
            "unit_load_cost": prices / 1000,
            "unit_prod_price": 0.0,
            "outdoor_temperature_forecast": problem["uncooled_c"],
        },
        index,
    )
    solver, seconds = optimiser(problem), []
    for _ in range(6):
        began = time.process_time()
        result = solver.perform_naive_mpc_optim(
            frame,
            pd.Series(0.0, index),
            pd.Series(1000 * problem["load_kw"], index),
            len(prices),
            soc_init=0.0,
            soc_final=0.0,
            def_total_hours=[job["kwh"] / job["kw"] for job in jobs] + [0],
            def_start_timestep=[0] * (len(jobs) + 1),
            def_end_timestep=[job["due"] for job in jobs] + [0],
        )
        seconds.append(time.process_time() - began)
    # EMHASS does not model the end of the last slot, so add the cooling that holds the room there.
    warm_c = zone["setpoint_c"] + zone["tolerance_c"]
    holding_kw = (problem["uncooled_c"] - warm_c) / zone["cooling_gain_c_per_kw"]
    cost = (result["P_grid"].to_numpy() @ prices / 1000 + holding_kw * prices[-1]) / 1000
    peak_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    answer = {"cost": cost, "seconds": min(seconds[1:]), "mb": peak_kb * 1024 / 1e6}
    print(json.dumps(answer | {"name": f"EMHASS {version('emhass')}"}))


if __name__ == "__main__":
    main()

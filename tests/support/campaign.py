"""Draws a site, a policy and one fault, and holds the plant against its uncontrolled twin.

About half of the sites also have habits, and a fifth have groups of work under power caps.

python -m tests.support.campaign FIRST_SEED END_SEED [--compare] [--no-habits] [--groups]
"""

import math
from dataclasses import dataclass, replace
from itertools import compress, groupby
from random import Random

import numpy as np

from edgectl.config.root import Config
from edgectl.control.assets.room.memory import RoomsMemory
from edgectl.control.state import Feedback
from edgectl.model.state import Ledger
from edgectl.model.times import HOUR
from edgectl.simulator.habit_mix import draw_habits
from edgectl.simulator.habits import NO_HABITS
from edgectl.simulator.mismatch import Mismatch
from edgectl.simulator.simulation import Simulation
from edgectl.simulator.world import World
from tests.support import drawn_groups
from tests.support.campaign_report import Outcome, options, report
from tests.support.faulty_site import run_faulty
from tests.support.field_faults import (
    CHANGES,
    DEVICE_FAULTS,
    LOSSES,
    SENSOR_FAULTS,
    DeviceFault,
    Loss,
    NoFault,
    Restart,
    SensorFault,
)
from tests.support.group_findings import group_findings, without_true_alarms
from tests.support.sites import MONDAY

# What the manual says is tolerated.
ROOM_C = 0.3
RESERVE_SHARE = 0.005  # of the capacity
LIMIT_SHARE = 0.02
LIMIT_SECONDS = 600.0  # at a spell
LIMIT_TOTAL_SECONDS = 1200.0
PEAK_SHARE = 0.02

_AGE_HOURS = 14 * 24
_NEVER_FAULTY = ("crac/z1", "crac/z2", "power_cap/")  # Groups have faults of their own.


@dataclass
class Draw:
    seed: int
    config: Config
    plant: Config
    mismatch: Mismatch
    fault: NoFault
    start: float
    hours: float
    feedback: Feedback | None
    ledger: Ledger | None
    events: tuple = ()

    def run(self, **more):
        return run_faulty(
            self.config,
            self.start,
            self.hours,
            self.fault,
            self.mismatch,
            seed=self.seed,
            plant=self.plant,
            feedback=self.feedback,
            ledger=self.ledger,
            **{"events": self.events} | more,
        )

    def without_habits(self):
        """The same site, limit, weather, jobs and fault."""
        mismatch = replace(self.mismatch, habits=NO_HABITS)
        return replace(self, mismatch=mismatch, fault=replace(self.fault))


def _site(random):
    """Rooms that can carry `carried_kw` of IT, of which the fixed load takes most."""
    carried_kw, count = random.choice([300, 1000, 4000]), random.choice([1, 1, 2, 3])
    zones = []
    for number in range(count):
        heat, cop = random.uniform(100, 400) / carried_kw * count, random.uniform(3, 5)
        zones.append(
            {
                "name": f"z{number}",
                "setpoint_c": random.choice([21.0, 22.0, 24.0]),
                "tolerance_c": random.choice([1.5, 2.0, 3.0]),
                "max_power_kw": carried_kw / count / cop,
                "time_constant_hours": random.choice([3, 6, 10, 24]),
                "heat_gain_c_per_kw": heat,
                "cooling_gain_c_per_kw": heat * cop,
                "it_share": math.floor(1000 / count) / 1000,
            }
        )
    capacity_kwh = carried_kw * random.uniform(0.3, 1.0)
    battery = {
        "name": "b",
        "capacity_kwh": capacity_kwh,
        "reserve_kwh": 0.4 * capacity_kwh,
        "initial_kwh": capacity_kwh * random.choice([0.4, 0.45, 0.7, 1.0]),
        "max_power_kw": capacity_kwh * random.uniform(0.25, 0.6),
        "wear_cost_per_mwh": 8,
    }
    return {
        "site": {"name": "drawn", "load_kw": carried_kw * random.uniform(0.35, 0.6)},
        "control": {
            "policy": random.choice(["lyapunov", "lookahead"]),
            "tick_seconds": random.choice([30, 30, 60]),
            "slot_seconds": random.choice([3600, 3600, 900]),
        },
        "market": {"kind": random.choice(["day-ahead", "day-ahead", "real-time"])},
        "zone": zones,
        "jobs": {"max_power_kw": carried_kw * random.uniform(0.35, 0.9)},
        "battery": [battery] if random.random() < 0.8 else [],
        **(
            {"solar": {"capacity_kw": carried_kw * random.uniform(0.2, 0.8)}}
            if random.random() < 0.5
            else {}
        ),
    }


def _under_thermostats(zones, random):
    """With a degree worth up to 3% of the cooling, either way, and perhaps a day's check first."""
    for zone in zones:
        zone["thermostat"], zone["refit_days"] = True, random.choice([0, 14])
        zone["site_kw_per_c"] = zone["max_power_kw"] * random.uniform(-0.03, 0.03)


def _sensors(site, it_sensors):
    """Each signal, with the size against which its error is drawn."""
    zone, load_kw = site.zones[0], site.site.load_kw
    yield "meter", "grid_kw", load_kw
    yield "jobs", "jobs", site.cluster_kw / 4
    yield "crac/z0", "temperature_c", 10.0
    yield "crac/z0", "temperature_c", 10.0
    yield "crac/z0", "power_kw", zone.max_power_kw
    yield "crac/z0", "ambient_c", 40.0
    if it_sensors:
        yield "crac/z0", "it_power_kw", load_kw * zone.it_share
    for battery in site.batteries:
        yield "battery/b", "stored_kwh", battery.capacity_kwh / 2
        yield "battery/b", "power_kw", battery.max_power_kw
    if site.solar:
        yield "solar", "power_kw", site.solar.capacity_kw
        yield "solar", "available_kw", site.solar.capacity_kw


def _fault(random, site, mismatch, start):
    if (own := Random(f"{start}/restart")).random() < 0.12:
        return Restart(start, start + own.uniform(60, 900), own.choice(CHANGES))
    span = start, start + random.choice([0.5, 2, math.inf, math.inf]) * HOUR
    family = random.random()
    if family < 0.12:
        return Loss(*span, random.choice(LOSSES))
    if family < 0.4:
        asset = random.choice([a for a in site.assets if not a.startswith(_NEVER_FAULTY)])
        return DeviceFault(
            *span,
            asset,
            random.choice(DEVICE_FAULTS),
            random.uniform(0.3, 0.7),
            random.uniform(30, 180),
        )
    device, field, scale = random.choice(list(_sensors(site, mismatch.it_sensors)))
    kind = random.choice(SENSOR_FAULTS)
    size = scale * random.choice([-1, 1]) * random.uniform(0.02, 2 if kind == "spiking" else 0.6)
    seconds = random.uniform(300, 1800) if kind == "spiking" else random.uniform(45, 240)
    return SensorFault(*span, device, field, kind, size, seconds, random.random() < 0.5)


def draw(seed, *, with_habits=None, with_groups=True, hours=None, load_share=1.0):
    """By default the seed says whether there are habits, and the run ends 6 h after the onset."""
    random = Random(seed)
    tables = _site(random)
    tables["site"]["load_kw"] *= load_share
    if seed % 4 == 3:
        _under_thermostats(tables["zone"], Random(-seed))
    traits = drawn_groups.add_groups(tables, seed) if with_groups else {}
    plant, noisy = Config.model_validate(tables), random.random() < 0.6
    gain = random.choice([0.8, 1.0, 1.25])
    mismatch = Mismatch(
        time_constant=random.choice([0.8, 1.0, 1.25]),
        heat_gain=gain,
        cooling_gain=gain * random.choice([1.0, 1.1]),
        noise_c=0.05 * noisy,
        power_noise=0.005 * noisy,
        it_sensors=random.random() < 0.6,
        overrun=random.choice([0.0, 0.0, 0.1]),
        thermostat=random.random() < 0.3,
        groups=traits,
    )
    if with_habits is None:
        with_habits = Random(f"{seed}/with habits").random() < 0.5
    if with_habits:
        mismatch = replace(mismatch, habits=draw_habits(plant, seed))
    start = (
        MONDAY + (24 * random.randrange(30) + random.choice([2, 5, 9, 12, 15, 16, 17, 18])) * HOUR
    )
    onset = random.choice(
        [0.0, random.uniform(0.5, 7), random.uniform(0.5, 7), random.uniform(3, 7)]
    )
    hours = hours or onset + 6
    fault = _fault(random, plant, mismatch, start + onset * HOUR)
    if random.random() < 0.7:  # a limit a little above all that the twin ever imports
        limit_kw = _twin_peak_kw(plant, start, hours, seed, mismatch) * random.uniform(1.02, 1.25)
        tables["site"]["import_limit_kw"] = max(limit_kw, 1.0)
    feedback = None
    if random.random() < 0.6 and not mismatch.overrun:  # the first caution has worn off
        feedback = _watched_feedback(plant, 5 * mismatch.noise_c)
    ledger = _aged_ledger(plant, start, seed, mismatch) if seed % 5 < 2 else None
    if ledger and "import_limit_kw" in tables["site"]:  # as a site that has run for long has it
        tables["site"]["import_limit_kw"] += ledger.baseline_peak_kw * random.uniform(0, 1.3)
    if (own := Random(f"{seed}/demand")).random() < 0.4:
        _with_a_demand_charge(tables, own, start, hours, seed, mismatch)
        plant = plant.model_copy(update={"market": Config.model_validate(tables).market})
    events = ()
    if traits:
        twin = drawn_groups.twin_imports(plant, start, hours, seed, mismatch)
        events = drawn_groups.add_a_cause(tables, seed, twin, start + onset * HOUR)
        fault = drawn_groups.group_fault(plant, seed, fault)
    config = Config.model_validate(tables)
    return Draw(seed, config, plant, mismatch, fault, start, hours, feedback, ledger, events)


def _with_a_demand_charge(tables, random, start, hours, seed, mismatch):
    """Early in the month no peak is paid for yet, and later one near the twin's or above it."""
    tables["market"] |= {"demand_charge_per_kw_month": 15, "demand_interval_minutes": 15}
    if random.random() < 0.75:
        site = Config.model_validate(tables)
        simulation = Simulation(site, start, seed, mismatch)
        simulation.advance(start + hours * HOUR)
        paid_kw = max(simulation.twin.bill.peak_kw * random.uniform(0.9, 1.6), 1.0)
        periods = {f"{site.local(moment):%Y-%m}" for moment in (start, start + hours * HOUR)}
        tables["market"]["past_peak"] = [{"period": each, "kw": paid_kw} for each in periods]


def _watched_feedback(site, margin_c):
    rooms = RoomsMemory.blank(tuple(zone.name for zone in site.zones))
    margins_c = np.full(len(site.zones), margin_c)
    margins = replace(rooms.margins, warm_c=margins_c, cold_c=margins_c)
    return Feedback(rooms=replace(rooms, margins=margins))


def _aged_ledger(plant, start, seed, mismatch):
    """As after two weeks of watching this site's jobs."""
    past = World(plant, seed, mismatch).submissions(start - _AGE_HOURS * HOUR, start)
    starts, kw, kwh = np.array([(j.ready, j.max_power_kw, j.needed_kwh) for j in past]).T
    hours = start - HOUR * np.arange(_AGE_HOURS)[:, None]
    running_kw = ((starts <= hours) & (hours < starts + kwh / kw * HOUR)) @ kw
    peak_kw = float((running_kw * 0.5 ** (np.arange(_AGE_HOURS) / _AGE_HOURS)).max())
    return Ledger(baseline_peak_kw=min(peak_kw, plant.cluster_kw), watched_hours=_AGE_HOURS)


def _twin_peak_kw(plant, start, hours, seed, mismatch):
    """With every burst counted, and with no self-test to hide a peak."""
    habits = replace(mismatch.habits, self_tests=None)
    simulation = Simulation(plant, start, seed, replace(mismatch, habits=habits))
    peak_kw = 0.0
    while simulation.time < start + hours * HOUR:
        simulation.advance(simulation.time + 60)
        peak_kw = max(peak_kw, simulation.crest_kw(simulation.twin))
    return peak_kw


def findings(drawn, run):
    """Each way in which the plant fared worse than its twin, by their true states."""
    site, result = drawn.config, run.simulation.compare()
    for zone in site.zones:
        ours, twins = (
            max(room.hottest_c - zone.setpoint_c, zone.setpoint_c - room.coldest_c)
            for room in (result.controlled.rooms[zone.name], result.uncontrolled.rooms[zone.name])
        )
        if ours > max(twins, zone.tolerance_c) + ROOM_C:
            yield f"{zone.name} left its band by {ours - zone.tolerance_c:.2f} °C"
    spent_kwh = result.controlled.reserve_breach_kwh
    capacity_kwh = sum(battery.capacity_kwh for battery in site.batteries)
    if spent_kwh > RESERVE_SHARE * capacity_kwh + _unseen_charge_kwh(drawn, capacity_kwh):
        yield f"the reserve lost {spent_kwh / site.batteries[0].capacity_kwh:.1%} of the capacity"
    if (late := result.controlled.late_jobs - result.uncontrolled.late_jobs) > 0:
        yield f"{late} more jobs were late"
    if site.site.import_limit_kw:
        yield from _over_the_limit(site, run)
    if site.market.demand_charge_per_kw_month:
        yield from _new_peak(drawn, result)
    if site.power_caps:
        yield from group_findings(drawn, run)


def _unseen_charge_kwh(drawn, capacity_kwh):
    """A charge that is high from the first, or drifts there, reads as a better battery's would."""
    fault, drift = drawn.fault, drawn.mismatch.habits.charge_drift
    drift_kwh = max(drift.size, 0.0) * capacity_kwh if drift else 0.0
    if isinstance(fault, SensorFault) and (fault.field, fault.kind) == ("stored_kwh", "offset"):
        return drift_kwh + max(fault.size, 0.0) * (fault.start == drawn.start)
    return drift_kwh


def _new_peak(drawn, result):
    site, peak_kw = drawn.config, result.controlled.peak_kw
    free_kw = max([result.uncontrolled.peak_kw, *(peak.kw for peak in site.market.past_peak)])
    if peak_kw > free_kw * (1 + PEAK_SHARE):
        yield f"the billed peak was {peak_kw / free_kw - 1:.1%} above what was free"


def _over_the_limit(site, run):
    """By the true import at each tick. Bursts keep no step with ticks, so they count fairly."""
    limit_kw, tick = site.site.import_limit_kw, site.control.tick_seconds
    over = [
        ours.grid_kw > limit_kw * (1 + LIMIT_SHARE) and twins.grid_kw <= limit_kw and not testing
        for ours, twins, testing in zip(run.plant, run.twin, run.self_tests, strict=True)
    ]
    spells = [tick * len(list(spell)) for broken, spell in groupby(over) if broken]
    if max(spells, default=0) > LIMIT_SECONDS or sum(spells) > LIMIT_TOTAL_SECONDS:
        excess = max(row.grid_kw for row in compress(run.plant, over)) / limit_kw - 1
        yield (
            f"import was over its limit for {max(spells) / 60:.0f} min at a spell "
            f"and {sum(spells) / 60:.0f} in all, by up to {excess:.0%}"
        )


def outcome(drawn, plain=None):
    """Runs a draw; and `plain`, if given, for the saving with no habits."""
    run = drawn.run()
    saving = run.simulation.compare().saving
    plain_saving = None
    if plain:
        same = plain.mismatch == drawn.mismatch
        plain_saving = saving if same else plain.run().simulation.compare().saving
    return Outcome(
        drawn=drawn,
        findings=list(findings(drawn, run)),
        alarms=without_true_alarms(drawn, run),
        fallback_share=run.fallback_share,
        saving=saving,
        plain_saving=plain_saving,
    )


def main():
    parser = options(__doc__)
    parser.add_argument("--no-habits", action="store_true", help="give no site any")
    given = parser.parse_args()

    def outcome_of(seed):
        drawn = draw(seed, with_habits=False if given.no_habits else None)
        return outcome(drawn, drawn.without_habits() if given.compare else None)

    return report(given, outcome_of, alarms_fail=False)


if __name__ == "__main__":
    raise SystemExit(main())

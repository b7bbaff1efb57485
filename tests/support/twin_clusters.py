"""Two real Slurms get the same jobs, and one of them has the bridge and the daemon.

Their accounts say what control really saved. The saving that the daemon shows, and the one that
the backtest promises from the other twin's log, are held against that.
"""

import getpass
import json
import math
import os
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime
from typing import NamedTuple

from edgectl.bridges.slurm.squeue import gpus_in
from edgectl.model.times import HOUR, rfc3339
from tests.support.brokers import Listener, Mosquitto, wait_until
from tests.support.cluster import budget_lua, real_slurm
from tests.support.job_mix import ARRIVAL_SECONDS, NODES, job_mix
from tests.support.processes import Process, run_edgectl

LOADS = (0.5, 0.85)
SLOT_SECONDS = 10
DELAY_SECONDS = 120
BUDGET_WAIT_SECONDS = 120
_DAY_SLOTS = 24
_LONGEST_SECONDS = 900
# A slot stands for an hour, so the powers are 360 times a CPU's 10 W and a GPU's 300 W.
_CPU_KW, _GPU_KW, _BASE_KW = 3.6, 108.0, 100.0
_TOPIC = "edgectl/twin"
_LAST_HOUR = ("--starttime=now-1hour", "--endtime=now")
_LOG_FIELDS = (
    "JobID,User,JobName,Partition,QOS,Submit,Eligible,Start,End,Timelimit,AllocNodes,AllocCPUS,"
    "AllocTRES,Comment"
)
_CONFIG = """\
site = {{name = "twin", load_kw = {base_kw}}}
mqtt = {{host = "127.0.0.1", port = {port}}}
state = {{directory = "{folder}/state"}}
control = {{slot_seconds = {slot}, tick_seconds = 1, policy = "{policy}"}}

[slurm]
cpu_kw = {cpu_kw}
gpu_kw = {gpu_kw}
poll_seconds = 1
timeout_seconds = 4
release_margin_seconds = 10
directory = "{folder}/bridge"
{slurm_keys}
{tables}
"""
_DELAY_KEYS = f"delay_hours = {{flex = {DELAY_SECONDS / HOUR}}}\n"
_JOBS_TABLE = "[jobs]\nmax_power_kw = {most_kw}\n"
_BUDGET_KEYS = f"""\
power_cap = "cluster"
licence_kw = {_CPU_KW}
budget_wait_hours = {BUDGET_WAIT_SECONDS / HOUR}
"""
# Its work is worth so much that no price of the day pays for a budget.
_BUDGET_TABLE = """\
[[power_cap]]
name = "cluster"
max_power_kw = {most_kw}
work_value_per_hour = 1000
min_speed = 0.25
curve = [[0.25, 0.25]]
"""
EVENT_NOTICE, EVENT_START, EVENT_END = 60, 120, 200  # seconds after the first arrival
EVENT_JOBS_KW = 150.0  # that its limit leaves for the jobs


class Levers(NamedTuple):
    """With a budget, the site is also called to an event."""

    delays: bool
    budget: bool


_DELAYS_ALONE = Levers(delays=True, budget=False)


class Accounted(NamedTuple):
    """A job or a task that completed, as sacct has it."""

    flexible: bool
    submitted: float
    start: float
    end: float
    cpus: int
    gpus: int


class Twin(NamedTuple):
    cost: float  # of all its jobs' energy
    busy: float  # the share of its CPUs in use while jobs arrived
    lost: int  # jobs that did not complete
    flexible_wait_seconds: float  # the longest
    other_wait_seconds: float  # the mean
    waits: list[float]  # of all jobs, the shortest first
    event_kw: list[float]  # of the jobs, in each second of the event's time


class Outcome(NamedTuple):
    jobs: int
    uncontrolled: Twin
    controlled: Twin
    shown: float  # by the daemon
    alarms: list[str]  # that it raised at any time

    @property
    def saved(self):
        return self.uncontrolled.cost - self.controlled.cost


def price_per_mwh(seconds):
    """A day that starts at its mean price, on the way up."""
    slot = seconds // SLOT_SECONDS
    return round(120 + 80 * math.sin(2 * math.pi * (slot + 0.5) / _DAY_SLOTS), 2)


def run_side_by_side(folder, policy="lyapunov", seed=1):
    """The outcome at each load, with the folder that has its logs."""
    folders = [folder / f"{load:.0%}".rstrip("%") for load in LOADS]
    with ThreadPoolExecutor() as pool:
        outcomes = pool.map(lambda *each: run_twins(*each, policy, seed), folders, LOADS)
        return dict(zip(folders, outcomes, strict=True))


def run_with_budgets(folder, policy="lyapunov", seed=1):
    """The busy mix with a budget alone, and with delays beside it."""
    cases = {"budget": Levers(False, True), "budget and delays": Levers(True, True)}
    with ThreadPoolExecutor() as pool:
        runs = {
            name: pool.submit(run_twins, folder / name.split()[-1], LOADS[-1], policy, seed, levers)
            for name, levers in cases.items()
        }
        return {name: run.result() for name, run in runs.items()}


def run_twins(folder, busy, policy, seed, levers=_DELAYS_ALONE):
    folder.mkdir(parents=True)
    # Only root may submit in another's name.
    users = ["daemon", "bin", "nobody"] if os.getuid() == 0 else [getpass.getuser()] * 3
    arrivals = job_mix(busy, seed)
    with ExitStack() as stack:
        twins = [stack.enter_context(_slurm(set(users), levers)) for _ in range(2)]
        uncontrolled, controlled = twins
        wire = _start_control(stack, folder, controlled, policy, levers)
        zero = (time.time() // SLOT_SECONDS + 2) * SLOT_SECONDS
        _publish_prices(wire, folder, zero)
        with ThreadPoolExecutor() as pool:
            feeds = [pool.submit(_submit_all, twin, arrivals, users, zero) for twin in twins]
            if levers.budget:
                feeds.append(pool.submit(_call_event, wire, zero))
            while not all(feed.done() for feed in feeds) or any(map(_has_jobs, twins)):
                assert time.time() < zero + _LONGEST_SECONDS, "the queues did not empty"
                _meter_for(1.0, controlled, wire)
            for feed in feeds:
                feed.result()
        _meter_for(SLOT_SECONDS + 2, controlled, wire)  # until the last slot is booked
        count = sum(arrival.program.tasks for arrival in arrivals)
        results = [_judge(_accounts(twin, count), count, zero) for twin in twins]
        for name, twin in (("uncontrolled", uncontrolled), ("controlled", controlled)):
            (folder / f"{name}.sacct").write_text(
                twin.run("sacct", "-aXP", *_LAST_HOUR, "-o", _LOG_FIELDS)
            )
        with (folder / "messages.jsonl").open("w") as file:
            for heard in wire.heard("#"):
                print(
                    json.dumps([heard.time - zero, heard.topic, heard.payload.decode()]), file=file
                )
        healths = [heard.json for heard in wire.heard(f"{_TOPIC}/health")]
    alarms = sorted({json.dumps(alarm) for health in healths for alarm in health["alarms"]})
    return Outcome(count, *results, healths[-1]["overall"]["estimated_saving"], alarms)


def promised(folder):
    """What the backtest makes of the uncontrolled twin's log, with the same configuration."""
    files = "--jobs", folder / "uncontrolled.sacct", "--prices", folder / "prices.csv"
    output = "--out", folder / "backtest", "--timezone", "UTC"
    config = folder / "edgectl.toml"
    policy = tomllib.loads(config.read_text())["control"]["policy"]
    done = run_edgectl("backtest", "--config", config, "--policy", policy, *files, *output)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "backtest" / "summary.json").read_text())["saving"]


def _slurm(users, levers):
    if not levers.budget:
        return real_slurm(NODES, users=users)
    script = budget_lua(_CPU_KW, _GPU_KW, licence_kw=_CPU_KW)
    licences = "Licenses=power:250"
    return real_slurm(NODES, licences, job_submit_lua=script, users=users, bf_licenses=True)


def _call_event(wire, zero):
    time.sleep(max(zero + EVENT_NOTICE - time.time(), 0))
    times = {"start": rfc3339(zero + EVENT_START), "end": rfc3339(zero + EVENT_END)}
    wire.publish(f"{_TOPIC}/command/event", times | {"limit_kw": _BASE_KW + EVENT_JOBS_KW})


def _start_control(stack, folder, cluster, policy, levers):
    most_kw = sum(_power_kw(node.cpus, node.gpus) for node in NODES)
    tables = _JOBS_TABLE * levers.delays + _BUDGET_TABLE * levers.budget
    broker = stack.enter_context(Mosquitto(folder / "broker"))
    wire = stack.enter_context(Listener(broker.port))
    (config := folder / "edgectl.toml").write_text(
        _CONFIG.format(
            folder=folder,
            port=broker.port,
            policy=policy,
            slot=SLOT_SECONDS,
            base_kw=_BASE_KW,
            cpu_kw=_CPU_KW,
            gpu_kw=_GPU_KW,
            slurm_keys=_DELAY_KEYS * levers.delays + _BUDGET_KEYS * levers.budget,
            tables=tables.format(most_kw=most_kw),
        )
    )
    for command in (["run"], ["bridge", "slurm"]):
        log = folder / f"{command[0]}.log"
        stack.enter_context(Process(log, *command, "--config", config, env=cluster.env))
    wire.wait_for(f"{_TOPIC}/status", lambda status: status["state"] == "online")
    wire.wait_for(f"{_TOPIC}/telemetry/{'power_cap/cluster' if levers.budget else 'jobs'}")
    return wire


def _publish_prices(wire, folder, zero):
    """From a day before, as a site that has been running would know them."""
    edges = range(-_DAY_SLOTS * SLOT_SECONDS, 2 * _LONGEST_SECONDS, SLOT_SECONDS)
    prices = {rfc3339(zero + edge): price_per_mwh(edge) for edge in edges}
    listed = [{"start": start, "price_per_mwh": price} for start, price in prices.items()]
    wire.publish(f"{_TOPIC}/telemetry/price", {"prices": listed})
    rows = (f"{start},{price}\n" for start, price in prices.items())
    (folder / "prices.csv").write_text("time,price_per_mwh\n" + "".join(rows))


def _submit_all(cluster, arrivals, users, zero):
    for after_seconds, program, seconds, limit_minutes in arrivals:
        time.sleep(max(zero + after_seconds - time.time(), 0))
        options = [f"-J{program.name}", f"-c{program.cpus}", f"-t{limit_minutes}"]
        if program.flexible:  # The begin time gives the bridge time to see it.
            options += ["--partition=flex", "--begin=now+3"]
        if os.getuid() == 0:
            options.append(f"--uid={users[program.user]}")
        cluster.submit(*options, *program.options, seconds=seconds)


def _has_jobs(cluster):
    return bool(cluster.run("squeue", "-h"))


def _meter_for(seconds, cluster, wire):
    for _ in range(math.ceil(seconds)):
        running = cluster.run("squeue", "-h", "-tR", "-ONumCPUs:|,tres-alloc:").splitlines()
        rows = (line.split("|") for line in running)
        jobs_kw = sum(_power_kw(int(cpus), gpus_in(resources)) for cpus, resources in rows)
        wire.publish(f"{_TOPIC}/telemetry/meter", {"grid_kw": _BASE_KW + jobs_kw})
        time.sleep(1)


def _power_kw(cpus, gpus):
    return cpus * _CPU_KW + gpus * _GPU_KW


def _accounts(cluster, count):
    """The database hears of a job some seconds after its end."""

    def rows():
        fields = "Partition,State,Submit,Start,End,AllocCPUS,AllocTRES"
        lines = cluster.run("sacct", "-aXnP", *_LAST_HOUR, "-o", fields).splitlines()
        return len(lines) >= count and not any("Unknown" in line for line in lines) and lines

    jobs = []
    for line in wait_until(rows, what="every job's account"):
        partition, state, *times, cpus, resources = line.split("|")
        if state == "COMPLETED":
            moments = (
                datetime.fromisoformat(each).replace(tzinfo=UTC).timestamp() for each in times
            )
            jobs.append(Accounted(partition == "flex", *moments, int(cpus), gpus_in(resources)))
    return jobs


def _judge(jobs, count, zero):
    cost = cpu_seconds = 0.0
    for job in jobs:
        seconds = range(int(job.start - zero), int(job.end - zero))
        cost += _power_kw(job.cpus, job.gpus) * sum(map(price_per_mwh, seconds)) / HOUR / 1000
        cpu_seconds += job.cpus * sum(second < ARRIVAL_SECONDS for second in seconds)
    others = [job.start - job.submitted for job in jobs if not job.flexible]
    return Twin(
        cost,
        busy=cpu_seconds / ARRIVAL_SECONDS / sum(node.cpus for node in NODES),
        lost=count - len(jobs),
        flexible_wait_seconds=max(job.start - job.submitted for job in jobs if job.flexible),
        other_wait_seconds=sum(others) / len(others),
        waits=sorted(job.start - job.submitted for job in jobs),
        event_kw=[_drawn_kw(jobs, zero + second) for second in range(EVENT_START, EVENT_END)],
    )


def _drawn_kw(jobs, moment):
    return sum(_power_kw(job.cpus, job.gpus) for job in jobs if job.start <= moment < job.end)

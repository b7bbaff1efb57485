"""The Slurm bridge in the test's own process, with the test as its daemon and its clock."""

import json
import time

from edgectl.bridges.slurm.bridge import Bridge
from edgectl.bridges.slurm.budget.keeper import Budget
from edgectl.bridges.slurm.budget.reservation import BudgetReservation
from edgectl.bridges.slurm.commands import Commands
from edgectl.bridges.slurm.delays import Delays
from edgectl.bridges.slurm.history import JobHistory
from edgectl.bridges.slurm.setpoints import latest_plans
from edgectl.config.assets import Cluster, PowerCap
from edgectl.config.bridges import Slurm
from edgectl.model.times import HOUR, Instant, rfc3339
from tests.support.cluster import wait_order


class Rig:
    def __init__(self, directory, on_expiry="run-all", site="lab", **settings):
        directory.mkdir(exist_ok=True)
        if not (learned := directory / "history.json").exists():  # but not from earlier tests
            learned.write_text(json.dumps({"jobs": {"until": int(time.time()) + 1}}))
        self.ahead = self.stepped = 0.0
        self.commands, self.orders = Commands(30), latest_plans("")
        self.delays, self.history = Delays(directory, self.commands, site), JobHistory(directory)
        self.budget = None
        if name := settings.get("power_cap"):
            group = PowerCap(name=name, max_power_kw=100, work_value_per_hour=1, curve=[(0.5, 0.5)])
            self.budget = Budget(group, BudgetReservation(self.commands, site), "")
        self.bridge = Bridge(
            Slurm(partitions=("flex",), **settings),
            Cluster(max_power_kw=100, on_expiry=on_expiry),
            self.commands,
            self.delays,
            self.history,
            self.orders,
            self.now,
            self.budget,
        )

    def now(self):
        return Instant(time.time() + self.ahead + self.stepped, time.monotonic() + self.ahead)

    def hear(self, payload, topic="setpoint/jobs", retained=False):
        self.orders.receive(topic, json.dumps(payload).encode(), retained, self.now())

    def round(self):
        listing = self.bridge.round()
        return listing and listing.jobs

    def order(self, *jobs, **changes):
        self.hear(wait_order(*jobs, now=self.now().wall) | changes)
        return self.round()

    def limit(self, kw, **changes):
        """Gives the budget this limit, and returns its reading after a round."""
        order = json.dumps(limit_order(kw, now=self.now().wall) | changes).encode()
        self.budget.orders.receive(f"setpoint/{self.budget.asset}", order, False, self.now())
        self.round()
        assert self.bridge.problem is None
        return self.budget.reading


def limit_order(kw, now=None, life=600):
    until = rfc3339((now or time.time()) + life)
    return {"limit_kw": kw, "controlled": True, "mode": "optimising", "valid_until": until}


def hours_ahead(slurm, job):
    return (max(slurm.begins(job)) - time.time()) / HOUR

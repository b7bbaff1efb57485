"""A state directory filled by the real decision function on the simulated site."""

from edgectl.config.loader import load_config
from edgectl.model.feedback import Tally
from edgectl.simulator.mismatch import EXACT
from edgectl.store.archive import Slot
from edgectl.store.store import open_store
from tests.support.closed_loop import run_loop

START = 1_774_656_000.0  # 2026-03-28 00:00 UTC, the day before Berlin's clocks go forward
SITE = """
site = {{name = "demo", timezone = "Europe/Berlin"}}
state = {{directory = "{folder}/state"}}
mqtt = {{host = "127.0.0.1", port = {port}}}
solar = {{capacity_kw = 700}}
jobs = {{max_power_kw = 1100}}
battery = [{{name = "ups", capacity_kwh = 1200, reserve_kwh = 400, max_power_kw = 400}}]

[control]
tick_seconds = 300
stale_after_seconds = 1800
{control}
"""
ZONE = """
[[zone]]
name = "{}"
time_constant_hours = {}
setpoint_c = 22.0
tolerance_c = 2.5
max_power_kw = 320
heat_gain_c_per_kw = 0.12
cooling_gain_c_per_kw = 0.45
it_share = 0.33
"""


def write_config(folder, port=1, control=""):
    """A site with every kind of asset, and its state in `folder`."""
    text = SITE.format(folder=folder, port=port, control=control)
    text += "".join(map(ZONE.format, ("hall-a", "hall-b", "hall-c"), (20, 12, 6)))
    path = folder / "edgectl.toml"
    path.write_text(text)
    return path


def simulate(config, days, mismatch=EXACT):
    """The decisions, and the simulator's own score."""
    decisions = {}

    def keep(tick):
        decisions[tick.decision.slot_start] = tick.decision

    run = run_loop(load_config(config), days, mismatch, start=START, watch=keep)
    return list(decisions.values()), run


def store(config, decisions):
    with open_store(load_config(config).state) as state:
        for sequence, decision in enumerate(decisions, 1):
            state.save(Slot(sequence, decision.slot_start, decision.slot_end, decision))
            if balance := decision.balance:  # as if the plant had done just what was decided
                costs = balance.cost, balance.baseline_cost
                state.meter(Tally(decision.slot_start, 0.0, 0.0, *costs))

"""A site with one group of running work, and real decisions about it."""

from dataclasses import replace

from edgectl.control.state import State
from edgectl.control.step import decide
from edgectl.model.decision import Mode
from edgectl.model.health import SignalStatus
from edgectl.model.setpoints import PowerCapSetpoint, Setpoints
from edgectl.model.snapshot import Event, GroupReading, Snapshot
from tests.support.telemetry import TEN

# The first kW loses 1/200 of the speed, so a cap pays from 500 per MWh. The floor is 60 kW.
GROUP = {
    "name": "training",
    "max_power_kw": 100.0,
    "work_value_per_hour": 100.0,
    "min_speed": 0.7,
    "curve": [[0.6, 0.7], [0.8, 0.9]],
}


def group_decision(site, price_per_mwh=50.0, limit_kw=None, start=TEN, **fields):
    """The group draws 100 kW beside a fixed load of 200."""
    snapshot = Snapshot(
        start,
        start,
        price_per_mwh=price_per_mwh,
        grid_kw=300.0,
        groups={site.power_caps[0].name: GroupReading(100.0, 100.0)},
        events=() if limit_kw is None else (Event("dr", start, start + 3600, limit_kw),),
        **fields,
    )
    return decide(snapshot, State(), site)[0]


def capped_health(health, name):
    """With the group's 1,200 nodes held to 80 of 100 kW."""
    snapshot = health.snapshot or Snapshot(health.time, health.time)
    caps = (PowerCapSetpoint(name, 80.0, 0.8, controlled=True),)
    nodes = SignalStatus(f"power_cap.{name}.nodes", 1200, "nodes", None, True, False, None)
    return replace(
        health,
        snapshot=replace(snapshot, groups={name: GroupReading(80.0, 100.0)}),
        setpoints=Setpoints(Mode.OPTIMISING, 280.0, (), None, None, (), power_caps=caps),
        signals=(nodes,),
    )

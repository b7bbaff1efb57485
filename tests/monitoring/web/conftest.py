"""The real server, on a history and a health that real decisions made."""

from contextlib import ExitStack
from dataclasses import replace
from http.client import HTTPConnection

import pytest

from edgectl.model.health import Health, SignalStatus, SlotRecord, Totals
from edgectl.model.saving import Saving
from edgectl.monitoring.web.server import serve
from edgectl.store.archive import Slot
from edgectl.store.store import open_store
from tests.support.closed_loop import run_loop
from tests.support.sites import demo_site


def record_a_run(config, days):
    """Fills the state directory, and returns the health at the end."""
    ticks = []
    run_loop(config, days, watch=ticks.append)
    decisions = list({tick.decision.slot_start: tick.decision for tick in ticks}.values())
    with open_store(config.state) as store:
        for sequence, decision in enumerate(decisions, 1):
            store.save(Slot(sequence, decision.slot_start, decision.slot_end, decision))
    last = ticks[-1]
    return Health(
        time=last.snapshot.time,
        ticking=True,
        connected=True,
        mode=last.setpoints.mode,
        last_tick=last.snapshot.time,
        ticks=len(ticks),
        tick_duration_seconds=0.002,
        alarms=(),
        signals=(SignalStatus("meter.grid_kw", 900.0, "kW", 4.0, True, True, None),),
        messages={"accepted": 70, "malformed": 2},
        today=Totals(900.0, 1000.0),
        overall=Totals(4500.0, 5000.0, {"jobs": Saving(500.0, 400.0, 650.0)}),
        record=SlotRecord(len(decisions), decisions[-1], None),
        snapshot=last.snapshot,
        setpoints=last.setpoints,
    )


class Served:
    def __init__(self, config, health):
        self.config, self.health = config, health
        self._stack = ExitStack()

    def start(self, port=0):
        http = self.config.http.model_copy(update={"port": port})
        config = self.config.model_copy(update={"http": http})
        self.port = self._stack.enter_context(serve(config, lambda: self.health))
        self.url = f"http://127.0.0.1:{self.port}/"

    def stop(self):
        self._stack.close()

    def change(self, **fields):
        self.health = replace(self.health, **fields)

    def ask(self, path, method="GET", **headers):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            response.text = response.read().decode()
            return response
        finally:
            connection.close()


@pytest.fixture
def served(tmp_path):
    """`served(days, **tables)` serves the demo's site after so long a run."""
    with ExitStack() as stack:

        def start(days=0.25, **tables):
            config = demo_site(state={"directory": tmp_path / "state"}, http={}, **tables)
            site = Served(config, record_a_run(config, days))
            stack.callback(site.stop)
            site.start()
            return site

        yield start

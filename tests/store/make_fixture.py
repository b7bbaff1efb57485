"""Writes the sample of the present format that later versions must be able to open.

Run it once for each new format, as `python -m tests.store.make_fixture`. The sample is a dump in
SQL, so that it can be read in a diff.
"""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from edgectl.control.state import State
from edgectl.control.step import decide
from edgectl.daemon.orders import Orders
from edgectl.daemon.shedding import Shedding
from edgectl.model.feedback import Tally
from edgectl.model.snapshot import Event
from edgectl.store.archive import Slot
from edgectl.store.schema import FORMAT, STATE_FILE
from edgectl.store.store import open_store
from tests.support.decisions import NOON, small_site, snapshot_at

ORDERS = Orders({"solar": None}, (Shedding(Event("dr", NOON + 86400, NOON + 90000, 500.0)),))

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        site, state = small_site(directory), State()
        with open_store(site.state) as store:
            for number, start in enumerate((NOON, NOON + 3600), 1):
                decision, state = decide(snapshot_at(start), state, site)
                store.save(Slot(number, start, start + 3600, decision), state, ORDERS)
            store.meter(
                Tally(NOON, 640.0, 3600.0, 51.2, 52.0, 3600.0, {"jobs": 5.0}, {"jobs": 5.0})
            )
        with closing(sqlite3.connect(Path(directory, STATE_FILE))) as database:
            lines = [*database.iterdump(), f"PRAGMA user_version = {FORMAT};", ""]
    Path(__file__).with_name(f"format-{FORMAT}.sql").write_text("\n".join(lines))

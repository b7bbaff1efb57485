import io

import pytest
from rich.console import Console
from rich.text import Text

from edgectl.model.snapshot import GroupReading
from edgectl.mqtt.outputs.native import decision_payload
from edgectl.simulator.demo.display import Display, Frame, columns, gauge
from edgectl.simulator.demo.subscriber import Announced
from tests.support.closed_loop import run_loop
from tests.support.sites import demo_site


@pytest.fixture(scope="module")
def frame():
    ticks = []
    site = demo_site(
        power_cap=[{"name": "training", "max_power_kw": 300, "work_value_per_hour": 220}]
    )
    run = run_loop(site, 0.6, watch=ticks.append)
    heard = tuple(Announced(**decision_payload(1, tick.decision)) for tick in ticks[::12])
    groups = {"training": GroupReading(200.0, 240.0)}
    return Frame(site, ticks[-1].snapshot, heard, len(heard), run, groups)


@pytest.mark.parametrize(("width", "height"), [(80, 24), (200, 60), (50, 24)])
def test_the_live_view_fits_the_terminal(frame, width, height):
    screen = io.StringIO()
    terminal = {"force_terminal": True, "force_interactive": True, "_environ": {"TERM": "xterm"}}
    with Display(Console(file=screen, width=width, height=height, **terminal), 48) as display:
        display.show(frame, None)
    view = Text.from_ansi(screen.getvalue()).plain.rpartition(" GENERATED DATA ")[2]
    assert len(view.splitlines()) <= height - 3
    assert max(map(len, view.splitlines())) <= width
    for words in (
        "slot 15 of 48",
        "USD/MWh",
        "gpu-room",
        "capped, 40 kW less",
        "Saving against no control",
    ):
        assert words in view


def test_columns_are_scaled_from_the_lowest_price():
    rows = [row.plain for row in columns([(-10, ""), (45, ""), (100, "")], 2)]
    assert rows == [" 100    ▁▁██", " -10  ▁▁████"]


def test_a_gauge_keeps_a_stray_value_on_its_scale():
    assert gauge(22, 20, 24, 5, "20", "24").plain.strip() == "20 ├──●──┤ 24"
    assert gauge(99, 20, 24, 5, "20", "24").plain.strip() == "20 ├────●┤ 24"

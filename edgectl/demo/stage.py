"""Sets the demo up, runs it, and takes all of it down again."""

import json
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event

from rich.console import Console

from edgectl.clock import Clock
from edgectl.config.loader import load_config
from edgectl.demo.audience import Audience
from edgectl.demo.broker import embedded_broker
from edgectl.demo.child import Child
from edgectl.demo.display import Display, Scene
from edgectl.simulator.summary import summary
from edgectl.simulator.wire import Wire

_SPEED = 2000.0  # an hour in 1.8 s
_CURTAIN = datetime(2026, 6, 1, tzinfo=UTC).timestamp()  # a fixed day gives the same world
_PATIENCE_SECONDS = 120.0


def run_demo(slots: int, policy: str, stop: Event) -> None:
    console = Console(highlight=False, markup=False)
    console.print("edgectl demo: a broker, a simulated site and the daemon. The data is generated.")
    with ExitStack() as stack:
        directory = Path(stack.enter_context(TemporaryDirectory(prefix="edgectl-demo-")))
        path = _write_config(directory, policy, stack.enter_context(embedded_broker()))
        config = load_config(path)
        clock = Clock(_SPEED, (_SPEED * time.time() - _CURTAIN) / (_SPEED - 1))
        audience = Audience(config)
        stack.enter_context(audience.link)
        wire = stack.enter_context(Wire(config, clock))
        child = stack.enter_context(Child(path, clock))
        while not audience.online.wait(0.05):
            if stop.is_set():
                return
            _check(child, audience)
        page = f"http://127.0.0.1:{child.page_port()}/"
        console.print(f"Live page: {page}  Broker: 127.0.0.1:{config.mqtt.port}  Ctrl-C stops.")
        with Display(console, slots) as display:
            _play(wire, audience, child, display, stop)
    simulation = wire.simulation
    lines = summary(config, simulation.compare(), simulation.time - simulation.start)
    console.print("", *lines, sep="\n", soft_wrap=True)


def _play(wire: Wire, audience: Audience, child: Child, display: Display, stop: Event) -> None:
    simulation = wire.simulation
    for snapshot in wire.rounds(stop):
        news = audience.take() if audience.count < display.slots else None
        decisions = audience.decisions
        scene = Scene(simulation.site, snapshot, decisions, audience.count, simulation.compare())
        display.show(scene, news)
        if audience.count == display.slots and snapshot.time >= decisions[-1].slot_end.timestamp():
            return
        _check(child, audience)


def _check(child: Child, audience: Audience) -> None:
    child.check()
    if audience.silent_seconds > _PATIENCE_SECONDS:
        raise child.failure(f"has decided nothing for {_PATIENCE_SECONDS:.0f} s")


def _write_config(directory: Path, policy: str, broker_port: int) -> Path:
    site = files("edgectl.demo").joinpath("site.toml").read_text("utf-8")
    state = json.dumps(str(directory / "state"), ensure_ascii=False)
    path = directory / "edgectl.toml"
    path.write_text(
        site.replace("[control]", f'[control]\npolicy = "{policy}"')
        + f'[mqtt]\nhost = "127.0.0.1"\nport = {broker_port}\n'
        + f"[state]\ndirectory = {state}\n[http]\nport = 0\n",
        "utf-8",
    )
    return path

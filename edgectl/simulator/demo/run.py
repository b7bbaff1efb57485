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

from edgectl.config.loader import load_config
from edgectl.simulator.demo.broker import embedded_broker
from edgectl.simulator.demo.display import Display, Frame
from edgectl.simulator.demo.process import DaemonProcess
from edgectl.simulator.demo.subscriber import DecisionSubscriber
from edgectl.simulator.mqtt_site import MqttSite
from edgectl.simulator.score import summary
from edgectl.system.clock import Clock

_SPEED = 2000.0  # an hour in 1.8 s
_START = datetime(2026, 6, 1, tzinfo=UTC).timestamp()  # a fixed day gives the same world
_PATIENCE_SECONDS = 120.0
_SITE_FILES = ("site.toml", "power_cap.toml")


def run_demo(slots: int, policy: str, stop: Event) -> None:
    console = Console(highlight=False, markup=False)
    console.print("edgectl demo: a broker, a simulated site and the daemon. The data is generated.")
    with ExitStack() as stack:
        directory = Path(stack.enter_context(TemporaryDirectory(prefix="edgectl-demo-")))
        path = _write_config(directory, policy, stack.enter_context(embedded_broker()))
        config = load_config(path)
        clock = Clock(_SPEED, (_SPEED * time.time() - _START) / (_SPEED - 1))
        subscriber = DecisionSubscriber(config)
        stack.enter_context(subscriber.link)
        mqtt_site = stack.enter_context(MqttSite(config, clock))
        daemon = stack.enter_context(DaemonProcess(path, clock))
        while not subscriber.online.wait(0.05):
            if stop.is_set():
                return
            _check(daemon, subscriber)
        page = f"http://127.0.0.1:{daemon.page_port()}/"
        console.print(f"Live page: {page}  Broker: 127.0.0.1:{config.mqtt.port}  Ctrl-C stops.")
        with Display(console, slots) as display:
            _play(mqtt_site, subscriber, daemon, display, stop)
    simulation = mqtt_site.simulation
    result = simulation.compare()
    lines = summary(config, result, simulation.time - simulation.start)
    lines.append(
        f"  peak               {result.controlled.peak_kw:,.0f} kW; "
        f"with no control {result.uncontrolled.peak_kw:,.0f}"
    )
    console.print("", *lines, sep="\n", soft_wrap=True)


def _play(
    mqtt_site: MqttSite,
    subscriber: DecisionSubscriber,
    daemon: DaemonProcess,
    display: Display,
    stop: Event,
) -> None:
    simulation = mqtt_site.simulation
    for snapshot in mqtt_site.rounds(stop):
        news = subscriber.take() if subscriber.count < display.slots else None
        decisions = subscriber.decisions
        result, groups = simulation.compare(), simulation.truth(simulation.plant).groups
        frame = Frame(simulation.site, snapshot, decisions, subscriber.count, result, groups)
        display.show(frame, news)
        if (
            subscriber.count == display.slots
            and snapshot.time >= decisions[-1].slot_end.timestamp()
        ):
            return
        _check(daemon, subscriber)


def _check(daemon: DaemonProcess, subscriber: DecisionSubscriber) -> None:
    daemon.check()
    if subscriber.silent_seconds > _PATIENCE_SECONDS:
        raise daemon.failure(f"has decided nothing for {_PATIENCE_SECONDS:.0f} s")


def _write_config(directory: Path, policy: str, broker_port: int) -> Path:
    folder = files("edgectl.simulator.demo")
    site = "".join(folder.joinpath(name).read_text("utf-8") for name in _SITE_FILES)
    state = json.dumps(str(directory / "state"), ensure_ascii=False)
    path = directory / "edgectl.toml"
    path.write_text(
        site.replace("[control]", f'[control]\npolicy = "{policy}"')
        + f'[mqtt]\nhost = "127.0.0.1"\nport = {broker_port}\n'
        + f"[state]\ndirectory = {state}\n[http]\nport = 0\n",
        "utf-8",
    )
    return path

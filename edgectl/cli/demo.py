"""`edgectl demo` and `edgectl simulate`: the daemon against a site that does not exist."""

import signal
from dataclasses import replace
from threading import Event, Thread
from typing import Annotated, Literal

import typer

from edgectl.cli.options import ConfigOption, OriginOption, SpeedOption
from edgectl.system.clock import Clock
from edgectl.system.errors import InputError


def demo(
    slots: Annotated[int, typer.Option(min=1, metavar="N", help="Stop after N hours.")] = 168,
    policy: Annotated[
        Literal["lyapunov", "lookahead"], typer.Option(help="How to decide.")
    ] = "lyapunov",
) -> None:
    """Watch the daemon control a simulated site, in fast time."""
    stop = _stop_on_signal()
    from edgectl.simulator.demo.run import run_demo

    run_demo(slots, policy, stop)


def simulate(
    config: ConfigOption,
    without: Annotated[
        list[str] | None,
        typer.Option(metavar="DEVICE", help="Leave this one to a real device: crac/hall-a."),
    ] = None,
    slots: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after N.")] = None,
    seed: Annotated[int, typer.Option(help="Picks the prices, weather and jobs.")] = 0,
    wrong_model: Annotated[
        bool, typer.Option("--wrong-model", help="Make the site differ from its configuration.")
    ] = False,
    ordinary_life: Annotated[
        bool, typer.Option("--ordinary-life", help="Give the site habits, which the seed picks.")
    ] = False,
    thermostat: Annotated[
        bool, typer.Option("--thermostat", help="Cooling follows temperature_c, not power_kw.")
    ] = False,
    speed: SpeedOption = 1,
    origin: OriginOption = None,
) -> None:
    """Play the configured site on its broker, with generated data."""
    stop = _stop_on_signal()
    from edgectl.config.loader import load_config
    from edgectl.simulator.habit_mix import draw_habits
    from edgectl.simulator.mismatch import EXACT, WRONG
    from edgectl.simulator.mqtt_site import MqttSite
    from edgectl.simulator.session import narrate, real_devices
    from edgectl.system.logs import configure_logging

    if speed != 1 and origin is None:
        raise InputError(
            "--speed needs --origin, so that this and the daemon agree on the time. "
            "Give both the same number, such as the output of `date +%s`"
        )
    configure_logging()
    site = load_config(config)
    mismatch = replace(WRONG if wrong_model else EXACT, thermostat=thermostat)
    if ordinary_life:
        mismatch = replace(mismatch, habits=draw_habits(site, seed))
    real = real_devices(site, without or ())
    with MqttSite(site, Clock(speed, origin or 0.0), seed, mismatch, real) as mqtt_site:
        for line in narrate(site, mqtt_site, slots, stop):
            print(line, flush=True)


def _stop_on_signal() -> Event:
    # Set from another thread, since a handler may interrupt this one while it holds the lock.
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: Thread(target=stop.set).start())
    return stop

"""Orders for the running daemon, sent by MQTT: pauses, events, likely peaks and step tests."""

import math
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from edgectl.cli.options import ConfigOption
from edgectl.model.snapshot import SITE
from edgectl.system.clock import Clock
from edgectl.system.errors import InputError
from edgectl.system.text import printable, quoted

_TIME = "A date and time, local unless it has an offset; or from now: 90s, 30m, 2h, 1d."
_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days"}
_TIME_FIELDS = ("until", "start", "end")

Asset = Annotated[
    str, typer.Argument(help="site, jobs, solar, crac/ZONE, battery/NAME or power_cap/NAME.")
]
Wait = Annotated[
    float, typer.Option(metavar="SECONDS", min=0.1, max=3600, help="For the daemon's reply.")
]


def pause(
    config: ConfigOption,
    asset: Asset = SITE,
    until: Annotated[str | None, typer.Option(metavar="TIME", help=_TIME)] = None,
    wait: Wait = 10,
) -> None:
    """Leave the site, or one asset, at its baseline."""
    _order(config, "pause", wait, asset=asset, until=until)


def resume(config: ConfigOption, asset: Asset = SITE, wait: Wait = 10) -> None:
    """Lift the pause of the site, or of one asset."""
    _order(config, "resume", wait, asset=asset)


def _kw(words: str) -> Any:
    return typer.Option(metavar="KW", min=0, max=1e9, help=words)


def _minutes(words: str) -> Any:
    return typer.Option(metavar="MINUTES", min=0, max=1440, help=words)


def event(
    config: ConfigOption,
    end: Annotated[str, typer.Option(metavar="TIME", help=_TIME)],
    limit_kw: Annotated[float | None, _kw("The most to import.")] = None,
    reduce_kw: Annotated[float | None, _kw("Or else, how much less to import.")] = None,
    baseline_kw: Annotated[float | None, _kw("Less than this; if absent, than no control.")] = None,
    ramp_minutes: Annotated[float | None, _minutes("To come down, and to go back up.")] = None,
    recovery_limit_kw: Annotated[float | None, _kw("The most to import afterwards.")] = None,
    recovery_minutes: Annotated[float | None, _minutes("For which that holds.")] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Now, if absent.")] = None,
    name: Annotated[str | None, typer.Option("--id", help="To amend or cancel it by.")] = None,
    wait: Wait = 10,
) -> None:
    """Announce a demand-response event: hold import under a limit, or reduce it, for a time."""
    terms = {
        "limit_kw": limit_kw,
        "reduce_kw": reduce_kw,
        "baseline_kw": baseline_kw,
        "ramp_minutes": ramp_minutes,
        "recovery_limit_kw": recovery_limit_kw,
        "recovery_minutes": recovery_minutes,
    }
    for key, value in terms.items():
        if math.isnan(value or 0.0):
            raise InputError(f"--{key.replace('_', '-')} should be a number")
    if (limit_kw is None) == (reduce_kw is None):
        raise InputError("give either --limit-kw or --reduce-kw")
    _order(config, "event", wait, id=name, start=start, end=end, **terms)


def cancel(
    config: ConfigOption, name: Annotated[str, typer.Argument(metavar="ID")], wait: Wait = 10
) -> None:
    """Call off a demand-response event."""
    _order(config, "cancel", wait, id=name)


def peak(
    config: ConfigOption,
    start: Annotated[str, typer.Option(metavar="TIME", help=_TIME)],
    end: Annotated[str, typer.Option(metavar="TIME", help=_TIME)],
    chance: Annotated[float, typer.Option(min=0, max=1, help="0 withdraws it.")] = 1,
    name: Annotated[str | None, typer.Option("--id", help="To amend or withdraw it by.")] = None,
    wait: Wait = 10,
) -> None:
    """Announce a time in which the grid may set one of its coincident peaks."""
    if math.isnan(chance):
        raise InputError("--chance should be a number")
    _order(config, "peak", wait, id=name, start=start, end=end, chance=chance)


def step_test(
    config: ConfigOption,
    zone: Annotated[str | None, typer.Argument(help="Without it, every zone.")] = None,
    days: Annotated[float, typer.Option(min=0.01, max=31, help="How long it lasts.")] = 7,
    stop: Annotated[bool, typer.Option("--stop", help="End a running test.")] = False,
    wait: Wait = 10,
) -> None:
    """Move the rooms' setpoints up and down inside their bands, so that they can be fitted."""
    if math.isnan(days):
        raise InputError("--days should be a number")
    _order(
        config,
        "step-test",
        wait,
        zone=zone and zone.removeprefix("crac/"),
        days=0 if stop else days,
    )


def _order(path: Path, verb: str, wait: float, **fields: Any) -> None:
    from edgectl.config.loader import load_config
    from edgectl.daemon.operator import send_command

    config = load_config(path)
    for name in _TIME_FIELDS:
        if fields.get(name) is not None:
            fields[name] = _moment(name, fields[name], config.timezone).isoformat()
    reply = send_command(config, verb, fields, wait)
    lines = [
        f"Paused: {each['asset']}, until {each['until'] or 'resumed'}" for each in reply["pauses"]
    ] or ["Nothing is paused."]
    lines += [
        f"Event {each['id']}: {_asks_for(each)}, {each['start']} to {each['end']}"
        for each in reply["events"]
    ] or ["No event is announced."]
    if reply.get("expected_kw") is not None:
        lines.append(
            f"Of a reduction of {reply['asked_kw']:,.0f} kW, edgectl expects to deliver "
            f"{reply['expected_kw']:,.0f} kW."
        )
    lines += [
        f"Likely peak {each['id']}: {each['chance']:.0%}, {each['start']} to {each['end']}"
        for each in reply.get("peaks", ())
    ] or ["No peak is likely."] * (verb == "peak")
    lines += [
        f"Step test of {each['zone']}, until {each['until']}; then run `edgectl fit`."
        for each in reply.get("step_tests", ())
    ] or ["No step test is running."] * (verb == "step-test")
    if not reply["saved"]:
        lines.append("The daemon cannot write to its disk, so this would not outlive a restart.")
    print("\n".join(map(printable, lines)))


def _asks_for(event: dict[str, Any]) -> str:
    if event["limit_kw"] is None:
        return f"{event['reduce_kw']:g} kW less"
    return f"at most {event['limit_kw']:g} kW"


def _moment(option: str, text: str, zone: ZoneInfo) -> datetime:
    if span := re.fullmatch(r"\+?(\d{1,6}(?:\.\d+)?) ?([smhd])", text.strip()):
        now = datetime.fromtimestamp(Clock().now().wall, UTC)
        return now + timedelta(**{_UNITS[span[2]]: float(span[1])})
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(
            f"--{option} {quoted(text)} should be a time such as 2031-05-04T18:00, or a span "
            "such as 2h"
        ) from None
    if moment.tzinfo:
        return moment
    local = moment.replace(tzinfo=zone)
    if local.utcoffset() != local.replace(fold=1).utcoffset():
        raise InputError(f"--{option} {quoted(text)} falls in a change of clocks; add its offset")
    return local

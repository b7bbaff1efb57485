"""A zone's keys, by whichever of two models the room follows, and what they mean in words.

The paper's equation is kept where it explains the cooling as well as the holding model does. Real
rooms seldom follow it, and then the holding model's values are put in the equation's terms.
"""

import json
import textwrap
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgectl.commissioning.fit import FEWEST_STEPS, KEYS, MOST_STEPS, STEP_TEST, Fit, fit_room
from edgectl.commissioning.fit_excitation import lack_of_excitation
from edgectl.control.assets.room.holding import STEP_SECONDS, Holding, identify
from edgectl.control.assets.room.steps import RoomSteps
from edgectl.model.arrays import Flags
from edgectl.model.times import HOUR
from edgectl.system.errors import InputError
from edgectl.system.text import counted, printable, span

_WIDEST_DOUBT = 0.025  # of the room's draw, on a degree's worth that could have either sign
_LEAST_STORAGE_HOURS = 0.002  # of the IT power, for a degree: about what the air alone holds
_COLDEST_C = -20.0  # outdoors: down to this, the keys still give the room some cooling


class ZoneKeys(NamedTuple):
    remarks: list[str]
    values: dict[str, float | bool]
    doubts: dict[str, float]
    whole: bool  # the servers' own answer to the temperature is in it

    def toml(self, zone: str | None) -> str:
        lines = [f"# {line}" for remark in self.remarks for line in textwrap.wrap(remark, 96)]
        lines.append("[[zone]]")
        if zone:
            lines.append(f"name = {json.dumps(printable(zone), ensure_ascii=False)}")
        for key, value in (self.values | {"fitted": self.whole}).items():
            shown = json.dumps(value if isinstance(value, bool) else float(f"{value:.4g}"))
            doubt = f"  # ± {self.doubts[key]:.2g}" if key in self.doubts else ""
            lines.append(f"{key} = {shown}{doubt}")
        return "\n".join(lines)


def fit_zone(steps: RoomSteps) -> ZoneKeys:
    """Raises InputError, saying what data would help, if this data cannot tell."""
    latest = steps.select(np.arange(len(steps)) >= len(steps) - MOST_STEPS)
    tame = latest.select(~_wild(latest)) if len(latest) >= FEWEST_STEPS else latest
    if len(latest) >= FEWEST_STEPS and (lack := lack_of_excitation(tame)):
        raise InputError(f"{lack}. {STEP_TEST}")
    wild = len(latest) - len(tame)
    usable = len(tame) >= FEWEST_STEPS and tame.it_power_kw.mean() > 0
    holding = identify(tame) if usable else None
    try:
        paper = fit_room(steps)
    except InputError:
        if holding is None:
            raise
        return _holding_keys(holding, tame, wild)
    if holding and not _explains(paper, holding, tame, wild) and not _refusal(holding, tame):
        return _holding_keys(holding, tame, wild)
    hours, _, cooling_gain = paper.values.tolist()
    servers_kw_per_c = None if holding is None or holding.servers_kw_per_c is None else 0.0
    worth = _worth(-1 / cooling_gain, servers_kw_per_c, hours / cooling_gain, latest)
    values, doubts = (
        dict(zip(KEYS, each.tolist(), strict=True)) for each in (paper.values, paper.doubts)
    )
    return ZoneKeys([*paper.evidence(), *worth], values, doubts, servers_kw_per_c is not None)


def _wild(steps: RoomSteps) -> Flags:
    """Readings far outside the usual range. A move of the setpoint lies inside it, however fast."""
    wild = np.zeros(len(steps), bool)
    for values in (steps.first_c, steps.last_c, steps.ambient_c, steps.power_kw, steps.it_power_kw):
        low, high = np.quantile(values, (0.03, 0.97))
        slack = max(high - low, 0.1 * abs(high), 1.0)
        if values is steps.power_kw or values is steps.it_power_kw:  # Both answer a step hard.
            slack = max(3 * high, slack)
        wild |= (values < low - slack) | (values > high + slack)
    return wild


def _explains(paper: Fit, holding: Holding, steps: RoomSteps, wild: int) -> bool:
    """It does not if it took the setpoint's moves for glitches, or a constant for the IT's heat."""
    if (
        paper.glitches > 2 * wild + len(steps) / 200
        or np.ptp(steps.it_power_kw) < holding.it_kw / 100
    ):
        return False
    if holding.servers_kw_per_c is None:  # The room wanders, which only the equation allows for.
        return True
    hours, heat_gain, cooling_gain = paper.values.tolist()
    moved = -np.expm1(-steps.seconds / HOUR / hours)
    settling_c = steps.first_c + (steps.last_c - steps.first_c) / moved
    needed_kw = (steps.ambient_c + heat_gain * steps.it_power_kw - settling_c) / cooling_gain
    as_paper = replace(steps, power_kw=needed_kw)
    misses_kw = np.abs(as_paper.joined(STEP_SECONDS).power_kw - steps.joined(STEP_SECONDS).power_kw)
    close = np.quantile(misses_kw, 0.68) <= 1.3 * holding.error_kw + 0.005 * steps.power_kw.mean()
    implied = identify(as_paper) or holding
    gap_kw = abs(holding.site_kw_per_c - implied.site_kw_per_c) + holding.servers_kw_per_c
    return bool(close and gap_kw <= 2 * holding.site_doubt + 0.2 / cooling_gain)


def _refusal(found: Holding, steps: RoomSteps) -> str | None:
    if found.error_kw > (unchanged_kw := _unchanged_error_kw(steps)):
        return (
            f"the best fit misses the cooling by {found.error_kw:.2g} kW, while assuming no change "
            f"in an hour misses by {unchanged_kw:.2g} kW. Check that all readings belong to this "
            f"room. {STEP_TEST}"
        )
    clear = abs(found.site_kw_per_c) > 2 * found.site_doubt
    if found.cooling_kwh_per_c < found.storage_doubt * (-1.0 if clear else 1.5):
        return (
            "the cooling power does not rise while the room cools down. Check that power_kw is "
            "this room's cooling, and that each row's power applies until the next row. If an "
            "economizer did the cooling, test again in warmer weather"
        )
    widest_kw = _WIDEST_DOUBT * (found.it_kw + steps.power_kw.mean())
    if found.site_doubt > max(abs(found.site_kw_per_c), widest_kw):
        return (
            f"a degree warmer changes the draw by {found.site_kw_per_c:+.2g} ± "
            f"{found.site_doubt:.2g} kW, which does not show which way is cheaper. Four times as "
            f"much data would halve that doubt. {STEP_TEST}"
        )
    return None


def _unchanged_error_kw(steps: RoomSteps) -> float:
    """The RMS error of taking each step's cooling to be what it was an hour before."""
    steps = steps.joined(STEP_SECONDS)
    back = max(round(HOUR / steps.usual_seconds), 1)
    change_kw = steps.power_kw[back:] - steps.power_kw[:-back]
    return float(np.sqrt(np.mean(change_kw**2)))


def _holding_keys(found: Holding, steps: RoomSteps, glitches: int) -> ZoneKeys:
    if refusal := _refusal(found, steps):
        raise InputError(refusal)
    cooling_kw, outdoors_c = float(steps.power_kw.mean()), float(steps.ambient_c.mean())
    share = min(max(found.cooling_per_it_kw, 0.0), 0.9 * cooling_kw / found.it_kw)
    lightest_kw = cooling_kw - share * (found.it_kw - float(steps.it_power_kw.min()))
    steepest = 0.8 * lightest_kw / max(outdoors_c - _COLDEST_C, 10.0)
    per_c = max(min(found.cooling_kw_per_outdoor_c, steepest), cooling_kw / 500)  # 1/b
    kwh_per_c = max(found.kwh_per_c, _LEAST_STORAGE_HOURS * found.it_kw)
    base_kw = cooling_kw - share * found.it_kw - per_c * (outdoors_c - float(steps.mean_c.mean()))
    values: dict[str, float | bool] = {
        **dict(zip(KEYS, (kwh_per_c / per_c, share / per_c, 1 / per_c), strict=True)),
        "thermostat": True,
        "base_cooling_kw": base_kw,
        "site_kw_per_c": found.site_kw_per_c,
        "move_cost_kwh_per_c": max(found.move_cost_kwh_per_c, 0.0),
    }
    evidence = (
        f"Fitted on {span(float(steps.seconds.sum()))} at {steps.ambient_c.min():.0f} to "
        f"{steps.ambient_c.max():.0f} °C outdoors"
        + (f"; {counted(glitches, 'wild step')} left out." if glitches else ".")
        + f" It misses a step's mean cooling of {cooling_kw:.3g} kW by {found.error_kw:.2g} kW RMS."
    )
    worth = _worth(found.site_kw_per_c, found.servers_kw_per_c, kwh_per_c, steps)
    if abs(found.site_kw_per_c) < found.site_doubt:
        worth[0] += " That is within the data's scatter, so it may be the other way round."
    driven = "With thermostat = true, the unit must be sent temperature_c, and not power_kw."
    return ZoneKeys(
        [evidence, *worth, driven],
        values,
        {"site_kw_per_c": found.site_doubt},
        found.servers_kw_per_c is not None,
    )


def _worth(
    kw_per_c: float, servers_kw_per_c: float | None, kwh_per_c: float, steps: RoomSteps
) -> list[str]:
    draw_kw = float((steps.it_power_kw + steps.power_kw).mean())
    side = "Warmer" if kw_per_c < 0 else "Cooler"
    level = (
        f"{side} is cheaper here: each degree {side.lower()} saves {abs(kw_per_c):.3g} kW, "
        f"{abs(kw_per_c) / draw_kw:.1%} of what the room's IT and cooling draw."
    )
    if servers_kw_per_c is None:
        level = (
            f"Each degree {side.lower()} saves {abs(kw_per_c):.3g} kW of cooling. Servers that "
            "draw more when warm may outweigh that, and this data cannot show it. Give a step "
            "test's log with a column setpoint_c, or run `edgectl step-test`."
        )
    elif servers_kw_per_c > 0.05 * abs(kw_per_c):
        level += f" The servers themselves draw {servers_kw_per_c:.3g} kW more for each degree."
    minutes = 60 * kwh_per_c / max(float(steps.power_kw.mean()), 1e-9)
    return [
        level,
        f"A degree of cold stores {kwh_per_c:.3g} kWh, or {minutes:.2g} minutes of cooling.",
    ]

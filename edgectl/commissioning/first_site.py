"""A first site file, from a few figures that an engineer knows by heart."""

import json
import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

from edgectl.config.loader import load_config
from edgectl.config.site import Site
from edgectl.config.urdb import MAX_MB
from edgectl.system.errors import InputError
from edgectl.system.text import read_text

# A guess for an air-cooled hall: cooling takes 0.28 kW for each kW of IT power, and 0.74% of the
# IT power more for each degree outdoors.
_COOLING_PER_IT, _IT_KW_PER_C, _MOST_COOLING_PER_IT = 0.28, 135.0, 0.65
_WEAR_PER_MWH = 10

_CURRENCIES = {
    "GBP": "London", "CHF": "Zurich", "NOK": "Oslo", "SEK": "Stockholm", "DKK": "Copenhagen",
    "PLN": "Warsaw", "CZK": "Prague", "EUR": "Europe/", "AUD": "Australia/", "NZD": "Auckland",
    "CAD": "Toronto|Vancouver|Edmonton|Winnipeg|Halifax", "JPY": "Tokyo", "SGD": "Singapore",
    "INR": "Kolkata",
}  # fmt: skip


@dataclass(frozen=True, slots=True)
class Answers:
    name: str
    timezone: str
    currency: str
    market: str
    tariff: Path | None
    adder_per_mwh: float
    demand_charge: float
    import_limit_kw: float
    it_kw: float
    jobs_kw: float
    solar_kw: float
    battery_kwh: float
    battery_kw: float
    reserve_kwh: float
    gpu_kw: float
    gpu_value_per_hour: float


def usual_currency(timezone: str) -> str:
    """Only a default, which `init` prints."""
    return next((code for code, zones in _CURRENCIES.items() if re.search(zones, timezone)), "USD")


def write_site(path: Path, answers: Answers) -> Site:
    """It is checked before it is written, and replaces no file."""
    text = "\n\n".join(filter(None, _tables(answers, path.parent))) + "\n"
    try:
        with tempfile.NamedTemporaryFile(
            "w", encoding="utf-8", errors="replace", dir=path.parent
        ) as draft:
            draft.write(text)
            draft.flush()
            try:
                site = load_config(Path(draft.name))
            except InputError as error:
                raise InputError(str(error).replace(draft.name, str(path))) from None
        with path.open("x", encoding="utf-8", errors="replace") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already. Name another file with --config") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return site


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _tables(given: Answers, folder: Path) -> list[str]:
    return [
        "# Written by edgectl init. `edgectl check` says how it is understood.",
        _place(given),
        "[control]\nshadow = true  # decide and record, but send no setpoint",
        _market(given, folder),
        _zone(given.it_kw + given.jobs_kw + given.gpu_kw) if given.it_kw else "",
        f"[jobs]\nmax_power_kw = {given.jobs_kw:.10g}" * bool(given.jobs_kw),
        f"[solar]\ncapacity_kw = {given.solar_kw:.10g}" * bool(given.solar_kw),
        _battery(given) * bool(given.battery_kwh),
        _gpus(given) * bool(given.gpu_kw),
    ]


def _place(given: Answers) -> str:
    lines = [
        "[site]",
        f"name = {_quoted(given.name)}",
        f"timezone = {_quoted(given.timezone)}",
        f"currency = {_quoted(given.currency)}",
    ]
    if given.import_limit_kw:
        lines.append(f"import_limit_kw = {given.import_limit_kw:.10g}")
    elif not given.demand_charge:
        lines += [
            "# With no import_limit_kw and no demand charge, stay under the meter's own peak.",
            "backtest_keeps_peak = true",
        ]
    return "\n".join(lines)


def _market(given: Answers, folder: Path) -> str:
    lines = ["[market]", f"kind = {_quoted(given.market)}"]
    if given.tariff:
        lines.append(
            f"urdb_file = {_quoted(os.path.relpath(given.tariff.resolve(), folder.resolve()))}"
        )
    if given.adder_per_mwh:
        lines.append(f"adder_per_mwh = {given.adder_per_mwh:.10g}")
    if given.demand_charge:
        lines.append(f"demand_charge_per_kw_month = {given.demand_charge:.10g}")
    if given.demand_charge or (given.tariff and not _names_interval(given.tariff)):
        lines.append("demand_interval_minutes = 15  # as most utilities have it; see your bill")
    return "\n".join(lines)


def _names_interval(tariff: Path) -> bool:
    return (
        re.search(r'"demand_?window"\s*:\s*[1-9]', read_text(tariff, MAX_MB).content, re.I)
        is not None
    )


def _zone(it_kw: float) -> str:
    cooling_gain = _IT_KW_PER_C / it_kw
    return f"""# All cooling as one room. It is a guess until `edgectl fit` has seen a step test.
[[zone]]
name = "hall"
setpoint_c = 22
tolerance_c = 2
thermostat = true
max_power_kw = {_MOST_COOLING_PER_IT * it_kw:.6g}
time_constant_hours = 3
heat_gain_c_per_kw = {_COOLING_PER_IT * cooling_gain:.4g}
cooling_gain_c_per_kw = {cooling_gain:.4g}
it_share = 1"""


def _battery(given: Answers) -> str:
    return f"""[[battery]]
name = "battery"
capacity_kwh = {given.battery_kwh:.10g}
reserve_kwh = {given.reserve_kwh:.10g}  # kept for backup, and never touched
max_power_kw = {given.battery_kw:.10g}
wear_cost_per_mwh = {_WEAR_PER_MWH}"""


def _gpus(given: Answers) -> str:
    return f"""# Running work that a power cap can slow. The default curve is a cautious one.
[[power_cap]]
name = "gpus"
max_power_kw = {given.gpu_kw:.10g}
work_value_per_hour = {given.gpu_value_per_hour:.10g}  # of the whole group, at full speed"""

"""A device's unit, as a straight line to edgectl's."""

import re
from typing import NamedTuple

_WATTS = {"": 0.001, "k": 1.0, "K": 1.0, "M": 1000.0}  # no "m", which would be milli
_ELECTRIC = re.compile(r"([kKM]?)[wW]([hH]?)")
_PRICE = re.compile(r"([^\s/]*?)\s*(?:/|\bper\s)\s*([kKM]?)[wW][hH]")
_DEGREES = {"C": (1.0, 0.0), "F": (5 / 9, -160 / 9), "K": (1.0, -273.15)}
HUNDREDTHS = frozenset({"c", "¢", "ct", "cent", "cents", "p", "pence", "øre", "öre", "ore", "rp"})
SHARE = "share"  # the unit of a part of a whole, from 0 to 1

_CHOICES = {
    SHARE: '"%", or left out',
    "kW": '"W", "kW" or "MW", or for an energy counter "Wh", "kWh" or "MWh"',
    "kWh": '"Wh", "kWh", "MWh" or "%"',
    "°C": '"°C", "°F" or "K"',
    "per MWh": '"per MWh", "per kWh" or "cents per kWh"',
}


class Conversion(NamedTuple):
    factor: float = 1.0
    offset: float = 0.0
    counter: bool = False  # the device counts energy, and edgectl wants its rate

    def inward(self, value: float) -> float:
        return value * self.factor + self.offset

    def outward(self, value: float) -> float:
        return (value - self.offset) / self.factor


def conversion(unit: str | None, target: str, rating: float = 0.0) -> Conversion:
    """From `unit` to edgectl's `target`, where 100% is `rating`. Raises ValueError."""
    if unit is None:
        return Conversion()
    unit = unit.strip()
    if unit == "%" and rating:
        return Conversion(rating / 100)
    if target in ("kW", "kWh") and (found := _ELECTRIC.fullmatch(unit)):
        is_energy = bool(found[2])
        if is_energy or target == "kW":
            return Conversion(_WATTS[found[1]], counter=is_energy and target == "kW")
    if target == "°C" and (line := _DEGREES.get(re.sub(r"°|DEG|\s", "", unit.upper()))):
        return Conversion(*line)
    if target == "per MWh" and (found := _PRICE.fullmatch(unit)):
        money = found[1].lower()
        if money in HUNDREDTHS or re.fullmatch(r"|[a-z]{3}|[$€£¥]|kr", money):
            return Conversion((10 if money in HUNDREDTHS else 1000) / _WATTS[found[2]])
    raise ValueError(f"unit should be {_CHOICES.get(target, 'left out')}, not {unit!r}")

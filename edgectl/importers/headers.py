"""What a header says: its unit, and by its words what kind of series it may be."""

import re
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from edgectl.config.units import HUNDREDTHS
from edgectl.importers.spelling import Kind
from edgectl.system.text import folded, words_of


class Dimension(Enum):
    PRICE = auto()
    POWER = auto()
    ENERGY = auto()
    TEMPERATURE = auto()


class Unit(NamedTuple):
    """A value times `factor`, plus `offset`, is per MWh, in kW, in kWh or in °C."""

    dimension: Dimension
    name: str
    factor: float = 1.0
    offset: float = 0.0
    currency: str | None = None


DIMENSIONS = {
    Kind.PRICES: (Dimension.PRICE,),
    Kind.LOAD: (Dimension.POWER, Dimension.ENERGY),
    Kind.SOLAR: (Dimension.POWER, Dimension.ENERGY),
    Kind.WEATHER: (Dimension.TEMPERATURE,),
}
_MONEY = "eur|euro|usd|gbp|aud|cad|chf|dkk|nok|sek|nzd|pln|czk|ct|cents?|pence"
_PRICE = re.compile(
    rf"(?:([^\W\d_]*[$€£¥¢]|[^\W\d_]+)?\.?[ _]*(?:/|per|pro)|(?<![a-z])({_MONEY}))[ _-]*([mk])wh",
    re.IGNORECASE,
)
_CENTS = re.compile(
    rf"(?:€|eur|euro|us)?(?:{'|'.join(sorted(HUNDREDTHS))}|cts|snt|c[eé]nt[ie]\w+|rappen|gr)(?:€|eur)?"
)
_WHOLE_MONEY = re.compile(rf"{_MONEY}|\w{{0,3}}[$€£¥]|euros|dollars?|pounds?|kr|kč|zł|ft|fr|lei|rs")
_BRACKETED = re.compile(r"[(\[] *([^()\[\]]*?)\.? *[)\]]")
_TENTHS = re.compile(r"\b0[.,]1 ?(?:°|deg|grad)|\btenths\b", re.IGNORECASE)
_ELECTRIC = re.compile(
    r"(?:([kKMG]|(?<![A-Za-z])[mg])[wW]"
    r"|(?<![^\W_])W(?! +[A-Za-z])|(?<=[_(\[])w|^w(?=h?$))([hH]?)(?![a-zH/²]|[_ ]m2| per)"
)
_DEGREES = re.compile(
    r"(?:[°º˚]\s?|deg(?:rees?)?[ _.]?|[(\[_]|^|^te?mp)([CF])(?![a-z])"
    r"|(celsius|fahrenheit|kelvin|[(\[]K[)\]]|^K$)",
    re.IGNORECASE,
)
_OTHER_UNIT = re.compile(
    r"kva|mva|[(\[] *(?:%|v|a|hz|mm|m/s|km/h|h?pa|w/m.*?|[$€£]|eur|usd) *[)\]]", re.I
)
_SIGNS = {"€": "EUR", "euro": "EUR", "£": "GBP", "p": "GBP", "pence": "GBP"}
_KILO = {"": 0.001, "k": 1.0, "m": 1e3, "g": 1e6}
_LINES = {"C": (1.0, 0.0), "F": (5 / 9, -160 / 9), "K": (1.0, -273.15)}


def _stems(words: str) -> re.Pattern[str]:
    """A word with a star is the start of longer ones. One between two stars may stand anywhere."""
    return re.compile("|".join(words.replace("*", r"\w*").split()))


# For each kind: what marks the whole of it, what marks it at all, and what marks something else.
_EXPORT = "export* feedin *einspeis* ruckspeis* teruglever* received injec* sent sold"
_SUN = "solar* pv* photovolt* generat* *erzeug* produc[et]* yield ertrag output inverter*"
_EXTREME = "min max minimum maximum peak std"
_WORDS = {
    kind: tuple(map(_stems, lists))
    for kind, lists in {
        Kind.PRICES: (
            "total lmp lbmp rrp ahead dayahead",
            "*price* *preis* pris* prix precio prijs spot rate",
            f"congestion loss* intraday mcc mce mcl mghg lzew ew sequence2 {_EXPORT}",
        ),
        Kind.LOAD: (
            "total gesamt* import* grid *bezug* delivered afname",
            "load* usage consum* demand *verbrauch* lastgang* leistung wirk* power energy meter",
            f"{_EXPORT} {_SUN} {_EXTREME} reactive apparent blind* schein* gas water cost* kosten",
        ),
        Kind.SOLAR: ("ac", _SUN, f"dc load* usage consum* *verbrauch* import* {_EXTREME}"),
        Kind.WEATHER: (
            "outdoor outside ambient aussen* oat dry* t2m 2m air luft*",
            "temp* tmp* *temperatur*",
            f"dew* dwp* wet* apparent feel* cell module soil taupunkt* supply return {_EXTREME}",
        ),
    }.items()
}


# Words that do not narrow a meter's column to some part of the site, or to another quantity.
_PLAIN = _stems(
    "[kmg]?wh? in from of the net active real site facility building main* utility electric* "
    "interval average avg mean value wert strom* netz* energie* actual measured "
    "gemessen* regist* reading [0-9]+"
)
_CONTRARY = {
    Kind.LOAD: (
        _stems("export* feedin *einspeis* teruglever* solar pv"),
        _stems("import* *bezug*"),
    ),
    Kind.SOLAR: (_stems("load usage consum* *verbrauch*"), _stems(_SUN)),
}


@lru_cache(maxsize=4096)
def unit_in(text: str) -> Unit | None:
    text = re.sub(r"\b([kKM]) (?=Wh?\b)", r"\1", text[:300].strip())
    if price := _PRICE.search(text):
        return _price_unit(text, price)
    inside = (found for each in _BRACKETED.finditer(text) for found in _ELECTRIC.finditer(each[0]))
    if electric := [*inside] or [*_ELECTRIC.finditer(text)]:  # a name may hold a rating
        prefix, hours = (electric[-1][1] or "").lower(), electric[-1][2].lower()
        name = f"{prefix if prefix == 'k' else prefix.upper()}W{hours}"
        return Unit(Dimension.ENERGY if hours else Dimension.POWER, name, _KILO[prefix])
    if degrees := _DEGREES.search(text):
        letter = (degrees[1] or degrees[2].strip("([")[0]).upper()
        name, (factor, offset) = "K" if letter == "K" else f"°{letter}", _LINES[letter]
        if _TENTHS.search(text):
            name, factor = f"0.1 {name}", factor / 10
        return Unit(Dimension.TEMPERATURE, name, factor, offset)
    return None


def _price_unit(text: str, price: re.Match[str]) -> Unit | None:
    money, energy = price[1] or price[2] or "", "kWh" if price[3].lower() == "k" else "MWh"
    emitted = re.fullmatch(r"k?g|t|lbs?|eq?", money, re.IGNORECASE)
    if emitted or "co2" in folded(text[: price.end()]):
        return None
    money = next(filter(_is_money, (money, *_BRACKETED.findall(text))), "")
    cents = _CENTS.fullmatch(money.lower())
    code = len(money) == 3 and money.isalpha() and not cents and (money.isupper() or price[2])
    currency = _SIGNS.get(money.lower(), money.upper() if code else None)
    factor = (1000.0 if energy == "kWh" else 1.0) / (100 if cents else 1)
    name = f"{money}/{energy}" if money else f"per {energy}"
    return Unit(Dimension.PRICE, name, factor, currency=currency)


def _is_money(word: str) -> bool:
    known = _CENTS.fullmatch(word.lower()) or _WHOLE_MONEY.fullmatch(word.lower())
    return bool(known or re.fullmatch(r"[A-Z]{3}", word))


def has_other_unit(header: str) -> bool:
    return _OTHER_UNIT.search(header[:300]) is not None


def is_price(header: str) -> bool:
    return (unit := unit_in(header)) is not None and unit.dimension is Dimension.PRICE


def likeness(name: str, kind: Kind) -> int:
    """−1 if the name marks something else, 1 if it marks the kind, and 2 if the whole of it."""
    words = _words(name)
    whole, some, other = (any(map(stems.fullmatch, words)) for stems in _WORDS[kind])
    if obis := re.search(r"\b1-\d+:(\d+)\.\d+", name):  # a meter's register: 1 is active import
        whole, other = obis[1] == "1", obis[1] != "1"
    return -1 if other else 2 if whole and (some or kind is not Kind.SOLAR) else int(some)


def is_plain_meter(name: str) -> bool:
    """ "Total Load" is, and "Total IT Load" is not."""
    known = (_PLAIN, *_WORDS[Kind.LOAD][:2])
    return all(any(stems.fullmatch(word) for stems in known) for word in _words(name))


def is_contrary(name: str, kind: Kind) -> bool:
    """Whether it names the opposite flow, and that alone."""
    found = [any(map(stems.fullmatch, _words(name))) for stems in _CONTRARY.get(kind, ())]
    return found == [True, False]


def _words(name: str) -> list[str]:
    return words_of(re.sub(r"(?i)(sequence(?= \d)|feed(?=[ _-]in\b))[ _-]", r"\1", name))

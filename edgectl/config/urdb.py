"""A record of OpenEI's Utility Rate Database, as the keys of `[market]`.

Every field is turned into keys, known to describe no charge, listed as not counted, or refused.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from edgectl.system.errors import InputError
from edgectl.system.text import printable, quoted, read_text

MAX_MB = 4
Keys = dict[str, Any]

_DESCRIPTIVE = frozenset(
    """id label uri revisions approved isdefault utility utilityname eiaid name ratename country
    startdate enddate effectivedate latestupdate supersedes supercedes sector servicetype
    description source sourcereference sourceparent basicinformationcomments energycomments
    demandcomments peakkwcapacitymin peakkwcapacitymax peakkwcapacityhistory peakkwhusagemin
    peakkwhusagemax peakkwhusagehistory mindemand maxdemand minenergy maxenergy voltageminimum
    voltagemaximum voltagecategory phasewiring coincidentrateunit coincidentrateschedule
    fixedchargeeaaddl energytoulabels demandtoulabels""".split()  # noqa: SIM905
)
_NOT_COUNTED = {
    "demandreactivepowercharge": "a charge on reactive power",
    "demandreactpwrcharge": "a charge on reactive power",
    "dgrules": "its rule for export, which [market.export] decides here",
    "usenetmetering": "net metering; [market.export] decides export here",
    **dict.fromkeys(("energyattrs", "demandattrs", "fixedattrs"), "further terms in words"),
    **dict.fromkeys(("energykeyvals", "demandkeyvals", "fixedkeyvals"), "further terms in words"),
}
_DEMAND_UNITS = (
    "demandunits",
    "demandrateunit",
    "demandrateunits",
    "flatdemandunit",
    "flatdemandunits",
)


class _Record:
    """Fields are taken out as they are understood, whatever their case."""

    def __init__(self, path: Path, fields: Keys) -> None:
        self._path = path
        self.names = {name.lower().replace("_", ""): name for name in fields}
        self.left = {key: fields[name] for key, name in self.names.items()}
        for name, value in fields.items():
            if self.left[key := name.lower().replace("_", "")] != value:
                raise self.fault(key, f"is also given as {quoted(name)}, with another value")

    def fault(self, key: str, problem: str) -> InputError:
        return InputError(f"{self._path}: {quoted(self.names.get(key, key))} {problem}")

    def number(self, key: str, value: Any) -> float:
        if type(value) not in (int, float) or not abs(value) < 1e6 or math.isnan(value):
            raise self.fault(key, "should hold numbers, each below a million")
        return float(value)

    def take_number(self, key: str) -> float:
        return self.number(key, self.left.pop(key, None) or 0)

    def take_list(self, key: str, length: int | None = None) -> list[Any]:
        values = self.left.pop(key, None) or []
        if not isinstance(values, list) or (values and length and len(values) != length):
            raise self.fault(key, f"should be a list{f' of {length}' if length else ''}")
        return values

    def take_rates(self, key: str, unit: str) -> list[tuple[float, float | None]]:
        """For each period, the price and what export is paid."""
        rates = []
        for tiers in self.take_list(key):
            if not (isinstance(tiers, list) and tiers and all(isinstance(t, dict) for t in tiers)):
                raise self.fault(key, "should be a list of periods, each a list of tiers")
            prices = {self._tier(key, tier, unit) for tier in tiers}
            if len(prices) > 1:
                raise self.fault(
                    key,
                    "has tiers, whose price depends on the amount. Write the tier that the site "
                    "ends in as [[market.rate]] or [[market.demand]], in place of urdb_file",
                )
            rates.append(prices.pop())
        return rates

    def _tier(self, key: str, tier: Keys, unit: str) -> tuple[float, float | None]:
        if unknown := tier.keys() - {"rate", "adj", "max", "unit", "sell"}:
            raise self.fault(key, f"has {quoted(min(unknown))}, which edgectl does not understand")
        if str(tier.get("unit", unit)).lower() != unit.lower():
            raise self.fault(key, f"has the unit {quoted(str(tier['unit']))}; only {unit} is known")
        if unit == "kWh" and tier.get("rate") is None and tier.get("adj") is None:
            raise self.fault(key, "has a period with no rate")
        price = sum(self.number(key, tier.get(part) or 0) for part in ("rate", "adj"))
        return price, None if tier.get("sell") is None else self.number(key, tier["sell"])

    def periods(self, key: str, row: Any, length: int, count: int) -> list[int]:
        valid = isinstance(row, list) and len(row) == length
        if not (valid and all(type(period) is int and 0 <= period < count for period in row)):
            raise self.fault(key, f"should have rows of {length} periods, from 0 to {count - 1}")
        return list(row)

    def take_windows(self, kind: str, count: int) -> Iterator[tuple[int, Keys]]:
        """Each period's windows, as few as the two schedules allow."""
        months: dict[tuple[int, int, int], dict[str, list[int]]] = defaultdict(dict)
        for days in ("weekday", "weekend"):
            rows = self.take_list(key := f"{kind}{days}schedule", 12)
            if count and not rows:
                raise self.fault(key, "is missing")
            for month, row in enumerate(rows if count else (), 1):
                for period, run in groupby(enumerate(self.periods(key, row, 24, count)), _second):
                    hours = [hour for hour, _ in run]
                    span = months[period, hours[0], hours[-1] + 1]
                    span.setdefault(f"{days}s", []).append(month)
        for (period, start, end), by_days in sorted(months.items()):
            times = {"start": f"{start:02}:00", "end": f"{end:02}:00"}
            if by_days.get("weekdays") == by_days.get("weekends"):
                yield period, times | {"months": by_days["weekdays"]}
            else:
                yield from ((period, times | {"days": d, "months": m}) for d, m in by_days.items())


def _second(pair: tuple[int, int]) -> int:
    return pair[1]


def with_urdb(market: Keys, path: Path) -> Keys:
    """The table `[market]` with the record's charges added to its own."""
    record = _Record(path, _fields(path))
    rates = _energy(record)
    if rates and market.get("rate"):
        raise InputError(f"{path}: has energy rates, and so has [[market.rate]]. Keep one of them")
    if not rates and not market.get("rate") and market.get("kind") == "tariff":
        raise record.fault("energyratestructure", 'is missing, and kind = "tariff" needs a price')
    fuel = enumerate(record.take_list(key := "fueladjustmentsmonthly", 12), 1)
    lists: dict[str, list[Any]] = {
        "rate": rates,
        "adder": [{"months": [m], "per_mwh": 1000 * record.number(key, x)} for m, x in fuel if x],
        "demand": _demand(record),
        "not_counted": [
            f"{words} ({printable(record.names[key])}: {printable(json.dumps(value))[:150]})"
            for key, words in _NOT_COUNTED.items()
            if (value := record.left.pop(key, None))
        ],
    }
    own = {each["name"] for each in market.get("demand", ())}
    if both := own & {each["name"] for each in lists["demand"]}:
        raise InputError(f"{path}: has a charge {min(both)!r}; give [[market.demand]] another name")
    keys = {key: [*market.get(key, ()), *entries] for key, entries in lists.items()}
    sums = {key: market.get(key, 0) + value for key, value in _fixed(record).items()}
    sums["minimum_per_month"] = market.get("minimum_per_month", sums["minimum_per_month"])
    minutes = record.take_number("demandwindow")
    interval = {"demand_interval_minutes": round(minutes)} if minutes else {}
    for key, value in record.left.items():
        if key not in _DESCRIPTIVE and not _is_nothing(value):
            raise record.fault(key, "is a charge or a term that edgectl does not understand")
    return interval | market | keys | sums


def _fields(path: Path) -> Keys:
    try:
        document = json.loads(read_text(path, MAX_MB)[0])
    except (ValueError, RecursionError) as error:
        cause = error if isinstance(error, json.JSONDecodeError) else "it is nested too deeply"
        raise InputError(f"{path}: is not JSON: {cause}") from None
    records = document.get("items", [document]) if isinstance(document, dict) else document
    if not (isinstance(records, list) and len(records) == 1 and isinstance(records[0], dict)):
        raise InputError(f"{path}: should hold one record of the URDB, as OpenEI's getpage gives")
    return records[0]


def _is_nothing(value: Any, depth: int = 0) -> bool:
    parts = (
        value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    )
    return (
        not value if parts is None else depth < 4 and all(_is_nothing(p, depth + 1) for p in parts)
    )


def _energy(record: _Record) -> list[Keys]:
    rates, found = record.take_rates("energyratestructure", "kWh"), []
    for period, window in record.take_windows("energy", len(rates)):
        price, sell = rates[period]
        sold = {} if sell is None else {"export_per_mwh": 1000 * sell}
        found.append(window | {"per_mwh": round(1000 * price, 9)} | sold)
    return found


def _demand(record: _Record) -> list[Keys]:
    timed, flat = (
        record.take_rates(key, "kW") for key in ("demandratestructure", "flatdemandstructure")
    )
    for key in _DEMAND_UNITS:
        if str(unit := record.left.pop(key, None) or "kW").lower() != "kw" and (timed or flat):
            raise record.fault(key, f"is {quoted(str(unit))}; only kW is known")
    found = [
        window | {"name": f"period {period}", "per_kw_month": timed[period][0]}
        for period, window in record.take_windows("demand", len(timed))
    ]
    by_month = record.take_list(key := "flatdemandmonths")
    for period in sorted(set(record.periods(key, by_month, 12, len(flat)))) if flat else ():
        months = [month for month, each in enumerate(by_month, 1) if each == period]
        found.append({"name": "facility", "per_kw_month": flat[period][0], "months": months})
    ratchet = _ratchet(record)
    return [each | ratchet for each in found if each["per_kw_month"]]


def _ratchet(record: _Record) -> Keys:
    share, periods = record.take_number("lookbackpercent"), record.take_number("lookbackrange")
    months = [month for month, used in enumerate(record.take_list("lookbackmonths", 12), 1) if used]
    key = "demandratchetpercentage"
    shares = {record.number(key, each or 0) for each in record.take_list(key)}
    if len(shares) > 1 or (share and shares - {0.0, share}):
        raise record.fault(key, "differs by month, or from lookbackpercent")
    if not (share := share or max(shares, default=0.0)):
        return {}
    keys = {
        "ratchet_percent": 100 * share if share <= 1 else share,
        "ratchet_periods": round(periods) or 11,
    }
    return keys | ({"ratchet_months": months} if months else {})


def _fixed(record: _Record) -> dict[str, float]:
    sums = {"fixed_per_month": 0.0, "fixed_per_day": 0.0, "minimum_per_month": 0.0}
    for kind, key, older in (
        ("fixed", "fixedchargefirstmeter", "fixedmonthlycharge"),
        ("min", "mincharge", "minmonthlycharge"),
    ):
        amount, monthly = record.take_number(key), record.take_number(older)
        unit = str(record.left.pop(f"{kind}chargeunits", None) or "$/month")
        known = {"$/month": ("month", 1.0)}
        known |= (
            {"$/day": ("day", 1.0), "$/year": ("month", 1 / 12)}
            if kind == "fixed"
            else {"$/day": ("month", 365 / 12)}
        )
        if amount and unit not in known:
            raise record.fault(
                f"{kind}chargeunits", f"is {quoted(unit)}; known are {', '.join(known)}"
            )
        per, factor = known[unit] if amount else known["$/month"]
        if amount and monthly and unit == "$/month" and amount != monthly:
            raise record.fault(older, f"differs from {key}; keep one of them")
        sums[f"{'fixed' if kind == 'fixed' else 'minimum'}_per_{per}"] = (
            amount or monthly
        ) * factor
    return sums

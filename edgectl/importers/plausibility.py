"""Values that no site could have, which point to a wrong unit or sign."""

from dataclasses import replace

import numpy as np

from edgectl.config.site import Site
from edgectl.importers.numbers import refuse
from edgectl.importers.series import NAMES, FileSeries
from edgectl.importers.spelling import Kind
from edgectl.importers.timeline import Quantity, TimeSeries
from edgectl.system.errors import InputError

_OUTDOORS_C = (-90, 60)


def checked(kind: Kind, quantity: Quantity, site: Site, cure: str = "") -> Quantity:
    """`cure` says how to name the right unit."""
    column, values, most = quantity.column, quantity.values, site.site.plausible_kw
    if kind is Kind.WEATHER:
        wrong = (values < _OUTDOORS_C[0]) | (values > _OUTDOORS_C[1])
        refuse(column, wrong, f"is not an outdoor temperature. If it is in Fahrenheit, {cure}")
    elif kind is not Kind.PRICES:
        too_much = f"is more than site.plausible_kw, {most:,g} kW. Is the header's unit right?"
        refuse(column, np.abs(values) > most, too_much)
    if kind is Kind.SOLAR:
        standby_kw = 0.02 * max(np.nan_to_num(values).max(initial=0), 50)
        refuse(column, values < -standby_kw, "is negative; it should be the output")
        if (values < 0).any():
            column.table.note("solar power a little below zero was taken as zero.")
            return Quantity(column, np.maximum(values, 0))
    return quantity


def plausible(found: FileSeries, site: Site) -> TimeSeries:
    path, most = found.quantity.column.table.path, site.site.plausible_kw
    if found.form != "counter":
        checked(found.kind, found.quantity, site, "give --unit weather=F")
    values = np.maximum(found.values, 0.0) if found.kind is Kind.SOLAR else found.values
    if found.form != "level" and values.max() > most:
        raise InputError(
            f"{path}: comes to {values.max():,.0f} kW, more than site.plausible_kw. "
            f"Is it in {found.unit.name}?"
        )
    if found.kind is Kind.LOAD and values.max() <= 0:
        raise InputError(f"{path}: shows no import. A meter's import should be above zero")
    return replace(found.series, values={NAMES[found.kind]: values})

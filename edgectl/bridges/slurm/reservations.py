"""The nodes and licences that are set aside, now or later: for maintenance, or for other people."""

import re
from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

from edgectl.bridges.slurm.commands import Commands, SlurmError, settings_in
from edgectl.bridges.slurm.squeue import licences_in
from edgectl.model.times import DAY, HOUR

_PERIODS = {"HOURLY": HOUR, "DAILY": DAY, "WEEKDAY": DAY, "WEEKEND": DAY, "WEEKLY": 7 * DAY}


class Reservation(NamedTuple):
    start: float
    end: float
    nodes: frozenset[str]
    licences: Mapping[str, int]


class Reservations(NamedTuple):
    active: tuple[Reservation, ...] = ()
    coming: tuple[Reservation, ...] = ()
    own: Reservation | None = None  # the power budget's, which Slurm lists a while past its end

    @property
    def nodes_taken(self) -> set[str]:
        return {node for each in self.active for node in each.nodes}

    def licences_taken(self, name: str) -> int:
        return sum(each.licences.get(name, 0) for each in self.active)


def read_reservations(commands: Commands, now: float, own_name: str) -> Reservations:
    return reservations_of(commands.run("scontrol", "-o", "show", "reservation"), now, own_name)


def reservations_of(listing: str, now: float, own_name: str = "") -> Reservations:
    """Slurm lists one that repeats only once, so its next turn is added while it is active."""
    active, coming, own = [], [], None
    for name, table in settings_in(listing, "ReservationName").items():
        try:
            start, end = int(table["StartTime"]), int(table["EndTime"])
            nodes = frozenset(host_names(table["Nodes"]))
        except (KeyError, ValueError):
            raise SlurmError(f"the reservation {name[:50]!r} cannot be read") from None
        reservation = Reservation(start, end, nodes, dict(licences_in(table.get("Licenses", ""))))
        if name == own_name:
            own = reservation
            continue
        if start > now:
            coming.append(reservation)
            continue
        if end > now:
            active.append(reservation)
        for flag in _PERIODS.keys() & table.get("Flags", "").split(","):
            period = _PERIODS[flag]
            coming.append(reservation._replace(start=start + period, end=end + period))
    return Reservations(tuple(active), tuple(coming), own)


def host_names(hostlist: str) -> Iterator[str]:
    """Of a list such as `gpu1,rack[1-2]n[01-04,09]`."""
    for pattern in re.findall(r"(?:[^,\[]|\[.*?\])+", hostlist.removeprefix("(null)")):
        pieces = re.split(r"\[(.*?)\]", pattern)  # every second one was in brackets
        choices = ([*_numbers(piece)] if at % 2 else [piece] for at, piece in enumerate(pieces))
        yield from map("".join, product(*choices))


def _numbers(ranges: str) -> Iterator[str]:
    for span in ranges.split(","):
        first, _, last = span.partition("-")
        for number in range(int(first), int(last or first) + 1):
            yield str(number).zfill(len(first))

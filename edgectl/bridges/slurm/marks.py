"""The note in a job's AdminComment, which tells its owner why it waits.

It is set in one step with the begin time and holds all that is needed to undo it, so a delay can
be ended from Slurm alone. It names the site, so that one bridge leaves another's delays alone.
"""

import re
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from edgectl.model.times import rfc3339


class Why(StrEnum):
    PLAN = "to be planned"
    PRICE = "for cheaper power"
    LIMIT = "for the site's power limit"
    DEADLINE = "for another job's deadline"


class Mark(NamedTuple):
    why: Why
    begin: int
    own_begin: int


_TIME = r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ)"
_LEFT_ALONE = "keeps the start that was set by hand"
_WAITS = re.compile(rf"waits ({'|'.join(Why)}) until {_TIME}; was free to start at {_TIME}")


class Marks:
    def __init__(self, site: str) -> None:
        self._opening = f"[edgectl {site}: "
        self._note = re.compile(rf" ?{re.escape(self._opening)}({_WAITS.pattern}|{_LEFT_ALONE})\]")

    def is_in(self, comment: str) -> bool:
        return bool(self._note.search(comment))

    def delay_in(self, comment: str) -> Mark | None:
        note = self._note.search(comment)
        if not note or not (waits := _WAITS.fullmatch(note[1])):
            return None
        try:
            begin, own_begin = (int(datetime.fromisoformat(waits[n]).timestamp()) for n in (2, 3))
        except ValueError:
            return None
        return Mark(Why(waits[1]), begin, own_begin)

    def says_left_alone(self, comment: str) -> bool:
        return f"{self._opening}{_LEFT_ALONE}]" in comment

    def with_delay(self, comment: str, mark: Mark) -> str:
        until, since = rfc3339(mark.begin), rfc3339(mark.own_begin)
        return self._with(comment, f"waits {mark.why} until {until}; was free to start at {since}")

    def with_left_alone(self, comment: str) -> str:
        return self._with(comment, _LEFT_ALONE)

    def without(self, comment: str) -> str:
        return self._note.sub("", comment)

    def _with(self, comment: str, note: str) -> str:
        theirs, ours = self.without(comment), f"{self._opening}{note}]"
        return f"{theirs} {ours}" if theirs else ours

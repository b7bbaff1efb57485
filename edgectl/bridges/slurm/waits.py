"""How long jobs have lately waited for CPUs and for GPUs."""

import math
from collections import defaultdict, deque
from collections.abc import Container, Sequence

from edgectl.bridges.slurm.resources import Resources
from edgectl.bridges.slurm.rules import Key
from edgectl.bridges.slurm.squeue import Queue, Record
from edgectl.model.times import DAY

_FOR_NODES = ("Resources", "Priority", "Nodes required")
_UNDECIDED = ("None", "BeginTime")  # until the scheduler's next pass
_REMEMBERED_SECONDS = 7 * DAY
_MOST_REMEMBERED = 1000
_QUANTILE, _SAFETY = 0.95, 1.5


def waits_for_nodes(part: Record) -> bool:
    return not part.running and part.reason.startswith(_FOR_NODES)


def awaits_scheduler(part: Record) -> bool:
    return part.reason in _UNDECIDED


class Waits:
    def __init__(self) -> None:
        self._seen = defaultdict[Key, deque[tuple[int, float]]](
            lambda: deque(maxlen=_MOST_REMEMBERED)
        )
        self._free_since: dict[str, float] = {}
        self._started: set[str] = set()
        self.margin_seconds: dict[Key, float] = {}

    def observe(
        self, queue: Queue, resources: Resources, flexible: Container[str], now: float
    ) -> None:
        free_since: dict[str, float] = {}
        waiting: dict[Key, list[float]] = defaultdict(list)
        self._started &= queue.keys()
        for job, parts in queue.items():
            if job in self._started:
                continue
            line, ours = resources.footprint(parts[0]).line, job in flexible
            if starts := [part.start for part in parts if part.running]:
                self._started.add(job)
                if (since := self._since(parts, ours)) is not None:
                    self._seen[line].append((min(starts), max(min(starts) - since, 0.0)))
            elif queued := next(filter(waits_for_nodes, parts), None):
                free_since[job] = self._free_since.get(job, now if ours else 0.0)
                if ours:
                    waiting[line].append(now - max(queued.begin, free_since[job]))
            elif awaits_scheduler(parts[0]) and parts[0].begin <= now:
                free_since[job] = self._free_since.get(job, now if ours else 0.0)
            else:  # It waits for its begin time, a licence or a limit, and not for nodes.
                free_since[job] = now
        self._free_since = free_since
        for line, seen in self._seen.items():
            waiting[line] += (wait for start, wait in seen if start > now - _REMEMBERED_SECONDS)
        self.margin_seconds = {line: _margin(waits) for line, waits in waiting.items() if waits}

    def _since(self, parts: Sequence[Record], ours: bool) -> float | None:
        """From when a job that has started was free to. None if that cannot be told."""
        first = parts[0]
        if first.job in self._free_since:
            return max(first.begin or first.submitted, self._free_since[first.job])
        in_array = first.address != first.job  # its first tasks may have gone unseen
        return None if ours or in_array else first.begin or first.submitted


def _margin(waits: list[float]) -> float:
    """Rounded up by a quarter at most, so that the begin times that hang on it seldom move."""
    seconds = _SAFETY * sorted(waits)[int(_QUANTILE * len(waits))]
    step = 2.0 ** math.floor(math.log2(max(seconds, 4))) / 4
    return math.ceil(seconds / step) * step

"""How long jobs wait for nodes, and where other work is waiting for them now."""

from collections import defaultdict, deque
from collections.abc import Callable, Container, Sequence

from edgectl.bridges.slurm.resources import Key, Resources
from edgectl.bridges.slurm.squeue import Queue, Record
from edgectl.model.times import DAY

_FOR_NODES = ("Resources", "Priority", "Nodes required")
_REMEMBERED_SECONDS = 7 * DAY
_MOST_REMEMBERED = 1000
_QUANTILE, _SAFETY = 0.95, 1.5


class Waits:
    def __init__(self, opted_in: Callable[[Record], bool], settled_seconds: float) -> None:
        """A job that has waited `settled_seconds` is not merely between two scheduling passes."""
        self._opted_in = opted_in
        self._settled_seconds = settled_seconds
        self._seen = defaultdict[Key, deque[tuple[int, float]]](
            lambda: deque(maxlen=_MOST_REMEMBERED)
        )
        self._free_since: dict[str, float] = {}
        self._started: set[str] = set()
        self.margin_seconds: dict[Key, float] = {}
        self.contended: set[Key] = set()

    def observe(
        self, queue: Queue, resources: Resources, delayed: Container[str], now: float
    ) -> None:
        free_since: dict[str, float] = {}
        waiting: dict[Key, list[float]] = defaultdict(list)
        self._started &= queue.keys()
        self.contended = set()
        for job, parts in queue.items():
            pool = resources.footprint(parts[0]).pool
            queued = next(
                (p for p in parts if not p.running and p.reason.startswith(_FOR_NODES)), None
            )
            ours = self._opted_in(parts[0])
            if queued and not ours and now - queued.begin >= self._settled_seconds:
                self.contended.update(
                    resources.footprint(queued._replace(partitions=(name,))).pool
                    for name in queued.partitions
                )
            if job in self._started or job in delayed:
                continue
            if starts := [part.start for part in parts if part.running]:
                self._started.add(job)
                if (since := self._since(parts, ours)) is not None:
                    self._seen[pool].append((min(starts), max(min(starts) - since, 0.0)))
            else:
                # A release sets the begin time back to the submission, so the bridge keeps its own.
                free_since[job] = self._free_since.get(job, now if ours else 0.0)
                if queued and ours:
                    waiting[pool].append(now - max(queued.begin, free_since[job]))
        self._free_since = free_since
        for pool, seen in self._seen.items():
            waiting[pool] += (wait for start, wait in seen if start > now - _REMEMBERED_SECONDS)
        self.margin_seconds = {
            pool: _SAFETY * sorted(waits)[int(_QUANTILE * len(waits))]
            for pool, waits in waiting.items()
            if waits
        }

    def _since(self, parts: Sequence[Record], ours: bool) -> float | None:
        """From when a job that has started was free to. None if that cannot be told."""
        first = parts[0]
        if first.job in self._free_since:
            return max(first.begin or first.submitted, self._free_since[first.job])
        in_array = first.address != first.job  # its first tasks may have gone unseen
        return None if ours or in_array else first.begin or first.submitted

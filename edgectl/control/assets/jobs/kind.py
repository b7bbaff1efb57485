"""Jobs from tick to tick."""

from collections.abc import Iterator, Mapping

from edgectl.config.site import Site
from edgectl.control.assets.contract import AssetKind, Move
from edgectl.control.assets.jobs import estimate
from edgectl.control.assets.jobs.memory import JobsMemory
from edgectl.control.assets.jobs.replay import earlier_use
from edgectl.control.estimation.moment import Moment
from edgectl.model.arrays import total
from edgectl.model.feedback import Position
from edgectl.model.saving import Cause
from edgectl.model.setpoints import Alarm
from edgectl.model.snapshot import JOBS, Snapshot
from edgectl.model.times import HOUR

_NOISE_KWH = 0.01


def _unread(snapshot: Snapshot, site: Site) -> list[str]:
    return [JOBS] if site.jobs and snapshot.jobs is None else []


def _moves(
    memory: JobsMemory, snapshot: Snapshot, positions: Mapping[str, Position], at: Moment
) -> Iterator[Move]:
    if (jobs := snapshot.jobs) is None or not at.site.jobs:
        return
    yield Move(
        JOBS,
        Cause.JOBS,
        drawn_kw=total(jobs.power_kw),
        ordered_kw=estimate.ordered_kw(memory.columns.sent_kw, jobs),
        earlier=earlier_use(memory, at.now),
    )


def _alarms(memory: JobsMemory, snapshot: Snapshot, site: Site) -> Iterator[Alarm]:
    if not (jobs := snapshot.jobs):
        return
    possible_kwh = jobs.max_power_kw * (jobs.deadline - snapshot.time).clip(0) / HOUR
    lacking_kwh = jobs.remaining_kwh - possible_kwh
    if (late := lacking_kwh > _NOISE_KWH).any():
        text = (
            f"{int(late.sum())} of the jobs cannot finish in time, among them "
            f"{jobs.ids[int(lacking_kwh.argmax())]}: a shortfall of "
            f"{lacking_kwh[late].sum():.1f} kWh."
        )
        yield Alarm("job_shortfall", JOBS, text)


DEFERRABLE_JOBS = AssetKind[JobsMemory](
    name="jobs",
    unread=_unread,
    draw=estimate.draw,
    observe=estimate.observe,
    commanded=estimate.commanded,
    moves=_moves,
    alarms=_alarms,
)

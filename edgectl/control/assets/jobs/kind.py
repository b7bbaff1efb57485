"""Jobs from tick to tick."""

from collections.abc import Iterator, Mapping

from edgectl.config.site import Site
from edgectl.control.assets.contract import AssetKind, Move
from edgectl.control.assets.jobs import estimate
from edgectl.control.assets.jobs.memory import JobsMemory
from edgectl.control.assets.room.zones import zones_of
from edgectl.control.estimation.filters import clamp
from edgectl.control.estimation.moment import Moment
from edgectl.model.arrays import total
from edgectl.model.feedback import Position
from edgectl.model.setpoints import Alarm
from edgectl.model.snapshot import JOBS, Snapshot
from edgectl.model.times import HOUR

_NOISE_KWH = 0.01
_SCALES = 0.25, 2.0  # the least and the most that is drawn for a kWh of listed work


def _unread(snapshot: Snapshot, site: Site) -> list[str]:
    return [JOBS] if site.jobs and snapshot.jobs is None else []


def _moves(
    memory: JobsMemory, snapshot: Snapshot, positions: Mapping[str, Position], at: Moment
) -> Iterator[Move]:
    if (jobs := snapshot.jobs) is None or not at.site.jobs:
        return
    owed_kwh, recent = total(memory.columns.behind_kwh), memory.recent
    with_cooling = 1 + total(zones_of(at.site).per_job_kw)
    known = recent.done_kwh > 0 and recent.drawn_kwh > 0
    yield Move(
        JOBS,
        drawn_kw=total(jobs.power_kw),
        ordered_kw=estimate.ordered_kw(memory.columns.sent_kw, jobs),
        owed_kwh=owed_kwh,
        avoided_kwh=(owed_kwh - positions.get(JOBS, Position()).kwh) * with_cooling,
        scale=clamp(recent.drawn_kwh / recent.done_kwh, *_SCALES) if known else 1.0,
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

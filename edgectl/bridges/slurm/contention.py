"""The flexible jobs whose delay saves nothing, since waiting work takes what they leave."""

from collections import Counter
from collections.abc import Iterator, Mapping

from edgectl.bridges.slurm.rules import Key
from edgectl.bridges.slurm.runs import Run, Survey
from edgectl.bridges.slurm.squeue import Queue, Record
from edgectl.bridges.slurm.waits import waits_for_nodes


def contended_jobs(queue: Queue, runs: Mapping[str, Run], survey: Survey) -> set[str]:
    """No more than the waiting work could take, the oldest first.

    Those of the round before count first, for as long as they wait or run. Otherwise one job that
    keeps waiting would free a few more in every round, and in the end all.
    """
    wanted, found = _wanted(queue, runs, survey), set()
    for job in sorted(runs, key=lambda job: (job not in survey.contended, int(job))):
        run = runs[job]
        if job not in survey.contended and (run.power_kw or not _is_due(run, survey)):
            continue
        for key, amount in _leaves(run):
            if amount <= wanted[key]:
                wanted[key] -= amount
                found.add(job)
                break
    return found


def _is_due(run: Run, survey: Survey) -> bool:
    """Whether it would want to run now, but for the bridge."""
    return 0 < run.own_begin <= survey.now and not any(part.held for part in run.parts)


def _leaves(run: Run) -> Iterator[tuple[Key, int]]:
    """A job with GPUs saves their power whoever takes its CPUs."""
    yield run.task.line, (run.task.gpus or run.task.cpus) * run.width
    for name, count in run.parts[0].request.licences:
        yield ("licence", name), count * run.width


def _wanted(queue: Queue, runs: Mapping[str, Run], survey: Survey) -> Counter[Key]:
    """A job that has waited for less than a poll may merely be between two scheduling passes."""
    wanted: Counter[Key] = Counter()
    settled = survey.now - survey.slurm.poll_seconds
    for job in queue.keys() - runs.keys():
        for part in queue[job]:
            if not part.running and part.begin <= settled:
                wanted.update(_lacks(part, survey))
    return wanted


def _lacks(part: Record, survey: Survey) -> dict[Key, int]:
    task = survey.resources.footprint(part)
    width = min(part.tasks, part.throttle or part.tasks, task.width)
    if part.reason == "Licenses":
        return {("licence", name): count * width for name, count in part.request.licences}
    if not waits_for_nodes(part):
        return {}
    shortages = (survey.resources.shortage(part.request, name) for name in part.partitions)
    return {key: (task.gpus if key[0] == "gpus" else task.cpus) * width for key in shortages if key}

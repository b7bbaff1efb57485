"""Which of a scheduler's recorded jobs may be delayed, and what each drew. The bridge's rules."""

from functools import cache

import numpy as np

from edgectl.config.bridges import Slurm
from edgectl.importers.accounting import JobRecords
from edgectl.model.arrays import Floats
from edgectl.model.times import HOUR
from edgectl.system.errors import InputError
from edgectl.system.text import counted, quoted

_MOST_NAMED = 8


def delays_hours(records: JobRecords, slurm: Slurm | None, given_hours: float | None) -> Floats:
    """NaN for the cluster's other work. `given_hours` goes before the site's and the owners'."""
    if slurm and (any(records.partition) or any(records.qos)):
        hours = _by_the_site(records, slurm, given_hours)
    else:
        if slurm:
            records.note("names no partition or QOS, so all of its jobs are taken to be flexible.")
        usual = slurm.delay_hours if slurm and isinstance(slurm.delay_hours, float) else np.inf
        hours = np.full(len(records.ids), usual if given_hours is None else given_hours)
    hours = np.where(records.ended, hours, np.nan)
    if np.isinf(hours).any():
        raise InputError(
            f"{records.path}: has jobs as they ran, with no deadlines. Say by how many hours "
            "their users would let them be delayed, as in --delay 6"
        )
    if unlimited := int((np.isinf(records.limit_seconds) & (hours >= 0)).sum()):
        records.note(f"{counted(unlimited, 'job')} with no time limit cannot be delayed.")
    if np.isnan(records.limit_seconds[hours >= 0]).any():
        records.note(
            "lacks time limits, so run times are taken to be known in advance, and the saving is "
            "too high. Add Timelimit, User and JobName to the export."
        )
    return np.where(np.isinf(records.limit_seconds), np.nan, hours)


def _by_the_site(records: JobRecords, slurm: Slurm, given_hours: float | None) -> Floats:
    """Infinite for a flexible job whose delay nobody has stated."""

    @cache
    def hours_of(partition: str, qos: str, comment: str) -> float:
        partitions = partition.split(",")
        own = slurm.delay_hours_of(partitions, qos, comment)
        if own is None and not slurm.is_flexible(partitions, qos):
            return np.nan
        return next(each for each in (given_hours, own, np.inf) if each is not None)

    hours = np.array(list(map(hours_of, records.partition, records.qos, records.comment)))
    if np.isnan(hours).all():
        names = sorted({*records.partition, *records.qos} - {""})
        raise InputError(
            f"{records.path}: none of its jobs is in a partition or QOS that [slurm] names. It has "
            f"{', '.join(map(quoted, names[:_MOST_NAMED]))}{', …' * (len(names) > _MOST_NAMED)}"
        )
    return hours


def powers_kw(records: JobRecords, slurm: Slurm | None, node_kw: float | None) -> Floats:
    """By the site's `[slurm]`, unless `node_kw` is given. Else a recorded energy goes first."""
    recorded_kw = records.energy_kwh * HOUR / records.seconds
    if slurm and node_kw is None:
        cpus = records.cpus if slurm.cpu_kw else np.zeros(len(recorded_kw))
        nodes = records.nodes if slurm.node_kw else np.zeros(len(recorded_kw))
        counted_kw = slurm.power_kw(cpus, np.nan_to_num(records.gpus), nodes)
        return _known(records, np.where(np.isnan(counted_kw), recorded_kw, counted_kw))
    if node_kw is not None:
        counted_kw = _nodes_taken(records) * node_kw if np.isnan(recorded_kw).any() else recorded_kw
        return _known(records, np.where(np.isnan(recorded_kw), counted_kw, recorded_kw))
    if (lacking := np.isnan(recorded_kw) & records.ended).any():
        raise InputError(
            f"{records.path}: records no energy for {counted(int(lacking.sum()), 'job')}. Give "
            "what a node draws above idle with --node-kw, or for a .swf file a processor"
        )
    return np.nan_to_num(recorded_kw)


def _known(records: JobRecords, power_kw: Floats) -> Floats:
    unknown = np.isnan(power_kw)
    if unknown.all():
        raise InputError(
            f"{records.path}: does not say what its jobs took. Add AllocTRES to sacct's fields. "
            "A .swf file has only processors, so it needs slurm.cpu_kw alone, or --node-kw"
        )
    if unknown.any():
        count, first = (
            counted(int(unknown.sum()), "job"),
            quoted(records.ids[int(unknown.argmax())]),
        )
        records.note(f"left out {count} of unknown size, the first being {first}.")
    return np.where(unknown, 0.0, power_kw)


def _nodes_taken(records: JobRecords) -> Floats:
    """A job takes its share of the most CPUs or GPUs that a node of its partition is seen with."""
    nodes = np.where(np.isnan(records.nodes), records.cpus, records.nodes)
    partition = np.unique(records.partition, return_inverse=True)[1]
    share = np.full(len(nodes), np.nan)
    for taken in (records.cpus, records.gpus):
        per_node, most = taken / np.maximum(nodes, 1), np.zeros(partition.max() + 1)
        np.fmax.at(most, partition, per_node)
        share = np.fmax(share, per_node / np.maximum(most[partition], 1e-9))
    share = np.where(share > 0, share, 1.0)
    if shared := int((share < 1).sum()):
        records.note(f"counted {counted(shared, 'job')} for a share of a node, by CPUs and GPUs.")
    taken_nodes: Floats = nodes * share
    return taken_nodes

"""The one evaluator. Every solver's and agent's score comes from here."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mec_gym.base.arrays import Bools, Floats, frozen
from mec_gym.base.errors import InputError
from mec_gym.model.instance import Instance
from mec_gym.model.plan import Plan


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What a feasible plan costs.

    Attributes:
        tec: beta * delay_s + (1 - beta) * energy_j (section II-B).
        delay_s, energy_j: T and E.
        delay_by_cause_s: Seconds of `local`, `edge`, `upload`, `download`, `program_upload`
            and `generation`.
        energy_by_cause_j: Joules of `local`, `upload` and `program_upload`.
        offload_share: The share of tasks that ran at the edge.
        hit_rate: The share of those whose program was cached; 0 if none was offloaded.
        hit: (M,) bool, offloaded with the program cached.
        task_tec: (M,) float64, each task's TEC; the last includes the result's download.
    """

    tec: float
    delay_s: float
    energy_j: float
    delay_by_cause_s: Mapping[str, float]
    energy_by_cause_j: Mapping[str, float]
    offload_share: float
    hit_rate: float
    hit: Bools = field(repr=False)
    task_tec: Floats = field(repr=False)


def evaluate(instance: Instance, plan: Plan) -> Evaluation:
    """Check the plan's causality and capacity, and break its cost down by cause.

    Raises:
        InputError: If the plan is infeasible, naming the first task at fault.
    """
    check_feasible(instance, plan)
    offload = plan.offload
    hit = offload & cached_tasks(instance, plan)
    at_edge, miss = np.zeros(len(offload) + 2, np.bool_), np.zeros(len(offload) + 1, np.bool_)
    at_edge[1:-1], miss[:-1] = offload, offload > hit
    before, now = at_edge[:-1], at_edge[1:]
    local, upload, download = ~now, now > before, before > now

    used, beta = instance._usage, instance.system.beta
    causes = {
        "local": (local, used.local_s, used.local_j),
        "edge": (now, used.edge_s, None),
        "upload": (upload, used.upload_s, used.upload_j),
        "download": (download, used.download_s, None),
        "program_upload": (miss, used.program_s, used.program_j),
        "generation": (miss, used.generation_s, None),
    }
    delays = np.array([seconds[:, 0] * when for when, seconds, _ in causes.values()])
    spent = {
        cause: joules[:, 0] * when
        for cause, (when, _, joules) in causes.items()
        if joules is not None
    }
    energies = np.array(list(spent.values()))
    delay_s = dict(zip(causes, delays.sum(axis=1).tolist(), strict=True))
    energy_j = dict(zip(spent, energies.sum(axis=1).tolist(), strict=True))
    task_tec = beta * delays.sum(axis=0) + (1 - beta) * energies.sum(axis=0)
    task_tec[-2] += task_tec[-1]
    total_s, total_j = sum(delay_s.values()), sum(energy_j.values())
    offloaded = int(np.count_nonzero(offload))
    return Evaluation(
        tec=beta * total_s + (1 - beta) * total_j,
        delay_s=total_s,
        energy_j=total_j,
        delay_by_cause_s=delay_s,
        energy_by_cause_j=energy_j,
        offload_share=offloaded / len(offload),
        hit_rate=int(np.count_nonzero(hit)) / max(offloaded, 1),
        hit=frozen(hit),
        task_tec=frozen(task_tec[:-1]),
    )


def cached_tasks(instance: Instance, plan: Plan) -> Bools:
    """(M,) x_{i, phi_i}: whether each task finds its program in the cache, wherever it runs."""
    if len(plan.stays) == 0:
        return np.zeros(instance.num_tasks, np.bool_)
    span = instance.num_tasks + 1
    program, start, stop = plan.stays.T
    wanted = instance.program * span + np.arange(instance.num_tasks)
    stay = np.searchsorted(program * span + start, wanted, side="right") - 1
    return (stay >= 0) & (wanted < (program * span + stop)[stay])


def check_feasible(instance: Instance, plan: Plan) -> None:
    """Raise InputError unless the plan meets the two cache constraints of section II-A."""
    if len(plan.offload) != instance.num_tasks:
        raise InputError(
            f"the plan has {len(plan.offload)} tasks but the instance has {instance.num_tasks}"
        )
    program, start, stop = plan.stays.T
    if (program >= instance.num_programs).any():
        raise InputError(
            f"the plan caches program {program.max()}, "
            f"but the programs are numbered 0 to {instance.num_programs - 1}"
        )
    uploaded = (start > 0) & plan.offload[start - 1] & (instance.program[start - 1] == program)
    if not uploaded.all():
        task, culprit = min(zip(start[~uploaded], program[~uploaded], strict=True))
        reason = f"task {task - 1} did not upload it" if task else "the cache starts empty"
        raise InputError(
            f"the plan breaks causality: program {culprit} enters the cache "
            f"before task {task}, but {reason}"
        )
    span, sizes = instance.num_tasks + 1, instance.sizes[program]
    load = np.cumsum(np.bincount(start, sizes, span) - np.bincount(stop, sizes, span))
    if (over := load > instance.system.cache_limit).any():
        task = over.argmax()
        raise InputError(
            f"the plan breaks the cache capacity: before task {task} it holds a size of "
            f"{load[task]:.10g}, and the capacity is {instance.system.cache_capacity:.10g}"
        )

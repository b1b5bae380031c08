"""The one evaluator, which gives every score, and its form for many plans at once."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.core.arrays import Bools, Floats, Ints, frozen
from mec_gym.core.checks import bits
from mec_gym.core.compiling import compiled, without_allocation
from mec_gym.core.errors import InputError
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, UPLOAD
from mec_gym.model.instance import Instance, OneUser
from mec_gym.model.plan import Plan

CAUSES = {  # with their labels in figures
    "local": "Local run",
    "edge": "Edge run",
    "upload": "Input upload",
    "download": "Download",
    "program_upload": "Program upload",
    "generation": "Program generation",
}
# The fields of `Usage` that hold the delay of each cause in turn, and the energy of some causes
_DELAYS = ("local_s", "edge_s", "upload_s", "download_s", "program_s", "generation_s")
_ENERGIES = {"local": "local_j", "upload": "upload_j", "program_upload": "program_j"}
_AMOUNTS = (*_DELAYS, *_ENERGIES.values())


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
    used, beta = instance._usage, instance.system.beta
    spent = np.array([getattr(used, name) for name in _AMOUNTS])[:, :, 0]
    task_tec = np.empty(len(offload) + 1)
    _charge(offload, hit, beta, spent, task_tec)
    totals = spent.sum(axis=1).tolist()
    delay_s = dict(zip(CAUSES, totals[: len(_DELAYS)], strict=True))
    energy_j = dict(zip(_ENERGIES, totals[len(_DELAYS) :], strict=True))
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


def tec_by_cause(beta: float, cost: Evaluation) -> dict[str, float]:
    """Each cause's weighted delay and energy."""
    seconds, joules = cost.delay_by_cause_s, cost.energy_by_cause_j
    return {cause: beta * seconds[cause] + (1 - beta) * joules.get(cause, 0.0) for cause in seconds}


@without_allocation
def _charge(offload: Bools, hit: Bools, beta: float, spent: Floats, task_tec: Floats) -> None:
    """Zero the `_AMOUNTS` that the plan does not incur, and weigh each task's rest.

    The last column is the result's, whose download also counts for the last task.
    """
    before = False
    for task in range(len(task_tec)):
        now = task < len(offload) and offload[task]
        local, miss = not now, now and not hit[task]
        upload, download = now > before, before > now
        delays, energies = (local, now, upload, download, miss, miss), (local, upload, miss)
        seconds = joules = 0.0
        for row in range(len(delays)):
            spent[row, task] *= delays[row]
            seconds += spent[row, task]
        for row in range(len(energies)):
            spent[len(delays) + row, task] *= energies[row]
            joules += spent[len(delays) + row, task]
        task_tec[task], before = beta * seconds + (1 - beta) * joules, now
    task_tec[-2] += task_tec[-1]


def cached_tasks(instance: OneUser, plan: Plan) -> Bools:
    """(M,) x_{i, phi_i}: whether each task finds its program in the cache, wherever it runs."""
    cached = np.zeros(instance.num_tasks, np.bool_)
    first_stays = plan.stays[:, 0].searchsorted(np.arange(instance.num_programs + 1))
    _mark_cached(instance.program, plan.stays, first_stays[:-1].copy(), first_stays[1:], cached)
    return cached


@without_allocation
def _mark_cached(program: Ints, stays: Ints, current: Ints, end: Ints, cached: Bools) -> None:
    """The stays of program j that have not ended are those from `current[j]` to `end[j]`."""
    for task in range(len(program)):
        j = program[task]
        while current[j] < end[j] and stays[current[j], 2] <= task:
            current[j] += 1
        cached[task] = current[j] < end[j] and stays[current[j], 1] <= task


def check_feasible(instance: OneUser, plan: Plan) -> None:
    """Raise InputError unless the plan meets the two cache constraints of section II-A."""
    if (count := len(plan.offload)) != instance.num_tasks:
        raise InputError(f"the plan has {count} tasks but the instance has {instance.num_tasks}")
    stays, system = plan.stays, instance.system
    if len(stays) and stays[-1, 0] >= instance.num_programs:  # they are sorted by program
        raise InputError(
            f"the plan caches program {stays[-1, 0]}, "
            f"but the programs are numbered 0 to {instance.num_programs - 1}"
        )
    load = np.zeros((instance.num_tasks + 1, 2))
    unsent = _follow_stays(instance.program, instance.sizes, plan.offload, stays, load)
    if unsent >= 0:
        culprit, task, _ = stays[unsent]
        reason = f"task {task - 1} did not upload it" if task else "the cache starts empty"
        raise InputError(
            f"the plan breaks causality: program {culprit} enters the cache "
            f"before task {task}, but {reason}"
        )
    if np.count_nonzero(over := load[:, 0] > system.cache_limit):
        task = over.argmax()
        raise InputError(
            f"the plan breaks the cache capacity: before task {task} it holds a size of "
            f"{load[task, 0]:.10g}, and the capacity is {system.cache_capacity:.10g}"
        )


@without_allocation
def _follow_stays(program: Ints, sizes: Floats, offload: Bools, stays: Ints, load: Floats) -> int:
    """The earliest stay that no upload begins, or -1. `load[:, 0]` gets the size held."""
    unsent = -1
    for row in range(len(stays)):
        j, start, stop = stays[row, 0], stays[row, 1], stays[row, 2]
        is_sent = start > 0 and offload[start - 1] and program[start - 1] == j
        if not is_sent and (unsent < 0 or start < stays[unsent, 1]):
            unsent = row
        load[start, 0] += sizes[j]
        load[stop, 1] += sizes[j]
    held = 0.0
    for task in range(len(load)):
        held += load[task, 0] - load[task, 1]
        load[task, 0] = held
    return unsent


def evaluate_many(instance: Instance, offload: ArrayLike, cache: ArrayLike | None = None) -> Floats:
    """Serve `mec_gym.evaluate_many` for a single user."""
    flags = bits("offload", offload, (None, instance.num_tasks))
    hit, is_feasible = hits_of(instance, flags, cache)
    totals = moving_costs(instance.costs.table, flags) + (flags > hit) @ instance.costs.miss
    return np.where(is_feasible, totals, np.inf)


def hits_of(instance: OneUser, offload: Bools, cache: ArrayLike | None) -> tuple[Bools, Bools]:
    """(P, M) which tasks are hits under (P, M, N) caches, and (P,) whether those are feasible."""
    if cache is None:
        return np.zeros_like(offload), np.ones(len(offload), np.bool_)
    held = bits("cache", cache, (*offload.shape, instance.num_programs))
    limit = instance.system.cache_limit
    return _follow_caches(instance.program, instance.sizes, limit, offload, held)


def moving_costs(costs: Floats, offload: Bools) -> Floats:
    """(P,) the part of each offloading's cost that no caching changes."""
    at_edge = np.pad(offload, ((0, 0), (1, 1)))
    before, now = at_edge[:, :-1], at_edge[:, 1:]
    causes = {LOCAL: ~now, EDGE: now, UPLOAD: now > before, DOWNLOAD: before > now}
    return np.sum([when @ costs[:, cause] for cause, when in causes.items()], axis=0)


@compiled
def _follow_caches(
    program: Ints, sizes: Floats, limit: float, offload: Bools, held: Bools
) -> tuple[Bools, Bools]:
    hit, is_feasible = np.zeros(offload.shape, np.bool_), np.ones(len(offload), np.bool_)
    for plan in range(len(offload)):
        for task in range(len(program)):
            load, is_causal = 0.0, True
            for j in range(held.shape[2]):
                if held[plan, task, j]:
                    load += sizes[j]
                    uploaded = task > 0 and offload[plan, task - 1] and program[task - 1] == j
                    is_causal &= uploaded or (task > 0 and held[plan, task - 1, j])
            if load > limit or not is_causal:
                is_feasible[plan] = False
                break
            hit[plan, task] = offload[plan, task] and held[plan, task, program[task]]
    return hit, is_feasible

"""Scoring many plans at once, for searches such as genetic algorithms."""

import reprlib

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.checks import as_array
from mec_gym.base.compiling import compiled
from mec_gym.base.errors import InputError
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from mec_gym.model.instance import Instance
from mec_gym.model.plan import is_binary


def evaluate_many(instance: Instance, offload: ArrayLike, cache: ArrayLike | None = None) -> Floats:
    """Serve `mec_gym.evaluate_many` for a single user."""
    flags = bits("offload", offload, (None, instance.num_tasks))
    held = np.zeros((*flags.shape, 0), np.bool_)
    if cache is not None:
        held = bits("cache", cache, (*flags.shape, instance.num_programs))
    totals, limit = moving_costs(instance.costs.table, flags), instance.system.cache_limit
    _add_misses(instance.costs.table, instance.program, instance.sizes, limit, flags, held, totals)
    return totals


def bits(name: str, values: ArrayLike, shape: tuple[int | None, ...]) -> Bools:
    """A checked array of 0 and 1 as flags. None in the shape is any length."""
    given = as_array(values)
    wanted = tuple(given.shape[0] if n is None and given.ndim else n for n in shape)
    if given.shape != wanted:
        sizes = ", ".join("candidates" if size is None else str(size) for size in shape)
        raise InputError(f"{name} must have the shape ({sizes}), not {given.shape}")
    if not is_binary(given):
        raise InputError(f"{name} must hold only 0 and 1, not {reprlib.repr(values)}")
    return np.ascontiguousarray(given, np.bool_)


def moving_costs(costs: Floats, offload: Bools) -> Floats:
    """(P,) the part of each offloading's cost that no caching changes."""
    at_edge = np.pad(offload, ((0, 0), (1, 1)))
    before, now = at_edge[:, :-1], at_edge[:, 1:]
    causes = {LOCAL: ~now, EDGE: now, UPLOAD: now > before, DOWNLOAD: before > now}
    return np.sum([when @ costs[:, cause] for cause, when in causes.items()], axis=0)


@compiled
def _add_misses(
    costs: Floats,
    program: Ints,
    sizes: Floats,
    limit: float,
    offload: Bools,
    held: Bools,
    totals: Floats,
) -> None:
    for plan in range(len(offload)):
        for task in range(len(program)):
            load, hit, is_causal = 0.0, False, True
            for j in range(held.shape[2]):
                if held[plan, task, j]:
                    load, hit = load + sizes[j], hit or j == program[task]
                    uploaded = task > 0 and offload[plan, task - 1] and program[task - 1] == j
                    is_causal &= uploaded or (task > 0 and held[plan, task - 1, j])
            if load > limit or not is_causal:
                totals[plan] = np.inf
                break
            totals[plan] += (offload[plan, task] and not hit) * costs[task, MISS]

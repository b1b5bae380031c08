"""Turn a plan into the actions that carry it out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym.core.checks import one_of
from mec_gym.core.errors import InputError
from mec_gym.core.models import model_of
from mec_gym.envs.modes import ACTION_MODES
from mec_gym.model.instance import Instance
from mec_gym.model.plan import Plan


def plan_to_actions(instance: Instance, plan: Plan, action_mode: str = "discrete") -> NDArray[Any]:
    """One action per task: (M,) for `discrete`, or (M, 1 + N) for `placement`.

    Placement actions replay any feasible plan exactly. Discrete actions cannot drop a program
    early, so they keep the plan's offloading and all its hits, and may add hits that an
    imperfect plan passed up. An optimal plan costs the same either way.

    Raises:
        InputError: If the plan is infeasible, or if unequal sizes put one of its hits out of
            reach of discrete actions.
    """
    model = model_of(instance)
    hit = model.evaluate(instance, plan).hit
    if one_of("action_mode", action_mode, ACTION_MODES) == "placement":
        bits = np.zeros((instance.num_tasks, 1 + instance.num_programs), np.int8)
        bits[:, 0] = plan.offload
        for program, start, stop in plan.stays.tolist():
            bits[start - 1 : stop - 1, 1 + program] = 1
        return bits

    env = model.env(instance=instance)
    _, info = env.reset(seed=0)
    actions = plan.offload.astype(np.int64)
    for task, wanted in enumerate((*plan.cache[1:], ())):
        if plan.offload[task] and instance.program[task] in wanted:
            spare = [j for j in np.flatnonzero(info["action_mask"][2:]) if j not in wanted]
            if spare:
                actions[task] = 2 + max(spare, key=lambda j: instance.sizes[j])
        info = env.step(actions[task])[4]
        if hit[task] and not info["hit"]:
            raise InputError(
                f"with these unequal sizes, discrete actions lose the plan's hit at task {task}; "
                'use action_mode="placement"'
            )
    return actions

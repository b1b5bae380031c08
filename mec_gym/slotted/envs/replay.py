"""Turn a slotted plan into the actions that carry it out, or play it under a caching rule."""

from typing import Any

import numpy as np

from mec_gym.multiuser.controller import controller_actions
from mec_gym.slotted.envs.env import MecSlottedEnv
from mec_gym.slotted.model.costs import is_choice_slot
from mec_gym.slotted.model.instance import SlottedInstance
from mec_gym.slotted.model.plan import SlottedPlan, check_plan, options_of
from mec_gym.slotted.model.tables import INSTANT


def slotted_actions(instance: SlottedInstance, plan: SlottedPlan, action_mode: str) -> Any:
    """An action per slot, for `caching="agent"`: the controller's, or a dict by agent."""
    (option, held), costs = check_plan(instance, plan), instance.costs
    is_chosen = np.array([is_choice_slot(costs, slot) for slot in range(len(held))])
    asked = np.roll(held, costs.schedule[INSTANT] - 1, axis=0) & is_chosen[:, None, None]
    return controller_actions(option.clip(0), asked, action_mode)


def apply_caching(instance: SlottedInstance, plan: SlottedPlan, rule: str) -> SlottedPlan:
    """The plan's options, as far as they are available under the caches that the rule gives."""
    env = MecSlottedEnv(instance=instance, caching=rule)
    env.reset(seed=0)
    for options in options_of(instance, plan.option).clip(0):
        env.step(options)
    return env.plan

"""The problem: instances, costs, plans, the evaluator and the `MecCache-v0` environment.

The names in `__all__` are the public interface; the modules behind them are not.
"""

import gymnasium

from mec_gym.checks import InputError
from mec_gym.env import MecCacheEnv
from mec_gym.evaluation import Evaluation, evaluate
from mec_gym.generation import generate
from mec_gym.instance import Instance, Program
from mec_gym.instance_file import load_instance, load_instances, save_instance
from mec_gym.observation import ObservationLayout
from mec_gym.plan import Plan
from mec_gym.replay import plan_to_actions
from mec_gym.scenario import Scenario
from mec_gym.shaping import ShapedReward, ShapedVectorReward
from mec_gym.suite import SCENARIOS
from mec_gym.system import System

__all__ = [
    "SCENARIOS",
    "Evaluation",
    "InputError",
    "Instance",
    "MecCacheEnv",
    "ObservationLayout",
    "Plan",
    "Program",
    "Scenario",
    "ShapedReward",
    "ShapedVectorReward",
    "System",
    "evaluate",
    "generate",
    "load_instance",
    "load_instances",
    "plan_to_actions",
    "save_instance",
]

# The environment checks the order of calls itself. Without Gymnasium's two checking wrappers,
# `gymnasium.make` returns an object whose `action_masks()` can be called directly.
gymnasium.register(
    "MecCache-v0",
    entry_point="mec_gym.env:MecCacheEnv",
    vector_entry_point="mec_gym.vector:MecCacheVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)

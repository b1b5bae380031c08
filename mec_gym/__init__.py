"""The problem: instances, costs, plans, the evaluator and the `MecCache-v0` environment.

The names in `__all__` are the public interface; the modules behind them are not.
"""

from typing import TYPE_CHECKING, Any

import gymnasium

from mec_gym import moved
from mec_gym.base.errors import InputError
from mec_gym.envs.env import MecCacheEnv
from mec_gym.envs.observation import ObservationLayout
from mec_gym.envs.physical import PhysicalLayout
from mec_gym.envs.replay import plan_to_actions
from mec_gym.envs.shaping import ShapedReward, ShapedVectorReward
from mec_gym.model.candidates import evaluate_many
from mec_gym.model.evaluation import Evaluation, evaluate
from mec_gym.model.instance import Instance, Program
from mec_gym.model.instance_file import load_instance, load_instances, save_instance
from mec_gym.model.plan import Plan
from mec_gym.model.plan_file import save_plan_csv
from mec_gym.model.system import System
from mec_gym.scenarios.generation import generate
from mec_gym.scenarios.scenario import Scenario
from mec_gym.scenarios.scenario_file import load_scenario, save_scenario
from mec_gym.scenarios.suite import SCENARIOS

if TYPE_CHECKING:
    from mec_gym.traces.importer import Trace, import_trace

__all__ = [
    "SCENARIOS",
    "Evaluation",
    "InputError",
    "Instance",
    "MecCacheEnv",
    "ObservationLayout",
    "PhysicalLayout",
    "Plan",
    "Program",
    "Scenario",
    "ShapedReward",
    "ShapedVectorReward",
    "System",
    "Trace",
    "evaluate",
    "evaluate_many",
    "generate",
    "import_trace",
    "load_instance",
    "load_instances",
    "load_scenario",
    "plan_to_actions",
    "save_instance",
    "save_plan_csv",
    "save_scenario",
]


def __getattr__(name: str) -> Any:
    """Load the trace importer, and pandas with it, only when it is asked for."""
    if name not in ("Trace", "import_trace"):
        return moved.submodules_of(__name__)(name)
    from mec_gym.traces import importer

    return getattr(importer, name)


# The environment checks the order of calls itself. Without Gymnasium's two checking wrappers,
# `gymnasium.make` returns an object whose `action_masks()` can be called directly.
gymnasium.register(
    "MecCache-v0",
    entry_point="mec_gym.envs.env:MecCacheEnv",
    vector_entry_point="mec_gym.envs.vector:MecCacheVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)

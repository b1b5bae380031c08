"""The problem: instances, costs, plans, the evaluator and the environments.

The names in `__all__` are the public interface; the modules behind them are not.
"""

from typing import TYPE_CHECKING, Any

from mec_gym.core.documents import load_instance, load_instances, save_instance
from mec_gym.core.errors import InputError
from mec_gym.core.models import register as _register
from mec_gym.core.scenario_file import load_scenario, save_scenario
from mec_gym.definition import SINGLE as _SINGLE
from mec_gym.envs.env import MecCacheEnv
from mec_gym.envs.observation import ObservationLayout, PhysicalLayout
from mec_gym.envs.shaping import ShapedReward, ShapedVectorReward
from mec_gym.envs.vector import MecCacheVectorEnv
from mec_gym.functions import (
    evaluate,
    evaluate_many,
    generate,
    parallel_env,
    plan_to_actions,
    save_plan_csv,
)
from mec_gym.graph.definition import GRAPH as _GRAPH
from mec_gym.graph.envs.env import MecGraphEnv, MecGraphVectorEnv
from mec_gym.graph.envs.observation import GraphLayout
from mec_gym.graph.model.evaluation import GraphEvaluation
from mec_gym.graph.model.instance import GraphInstance, GraphSystem, TaskGraph
from mec_gym.graph.scenarios import GRAPH_SCENARIOS, GraphScenario
from mec_gym.model.evaluation import Evaluation
from mec_gym.model.instance import Instance, Program
from mec_gym.model.plan import Plan
from mec_gym.model.system import System
from mec_gym.multiuser.users import Server, User
from mec_gym.network.definition import NETWORK as _NETWORK
from mec_gym.network.envs.env import MecNetworkEnv
from mec_gym.network.envs.observation import NetworkLayout
from mec_gym.network.envs.vector import MecNetworkVectorEnv
from mec_gym.network.model.evaluation import NetworkEvaluation
from mec_gym.network.model.instance import Network
from mec_gym.network.model.plan import NetworkPlan
from mec_gym.network.model.system import NetworkSystem
from mec_gym.network.scenarios import NETWORK_SCENARIOS, NetworkScenario
from mec_gym.scenarios.scenario import SCENARIOS, Scenario
from mec_gym.slotted.definition import SLOTTED as _SLOTTED
from mec_gym.slotted.envs.env import MecSlottedEnv, MecSlottedVectorEnv
from mec_gym.slotted.envs.observation import SlottedLayout
from mec_gym.slotted.model.cost_model import Backlog, Budget, CostModel, Limit, Load, Option, Spend
from mec_gym.slotted.model.evaluation import SlottedEvaluation
from mec_gym.slotted.model.instance import SlottedInstance
from mec_gym.slotted.model.plan import SlottedPlan
from mec_gym.slotted.scenarios.scenario import SlottedScenario
from mec_gym.slotted.scenarios.suite import SLOTTED_SCENARIOS
from mec_gym.slotted.scenarios.tasks import Tasks

if TYPE_CHECKING:
    from mec_gym.traces.importer import Trace, import_trace

__version__ = "0.3.0"  # The build and the other three packages read it here.

__all__ = [
    "GRAPH_SCENARIOS",
    "NETWORK_SCENARIOS",
    "SCENARIOS",
    "SLOTTED_SCENARIOS",
    "Backlog",
    "Budget",
    "CostModel",
    "Evaluation",
    "GraphEvaluation",
    "GraphInstance",
    "GraphLayout",
    "GraphScenario",
    "GraphSystem",
    "InputError",
    "Instance",
    "Limit",
    "Load",
    "MecCacheEnv",
    "MecCacheVectorEnv",
    "MecGraphEnv",
    "MecGraphVectorEnv",
    "MecNetworkEnv",
    "MecNetworkVectorEnv",
    "MecSlottedEnv",
    "MecSlottedVectorEnv",
    "Network",
    "NetworkEvaluation",
    "NetworkLayout",
    "NetworkPlan",
    "NetworkScenario",
    "NetworkSystem",
    "ObservationLayout",
    "Option",
    "PhysicalLayout",
    "Plan",
    "Program",
    "Scenario",
    "Server",
    "ShapedReward",
    "ShapedVectorReward",
    "SlottedEvaluation",
    "SlottedInstance",
    "SlottedLayout",
    "SlottedPlan",
    "SlottedScenario",
    "Spend",
    "System",
    "TaskGraph",
    "Tasks",
    "Trace",
    "User",
    "evaluate",
    "evaluate_many",
    "generate",
    "import_trace",
    "load_instance",
    "load_instances",
    "load_scenario",
    "parallel_env",
    "plan_to_actions",
    "save_instance",
    "save_plan_csv",
    "save_scenario",
]


def __getattr__(name: str) -> Any:
    """Load the trace importer, and pandas with it, only when it is asked for."""
    if name not in ("Trace", "import_trace"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from mec_gym.traces import importer

    return getattr(importer, name)


_register(_SINGLE)
_register(_NETWORK)
_register(_SLOTTED)
_register(_GRAPH)

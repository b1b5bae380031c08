"""The public functions that serve both models. Each hands over to that of the model it is given."""

from collections.abc import Sequence
from typing import Any, overload

from mec_gym.base.errors import InputError
from mec_gym.base.files import FilePath
from mec_gym.base.streams import check_seed
from mec_gym.envs import replay
from mec_gym.model import evaluation, instance_file, plan_file
from mec_gym.model.documents import instance_files
from mec_gym.model.evaluation import Evaluation
from mec_gym.model.instance import Instance
from mec_gym.model.plan import Plan
from mec_gym.network.envs.replay import network_actions
from mec_gym.network.model.evaluation import NetworkEvaluation, evaluate_network
from mec_gym.network.model.instance import Network
from mec_gym.network.model.instance_file import load_either, save_network
from mec_gym.network.model.plan import NetworkPlan
from mec_gym.network.model.plan_file import save_network_csv
from mec_gym.network.scenarios.generation import generate_network
from mec_gym.network.scenarios.lookup import either_scenario
from mec_gym.network.scenarios.problem import Either, NetworksLike
from mec_gym.network.scenarios.scenario import NetworkScenario
from mec_gym.scenarios import generation
from mec_gym.scenarios.lookup import ScenarioLike


def generate(scenario: ScenarioLike | None = None, seed: int = 0, **parameters: Any) -> Any:
    """The instance that the seed names: the same one as `env.reset(seed=seed)` plays.

    It is a `Network` if the scenario is a network's, or if a parameter of networks alone is given.

    >>> generate("zipf", seed=1, num_users=3, num_rounds=50)
    <Network of 3 users, 1 servers and 20 programs, over 50 rounds>
    """
    chosen = either_scenario(scenario, **parameters)
    if isinstance(chosen, NetworkScenario):
        return generate_network(chosen, check_seed(seed))
    return generation.generate(chosen, seed)


def load_instance(path: FilePath) -> Any:
    """Read an `Instance` or a `Network`, by the file's format.

    Raises:
        InputError: Naming the file, the place in it and the cause.
    """
    return load_either(path)


def load_instances(path: FilePath) -> tuple[Any, ...]:
    """Read one file, or a folder of them in order of name."""
    return tuple(map(load_either, instance_files(path)))


def save_instance(instance: Either, path: FilePath) -> None:
    """Write an instance or network file, atomically. Loading it gives an equal one."""
    if isinstance(instance, Network):
        save_network(instance, path)
    else:
        instance_file.save_instance(instance, path)


@overload
def evaluate(instance: Instance, plan: Plan) -> Evaluation: ...
@overload
def evaluate(instance: Network, plan: NetworkPlan) -> NetworkEvaluation: ...
def evaluate(instance: Either, plan: Any) -> Evaluation:
    """Check that the plan is feasible, and break its cost down by cause, and by user.

    Raises:
        InputError: If it is not, naming the first task or round at fault.
    """
    if isinstance(instance, Network):
        return evaluate_network(instance, plan)
    return evaluation.evaluate(instance, _single(plan))


def plan_to_actions(
    instance: Either, plan: Plan | NetworkPlan, action_mode: str = "discrete"
) -> Any:
    """The actions that carry out a plan, one per step.

    For a single user they are (M,) with `discrete`, or (M, 1 + N) with `placement`. Placement
    actions replay any feasible plan exactly. Discrete ones keep its offloading and all its hits,
    and may add hits that an imperfect plan passed up.

    For a network they are `MecNetwork-v0`'s (R, U + S * N), or with `parallel` a dict per round
    for `parallel_env(caching="agent")`. Both replay it exactly.

    Raises:
        InputError: If the plan is infeasible, or if unequal sizes put one of a single user's hits
            out of reach of discrete actions.
    """
    if isinstance(instance, Network):
        return network_actions(instance, plan, action_mode)  # type: ignore[arg-type]
    return replay.plan_to_actions(instance, _single(plan), action_mode)


def save_plan_csv(instance: Either, plan: Plan | NetworkPlan, path: FilePath) -> None:
    """One row per task: its program, where it ran, `hit`, its TEC and the cache before it."""
    if isinstance(instance, Network):
        save_network_csv(instance, plan, path)  # type: ignore[arg-type]
    else:
        plan_file.save_plan_csv(instance, _single(plan), path)


def parallel_env(
    scenario: ScenarioLike | None = None,
    instance: NetworksLike | None = None,
    caching: str = "lru",
    *,
    dict_observation: bool | Sequence[str] = True,
    **arguments: Any,
) -> Any:
    """`MecNetwork-v0` as a PettingZoo `ParallelEnv`, with that one's arguments. It needs `multi`.

    The agents `user_0`, ... each choose a place. Each sees the servers' and programs' blocks,
    which its cell could broadcast, and its own task; `layout` reads that. It comes as
    `{"observation": ..., "action_mask": ...}`, or bare with `dict_observation=False`. A user pays
    its own delay and energy, and an equal share of the caches' changes.

    With `caching="agent"`, the agents `server_0`, ... each choose a bit per program, and pay for
    their own changes instead. A server sees the broadcast blocks, then a one-hot of itself, and
    then log(1 + the tasks in its cell that need program j now). It has no mask; its request is
    repaired as the controller's is.

    The rewards of all agents sum to minus the TEC. `state()` is the controller's observation.
    """
    try:
        from mec_gym.network.envs.parallel import MecParallelEnv
    except ModuleNotFoundError as error:
        if error.name != "pettingzoo":
            raise
        raise InputError('parallel_env needs PettingZoo: pip install ".[multi]"') from None
    return MecParallelEnv(
        caching, dict_observation, scenario=scenario, instance=instance, **arguments
    )


def _single(plan: Any) -> Plan:
    if isinstance(plan, NetworkPlan):
        raise InputError("a single user's instance needs a Plan, not a NetworkPlan")
    return plan

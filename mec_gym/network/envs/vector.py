"""Many networks stepped by one compiled call."""

from collections.abc import Sequence
from typing import Any

from gymnasium.vector import AutoresetMode

from mec_gym.core.checks import whole
from mec_gym.core.lookup import ScenarioLike
from mec_gym.core.problem import InstancesLike, problem_in
from mec_gym.envs.modes import Modes
from mec_gym.envs.vector import EngineVectorEnv
from mec_gym.network.envs.engine import NetworkEngine


class MecNetworkVectorEnv(EngineVectorEnv):
    """What `gymnasium.make_vec("MecNetwork-v0", n)` gives: n copies of `MecNetworkEnv`.

    It takes that class's arguments. Seeds and `autoreset_mode` are as in `MecCacheVectorEnv`.

    >>> import gymnasium, mec_gym
    >>> envs = gymnasium.make_vec("MecNetwork-v0", 8, num_users=2, caching="lru")
    >>> envs.reset(seed=0)[0].shape, envs.action_masks().shape
    ((8, 95), (8, 4))
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        instance: InstancesLike | None = None,
        caching: str = "agent",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        *,
        observation_mode: str = "costs",
        dict_observation: bool | Sequence[str] = False,
        **parameters: Any,
    ) -> None:
        modes = Modes(observation_mode=observation_mode, dict_observation=dict_observation)
        problem = problem_in("network", scenario, instance, **parameters)
        engine = NetworkEngine(problem, modes, caching, whole("num_envs", num_envs, 1))
        super().__init__(engine, autoreset_mode, render_mode)

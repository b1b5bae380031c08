"""The vector form of `MecCache-v0`. Stored data sets name this module."""

from mec_gym.core.vector import EngineVectorEnv
from mec_gym.envs.engine import ChainEngine


class MecCacheVectorEnv(EngineVectorEnv):
    """What `gymnasium.make_vec("MecCache-v0", n)` gives: n copies of `MecCacheEnv`.

    It takes that class's arguments, and plays the same episodes: `reset(seed=s)` gives
    environment i the seed s + i. `autoreset_mode` is `NEXT_STEP` by default, as in Gymnasium;
    with `SAME_STEP`, `info["final_obs"]` and `info["final_info"]` hold the ended step.
    `max_episode_steps` truncates an episode after that many steps.

    >>> import gymnasium, mec_gym
    >>> envs = gymnasium.make_vec("MecCache-v0", 8)
    >>> envs.reset(seed=0)[0].shape, envs.action_masks().shape
    ((8, 59), (8, 8))
    """

    _engine_class = ChainEngine

"""The vector form of `MecNetwork-v0`. Stored data sets name this module."""

from mec_gym.core.vector import EngineVectorEnv
from mec_gym.network.envs.engine import NetworkEngine


class MecNetworkVectorEnv(EngineVectorEnv):
    """What `gymnasium.make_vec("MecNetwork-v0", n)` gives: n copies of `MecNetworkEnv`.

    It takes that class's arguments, and those that `MecCacheVectorEnv` adds.

    >>> import gymnasium, mec_gym
    >>> envs = gymnasium.make_vec("MecNetwork-v0", 8, num_users=2, caching="lru")
    >>> envs.reset(seed=0)[0].shape, envs.action_masks().shape
    ((8, 95), (8, 4))
    """

    _engine_class = NetworkEngine
    _engine: NetworkEngine

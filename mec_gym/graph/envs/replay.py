"""Play the offloading of a plan for task graphs under a caching rule."""

import numpy as np

from mec_gym.graph.model.instance import GraphInstance
from mec_gym.model.instance import Instance
from mec_gym.model.plan import Plan
from mec_gym.network.envs.replay import apply_caching_to_one_user


def apply_caching(instance: GraphInstance, plan: Plan, rule: str) -> Plan:
    """A rule sees only the order of the programs, so any chain in that order gets its caches."""
    ones = np.ones(instance.num_tasks)
    chain = Instance(
        system=instance.system,
        programs=instance.programs,
        program=instance.program,
        input_bits=ones,
        cycles=ones,
        channel_gain=ones,
        result_bits=1,
        result_channel_gain=1,
    )
    return apply_caching_to_one_user(chain, plan, rule)

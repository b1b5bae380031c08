import numpy as np
import pytest

from mec_gym import Network, NetworkPlan, Plan, generate
from mec_gym.multiuser.caching import CACHING, apply_caching_to_one_user
from mec_gym.network.envs.env import apply_caching


@pytest.mark.parametrize("rule", CACHING[1:])
def test_a_rule_gives_one_user_the_caches_that_it_gives_a_network_of_that_user(rule):
    chain = generate(seed=1, num_tasks=60, program_size=[1, 1, 2, 0.5, 0, 9])
    offload = np.random.default_rng(0).random(60) < 0.7
    played = apply_caching(Network.from_instance(chain), NetworkPlan(offload[:, None]), rule)
    ours = apply_caching_to_one_user(chain, Plan(offload, [()] * 60), rule)
    assert ours == Plan(offload, played.held[:, 0])
    assert played.held.any() == (rule != "none")

import numpy as np
import pytest
from support import rows

import mec_gym
from mec_bench import compare
from mec_gym import generate

# Pinned at release: a change to any of these needs a new suite version and environment id.
FINGERPRINTS = {
    "paper": ("925fdb3d484ce904", "917a84a7b95589d6"),
    "pipeline": ("366b8825e9c461cf", "3c80456595a533df"),
    "zipf": ("74516311fcf56b2e", "1164be9029385dbc"),
    "drift": ("6c38ee45f03f8aea", "3f3680e4368d0266"),
    "weak-channel": ("7e14746913d54152", "4acd089730a72d78"),
    "mixed-sizes": ("a42c60571a7e61b3", "5e26cd7655887fb5"),
    "lookahead": ("925fdb3d484ce904", "917a84a7b95589d6"),
    "many-programs": ("3768ea9e7b509568", "d093b9d4aaf6405d"),
    "shuffled": ("d25bdf067ad61776", "98f2eeafe965dc12"),
}
CHECKSUMS = (751194.561, -87.445515)


@pytest.mark.parametrize("name", mec_gym.SCENARIOS)
def test_the_suites_instances_never_change(name):
    seeds = (1_000_000, 1_000_099)
    assert tuple(generate(name, seed).fingerprint() for seed in seeds) == FINGERPRINTS[name]


def test_observations_and_rewards_never_change():
    env = mec_gym.MecCacheEnv("mixed-sizes", lookahead=1)
    env.reset(seed=0)
    steps = [env.step(task % 9) for task in range(400)]
    checksum = sum(step[0].astype(float) @ np.arange(len(step[0])) for step in steps)
    assert (checksum, sum(step[1] for step in steps)) == pytest.approx(CHECKSUMS, rel=1e-6)


@pytest.mark.parametrize("name", mec_gym.SCENARIOS)
@pytest.mark.slow
def test_each_optimum_mixes_both_sides_and_beats_the_trivial_policies(name):
    agents = rows(compare(["optimal", "local", "lru", "greedy"], scenario=name, episodes=4), name)
    assert 0.3 < agents.pop("optimal")["offload_share"] < 0.95
    assert min(row["gap"] for row in agents.values()) > 0.25

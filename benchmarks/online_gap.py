"""How far `informed` is above a network's online bound: python benchmarks/online_gap.py SCENARIO

The bound does not share an episode's luck, so the plain gap is noisy. The bound's penalties cancel
most of that luck, and their mean is zero for an online policy, apart from the very deepest fades.
So the policy's TEC with its penalties estimates the same gap more closely.
"""

import sys

import numpy as np
from network_features import FIRST_SEED

import baselines
import mec_gym
from mec_gym.network.scenarios import NETWORK_SCENARIOS
from oracle.network.state_space import state_space
from oracle.online.bounds.networks import least_penalized_cost, penalties

EPISODES = 100


def episode(scenario: mec_gym.NetworkScenario, seed: int) -> tuple[float, float, float]:
    """The policy's TEC, the same with its penalties, and the episode's term of the bound."""
    network = mec_gym.generate(scenario, seed)
    space = state_space(network, sees_future=False) or sys.exit("the exact program cannot hold it")
    penalty = penalties(scenario, network, seed, space)
    plan = baselines.play(baselines.InformedForesight(scenario), network)
    caches = np.array([space.held(column) for column in range(space.num_caches)])
    columns = [(caches == held).all(axis=(1, 2)).argmax() for held in plan.held]
    sources = np.pad(plan.place, ((1, 0), (0, 0)))  # In the suite, no user is ever idle.
    states = zip(penalty, sources, [*columns, 0], strict=True)
    paid = sum(own[range(len(source)), source, column].sum() for own, source, column in states)
    tec = mec_gym.evaluate(network, plan).tec
    return tec, tec + paid, least_penalized_cost(network, space, penalty)


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in NETWORK_SCENARIOS:
        sys.exit(f"choose one of: {', '.join(NETWORK_SCENARIOS)}")
    seeds = range(FIRST_SEED, FIRST_SEED + EPISODES)
    *costs, bound = np.transpose([episode(NETWORK_SCENARIOS[sys.argv[1]], s) for s in seeds])
    print(f"Online bound: {bound.mean():.2f}")
    for name, cost in zip(("TEC", "TEC with penalties"), costs, strict=True):
        gap = (cost - bound) / bound.mean()
        error = gap.std(ddof=1) / np.sqrt(EPISODES)
        print(f"{name}: {cost.mean():.2f}, at most {cost.max():.2f};", end=" ")
        print(f"gap {gap.mean():.1%} with a standard error of {error:.1%}")

"""The speed of the network's exact program and environments, in processor time."""

import functools
import statistics
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from processes import processor_seconds

import mec_gym
import oracle

SEED = 1_000_000
ROUNDS = 7


def stepper(env: Any, steps: int) -> Callable[[], None]:
    """Random actions drawn beforehand, resets included."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(100)]
    is_vector = hasattr(env, "num_envs")

    def run() -> None:
        env.reset(seed=0)
        for step in range(steps):
            ended = env.step(actions[step % 100])[2]
            if not is_vector and ended:
                env.reset()

    run()
    return run


def taking_turns(*runs: Callable[[], None]) -> np.ndarray:
    return np.median([[processor_seconds(run) for run in runs] for _ in range(ROUNDS)], axis=0)


def exact(users: int, servers: int) -> dict[str, float]:
    """The median of three networks of 100 rounds and 6 programs."""
    oracle.solve(mec_gym.generate(num_users=2, num_rounds=2))
    scenario = mec_gym.NetworkScenario(
        num_users=users, num_servers=servers, mobility="moving", public_share=0.5
    )
    drawn = (mec_gym.generate(scenario, SEED + run) for run in range(3))
    solves = (functools.partial(oracle.solve, network, "dp") for network in drawn)
    return {"seconds": statistics.median(map(processor_seconds, solves))}


def environments() -> dict[str, float]:
    """Tasks per second."""
    tasks = 40_000
    single, network, vector = tasks / taking_turns(
        stepper(gymnasium.make("MecCache-v0"), tasks),
        stepper(gymnasium.make("MecNetwork-v0", num_users=8), tasks // 8),
        stepper(gymnasium.make_vec("MecNetwork-v0", 50, num_users=8), tasks // 400 + 1),
    )
    return {"single": single, "network": network, "vector": vector}


def step_microseconds() -> dict[str, float]:
    counts, steps = (10, 100, 1000), 500
    seconds = taking_turns(
        *(stepper(gymnasium.make("MecNetwork-v0", num_users=n), steps) for n in counts)
    )
    return {f"users_{n}": 1e6 * each / steps for n, each in zip(counts, seconds, strict=True)}

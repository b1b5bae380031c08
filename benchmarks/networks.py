"""Measure the network's speeds in docs/performance.md. `speed.py networks` runs this too."""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np

import mec_gym
import oracle

Row = tuple[str, str]  # work, measured
SEED = 1_000_000
ROUNDS = 7


def cpu_seconds(function: Callable[..., Any], *arguments: Any) -> float:
    started = time.process_time()
    function(*arguments)
    return time.process_time() - started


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
    return np.median([[cpu_seconds(run) for run in runs] for _ in range(ROUNDS)], axis=0)


def exact() -> Iterator[Row]:
    oracle.solve(mec_gym.generate(num_users=2, num_rounds=2))
    for users, servers in [(8, 1), (10, 1), (3, 2), (1, 3)]:
        scenario = mec_gym.NetworkScenario(
            num_users=users, num_servers=servers, mobility="moving", public_share=0.5
        )
        drawn = (mec_gym.generate(scenario, SEED + run) for run in range(3))
        seconds = statistics.median(cpu_seconds(oracle.solve, each, "dp") for each in drawn)
        yield (
            f"Exact network, 100 rounds, 6 programs; users {users}, servers {servers}",
            f"{seconds:.2f} s",
        )


def environments() -> Iterator[Row]:
    tasks = 40_000
    single, network, vector = taking_turns(
        stepper(gymnasium.make("MecCache-v0"), tasks),
        stepper(gymnasium.make("MecNetwork-v0", num_users=8), tasks // 8),
        stepper(gymnasium.make_vec("MecNetwork-v0", 50, num_users=8), tasks // 400 + 1),
    )
    for work, seconds in [
        ("`MecNetwork-v0`, 8 users", network),
        ("Its vector form, 50 wide", vector),
    ]:
        yield work, f"{tasks / seconds:,.0f} tasks/s; {single / seconds:.1f} times `MecCache-v0`"
    counts = (10, 100, 1000)
    seconds = taking_turns(
        *(stepper(gymnasium.make("MecNetwork-v0", num_users=n), 500) for n in counts)
    )
    each = ", ".join(f"{2e3 * s:,.0f}" for s in seconds)
    yield "A step with 10, 100 and 1,000 users", f"{each} µs"


def networks() -> Iterator[Row]:
    yield from exact()
    yield from environments()


if __name__ == "__main__":
    for row in networks():
        print(*row, sep=": ")

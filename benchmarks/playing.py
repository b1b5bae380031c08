"""The speed of playing: the environments, the `adaptive` policy, and rendered frames.

Times are the processor's, after compiling. Rivals take turns, and each gives its median round.
"""

import time
from collections.abc import Callable

import gymnasium
import numpy as np
from processes import processor_seconds

import baselines
import mec_gym

SEED = 1_000_000
WIDTH = 1024


def single_environment() -> dict[str, float]:
    return _beside_cartpole(_single_rate)


def vector_environment() -> dict[str, float]:
    """At a width of 1,024, beside CartPole's native vector form."""
    return _beside_cartpole(_vector_rate)


def adaptive() -> dict[str, float]:
    """Seconds for an episode of the paper's scenario, and a constant policy's."""
    return _beside_constant(mec_gym.generate(seed=SEED))


def adaptive_many_programs() -> dict[str, float]:
    """The same with 5,000 programs of Zipf popularity, and room for 100."""
    size = {"num_programs": 5_000, "cache_capacity": 100}
    return _beside_constant(mec_gym.generate(seed=SEED, workload="zipf", **size))


def frame() -> dict[str, float]:
    """Mean seconds per `rgb_array` frame over an episode of the paper's scenario."""
    env = gymnasium.make("MecCache-v0", render_mode="rgb_array")
    _, info = env.reset(seed=SEED)
    env.action_space.seed(0)
    started, frames, done = time.process_time(), 1, False
    env.render()
    while not done:
        _, _, done, _, info = env.step(env.action_space.sample(info["action_mask"].astype(np.int8)))
        env.render()
        frames += 1
    return {"seconds": (time.process_time() - started) / frames}


def _in_turns(rounds: int, *rivals: Callable[[], float]) -> list[float]:
    return np.median([[measure() for measure in rivals] for _ in range(rounds)], axis=0).tolist()


def _beside_cartpole(rate: Callable[[str], float]) -> dict[str, float]:
    ours, theirs = _in_turns(7, lambda: rate("MecCache-v0"), lambda: rate("CartPole-v1"))
    return {"steps_per_second": ours, "times_cartpole": ours / theirs}


def _single_rate(name: str) -> float:
    """Random actions drawn beforehand, resets included."""
    env = gymnasium.make(name)
    actions = np.random.default_rng(0).integers(env.action_space.n, size=40_000).tolist()
    env.reset(seed=0)

    def play() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return len(actions) / processor_seconds(play)


def _vector_rate(name: str) -> float:
    """The same, over four whole episodes of 400 tasks and their resets."""
    envs = gymnasium.make_vec(name, WIDTH, vectorization_mode="vector_entry_point")
    batches = np.random.default_rng(0).integers(envs.single_action_space.n, size=(1604, WIDTH))
    envs.reset(seed=0)

    def play() -> None:
        for batch in batches:
            envs.step(batch)

    return batches.size / processor_seconds(play)


def _beside_constant(instance: mec_gym.Instance) -> dict[str, float]:
    def episode_seconds(agent: object) -> float:
        return processor_seconds(lambda: baselines.play(agent, instance))

    baselines.play(baselines.Adaptive(), mec_gym.generate(num_tasks=20))  # which compiles
    seconds, constant_seconds = _in_turns(
        3,
        lambda: episode_seconds(baselines.Adaptive()),
        lambda: episode_seconds(lambda observation, action_mask: 1),
    )
    return {"seconds": seconds, "times_constant": seconds / constant_seconds}

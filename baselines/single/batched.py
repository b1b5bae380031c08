"""The simplest agents playing many episodes side by side, which keeps `compare` quick.

Each makes the same decisions as its one-episode form.
"""

import functools
import time
from collections.abc import Callable, Sequence

import numpy as np

from baselines.playing import Episode
from mec_gym import ObservationLayout, Plan, Scenario
from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.core.streams import Stream, generator
from mec_gym.envs.observation import CACHED, RECENCY
from mec_gym.envs.vector import MecCacheVectorEnv

# From observations, masks, and each episode's next draw from its agent's generator.
BatchPolicy = Callable[[Singles, Bools, Floats], Ints]


def local(observations: Singles, masks: Bools, draws: Floats) -> Ints:
    """As `baselines.local`."""
    return np.zeros(len(masks), np.int64)


def lru(observations: Singles, masks: Bools, draws: Floats) -> Ints:
    """As `baselines.lru`."""
    _, programs, _ = ObservationLayout.of(observations, masks).split(observations)
    oldest = np.where(masks[:, 2:], programs[:, RECENCY], np.inf).argmin(axis=1)
    return np.where(masks[:, 2:].any(axis=1), 2 + oldest, 1)


def random(observations: Singles, masks: Bools, draws: Floats) -> Ints:
    """As `baselines.Random`."""
    allowed = masks.cumsum(axis=1)
    return (allowed > (draws * allowed[:, -1])[:, None]).argmax(axis=1)


def side_by_side(policy: BatchPolicy) -> Callable[[Scenario, Sequence[int]], list[Episode]]:
    """The policy as a scheme's `batch`."""
    return functools.partial(run_side_by_side, policy)


def run_side_by_side(
    policy: BatchPolicy, scenario: Scenario, seeds: Sequence[int]
) -> list[Episode]:
    """Play the seeds' instances."""
    envs = MecCacheVectorEnv(len(seeds), scenario)
    observations, info = envs.reset(seed=seeds)
    draws = np.array([generator(seed, Stream.AGENT).random(scenario.num_tasks) for seed in seeds])
    history, caches, thinking_s = [], [], 0.0
    for task in range(scenario.num_tasks):
        started = time.perf_counter()
        actions = policy(observations, info["action_mask"], draws[:, task])
        thinking_s += (time.perf_counter() - started) / len(seeds)
        caches.append(envs.layout.split(observations)[1][:, CACHED] > 0)
        observations, *_, info = envs.step(actions)
        history.append((info["offloaded"], info["invalid_action"]))
    offloads, invalid = np.transpose(history, (1, 2, 0))
    plans = map(Plan, offloads, np.swapaxes(caches, 0, 1))
    return [Episode(plan, int(invalid[at].sum()), thinking_s) for at, plan in enumerate(plans)]

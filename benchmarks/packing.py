"""`altmin` and `cache-oblivious` with real-valued sizes."""

import time
from collections.abc import Callable

import numpy as np

import baselines
import mec_gym
import oracle
from mec_gym import Instance, Plan


def altmin_with_real_sizes() -> dict[str, float]:
    return _measure(lambda instance: oracle.solve(instance, "altmin").plan)


def cache_oblivious_with_real_sizes() -> dict[str, float]:
    return _measure(baselines.cache_oblivious)


def _measure(scheme: Callable[[Instance], Plan]) -> dict[str, float]:
    """Seconds and TEC for 1,000 tasks of 100 programs, after a shorter run that compiles."""
    scheme(_instance(200))
    instance = _instance(1_000)
    started = time.perf_counter()
    plan = scheme(instance)
    return {"seconds": time.perf_counter() - started, "tec": mec_gym.evaluate(instance, plan).tec}


def _instance(num_tasks: int) -> Instance:
    sizes = np.random.default_rng(0).uniform(0.5, 2, 100)
    return mec_gym.generate(
        seed=0,
        num_tasks=num_tasks,
        num_programs=len(sizes),
        program_size=tuple(sizes.tolist()),
        cache_capacity=15,
        workload="zipf",
    )

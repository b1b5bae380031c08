"""The speed and the proven gaps of `oracle.solve`, from a fresh instance to an evaluated plan."""

import os
import statistics
import time
from pathlib import Path
from typing import Any

from processes import peak_gb

import mec_gym
import oracle

SEED = 1_000_000
ZIPF = {"workload": "zipf", "num_programs": 200, "cache_capacity": 40}
DATA = "MEC_GYM_DATA"


def published_ilp() -> dict[str, float]:
    """At 600 tasks, cut off after a minute."""
    return _solve(mec_gym.generate(seed=SEED, num_tasks=600), "ilp-paper", 60)


def generated(
    repeats: int = 1, time_limit: float | None = None, **scenario: Any
) -> dict[str, float]:
    """The median of some runs on one seed."""
    _compile()
    runs = [
        _solve(mec_gym.generate(seed=SEED, **scenario), "auto", time_limit) for _ in range(repeats)
    ]
    return runs[-1] | {"seconds": statistics.median(run["seconds"] for run in runs)}


def over_seeds(seeds: int, **scenario: Any) -> dict[str, float]:
    """The least gap, and the most of everything."""
    _compile()
    runs = [_solve(mec_gym.generate(seed=SEED + run, **scenario)) for run in range(seeds)]
    most = {name: max(run[name] for run in runs) for name in runs[0]}
    return most | {"least_gap": min(run["gap"] for run in runs)}


def azure(tasks: int | None = None, time_limit: float | None = None) -> dict[str, float]:
    """The first tasks of the Azure 2019 sample, with its memory sizes."""
    _compile()
    calls, durations, memory = (
        Path(os.environ[DATA], f"azure2019_{name}.csv")
        for name in ("invocations", "durations", "memory")
    )
    instance = mec_gym.import_trace(calls, durations=durations, memory=memory, limit=tasks).instance
    return _solve(instance, "auto", time_limit)


def _solve(
    instance: mec_gym.Instance, method: str = "auto", time_limit: float | None = None
) -> dict[str, float]:
    started = time.perf_counter()
    gap = oracle.solve(instance, method, time_limit=time_limit).gap
    return {"seconds": time.perf_counter() - started, "gap": gap, "gb": peak_gb()}


def _compile() -> None:
    """Small instances that between them take every path of `solve`."""
    oracle.solve(mec_gym.generate(num_tasks=50))
    unequal = [1 + index / 7 for index in range(40)]
    for method, capacity in [("beam", 9), ("altmin", 30)]:
        sizes = {"num_programs": 40, "program_size": unequal, "cache_capacity": capacity}
        oracle.solve(mec_gym.generate(workload="zipf", **sizes), method)
    wide = mec_gym.generate(num_tasks=801, num_programs=10_000, workload="zipf", zipf_exponent=2)
    oracle.solve(wide, "beam")

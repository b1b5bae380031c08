"""Measure the solvers of task graphs: python benchmarks/graphs.py PART

A part is exact, streams, large, or a workflow's file. Each case runs in a process of its own.
"""

import itertools
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from processes import apart, peak_gb

import mec_gym
import oracle
from mec_bench import judge_trace
from mec_gym import GRAPH_SCENARIOS

MESHES, PER_TASK = GRAPH_SCENARIOS["meshes"], GRAPH_SCENARIOS["per-task"]
EXACT = {
    "40 jobs of 10 tasks": MESHES.replace(num_tasks=400),
    "100 tasks in layers of up to 4": MESHES.replace(num_tasks=100, job_tasks=100, width=4),
    "20 tasks in layers of up to 10, per-task": PER_TASK.replace(num_tasks=20),
}
STREAMS = {
    "1,600 jobs of 10 tasks": MESHES.replace(num_tasks=16_000),
    "100 jobs of 20 tasks in layers of up to 5": MESHES.replace(
        num_tasks=2000, job_tasks=20, width=5
    ),
    "100 jobs of 20 tasks in layers of up to 10, per-task": PER_TASK.replace(num_tasks=2000),
}
LARGE = {
    f"1,000 tasks in layers of up to {width}": MESHES.replace(
        num_tasks=1000, job_tasks=1000, width=width
    )
    for width in (4, 10, 30)
} | {
    "1,000 tasks in layers of up to 30, per-task": PER_TASK.replace(
        num_tasks=1000, job_tasks=1000, width=30
    )
}
SEEDS, ILP_S, LIMIT_S = range(10), 30, 55


def timed(instance: Any, *arguments: Any, **options: Any) -> tuple[oracle.Solution, float]:
    oracle.solve(mec_gym.generate(MESHES, num_tasks=5))  # compiles
    start = time.perf_counter()
    return oracle.solve(instance, *arguments, **options), time.perf_counter() - start


def exhaustive(instance: Any) -> str:
    """Score every offloading, if there are few. Programs are free there, so that is exact."""
    if instance.num_tasks > 20:
        return f"2^{instance.num_tasks} offloadings"
    offloads = np.array([*itertools.product((0, 1), repeat=instance.num_tasks)], np.bool_)
    oracle.score_offloadings(instance, offloads[:1])  # compiles
    start = time.perf_counter()
    least = oracle.score_offloadings(instance, offloads).min()
    return f"TEC {least:.6f} in {time.perf_counter() - start:.2f} s"


def compare(name: str) -> None:
    instances = [mec_gym.generate(EXACT[name], seed) for seed in SEEDS]
    found, seconds = zip(*(timed(instance, "dp") for instance in instances), strict=True)
    by_ilp, ilp_s = timed(instances[0], "ilp", time_limit=ILP_S)
    print(
        f"{name}: {sum(each.optimal for each in found)} of {len(found)} proven, median "
        f"{median(seconds):.3f} s, slowest {max(seconds):.3f} s\n"
        f"  seed 0: TEC {found[0].tec:.6f} in {seconds[0]:.3f} s; "
        f"ILP: TEC {by_ilp.tec:.6f}, gap {by_ilp.gap:.1%} in {ilp_s:.1f} s; "
        f"exhaustive: {exhaustive(instances[0])}",
        flush=True,
    )


def stream(name: str, seed: int) -> None:
    """Solve without a time limit, and compare the processor's time with that for a tenth."""
    scenario, seconds = STREAMS[name], []
    oracle.solve(mec_gym.generate(MESHES, num_tasks=5))  # compiles
    for count in (scenario.num_tasks // 10, scenario.num_tasks):
        instance, start = mec_gym.generate(scenario, seed, num_tasks=count), time.process_time()
        found = oracle.solve(instance)
        seconds.append(time.process_time() - start)
    print(
        f"{name}, seed {seed}: gap {found.gap:.1%}, {seconds[1]:.1f} s, {peak_gb():.2f} GB, "
        f"{seconds[1] / seconds[0]:.1f} times as long as a tenth of the jobs",
        flush=True,
    )


def bound(name: str, tune: bool = False) -> None:
    """A file's time includes its import and verdict."""
    start = time.perf_counter()
    is_drawn = name in LARGE
    instance = (
        mec_gym.generate(LARGE[name]) if is_drawn else judge_trace(name, tune=tune).trace.instance
    )
    found, _ = timed(instance, time_limit=LIMIT_S - (time.perf_counter() - start))
    print(
        f"{Path(name).name}{', tuned' * tune}: TEC {found.tec:.2f}, bound {found.lower_bound:.2f}, "
        f"gap {found.gap:.1%}, {time.perf_counter() - start:.1f} s, {peak_gb():.2f} GB",
        flush=True,
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["exact", "streams", "large"]:
        if part == "exact":
            cases: Any = [(compare, name) for name in EXACT]
        elif part == "streams":
            cases = [(stream, name, seed) for name in STREAMS for seed in range(3)]
        elif part == "large":
            cases = [(bound, name) for name in LARGE]
        else:
            cases = [(bound, part, tune) for tune in (False, True)]
        for case in cases:
            apart(*case)

"""Measure the speeds in docs/performance.md: python benchmarks/speed.py [NAME ...]

Each measurement runs in a new process, so that its peak memory is its own.
"""

import functools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from networks import networks
from processes import apart, peak_gb

import mec_gym
import oracle
from mec_bench.reports.tables import Table

Row = tuple[str, str]  # work, measured
SEED = 1_000_000
ILP_CAP_S = 60


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function()
    return time.perf_counter() - started, result


def solve(seed: int = SEED, repeats: int = 1, **parameters: Any) -> tuple[float, float, float]:
    """Median seconds from instance to plan, the proven gap, and peak gigabytes."""
    for warm_up in ("dp", "beam"):
        oracle.solve(mec_gym.generate(num_tasks=50), warm_up)
    seconds = []
    for _ in range(repeats):
        instance = mec_gym.generate(seed=seed, **parameters)
        took, solution = timed(functools.partial(oracle.solve, instance))
        seconds.append(took)
    return statistics.median(seconds), solution.gap, peak_gb()


def exact() -> Iterator[Row]:
    fresh = [mec_gym.generate(seed=SEED + run, num_tasks=600) for run in range(201)]
    fast_s = statistics.median(timed(lambda each=each: oracle.solve(each))[0] for each in fresh)
    ilp_s, found = timed(lambda: oracle.solve(fresh[0], "ilp-paper", time_limit=ILP_CAP_S))
    capped = "" if found.optimal else f", cut off with a gap of {found.gap:.0%}"
    measured = f"{1e3 * fast_s:.2f} ms; the published ILP {ilp_s:.0f} s{capped}: "
    measured += f"{'over ' * bool(capped)}{ilp_s / fast_s:,.0f} times"
    yield "Exact, 600 tasks", measured

    (short_s, _, _), (long_s, gap, gb) = (
        apart(solve, repeats=5, num_tasks=n) for n in (10**5, 10**6)
    )
    measured = f"{long_s:.2f} s, {gb:.2f} GB; {long_s / short_s:.1f} times 100,000 tasks"
    yield "Exact, 1,000,000 tasks", f"{measured}; gap {gap:.0%}"

    seconds, gap, gb = apart(solve, num_programs=20, cache_capacity=8)
    work = "Exact, 400 tasks, 20 programs, capacity 8"
    yield work, f"{seconds:.2f} s, {gb:.2f} GB; gap {gap:.0%}"


def bounds() -> Iterator[Row]:
    for tasks, programs, capacity, workload, runs in [
        (1_000, 50, 10, "markov", 10),
        (10_000, 200, 40, "zipf", 3),
    ]:
        size = {"num_tasks": tasks, "num_programs": programs, "cache_capacity": capacity}
        seconds, gaps, gb = np.transpose(
            [apart(solve, SEED + run, workload=workload, **size) for run in range(runs)]
        )
        yield (
            f"{tasks:,} tasks, {programs} programs, capacity {capacity}, {workload}; {runs} seeds",
            f"gap {gaps.min():.2%} to {gaps.max():.2%}; "
            f"at most {seconds.max():.1f} s, {gb.max():.2f} GB",
        )


def steps_per_second(name: str, width: int | None) -> float:
    """Random actions drawn beforehand, over whole episodes, resets included."""
    if width:
        envs = gymnasium.make_vec(name, width, vectorization_mode="vector_entry_point")
        batches = np.random.default_rng(0).integers(envs.single_action_space.n, size=(1604, width))
        envs.reset(seed=0)
        return batches.size / timed(lambda: [envs.step(batch) and None for batch in batches])[0]
    env = gymnasium.make(name)
    actions = np.random.default_rng(0).integers(env.action_space.n, size=100_000).tolist()
    env.reset(seed=0)
    started = time.perf_counter()
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()
    return len(actions) / (time.perf_counter() - started)


def environments() -> Iterator[Row]:
    for work, width in [("Single environment", None), ("Vector environment", 1024)]:
        rounds = [
            [steps_per_second(name, width) for name in ("MecCache-v0", "CartPole-v1")]
            for _ in range(7)
        ]
        ours, theirs = np.median(rounds, axis=0)
        measured = f"{ours:,.0f} steps/s; CartPole {theirs:,.0f}: {ours / theirs:.2f} times"
        yield work, measured


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}

        def run(words: str) -> float:
            command = [sys.executable, "-m", "mec_bench", *words.split()]
            options: dict[str, Any] = {"env": environment, "cwd": folder, "capture_output": True}
            return timed(lambda: subprocess.run(command, check=True, **options))[0]

        for words, note, repeats in [
            ("compare", ", compiling", 1),
            ("compare", "", 5),
            ("bench --quick --out quick", ", compiling the rest", 1),
            ("bench --out suite", "", 1),
            ("reproduce --ilp-budget 0", "", 1),
        ]:
            seconds = statistics.median(run(words) for _ in range(repeats))
            yield f"mec-gym {words}{note}", f"{seconds:.1f} s"


def main() -> None:
    known = {each.__name__: each for each in (exact, bounds, environments, networks, commands)}
    if not set(sys.argv[1:]) <= set(known):
        sys.exit(f"choose from: {', '.join(known)}")
    rows = []
    for name in sys.argv[1:] or known:
        print(f"Measuring: {name}", file=sys.stderr)
        rows += known[name]()
    header = ["Work", "Measured"]
    print(Table(f"On {os.cpu_count()} cores", header, [("", rows)], text_columns=2).markdown())


if __name__ == "__main__":
    main()

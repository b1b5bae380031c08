"""Measure the method `bounded`: python benchmarks/network_bounds.py PART

A part is exact, default, timed, large, or a network's file.
A time limit is on the clock, so a busy machine gives wider gaps, and CPU times below the limit.
"""

import sys
import time
from pathlib import Path

from processes import apart, peak_gb

import mec_gym
import oracle
from mec_gym import NetworkScenario

THIRTY = NetworkScenario(num_users=30, num_programs=12)
SPREAD = THIRTY.replace(mobility="standing", workload="zipf")
MIDDLE = {
    "30 users, 1 server": THIRTY,
    "30 users, 3 servers": SPREAD.replace(num_servers=3),
    "30 users, 4 servers": SPREAD.replace(num_servers=4),
    "crowd": SPREAD.replace(num_servers=4, site_spacing_m=80, cache_capacity=4),
}
LARGE = THIRTY.replace(num_users=100, num_servers=10, mobility="moving")
SPARSE = SPREAD.replace(
    num_users=400,
    num_servers=5,
    num_programs=300,
    cache_capacity=20,
    num_rounds=3000,
    activity=0.02,
)
HUGE = SPREAD.replace(num_users=300, num_servers=30, num_programs=200, num_rounds=1000)


def measure(
    name: str, scenario: NetworkScenario | Path, seed: int, limit: float | None = None
) -> None:
    oracle.solve(mec_gym.generate(NetworkScenario(num_rounds=5), 0), "bounded")  # compiles
    is_file = isinstance(scenario, Path)
    network = mec_gym.load_instance(scenario) if is_file else mec_gym.generate(scenario, seed)
    start = time.process_time()
    found = oracle.solve(network, "bounded", time_limit=limit)
    print(
        f"{name}, seed {seed}, limit {limit}: TEC {found.tec:.2f}, bound {found.lower_bound:.2f}, "
        f"gap {found.gap:.1%}, {time.process_time() - start:.1f} s of CPU, {peak_gb():.2f} GB",
        flush=True,
    )


def exact() -> None:
    for seed in range(5):
        network = mec_gym.generate(NetworkScenario(num_users=8), seed)
        best, found = oracle.solve(network, "dp").tec, oracle.solve(network, "bounded")
        below, above = 1 - found.lower_bound / best, found.tec / best - 1
        print(f"8 users, seed {seed}: bound {below:.1%} below the optimum, plan {above:.1%} above")


def default() -> None:
    for name, scenario in MIDDLE.items():
        apart(measure, name, scenario, 0)


def timed() -> None:
    for name, scenario in MIDDLE.items():
        apart(measure, name, scenario, 0, 40)


def large() -> None:
    apart(measure, "100 users, 10 servers", LARGE, 0, 240)
    apart(measure, "100 users, 10 servers", LARGE, 0)
    apart(measure, "400 sparse users, 300 programs", SPARSE, 0)
    apart(measure, "300 users, 30 servers", HUGE, 0)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (exact, default, timed, large)}
    for name in sys.argv[1:] or parts:
        if name in parts:
            parts[name]()
        else:
            for limit in (None, 30):
                apart(measure, name, Path(name), 0, limit)

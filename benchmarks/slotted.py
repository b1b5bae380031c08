"""The speed of the slotted model's solvers and environments, in processor time."""

import functools
import statistics
import time
from pathlib import Path
from typing import Any

import gymnasium
from networks import SEED, stepper, taking_turns
from processes import peak_gb, processor_seconds

import mec_gym
import oracle

EXAMPLE = f"{Path(__file__).parents[1] / 'examples' / 'own_costs.py'}:edge_or_cloud"


def exact(**sizes: int) -> dict[str, float]:
    """The median of three instances of 3 options and 10 programs, in which no option is useless."""
    oracle.solve(mec_gym.generate(costs=EXAMPLE, num_slots=2))
    settings = {"num_programs": 10, "beta": 0.5, "min_cycles": 3e9, "max_cycles": 5e9, **sizes}
    drawn = [mec_gym.generate(None, SEED + run, costs=EXAMPLE, **settings) for run in range(3)]
    solves = (functools.partial(oracle.solve, instance, "dp") for instance in drawn)
    return {"seconds": statistics.median(map(processor_seconds, solves))}


def proven_gap(method: str, time_limit: float | None, **changes: Any) -> dict[str, float]:
    """On `two-timescales` with these changes. Compiling is not counted."""
    oracle.solve(mec_gym.generate("two-timescales", num_slots=2, sharing="equal"), "bounded")
    instance, start = mec_gym.generate("two-timescales", SEED, **changes), time.process_time()
    found = oracle.solve(instance, method, time_limit=time_limit)
    return {"gap": found.gap, "seconds": time.process_time() - start, "gb": peak_gb()}


def environments() -> dict[str, float]:
    """Tasks per second with 8 users, and as multiples of the network's."""
    tasks, runs = 80_000, []
    for name, own in (("MecSlotted-v0", {"costs": EXAMPLE}), ("MecNetwork-v0", {})):
        runs.append(stepper(gymnasium.make(name, num_users=8, **own), tasks // 8))
        runs.append(stepper(gymnasium.make_vec(name, 50, num_users=8, **own), tasks // 400 + 1))
    single, vector, network, network_vector = tasks / taking_turns(*runs)
    ratios = {"single_ratio": single / network, "vector_ratio": vector / network_vector}
    return {"single": single, "vector": vector} | ratios

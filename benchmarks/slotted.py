"""The speed of the slotted model's exact method and environments, in processor time."""

import functools
import statistics
from pathlib import Path

import gymnasium
from networks import SEED, stepper, taking_turns
from processes import processor_seconds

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


def environments() -> dict[str, float]:
    """Tasks per second with 8 users, and as multiples of the network's."""
    tasks, runs = 80_000, []
    for name, own in (("MecSlotted-v0", {"costs": EXAMPLE}), ("MecNetwork-v0", {})):
        runs.append(stepper(gymnasium.make(name, num_users=8, **own), tasks // 8))
        runs.append(stepper(gymnasium.make_vec(name, 50, num_users=8, **own), tasks // 400 + 1))
    single, vector, network, network_vector = tasks / taking_turns(*runs)
    ratios = {"single_ratio": single / network, "vector_ratio": vector / network_vector}
    return {"single": single, "vector": vector} | ratios

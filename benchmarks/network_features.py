"""How much its feature changes each network scenario's optimum.

Each pair is solved on the same evaluation seeds. Where an optimum is not proven, the change is a
range between what the plans and the bounds allow.
"""

import sys

import numpy as np

import mec_gym
import oracle
from mec_bench.reports.tables import Table

FIRST_SEED = 1_000_000
WITHOUT = {  # the parameters that take the feature away; with none, each user is alone
    "shared-cell": {},
    "switching-cost": {"switching_cost": 0},
    "prefetching": {"prefetch_weight": 1},
    "cloud": {"cloud_share": 0},
    "mobility": {"mobility": "standing"},
    "crowd": {},
}


def solved(networks: list[mec_gym.Network]) -> np.ndarray:
    """The sum of the bounds, and that of the plans."""
    return np.sum([(each.lower_bound, each.tec) for each in map(oracle.solve, networks)], axis=0)


def row(name: str, episodes: int) -> list[str]:
    seeds = range(FIRST_SEED, FIRST_SEED + episodes)
    drawn = [mec_gym.generate(name, seed) for seed in seeds]
    others = [mec_gym.generate(name, seed, **WITHOUT[name]) for seed in seeds]
    if not WITHOUT[name]:
        others = [each.replace(users=[user]) for each in drawn for user in each.users]
    changes = solved(drawn) / solved(others)[::-1] - 1
    without = ", ".join(f"{key}={value}" for key, value in WITHOUT[name].items())
    ends = " to ".join(dict.fromkeys(f"{change:+.1%}" for change in changes))
    return [name, without or "each user alone", str(episodes), ends]


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(WITHOUT):
        sys.exit(f"choose from: {', '.join(WITHOUT)}")
    rows = [row(name, 2 if name == "crowd" else 100) for name in sys.argv[1:] or WITHOUT]
    header = ["Scenario", "Against", "Episodes", "Change of the optimum"]
    print(Table("Each feature", header, [("", rows)], text_columns=2).markdown())

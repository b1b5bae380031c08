"""The model of DDLO (Huang, Feng, Feng, Huang and Qian), solved exactly on its authors' data.

python ddlo.py FILE.mat, with the 3 x 3 data of github.com/revenol/DDLO
"""

import sys

import numpy as np
from scipy.io import loadmat

import mec_gym
import oracle
from mec_gym import CostModel, Option


def ddlo(tasks, path):
    """A row is a slot, and each of its nine tasks is a user. A device has three of them."""
    megabytes = loadmat(path)["task_size"][: tasks.num_slots]
    bits = megabytes * 8.0 * 2**20
    local_s, offloaded_s = 4.75e-7 * bits, 0.24 * megabytes + 1.9e-7 * bits

    def slowest(slot, chosen):
        sides = (chosen == 0) * local_s[slot], (chosen == 1) * offloaded_s[slot]
        return np.reshape(sides, (2, -1, 3, 3)).sum(axis=3).max(axis=0).sum(axis=1)

    options = [Option("local", energy_j=3.25e-7 * bits), Option("edge", energy_j=2.92e-7 * bits)]
    features = {"size": megabytes / 30}
    return CostModel(options, extra=slowest, extra_floor=0, energy_weight=1, features=features)


if __name__ == "__main__":
    instance = mec_gym.generate(costs=ddlo, path=sys.argv[1], num_users=9, num_slots=1000)
    print(f"mean optimum {oracle.solve(instance).tec / 1000:.9f}")

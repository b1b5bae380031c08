"""A cost model of your own. Run this file, or give its function to any command:

mec-gym bench --costs examples/own_costs.py:edge_or_cloud --sweep server_hz=5e9,1e10,2e10
"""

import numpy as np

import mec_gym
import oracle
from mec_gym import CostModel, Load, Option


def edge_or_cloud(tasks, server_hz=1e10, cloud_bps=2e7):
    rate = 2e6 * np.log2(1 + 0.5 * tasks.channel_gain / 1e-13)
    radio = Load("uplink", tasks.input_bits / rate, watts=0.5)
    return CostModel(
        [
            Option("local", delay_s=tasks.cycles / 1e9, energy_j=1e-9 * tasks.cycles),
            Option("edge", server=0, loads=[radio, Load("cpu", tasks.cycles / server_hz)]),
            Option("cloud", delay_s=tasks.input_bits / cloud_bps, loads=[radio]),
        ],
        sharing={"uplink": "optimal", "cpu": "equal"},
    )


if __name__ == "__main__":
    instance = mec_gym.generate(seed=0, costs=edge_or_cloud, server_hz=5e9)
    best = oracle.solve(instance)
    print(f"optimal TEC {best.tec:.4g}", mec_gym.evaluate(instance, best.plan).share_by_option)

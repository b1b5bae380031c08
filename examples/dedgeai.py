"""The queues of DEdgeAI (Xu and others): more work arrives than 20 servers can do.

Earliest finish is often called optimal here. This shows how far it is from the solver's plan.
"""

import numpy as np

import mec_bench
from mec_gym import CostModel, Load, Option

STATIONS, MOST_TASKS = 20, 50  # A "user" is one of the tasks that a station can get in a slot.


def dedgeai(tasks, num_slots=59, num_users=STATIONS * MOST_TASKS, slot_s=1.0, beta=1.0):
    station, place = np.divmod(np.arange(num_users), MOST_TASKS)
    arrivals = tasks.rng.integers(1, MOST_TASKS + 1, (num_slots, station.max() + 1))
    # With this distribution of 0.17 to 4 Gcycles, the load is 1.23 times the capacity.
    cycles = tasks.rng.triangular(0.17e9, 0.17e9, 4e9, tasks.shape)
    transfer_s = tasks.input_bits / 450e6
    options = [
        Option(f"server {server}", delay_s=transfer_s, loads=[Load("cpu", cycles / hz, at=server)])
        for server, hz in enumerate(np.linspace(10e9, 50e9, STATIONS))
    ]
    return CostModel(
        options, {"cpu": "fifo"}, program=np.where(place < arrivals[:, station], 0, -1)
    )


if __name__ == "__main__":
    mec_bench.compare(["optimal", "earliest-finish"], costs=dedgeai, episodes=1).show()

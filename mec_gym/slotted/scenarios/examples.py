"""The cost functions of the slotted suite. They use the public interface alone, so copy them."""

import numpy as np

from mec_gym.slotted.model.cost_model import CostModel, Load, Option
from mec_gym.slotted.scenarios.tasks import Tasks


def edge_cloud(
    tasks: Tasks,
    min_input_bits: float,
    max_input_bits: float,
    server_hz: float = 1e10,
    cloud_bps: float = 2e7,
) -> CostModel:
    """A phone, an edge CPU that is shared equally, and a cloud. Each user has its own links."""
    result_bits = tasks.rng.uniform(min_input_bits, max_input_bits, tasks.shape)
    up_s = tasks.input_bits / (2e6 * np.log2(1 + 0.5 * tasks.channel_gain / 1e-13))
    down_s = result_bits / (2e6 * np.log2(1 + 5 * tasks.channel_gain / 1e-13))
    radio_s, radio_j = up_s + down_s, 0.5 * up_s + 0.1 * down_s
    wire_s = (tasks.input_bits + result_bits) / cloud_bps
    cpu = Load("cpu", tasks.cycles / server_hz, watts=0.01, at=tasks.cell)
    return CostModel(
        [
            Option("local", delay_s=tasks.cycles / 1e9, energy_j=1e-9 * tasks.cycles),
            Option("edge", delay_s=radio_s, energy_j=radio_j, loads=[cpu], server=tasks.cell),
            Option("cloud", delay_s=radio_s + wire_s, energy_j=radio_j + 0.01 * wire_s),
        ],
        sharing={"cpu": "equal"},
    )

"""The blocks of an observation that stay the same throughout an episode."""

from typing import Any

import numpy as np

from mec_gym.core.arrays import Floats
from mec_gym.envs.observation import (
    MAX_SIZE_FEATURE,
    REFERENCE_CYCLES,
    cost_feature,
    reference_costs,
)
from mec_gym.envs.shaping import TYPICAL_INPUT_BITS
from mec_gym.model.system import FIT_TOLERANCE
from mec_gym.network.model.system import NetworkSystem


def constant_blocks(system: NetworkSystem, servers: Floats, programs: Floats) -> dict[str, Any]:
    """By name, scaled and physical, for a table of servers and tables of programs (E, N, 4)."""
    (unit, per_bit), beta = reference_costs(system), system.beta
    cpu_hz, backhaul_bps, limit = servers.T
    upload_bits, size, generation_s, public = np.moveaxis(programs, -1, 0)
    capacity = limit / (1 + FIT_TOLERANCE)
    with np.errstate(over="ignore"):
        share = size[:, None] / np.maximum(capacity, 1e-300)[:, None]
        costs = {
            "switching_cost": np.array([system.switching_cost]),
            "cpu_cost": beta * REFERENCE_CYCLES / cpu_hz,
            "wire_cost": beta * TYPICAL_INPUT_BITS / backhaul_bps,
            "miss": beta * generation_s + per_bit * upload_bits,
            "generation": beta * generation_s,
        }
    return {name: cost_feature(cost, unit) for name, cost in costs.items()} | {
        "prefetch_weight": system.prefetch_weight,
        "public": public,
        "size": np.minimum(share, MAX_SIZE_FEATURE),
        "cost_unit": unit,
        "beta": beta,
        "switching_tec": system.switching_cost,
        "cpu_hz": cpu_hz,
        "backhaul_bps": backhaul_bps,
        "cache_capacity": capacity,
        "upload_bits": upload_bits,
        "program_size": size,
        "generation_s": generation_s,
    }

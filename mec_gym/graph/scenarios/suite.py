"""The graph benchmark's named scenarios. A released scenario never changes."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from mec_gym.graph.scenarios.scenario import GraphScenario

GRAPH_SUITE_VERSION = 1

# With Table I's light tasks, few would repay the many transfers of a graph.
_HEAVY: dict[str, Any] = {"min_cycles": 1e8, "max_cycles": 6e8, "beta": 0.3}
_GAIN = GraphScenario().mean_gain
_LINK_BPS, _PHONE_BPS = 7 * 2**20, 8 * 2**20

GRAPH_SCENARIOS: Mapping[str, GraphScenario] = MappingProxyType(
    {
        "meshes": GraphScenario(**_HEAVY, workload="zipf"),
        "fork-join": GraphScenario(
            **_HEAVY, shape="fork-join", job_tasks=16, width=4, workload="pipeline"
        ),
        "applications": GraphScenario(
            **_HEAVY, shape="applications", job_tasks=8, num_programs=8, repeat_probability=0.6
        ),
        # The setting of Wang, Hu, Min, Zomaya and Georgalas (2021). Both links have an SNR of 1,
        # so their rate is their bandwidth.
        "per-task": GraphScenario(
            transfers="per-task",
            num_tasks=100,
            job_tasks=20,
            width=10,
            beta=1,
            num_programs=1,
            min_upload_bits=0,
            max_upload_bits=0,
            generation_s=0,
            min_input_bits=5 * 8e3,
            max_input_bits=50 * 8e3,
            output_share=0.4,
            cycles_per_bit=1,
            max_cpu_hz=_PHONE_BPS,
            server_cpu_hz=10 * _PHONE_BPS,
            uplink_bandwidth_hz=_LINK_BPS,
            downlink_bandwidth_hz=_LINK_BPS,
            line_of_sight=1,
            uplink_noise_w=GraphScenario.max_transmit_power_w * _GAIN,
            downlink_noise_w=GraphScenario.server_power_w * _GAIN,
        ),
    }
)

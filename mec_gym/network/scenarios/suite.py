"""The network benchmark's named scenarios. A released scenario never changes."""

from collections.abc import Mapping
from types import MappingProxyType

from mec_gym.network.scenarios.scenario import NetworkScenario

NETWORK_SUITE_VERSION = 1

NETWORK_SCENARIOS: Mapping[str, NetworkScenario] = MappingProxyType(
    {
        "shared-cell": NetworkScenario(num_users=8),
        "switching-cost": NetworkScenario(
            switching_cost=0.3, workload="drift", num_programs=8, zipf_exponent=1.5, drift_tasks=25
        ),
        "prefetching": NetworkScenario(
            num_users=3, public_share=1, prefetch_weight=0.2, workload="pipeline", num_programs=8
        ),
        "cloud": NetworkScenario(
            cloud_share=0.75,
            cloud_backhaul_bps=3e6,
            workload="zipf",
            num_programs=12,
            cache_capacity=2,
        ),
        "mobility": NetworkScenario(
            num_users=3,
            num_servers=2,
            mobility="moving",
            site_spacing_m=90,
            speed_m_per_round=8,
            backhaul_bps=1.5e6,
            workload="zipf",
            zipf_exponent=2,
            tastes="differing",
            num_programs=8,
            cache_capacity=2,
        ),
        "crowd": NetworkScenario(
            num_users=30,
            num_servers=4,
            mobility="standing",
            site_spacing_m=80,
            workload="zipf",
            num_programs=12,
            cache_capacity=4,
        ),
    }
)

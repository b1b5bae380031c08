"""The network benchmark's named scenarios. A released scenario never changes."""

from collections.abc import Mapping
from types import MappingProxyType

from mec_gym.network.scenarios.scenario import NetworkScenario

DEFAULT_SCENARIO = "shared-cell"

NETWORK_SCENARIOS: Mapping[str, NetworkScenario] = MappingProxyType(
    {
        "shared-cell": NetworkScenario(num_users=6),
    }
)

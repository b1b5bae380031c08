"""The benchmark's named scenarios. A released scenario never changes."""

from collections.abc import Mapping
from types import MappingProxyType

from mec_gym.scenarios.scenario import Scenario

SUITE_VERSION = 2

SCENARIOS: Mapping[str, Scenario] = MappingProxyType(
    {
        "paper": Scenario(),
        "pipeline": Scenario(workload="pipeline", num_programs=6, cache_capacity=4),
        "zipf": Scenario(workload="zipf", num_programs=20, cache_capacity=4),
        "drift": Scenario(workload="drift", num_programs=12, zipf_exponent=1.5),
        "weak-channel": Scenario(path_loss_exponent=2.8, fading_correlation=0.95),
        "mixed-sizes": Scenario(
            num_programs=7,
            cache_capacity=8,
            program_size=(1, 1, 2, 2, 3, 4, 5),
            generation_s=(1, 4, 2, 5, 3, 2, 6),
        ),
        "lookahead": Scenario(lookahead=5),
        "many-programs": Scenario(workload="zipf", num_programs=50, cache_capacity=10),
        "shuffled": Scenario(workload="shuffled", num_programs=20, cache_capacity=4),
    }
)

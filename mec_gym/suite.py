"""The benchmark's named scenarios. A released scenario never changes."""

import os
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

from mec_gym.checks import unknown
from mec_gym.scenario import Scenario

SUITE_VERSION = 1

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
    }
)

ScenarioLike = Scenario | str | os.PathLike[str]


def get_scenario(scenario: ScenarioLike | None = None, **parameters: Any) -> Scenario:
    """Find a scenario by name or TOML path (the paper's by default), and change parameters."""
    if scenario is None:
        scenario = "paper"
    if isinstance(scenario, Scenario):
        base = scenario
    elif isinstance(scenario, str) and scenario in SCENARIOS:
        base = SCENARIOS[scenario]
    elif isinstance(scenario, str | os.PathLike) and _names_a_file(Path(scenario)):
        from mec_gym.scenario_file import load_scenario

        base = load_scenario(scenario)
    else:
        raise unknown("scenario", scenario, SCENARIOS)
    return base.replace(**parameters)


def _names_a_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml" or os.path.isfile(path)  # noqa: PTH113 (never raises)

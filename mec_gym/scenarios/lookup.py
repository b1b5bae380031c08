"""Finding the scenario that a name, path or object stands for."""

import os
from pathlib import Path
from typing import Any

from mec_gym.base.errors import unknown
from mec_gym.scenarios.scenario import Scenario
from mec_gym.scenarios.scenario_file import load_scenario
from mec_gym.scenarios.suite import SCENARIOS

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
        base = load_scenario(scenario)
    else:
        raise unknown("scenario", scenario, SCENARIOS)
    return base.replace(**parameters)


def _names_a_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml" or os.path.isfile(path)  # noqa: PTH113 (never raises)

"""Finding the scenario that a name, path or object stands for."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mec_gym.base.errors import InputError, unknown
from mec_gym.base.files import FilePath
from mec_gym.scenarios.scenario import Scenario
from mec_gym.scenarios.scenario_file import load_scenario
from mec_gym.scenarios.suite import SCENARIOS

ScenarioLike = Scenario | str | os.PathLike[str]


def get_scenario(scenario: ScenarioLike | None = None, **parameters: Any) -> Scenario:
    """Find a single user's scenario (the paper's by default), and change parameters."""
    base = find_scenario("paper" if scenario is None else scenario, SCENARIOS, load_scenario)
    if base.is_network:
        raise InputError("this scenario is a network, which MecNetwork-v0 plays; give one user's")
    return base.replace(**parameters)


def find_scenario(
    scenario: ScenarioLike, known: Mapping[str, Scenario], load: Callable[[FilePath], Scenario]
) -> Scenario:
    """The scenario itself, the known one of that name, or the one in that TOML file."""
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, str) and scenario in known:
        return known[scenario]
    if isinstance(scenario, str | os.PathLike) and _names_a_file(Path(scenario)):
        return load(scenario)
    cause = unknown("scenario", scenario, known)
    if not any(each.is_network for each in known.values()):
        raise InputError(f"{cause} (those are one user's; MecNetwork-v0 plays the networks)")
    raise cause


def _names_a_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml" or os.path.isfile(path)  # noqa: PTH113 (never raises)

"""Finding the scenario that a name, path or object stands for."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from mec_gym.core.errors import unknown
from mec_gym.core.models import all_scenarios, is_scenario
from mec_gym.core.scenario_file import changed, own_scenario, read_scenario


class AnyScenario(Protocol):
    """A scenario of any model."""

    def replace(self, /, **parameters: Any) -> Any:
        """A validated copy with some parameters changed."""


ScenarioLike = AnyScenario | str | os.PathLike[str]


def any_scenario(scenario: ScenarioLike | None = None, /, **parameters: Any) -> Any:
    """A scenario of any model, the paper's by default, with some parameters changed."""
    default = own_scenario(parameters) or "paper"
    return changed(find_scenario(scenario, default, parameters), parameters)


def find_scenario(
    scenario: ScenarioLike | None,
    default: Any = "paper",
    parameters: Mapping[str, Any] | None = None,
) -> Any:
    """The scenario itself, that of a suite by its name, or the one in a TOML file.

    `parameters` are those that the caller will change, since they may replace a file's code.
    """
    given, known = default if scenario is None else scenario, all_scenarios()
    if is_scenario(given):
        return given
    if isinstance(given, str) and given in known:
        return known[given]
    if isinstance(given, str | os.PathLike) and _names_a_file(Path(given)):
        return read_scenario(given, parameters or {})
    raise unknown("scenario", given, known)


def _names_a_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml" or os.path.isfile(path)  # noqa: PTH113 (never raises)

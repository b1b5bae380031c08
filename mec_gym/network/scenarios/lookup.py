"""Finding a scenario of either model by its name, its file or its parameters."""

from collections.abc import Iterable, Mapping
from typing import Any

from mec_gym.base.checks import one_of
from mec_gym.base.errors import check_keywords
from mec_gym.base.files import FilePath
from mec_gym.network.scenarios.scenario import NETWORK_PARAMETERS, NetworkScenario
from mec_gym.network.scenarios.suite import NETWORK_SCENARIOS
from mec_gym.scenarios.lookup import ScenarioLike, find_scenario
from mec_gym.scenarios.scenario import PARAMETERS, Scenario
from mec_gym.scenarios.scenario_file import read_scenario
from mec_gym.scenarios.suite import SCENARIOS

ALL_SCENARIOS: Mapping[str, Scenario] = {**SCENARIOS, **NETWORK_SCENARIOS}
ALL_PARAMETERS = tuple(dict.fromkeys([*PARAMETERS, *NETWORK_PARAMETERS]))


def either_scenario(scenario: ScenarioLike | None = None, **parameters: Any) -> Scenario:
    """The paper's by default. A single user's becomes a network if a parameter asks for one."""
    base = find_scenario("paper" if scenario is None else scenario, ALL_SCENARIOS, load_scenario)
    return _changed(base, parameters)


def load_scenario(path: FilePath) -> Scenario:
    """Read lines of `parameter = value`. The rest come from the scenario that `base` names.

    It is a `NetworkScenario` if that one is, or if the file has a parameter of networks alone.
    """
    return read_scenario(path, _based_on)


def asks_for_network(parameters: Iterable[str]) -> bool:
    """Whether any of these is a parameter of networks alone. An unknown one is refused."""
    check_keywords(parameters, ALL_PARAMETERS)
    return any(name not in PARAMETERS for name in parameters)


def _based_on(base: object, /, **parameters: Any) -> Scenario:
    return _changed(ALL_SCENARIOS[one_of("base scenario", base, ALL_SCENARIOS)], parameters)


def _changed(base: Scenario, parameters: Mapping[str, Any]) -> Scenario:
    return (NetworkScenario.of(base) if asks_for_network(parameters) else base).replace(
        **parameters
    )

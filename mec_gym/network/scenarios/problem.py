"""Where a network's episodes come from, and which model the arguments of a command name."""

from collections.abc import Sequence
from typing import Any

from mec_gym.base.files import FilePath
from mec_gym.model.instance import Instance
from mec_gym.network.model.instance import Network
from mec_gym.network.model.instance_file import load_either
from mec_gym.network.model.system import NETWORK_SYSTEM_PARAMETERS
from mec_gym.network.scenarios.generation import generate_network
from mec_gym.network.scenarios.lookup import asks_for_network, either_scenario
from mec_gym.network.scenarios.scenario import NetworkScenario
from mec_gym.network.scenarios.suite import DEFAULT_SCENARIO
from mec_gym.scenarios.lookup import ScenarioLike
from mec_gym.scenarios.problem import Problem, gather

Either = Instance | Network
NetworksLike = Either | FilePath | Sequence[Either | FilePath]

_SERVER_FIELDS = {
    "cache_capacity": "cache_capacity",
    "server_cpu_hz": "cpu_hz",
    "backhaul_bps": "backhaul_bps",
}


class NetworkProblem(Problem):
    """A `Problem` whose episodes are networks."""

    scenario: NetworkScenario | None

    is_network = True
    _COUNTS = ("users", "servers", "programs")
    _SYSTEM = NETWORK_SYSTEM_PARAMETERS

    @property
    def counts(self) -> tuple[int, int, int]:
        """U, S and N, which all episodes share."""
        first = self.scenario or self.instances[0]
        return first.num_users, len(first.servers), first.num_programs

    def _generate(self, seed: int) -> Network:
        assert self.scenario is not None
        return generate_network(self.scenario, seed)

    @classmethod
    def _change(cls, instance: Any, name: str, value: Any) -> dict[str, Any]:
        """As in a scenario, a server's parameter changes the edge servers and no cloud."""
        if name not in _SERVER_FIELDS:
            return super()._change(instance, name, value)
        cells, change = (
            set(instance._grid.cell[instance._grid.active]),
            {_SERVER_FIELDS[name]: value},
        )
        servers = [
            server.replace(**change) if index in cells or not server.installed else server
            for index, server in enumerate(instance.servers)
        ]
        return {"servers": servers}


def either_problem(
    scenario: ScenarioLike | None = None, instance: NetworksLike | None = None, **parameters: Any
) -> Problem:
    """A `NetworkProblem` if the scenario, an instance or a parameter is a network's."""
    if instance is None:
        chosen = either_scenario(scenario, **parameters)
        return (NetworkProblem if chosen.is_network else Problem).drawn(chosen)
    given = gather(scenario, instance, load_either, Either)
    if asks_for_network(parameters) or any(isinstance(each, Network) for each in given):
        return NetworkProblem.given([as_network(each) for each in given], parameters)
    return Problem.given(given, parameters)


def network_problem(
    scenario: ScenarioLike | None = None, instance: NetworksLike | None = None, **parameters: Any
) -> NetworkProblem:
    """Settle the arguments of the network's environments. A single user's problem is converted."""
    asks_for_network(parameters)
    if instance is None:
        base = either_scenario(DEFAULT_SCENARIO if scenario is None else scenario)
        return NetworkProblem.drawn(NetworkScenario.of(base).replace(**parameters))
    given = gather(scenario, instance, load_either, Either)
    return NetworkProblem.given([as_network(each) for each in given], parameters)


def as_network(instance: Either) -> Network:
    """The instance itself, or a single user's converted."""
    return instance if isinstance(instance, Network) else Network.from_instance(instance)

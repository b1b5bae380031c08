"""Where a network's episodes come from."""

from typing import Any

from mec_gym.network.model.system import NETWORK_SYSTEM_PARAMETERS
from mec_gym.network.scenarios.scenario import NetworkScenario
from mec_gym.scenarios.scenario import SingleProblem

_SERVER_FIELDS = {
    "cache_capacity": "cache_capacity",
    "server_cpu_hz": "cpu_hz",
    "backhaul_bps": "backhaul_bps",
}


class NetworkProblem(SingleProblem):
    """A `Problem` whose episodes are networks."""

    scenario: NetworkScenario | None

    PARTS = ("users", "servers", "programs")
    SYSTEM = NETWORK_SYSTEM_PARAMETERS

    @classmethod
    def counts_of(cls, episode: Any) -> tuple[int, ...]:
        return episode.num_users, len(episode.servers), episode.num_programs

    @classmethod
    def change(cls, instance: Any, name: str, value: Any) -> dict[str, Any]:
        """As in a scenario, a server's parameter changes the edge servers and no cloud."""
        if name not in _SERVER_FIELDS:
            return super().change(instance, name, value)
        cells = set(instance._grid.cell[instance._grid.active])
        change = {_SERVER_FIELDS[name]: value}
        servers = [
            server.replace(**change) if index in cells or not server.installed else server
            for index, server in enumerate(instance.servers)
        ]
        return {"servers": servers}

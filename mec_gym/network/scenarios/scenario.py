"""A network scenario: every parameter needed to turn a seed into a network."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

from mec_gym.core.checks import MAX_TASKS, number, one_of, whole
from mec_gym.core.errors import InputError
from mec_gym.model.costs import MAX_COST
from mec_gym.multiuser.plan import MAX_SERVERS, MAX_USERS
from mec_gym.network.model.instance import check_size
from mec_gym.network.model.parts import Server
from mec_gym.network.model.system import NetworkSystem
from mec_gym.scenarios.scenario import PARAMETERS, Scenario

TASTES = ("common", "differing")
MOBILITIES = ("fixed", "standing", "moving")


@dataclass(frozen=True, kw_only=True)
class NetworkScenario(Scenario):
    """How networks are drawn. `Scenario`'s parameters hold for each user and each edge server.

    Attributes:
        num_rounds: R, in place of `num_tasks`. `lookahead` counts rounds too.
        num_users, num_servers: U, and the edge servers, which stand on a square grid.
        activity: The chance that a user has a task in a round.
        tastes: `common`, or `differing`: each user's workload has the programs in its own order.
        mobility: With `fixed`, user u stays at `distance_m` from server u modulo their number.
            `standing` users are spread evenly over the grid's area, and `moving` ones cross it in
            straight lines that reflect at its edge. Their cell is the nearest site.
        site_spacing_m: The side of each site's square.
        speed_m_per_round: Of `moving` users.
        backhaul_bps: Each edge server's.
        public_share: The share of programs that are public, from the first.
        cloud_share: The share of programs that a cloud has installed, from the last. With none
            there is no cloud. It is the last server, and has no cache.
        cloud_cpu_hz, cloud_backhaul_bps: The cloud's.
        switching_cost, prefetch_weight: As in `NetworkSystem`.

    >>> [server.name for server in NetworkScenario(num_servers=2, cloud_share=1).servers]
    ['s0', 's1', 'cloud']
    """

    is_network: ClassVar[bool] = True

    num_tasks: int = field(default=0, init=False, repr=False)  # what the generators draw per user
    num_rounds: int = 100
    num_users: int = 4
    num_servers: int = 1
    activity: float = 1.0
    tastes: str = "common"
    mobility: str = "fixed"
    site_spacing_m: float = 60.0
    speed_m_per_round: float = 3.0
    backhaul_bps: float = Server.backhaul_bps
    public_share: float = 0.0
    cloud_share: float = 0.0
    cloud_cpu_hz: float = 40e9
    cloud_backhaul_bps: float = 4e6
    switching_cost: float = NetworkSystem.switching_cost
    prefetch_weight: float = NetworkSystem.prefetch_weight

    def __post_init__(self) -> None:
        check = self._settle
        check("num_rounds", whole, 1, MAX_TASKS)
        object.__setattr__(self, "num_tasks", self.num_rounds)
        super().__post_init__()
        check("num_users", whole, 1, MAX_USERS)
        check("num_servers", whole, 1, MAX_SERVERS)
        for name in ("activity", "public_share", "cloud_share", "prefetch_weight"):
            check(name, number, 0, 1)
        for name in ("backhaul_bps", "cloud_cpu_hz", "cloud_backhaul_bps"):
            check(name, number, above=True)
        check("site_spacing_m", number, 0, _FARTHEST_M, above=True)
        check("speed_m_per_round", number, 0, _FARTHEST_M)
        check("switching_cost", number, 0, MAX_COST)
        one_of("tastes", self.tastes, TASTES)
        one_of("mobility", self.mobility, MOBILITIES)
        check_size(self.num_rounds, self.num_users, len(self.servers), self.num_programs)

    @classmethod
    def of(cls, scenario: Scenario) -> "NetworkScenario":
        """A single user's scenario as a network of one user, which draws the same tasks."""
        if isinstance(scenario, NetworkScenario):
            return scenario
        shared = {name: getattr(scenario, name) for name in PARAMETERS}
        return cls(num_users=1, num_rounds=shared.pop("num_tasks"), **shared)

    @cached_property
    def network_system(self) -> NetworkSystem:
        """The parameters of a drawn network's `system`."""
        return NetworkSystem.of(self)

    @cached_property
    def servers(self) -> tuple[Server, ...]:
        """The edge servers, and then the cloud if there is one."""
        own = (self.cache_capacity, self.server_cpu_hz, self.backhaul_bps)
        edge = tuple(Server(f"s{index}", *own) for index in range(self.num_servers))
        installed = range(self.num_programs - self._count(self.cloud_share), self.num_programs)
        if not installed:
            return edge
        return *edge, Server("cloud", 0, self.cloud_cpu_hz, self.cloud_backhaul_bps, installed)

    @property
    def num_public(self) -> int:
        """How many of the first programs are public."""
        return self._count(self.public_share)

    def replace(self, /, **parameters: Any) -> Self:
        """A validated copy with some parameters changed."""
        if "num_tasks" in parameters:
            raise InputError("a network's length is num_rounds, not num_tasks")
        return super().replace(**parameters)

    def _count(self, share: float) -> int:
        """The nearest whole number of programs, and one at least unless the share is 0."""
        return max(int(share * self.num_programs + 0.5), share > 0)


_FARTHEST_M = 1e7

"""What all of a network's phones, radios and caches have in common."""

from dataclasses import dataclass, fields

from mec_gym.core.checks import number
from mec_gym.model.costs import MAX_COST
from mec_gym.model.system import Hardware, System


@dataclass(frozen=True, kw_only=True)
class NetworkSystem(Hardware):
    """The parameters of `System` that are not a server's own, and two prices.

    Attributes:
        switching_cost: The TEC of each program that enters a cache.
        prefetch_weight: The share of a prefetch's time that counts as delay, from 0 to 1.
    """

    beta: float = System.beta
    uplink_bandwidth_hz: float = System.uplink_bandwidth_hz
    downlink_bandwidth_hz: float = System.downlink_bandwidth_hz
    uplink_noise_w: float = System.uplink_noise_w
    downlink_noise_w: float = System.downlink_noise_w
    max_transmit_power_w: float = System.max_transmit_power_w
    server_power_w: float = System.server_power_w
    max_cpu_hz: float = System.max_cpu_hz
    kappa: float = System.kappa
    alpha: float = System.alpha
    switching_cost: float = 0.0
    prefetch_weight: float = 0.5

    def __post_init__(self) -> None:
        self._check(NETWORK_SYSTEM_PARAMETERS, ["switching_cost", "prefetch_weight"])
        number("switching_cost", self.switching_cost, high=MAX_COST)
        number("prefetch_weight", self.prefetch_weight, high=1)

    @classmethod
    def of(cls, other: Hardware) -> "NetworkSystem":
        """The parameters that a `System` or a scenario has, and the defaults for the rest."""
        names = (name for name in NETWORK_SYSTEM_PARAMETERS if hasattr(other, name))
        return cls(**{name: getattr(other, name) for name in names})


NETWORK_SYSTEM_PARAMETERS = tuple(field.name for field in fields(NetworkSystem))

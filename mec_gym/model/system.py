"""The phone, the server and the link between them."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, fields

from mec_gym.core.checks import number
from mec_gym.core.errors import InputError

FIT_TOLERANCE = 1e-9


class Hardware:
    """What the physics reads: the weight of delay, and the phone and its radio link."""

    beta: float
    uplink_bandwidth_hz: float
    downlink_bandwidth_hz: float
    uplink_noise_w: float
    downlink_noise_w: float
    max_transmit_power_w: float
    server_power_w: float
    max_cpu_hz: float
    kappa: float
    alpha: float

    def _check(self, names: Iterable[str], may_be_zero: Container[str]) -> None:
        if number("beta", self.beta, high=1) == 0:
            raise InputError(
                "beta must be above 0: with no weight on delay, slower is always cheaper, "
                "so the cost has no minimiser"
            )
        number("alpha", self.alpha, low=2)
        for name in names:
            value = number(name, getattr(self, name), above=name not in may_be_zero)
            object.__setattr__(self, name, value)


@dataclass(frozen=True, kw_only=True)
class System(Hardware):
    """Parameters that hold for a whole episode, in SI units. Defaults are the paper's Table I.

    Attributes:
        beta: Weight of delay in TEC = beta * delay + (1 - beta) * energy, in (0, 1].
        cache_capacity: C, in the unit of the programs' sizes.
        uplink_bandwidth_hz, downlink_bandwidth_hz: B and B-bar.
        uplink_noise_w, downlink_noise_w: sigma^2 and sigma-bar^2.
        max_transmit_power_w, server_power_w: P_max and P_0.
        max_cpu_hz, server_cpu_hz: f_max and f_0.
        kappa, alpha: The phone's CPU draws kappa * f^alpha watts.
    """

    beta: float = 0.1
    cache_capacity: float = 3.0
    uplink_bandwidth_hz: float = 1e6
    downlink_bandwidth_hz: float = 1e6
    uplink_noise_w: float = 1e-10
    downlink_noise_w: float = 1e-10
    max_transmit_power_w: float = 0.1
    server_power_w: float = 1.0
    max_cpu_hz: float = 0.5e9
    server_cpu_hz: float = 10e9
    kappa: float = 1e-26
    alpha: float = 3.0

    def __post_init__(self) -> None:
        self._check(SYSTEM_PARAMETERS, ["cache_capacity"])

    @property
    def cache_limit(self) -> float:
        """The one rule for what fits: a total size of at most this."""
        return self.cache_capacity * (1 + FIT_TOLERANCE)


SYSTEM_PARAMETERS = tuple(field.name for field in fields(System))

"""The closed forms of section III-B: the best CPU frequency and transmit power."""

import math

import numpy as np

from mec_gym.core.arrays import Floats
from mec_gym.core.compiling import without_allocation
from mec_gym.model.system import Hardware

LN2 = math.log(2)


def cpu_frequency_hz(system: Hardware) -> float:
    """f*, the same for every local task (section III-B, after Proposition 1)."""
    if system.beta == 1:
        return system.max_cpu_hz
    balance = system.beta / (1 - system.beta) / (system.alpha - 1) / system.kappa
    return float(min(system.max_cpu_hz, balance ** (1 / system.alpha)))


def cpu_power_w(system: Hardware) -> float:
    """kappa * f*^alpha (section II-A), through logarithms since f*^alpha alone can overflow."""
    return float(np.exp(np.log(system.kappa) + system.alpha * np.log(cpu_frequency_hz(system))))


def uplink(system: Hardware, gain: Floats) -> tuple[Floats, Floats]:
    """Seconds per bit and transmit power in watts at each gain h (Proposition 1).

    The paper's threshold eta is the gain at which the unconstrained optimum meets P_max, so
    taking the smaller of the two rates is the same rule.
    """
    snr_per_watt = gain / system.uplink_noise_w
    nats = np.log1p(snr_per_watt * system.max_transmit_power_w)
    if system.beta < 1:
        nats = np.minimum(nats, best_rate_nats(snr_per_watt * (system.beta / (1 - system.beta))))
    power_w = np.minimum(np.expm1(nats) / snr_per_watt, system.max_transmit_power_w)
    return LN2 / system.uplink_bandwidth_hz / nats, power_w


def downlink_s_per_bit(system: Hardware, gain: Floats) -> Floats:
    """1 / R^d at each gain (section II-A)."""
    nats = np.log1p(gain * (system.server_power_w / system.downlink_noise_w))
    return LN2 / system.downlink_bandwidth_hz / nats


def best_rate_nats(worth: Floats) -> Floats:
    """W((y - 1) / e) + 1 of Proposition 1, for y = beta h / ((1 - beta) sigma^2).

    This is the root x of (x - 1) e^x + 1 = y. SciPy's Lambert W is complex-valued and would
    dominate the cost of a reset, so two Halley steps serve the usual range. Near y = 0,
    where y - 1 loses its digits, the series about the branch point takes over.
    """
    usual = np.minimum(np.maximum(worth, 1e-4), 1e6).ravel()
    root = np.sqrt(usual)
    rate = 2.036 * np.log((1 + 1.15 * root) / (1 + 0.455 * np.log1p(root)))
    for _ in range(2):
        _halley_step(rate, np.exp(-rate), usual)
    rate = rate.reshape(worth.shape)
    if np.count_nonzero(small := worth < 1e-4):
        p = np.sqrt(2 * worth[small])
        rate[small] = p * (1 - p * (1 / 3 - p * (11 / 72 - p * (43 / 540 - p * 769 / 17280))))
    if np.count_nonzero(large := worth > 1e6):
        from scipy.special import lambertw

        rate[large] = lambertw((worth[large] - 1) / math.e).real + 1
    return rate


@without_allocation
def _halley_step(rate: Floats, decay: Floats, worth: Floats) -> None:
    """Improve each x in place. It is given e^-x, which NumPy finds sooner than a loop does."""
    for at in range(len(rate)):
        newton = (rate[at] - 1 - (worth[at] - 1) * decay[at]) / rate[at]
        rate[at] -= newton / (1 - newton * (0.5 + 0.5 / rate[at]))

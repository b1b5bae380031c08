import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import lambertw
from support import EXPECTED, case

from mec_gym import System
from mec_gym.model import physics


def minimise(cost, largest):
    """Over (0, largest], on a log scale; the end point is tried too."""
    found = minimize_scalar(
        lambda x: np.log(cost(largest * np.exp(x))),
        bounds=(-60, 0),
        method="bounded",
        options={"xatol": 1e-12},
    )
    return min(largest, largest * np.exp(found.x), key=cost)


@pytest.mark.parametrize("beta", [1e-9, 1e-4, 0.1, 0.6, 0.999, 1])
@pytest.mark.parametrize("gain", [1e-25, 1e-14, 1e-9, 4e-9, 6e-9, 4e-8, 1e-5, 1, 1e12])
def test_transmit_power_equals_numerical_minimisation(beta, gain):
    system = System(beta=beta)

    def cost_per_bit(power_w):
        rate = 1e6 * np.log1p(power_w * gain / 1e-10) / np.log(2)
        return (beta + (1 - beta) * power_w) / rate

    best = minimise(cost_per_bit, 0.1)
    (s_per_bit,), (power_w,) = physics.uplink(system, np.array([gain]))
    assert s_per_bit * (beta + (1 - beta) * power_w) == pytest.approx(cost_per_bit(best), rel=1e-9)
    assert power_w == pytest.approx(best, rel=1e-3)


def test_full_power_ends_at_the_papers_threshold():
    a = 1 + 0.1 / (0.9 * 0.1)
    eta = 1e-10 / 0.1 * (a / -lambertw(-a * np.exp(-a)).real - 1)
    _, (below, above) = physics.uplink(System(), eta * np.array([0.999, 1.001]))
    assert below == pytest.approx(0.1, rel=1e-12)
    assert above < 0.1 * (1 - 1e-5)


@pytest.mark.parametrize("beta", [1e-6, 0.1, 0.7, 0.72, 1])
@pytest.mark.parametrize(("alpha", "kappa"), [(2, 1e-17), (3, 1e-26), (3.5, 1e-28)])
def test_cpu_frequency_equals_numerical_minimisation(beta, alpha, kappa):
    best = minimise(lambda hz: (beta + (1 - beta) * kappa * hz**alpha) / hz, 5e8)
    system = System(beta=beta, alpha=alpha, kappa=kappa)
    assert physics.cpu_frequency_hz(system) == pytest.approx(best, rel=1e-5)


def test_rate_equals_scipys_lambert_w():
    worth = np.logspace(-5, 9, 3000)
    expected = lambertw((worth - 1) / np.e).real + 1
    np.testing.assert_allclose(physics.best_rate_nats(worth), expected, rtol=1e-9)


@pytest.mark.parametrize("name", EXPECTED["tiny"]["task_costs"])
def test_task_costs_match_the_known_answer(name):
    expected = EXPECTED["tiny"]["task_costs"][name]
    np.testing.assert_allclose(getattr(case("tiny").costs, name), expected, rtol=1e-6)

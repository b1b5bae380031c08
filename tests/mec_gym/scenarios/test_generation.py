import numpy as np
import pytest
from scipy import stats

from mec_gym import InputError, Scenario, generate
from mec_gym.scenarios.workloads import markov_chain


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"num_task": 5}, "did you mean 'num_tasks'"),
        ({"beta": 0}, "no minimiser"),
        ({"beta": 1.5}, "at most 1"),
        ({"beta": float("nan")}, "finite"),
        ({"beta": "high"}, "must be a number"),
        ({"program_size": -1}, "at least 0"),
        ({"generation_s": [1, 2]}, "2 values for 6 programs"),
        ({"num_tasks": 2.5}, "whole number"),
        ({"num_tasks": 10**12}, "at most 10,000,000"),
        ({"min_cycles": 1e12}, "above max_cycles"),
        ({"workload": "zip"}, "did you mean 'zipf'"),
        ({"path_loss_exponent": 1e3}, "too extreme"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"scenario": "papre"}, "did you mean 'paper'"),
        ({"workload": lambda rng, tasks, programs: [9] * tasks}, "indexes from 0 to 5"),
        ({"channel": lambda rng, count: [0] * count}, "above 0"),
    ],
)
def test_bad_parameters_name_their_cause(parameters, cause):
    with pytest.raises(InputError, match=cause):
        generate(**parameters)


def test_each_quantity_has_its_own_stream():
    base = generate(seed=3)
    for change in ({"beta": 0.3, "cache_capacity": 1}, {"workload": "zipf"}, {"num_tasks": 500}):
        other = generate(seed=3, **change)
        for name in ("cycles", "input_bits", "channel_gain"):
            np.testing.assert_array_equal(getattr(other, name)[:400], getattr(base, name))
    np.testing.assert_array_equal(generate(seed=3, distance_m=9).program, base.program)
    assert generate(seed=4) != base


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_fading_is_rician_with_unit_power(correlation):
    scenario = Scenario(num_tasks=200_000, fading_correlation=correlation)
    assert scenario.mean_gain == pytest.approx(4.11 * (3e8 / (4 * np.pi * 915e6 * 30)) ** 2.6)
    fading = generate(scenario).channel_gain / scenario.mean_gain
    rice = stats.rice(np.sqrt(0.2 / 0.4), scale=np.sqrt(0.4))
    assert stats.kstest(np.sqrt(fading[::50]), rice.cdf).pvalue > 0.01
    expected = (0.64 * correlation**2 + 0.32 * correlation) / 0.96
    assert np.corrcoef(fading[1:], fading[:-1])[0, 1] == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize("workload", ["markov", "pipeline", "zipf"])
def test_workloads_follow_their_transition_matrix(workload):
    scenario = Scenario(num_tasks=300_000, workload=workload)
    program, counts = generate(scenario).program, np.zeros((6, 6))
    np.add.at(counts, (program[:-1], program[1:]), 1)
    _, transitions = markov_chain(scenario)
    np.testing.assert_allclose(counts / counts.sum(axis=1)[:, None], transitions, atol=0.012)
    if workload == "markov":
        np.testing.assert_allclose(transitions, 0.12 + 0.28 * np.eye(6))


def test_drift_moves_the_favourite_on():
    program = generate(workload="drift", num_tasks=3000, drift_tasks=1000).program
    favourites = [np.bincount(part).argmax() for part in program.reshape(3, -1)]
    assert list(np.diff(favourites) % 6) == [1, 1]


def test_generators_are_replaceable_and_seeded():
    parts = {
        "workload": lambda rng, tasks, programs: rng.integers(2, size=tasks),
        "channel": lambda rng, count: 1e-8 * (1 + rng.random(count)),
    }
    instance = generate(seed=1, **parts)
    assert set(instance.program) == {0, 1}
    assert instance.channel_gain.min() >= 1e-8
    assert instance == generate(seed=1, **parts) != generate(seed=2, **parts)


def test_shuffled_is_zipf_with_a_ranking_drawn_for_each_episode():
    favourites = []
    for seed in range(300):
        rank, program = (generate(seed=seed, workload=w).program for w in ("zipf", "shuffled"))
        assert len(set(zip(rank, program, strict=True))) == len(set(rank)) == len(set(program))
        favourites.append(program[rank == 0][0])
    assert stats.chisquare(np.bincount(favourites, minlength=6)).pvalue > 0.01

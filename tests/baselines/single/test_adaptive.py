import numpy as np
import pytest

import baselines
from baselines.single.forecast import fit_benefits
from baselines.single.forecast.chain import count_task, expected_uses, fit_chain, no_counts
from mec_gym import InputError, ObservationLayout, evaluate, generate

COUNT = 9
RELEASED = [  # the TEC at seed 1,000,000, as version 0.1.0 played
    ({"scenario": "paper"}, 34.6085924419),
    ({"scenario": "drift"}, 26.5389255601),
    ({"scenario": "mixed-sizes"}, 31.2735117899),
    ({"scenario": "many-programs", "num_tasks": 700}, 46.8261971474),
]


@pytest.mark.parametrize(("parameters", "tec"), RELEASED)
def test_it_scores_as_it_was_released(parameters, tec):
    instance = generate(seed=1_000_000, **parameters)
    plan = baselines.play(baselines.Adaptive(), instance)
    assert evaluate(instance, plan).tec == pytest.approx(tec, rel=1e-9)


def test_an_observation_of_another_layout_is_refused():
    agent = baselines.Adaptive()
    agent.reset(ObservationLayout(6), np.random.default_rng(0))
    with pytest.raises(InputError, match="59 numbers"):
        agent.act(np.zeros(ObservationLayout(5).size, np.float32), np.ones(7, np.bool_))


@pytest.fixture
def chain():
    programs = np.random.default_rng(0).integers(COUNT - 2, size=20).repeat(2)
    counts = no_counts(COUNT)
    for last, program in zip([programs[0], *programs], programs, strict=False):
        count_task(*counts, last, program)
    return fit_chain(programs, *counts)


def matrix_of(chain):
    unseen = chain.repeat * np.eye(COUNT) + (1 - chain.repeat) * chain.popularity
    matrix = chain.prior[:, None] * unseen
    np.add.at(matrix, (chain.programs[:-1], chain.programs[1:]), chain.weights)
    return matrix


def test_uses_follow_the_powers_of_the_transition_matrix(chain):
    matrix = matrix_of(chain)
    np.testing.assert_allclose(matrix.sum(axis=1), 1)
    rows = [np.linalg.matrix_power(matrix, 1 + step)[2] for step in range(4)]
    uses = 20 * chain.popularity + 0.7 ** np.arange(4) @ (rows - chain.popularity)
    np.testing.assert_allclose(expected_uses(chain, 2, 20.0, 99), uses)


def test_values_match_every_program_meeting_every_sampled_task(chain):
    costs = np.random.default_rng(1).random((30, 5)) - [0, 0, 0, 0.5, 0]
    miss, held = np.linspace(0, 4, COUNT), np.arange(COUNT) % 4 == 1  # from free to never paying
    local, edge, upload, excess, download = costs.T
    programs, typical = chain.programs[-30:], np.median(local - edge)
    own = [(local - edge)[programs == j] for j in range(COUNT)]
    mean = np.array([(each.sum() + 15 * typical) / (len(each) + 15) for each in own])
    hit = mean[:, None] + local - edge - mean[programs]
    missed = hit - np.maximum(miss[:, None] + excess, 0)
    benefit = np.zeros(COUNT)
    for _ in range(3):
        advantage = np.where(held[:, None], hit, missed) + benefit[:, None]
        benefit = matrix_of(chain) @ np.clip(advantage, -download, upload).mean(axis=1)
    advantages = np.array([hit, missed]) + benefit @ chain.popularity
    if_hit, if_missed = np.maximum([advantages - upload, advantages + download], 0).mean(
        axis=(0, 3)
    )

    edge_benefit = np.zeros(COUNT)
    gains = fit_benefits(chain, costs, typical, miss, held, edge_benefit)
    np.testing.assert_allclose(edge_benefit, benefit)
    np.testing.assert_allclose(gains, if_hit - if_missed)

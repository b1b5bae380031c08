import numpy as np
import pytest

import baselines
import oracle
from mec_bench import demonstrate
from mec_gym import InputError, generate


@pytest.mark.parametrize("scenario", ["paper", "mixed-sizes"])
def test_the_optimums_rewards_sum_to_minus_its_tec(scenario):
    shown = demonstrate(scenario=scenario, episodes=3, num_tasks=40)
    optima = [oracle.solve(generate(scenario, int(s), num_tasks=40)).tec for s in shown.seeds]
    assert -shown.rewards.reshape(3, 40).sum(axis=1) == pytest.approx(optima)
    assert list(np.flatnonzero(shown.terminations)) == [39, 79, 119]
    assert shown.seeds.min() >= 2**63


def test_each_action_is_the_agents_answer_to_its_row():
    shown = demonstrate("greedy", episodes=2, num_tasks=60, max_cycles=2e9)
    assert list(shown.actions) == list(map(baselines.greedy, shown.observations, shown.masks))
    assert len(set(shown.actions)) > 3


def test_a_scheme_can_be_shown_in_another_form():
    usual = demonstrate("planner", episodes=1, num_tasks=40, lookahead=3)
    other = demonstrate(
        "planner",
        episodes=1,
        num_tasks=40,
        lookahead=3,
        action_mode="placement",
        observation_mode="physical",
    )
    assert (usual.actions.shape, other.actions.shape) == ((40,), (40, 7))
    assert usual.rewards.sum() == pytest.approx(other.rewards.sum())


def test_bad_requests_are_refused():
    for arguments, cause in [
        ({"scheme": "lru,lfu"}, "one scheme"),
        ({"episodes": 10**6}, "at most"),
    ]:
        with pytest.raises(InputError, match=cause):
            demonstrate(**arguments)


@pytest.mark.parametrize(
    "problem",
    [
        {"scenario": "mixed-sizes", "num_tasks": 9},
        {"instance": [generate(seed=seed, num_tasks=9) for seed in range(3)], "lookahead": 1},
        {"channel": lambda rng, count: rng.uniform(1e-8, 1e-7, count), "num_tasks": 9},
    ],
)
def test_minari_loads_the_data_set_and_recovers_its_environment(problem, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari", reason="needs the datasets extra")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    shown = demonstrate(episodes=2, minari="mec-gym/optimal-v0", **problem)
    dataset = minari.load_dataset("mec-gym/optimal-v0")
    env, episode = dataset.recover_environment(), dataset[1]
    (_, metadata) = dataset.storage.get_episode_metadata([0, 1])
    np.testing.assert_array_equal(episode.actions, shown.actions[9:])
    np.testing.assert_array_equal(episode.infos["action_mask"][:-1], shown.masks[9:])
    np.testing.assert_array_equal(env.reset(seed=metadata["seed"])[0], episode.observations[0])
    assert [env.step(action)[1] for action in episode.actions] == list(episode.rewards)
    for name, cause in [("mec-gym/optimal-v0", "exists already"), ("../up-v0", "no Minari id")]:
        with pytest.raises(InputError, match=cause):
            demonstrate(minari=name)

"""What users stored with a release and another library opens whole, and plays as it did."""

import json
from pathlib import Path

import numpy as np
import pytest
from gymnasium.envs.registration import load_env_creator
from stored import ENVIRONMENTS, SEED, make
from support import cost

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/stored.json"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def recorded(release, part):
    return json.loads((release / "stored.json").read_text())[part]


def library(name, release):
    """Skip without it, or with an older version, which need not read a newer one's files."""
    return pytest.importorskip(name, minversion=recorded(release, "versions")[name])


@pytest.mark.parametrize("name", ENVIRONMENTS)
@pytest.mark.filterwarnings("error:Could not deserialize")  # The library only warns of a lost part.
def test_an_archive_opens_and_scores_as_it_did(release, name):
    library("stable_baselines3", release)
    from baselines.rl import load_model

    statistics = release / f"{name}.pkl"
    agent = load_model(release / f"{name}.zip", statistics if statistics.exists() else None)
    env = make(name).unwrapped
    env.reset(seed=SEED)
    assert type(agent.policy.action_space) is type(env.action_space)
    assert cost(agent, env.instance) == pytest.approx(recorded(release, "tec")[name])


@pytest.mark.parametrize("name", ["single", "network", "slotted", "graph"])
def test_a_data_set_opens_and_replays_in_its_own_environment(release, name, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(release / "minari"))
    data_set = library("minari", release).load_dataset(f"{name}-v0")
    env = data_set.recover_environment()
    assert callable(load_env_creator(data_set.env_spec.vector_entry_point))
    seeds = [each["seed"] for each in data_set.storage.get_episode_metadata(range(len(data_set)))]
    assert seeds
    for episode, seed in zip(data_set, seeds, strict=True):
        first, _ = env.reset(seed=seed)
        observations, rewards, ends, *_ = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_allclose([first, *observations], episode.observations, 1e-5, 1e-6)
        assert rewards == pytest.approx(episode.rewards.tolist())
        assert list(ends) == episode.terminations.tolist()

import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from support import FORMATS

import baselines
import mec_gym
from baselines.neural.trained import SHIPPED, SHIPPED_FOLDER
from mec_gym import InputError, evaluate, generate

BOTH_NETWORKS = pytest.mark.parametrize(
    "file", [SHIPPED, FORMATS / "agent-v2.npz"], ids=["v1", "v2"]
)


def test_the_shipped_agents_are_small_plain_arrays():
    for file in (SHIPPED, *SHIPPED_FOLDER.iterdir()):
        assert file.stat().st_size < 100_000
        with np.load(file, allow_pickle=False) as arrays:
            assert {array.dtype.name for array in arrays.values()} == {"uint8", "float32"}


def test_it_runs_on_other_numbers_of_programs_and_ignores_their_order():
    agent, played = baselines.load_agent(), [generate("zipf", seed) for seed in range(10)]
    turned = [
        each.replace(program=19 - each.program, programs=each.programs[::-1]) for each in played
    ]
    costs = [
        sum(evaluate(i, baselines.play(agent, i)).tec for i in part) for part in (played, turned)
    ]
    assert costs[0] == pytest.approx(costs[1])
    assert costs[0] < 0.9 * sum(each.costs.local.sum() for each in played)


@BOTH_NETWORKS
def test_single_and_batched_actions_agree(file):
    agent, env = baselines.load_agent(file), mec_gym.MecCacheEnv("drift")
    observation, info = env.reset(seed=0)
    seen = []
    for _ in range(400):
        seen.append((observation, info["action_mask"], agent.act(observation, info["action_mask"])))
        observation, *_, info = env.step(seen[-1][2])
    observations, masks, actions = map(np.array, zip(*seen, strict=True))
    np.testing.assert_array_equal(agent.act_batch(observations, masks), actions)


def test_a_version_2_agent_plays_as_it_did_when_saved():
    agent, instance = baselines.load_agent(FORMATS / "agent-v2.npz"), generate("mixed-sizes", 0)
    found = evaluate(instance, baselines.play(agent, instance)).tec
    assert found == pytest.approx(agent.training["tec_at_seed_0"])


@BOTH_NETWORKS
def test_an_agent_is_saved_in_the_version_that_it_came_in(tmp_path, file):
    baselines.load_agent(file).save(tmp_path / "a.npz")
    with np.load(file) as before, np.load(tmp_path / "a.npz") as after:
        np.testing.assert_equal(dict(after), dict(before))


def test_only_a_masked_agent_obeys_the_mask():
    agent, env = baselines.load_agent(FORMATS / "agent-v2.npz"), mec_gym.MecCacheEnv("mixed-sizes")
    weights = {name: np.zeros_like(array) for name, array in agent.weights.items()}
    weights["embedding"][4] = weights["identity"][:] = weights["replace"][:] = 1  # always evict 4
    observation, info = env.reset(seed=0)
    masked, unmasked = (
        baselines.TrainedAgent(weights, 0, each, {}).act(observation, info["action_mask"])
        for each in (True, False)
    )
    assert masked < 2
    assert unmasked == 2 + 4


def test_a_saved_agent_scores_the_same_in_a_new_process(tmp_path):
    agent, instance = baselines.load_agent(), generate(seed=9)
    agent.save(tmp_path / "agent.npz")
    command = ["compare", "--agents", f"a={tmp_path}", "--seed", "9", "--episodes", "1", "--json"]
    printed = subprocess.check_output([sys.executable, "-m", "mec_bench", *command])
    expected = evaluate(instance, baselines.play(agent, instance)).tec
    assert json.loads(printed)["agents"]["a"]["tec"] == expected


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"input": np.zeros(3, np.float32)}, "'input' must be float32 of shape"),
        ({"replace": np.full(16, np.nan, np.float32)}, "not finite"),
        ({"embedding": np.zeros((0, 8), np.float32)}, "must be float32 of shape"),
        ({"embedding": np.zeros((), np.float32)}, "must be float32 of shape"),
        ({"input": np.array([print], object)}, "not an agent"),
        ({"header": np.frombuffer(b'{"format":"mec-gym-agent","version":99}', np.uint8)}, "newer"),
    ],
)
@BOTH_NETWORKS
def test_bad_agent_files_are_refused(tmp_path, file, change, cause):
    with np.load(file) as arrays:
        np.savez(tmp_path / "a.npz", **dict(arrays) | change)
    with pytest.raises(InputError, match=f"a.npz: .*{cause}"):
        baselines.load_agent(tmp_path / "a.npz")


def test_a_stable_baselines_archive_is_not_unpickled(tmp_path):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("policy.pth", b"")
    (tmp_path / "model.zip").write_bytes(buffer.getvalue())
    with pytest.raises(InputError, match="pickles"):
        baselines.load_agent(tmp_path / "model.zip")

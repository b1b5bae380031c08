import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import baselines
import mec_gym
from baselines.trained import SHIPPED
from mec_gym import InputError, evaluate, generate


def test_the_shipped_agent_is_small_plain_arrays():
    assert SHIPPED.stat().st_size < 1_000_000
    with np.load(SHIPPED, allow_pickle=False) as arrays:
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


def test_single_and_batched_actions_agree():
    agent, env = baselines.load_agent(), mec_gym.MecCacheEnv("drift")
    observation, info = env.reset(seed=0)
    seen = []
    for _ in range(400):
        seen.append((observation, info["action_mask"], agent.act(observation, info["action_mask"])))
        observation, *_, info = env.step(seen[-1][2])
    observations, masks, actions = map(np.array, zip(*seen, strict=True))
    np.testing.assert_array_equal(agent.act_batch(observations, masks), actions)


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
        ({"input": np.array([print], object)}, "not an agent"),
        ({"header": np.frombuffer(b'{"format":"mec-gym-agent","version":2}', np.uint8)}, "newer"),
    ],
)
def test_bad_agent_files_are_refused(tmp_path, change, cause):
    with np.load(SHIPPED) as arrays:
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

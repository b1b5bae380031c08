import shutil

import gymnasium
import pytest
from support import FORMATS, cost, rows

import baselines
from mec_bench import compare
from mec_gym import generate

sb3_contrib = pytest.importorskip("sb3_contrib")


@pytest.mark.slow
def test_a_short_training_beats_both_fixed_sides():
    agent = baselines.train("meshes", num_tasks=20, steps=12_000)
    found = rows(
        compare({"mine": agent, "local": "local", "lru": "lru"}, scenario="meshes", episodes=8),
        "meshes",
    )
    assert found.pop("mine")["tec"] < min(row["tec"] for row in found.values())


def test_a_version_5_checkpoint_resumes(tmp_path):
    shutil.copy(FORMATS / "checkpoint-v5.pt", tmp_path / "checkpoint.pt")
    baselines.train(instance=FORMATS / "graph-v1.json", out=tmp_path, resume=True, steps=6_401)
    assert (tmp_path / "curve.csv").read_text().splitlines()[-1].startswith("12800,")


@pytest.mark.parametrize("lookahead", [0, 2])
def test_a_stable_baselines_model_is_an_agent(lookahead):
    env = gymnasium.make("MecGraph-v0", num_tasks=10, lookahead=lookahead)
    model = sb3_contrib.MaskablePPO("MlpPolicy", env, seed=0)
    (observation, info), total = env.reset(seed=5), 0
    for _ in range(10):
        action, _ = model.predict(observation, action_masks=info["action_mask"], deterministic=True)
        observation, reward, _, _, info = env.step(action)
        total -= reward
    assert cost(model, generate("meshes", 5, num_tasks=10), lookahead) == pytest.approx(total)

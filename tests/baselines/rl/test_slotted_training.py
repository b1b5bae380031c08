import shutil

import gymnasium
import numpy as np
import pytest
from slotted import EXAMPLE
from support import FORMATS, rows

import baselines
import mec_gym
from baselines import NotApplicable
from mec_bench import compare
from mec_gym import InputError, generate
from mec_gym.slotted.envs.engine import SlottedEngine

sb3_contrib = pytest.importorskip("sb3_contrib", reason="needs the rl extra")

from baselines.rl import learner  # noqa: E402

SMALL = {"scenario": "deadlines", "num_slots": 10, "num_users": 4}


def test_a_seed_trains_one_agent_on_no_evaluation_seed(monkeypatch):
    played, start = [], SlottedEngine.start

    def spy(engine, envs, seeds):
        played.extend(seeds if engine.problem.scenario else ())
        start(engine, envs, seeds)

    monkeypatch.setattr(SlottedEngine, "start", spy)
    first, again = (baselines.train(steps=1, **SMALL).weights for _ in range(2))
    assert all(np.array_equal(first[name], again[name]) for name in first)
    assert min(played) >= 2**63


@pytest.mark.slow
def test_training_on_ones_own_costs_learns_to_avoid_contention(cli):
    own = ("--costs", EXAMPLE, "--set", "num_slots=20", "--set", "num_users=8", "--set", "beta=1")
    own += ("--set", "min_cycles=1e9", "--set", "max_cycles=2e9")
    cli("train", *own, "--caching", "lfu", "--steps", 30_000, "--out", "run")
    assert baselines.load_agent("run").caching == "lfu"
    names = "run,local,random-lfu,cheapest-lfu"
    agents = cli("compare", *own, "--agents", names, "--episodes", 4, "--json")["agents"]
    assert agents.pop("run")["tec"] < min(row["tec"] for row in agents.values())


def test_a_version_4_checkpoint_resumes(tmp_path):
    shutil.copy(FORMATS / "checkpoint-v4.pt", tmp_path / "checkpoint.pt")
    steps = learner.read_checkpoint(tmp_path / "checkpoint.pt")["steps"]
    baselines.train(
        instance=FORMATS / "slotted-v1.json", out=tmp_path, resume=True, steps=steps + 1
    )
    lines = (tmp_path / "curve.csv").read_text().splitlines()[1:]
    assert [int(line.split(",")[0]) for line in lines][-2:] == [steps, 2 * steps]


def test_an_agent_plays_other_sizes_but_not_another_cost_model():
    agent = baselines.load_agent("interference")
    sizes = {"scenario": "interference", "num_users": 3, "num_slots": 5, "episodes": 2}
    agents = rows(compare({"mine": agent, "local": "local"}, **sizes), "interference")
    assert agents["mine"]["tec"] < agents["local"]["tec"]
    with pytest.raises(NotApplicable, match="trained on a cost model with the options"):
        baselines.play(agent, generate("model-zoo"))


@pytest.mark.parametrize("caching", ["agent", "lru"])
def test_stock_maskable_ppo_trains_and_plays_as_in_its_own_environment(caching):
    env = mec_gym.ShapedReward(gymnasium.make("MecSlotted-v0", caching=caching, **SMALL))
    model = sb3_contrib.MaskablePPO("MlpPolicy", env, n_steps=64, seed=0).learn(64)
    (seen, info), done = env.reset(seed=0), False
    while not done:
        action, _ = model.predict(seen, action_masks=info["action_mask"], deterministic=True)
        seen, _, done, _, info = env.step(action)
    if caching != "agent":
        with pytest.raises(InputError, match="which caching rule"):
            baselines.play(model, env.unwrapped.instance)
        model.caching = caching
    assert baselines.play(model, env.unwrapped.instance) == env.unwrapped.plan


@pytest.mark.slow
def test_training_learns_to_serve_backlogs():
    sizes = {"num_users": 3, "num_slots": 20}
    agent = baselines.train("backlogs", steps=20_000, **sizes)
    results = compare(
        {"mine": agent, "random": "random"}, scenario="backlogs", **sizes, episodes=3, optimum=False
    )
    agents = rows(results, "backlogs")
    assert agents["mine"]["tec"] < agents["random"]["tec"]

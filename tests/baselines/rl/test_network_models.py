import runpy
from pathlib import Path

import gymnasium
import pytest

import baselines
import mec_gym
from baselines import NotApplicable
from mec_bench import compare
from mec_gym import InputError, evaluate, generate

sb3_contrib = pytest.importorskip("sb3_contrib", reason="needs the rl extra")

from stable_baselines3 import PPO  # noqa: E402

from baselines.rl import load_model  # noqa: E402

SMALL = {"num_users": 3, "num_rounds": 12, "num_programs": 4, "activity": 0.8}
NETWORK = generate(**SMALL)


def controller(**arguments):
    env = gymnasium.make("MecNetwork-v0", **SMALL | arguments)
    policy = "MultiInputPolicy" if "dict_observation" in arguments else "MlpPolicy"
    return sb3_contrib.MaskablePPO(policy, env, seed=0), env


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"caching": "popular", "lookahead": 2, "num_servers": 2, "dict_observation": True},
        {"caching": "lfu", "observation_mode": "physical", "lookahead": 1, "num_users": 1},
    ],
)
def test_a_controller_and_its_file_play_as_in_their_own_environment(arguments, tmp_path):
    (model, env), done = controller(**arguments), False
    seen, info = env.reset(seed=0)
    while not done:
        action, _ = model.predict(seen, action_masks=info["action_mask"], deterministic=True)
        seen, _, done, _, info = env.step(action)
    model.save(tmp_path / "unnamed")
    model.caching = arguments.get("caching")
    model.save(tmp_path / "named")
    files = load_model(tmp_path / "named"), load_model(tmp_path / "unnamed", caching=model.caching)
    for agent in (model, *files):
        assert baselines.play(agent, env.unwrapped.instance, lookahead=2) == env.unwrapped.plan


def test_a_model_from_supersuit_is_each_users_policy_for_any_number_of_them():
    supersuit = pytest.importorskip("supersuit", reason="needs SuperSuit")
    env = mec_gym.parallel_env(caching="lfu", **SMALL)
    envs = supersuit.pettingzoo_env_to_vec_env_v1(env)
    envs = supersuit.concat_vec_envs_v1(envs, 1, base_class="stable_baselines3")
    model = PPO("MultiInputPolicy", envs)
    with pytest.raises(InputError, match="which caching rule"):
        baselines.play(model, NETWORK)
    model.caching = "lfu"
    more = mec_gym.parallel_env(caching="lfu", **SMALL | {"num_users": 5})
    seen, _ = more.reset(seed=0)
    while more.agents:
        seen = more.step({k: model.predict(v, deterministic=True)[0] for k, v in seen.items()})[0]
    found = compare({"mine": model}, instance=more.instance)
    (row,) = (each["agents"]["mine"] for each in found.summary["scenarios"].values())
    assert row["tec"] == pytest.approx(evaluate(more.instance, more.plan).tec)


def test_a_caching_rule_is_never_assumed():
    with pytest.raises(InputError, match="which caching rule"):
        baselines.play(controller(caching="lru")[0], NETWORK)
    model, _ = controller()
    model.caching = "lru"
    with pytest.raises(InputError, match="chooses the caches itself"):
        baselines.play(model, NETWORK)


def test_a_model_is_not_applicable_on_the_other_model_or_other_counts():
    single, of_network = PPO("MlpPolicy", gymnasium.make("MecCache-v0")), controller()[0]
    for model, played, cause in [
        (single, NETWORK, "not a network of 3 users"),
        (of_network, generate(num_tasks=3), "trained on a network of 3 users"),
        (of_network, generate(**SMALL | {"num_users": 2}), "not a network of 2 users"),
    ]:
        with pytest.raises(NotApplicable, match=cause):
            baselines.play(model, played)


def test_the_supersuit_recipe_repeats_and_its_copies_differ():
    supersuit = pytest.importorskip("supersuit", reason="needs SuperSuit")

    def first_observations():
        (env := mec_gym.parallel_env(**SMALL)).reset(seed=5)
        envs = supersuit.pettingzoo_env_to_vec_env_v1(env)
        envs = supersuit.concat_vec_envs_v1(envs, 2, base_class="stable_baselines3")
        envs.venv.reset(seed=0)
        return envs.reset()["observation"].tolist()

    first = first_observations()
    assert first == first_observations()
    assert first[:3] != first[3:]


def test_the_mappo_example_trains_a_team_that_can_be_ranked():
    example = runpy.run_path(Path(__file__).parents[3] / "examples" / "mappo.py")
    example["train"].__globals__.update(ENVS=2, ROUNDS=8)
    team = example["train"](mec_gym.NETWORK_SCENARIOS["prefetching"].replace(num_rounds=6), 2)
    results = compare({"team": team}, scenario="prefetching", num_rounds=6, episodes=2)
    assert results.summary["scenarios"]["prefetching"]["agents"]["team"]["gap"] > 0

import sys

import numpy as np
import pytest
from support import make, rows, scores

import baselines
from mec_bench import bench, compare
from mec_gym import InputError, evaluate, generate

sb3_contrib = pytest.importorskip("sb3_contrib", reason="needs the rl extra")

import stable_baselines3 as sb3  # noqa: E402
from sb3_contrib.common.maskable.evaluation import evaluate_policy as evaluate_masked  # noqa: E402
from stable_baselines3.common.evaluation import evaluate_policy  # noqa: E402
from stable_baselines3.common.torch_layers import FlattenExtractor  # noqa: E402
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize  # noqa: E402

from baselines.rl import SharedMaskablePolicy, export_agent, load_model, make_vec_env  # noqa: E402

TASKS = {"num_tasks": 30}
ON_POLICY = {"n_steps": 32, "batch_size": 32, "n_epochs": 1}
MODELS = {
    "masked": (sb3_contrib.MaskablePPO, "MlpPolicy", ON_POLICY, {}),
    "recurrent": (sb3_contrib.RecurrentPPO, "MlpLstmPolicy", ON_POLICY, {}),
    "placement": (sb3_contrib.MaskablePPO, "MlpPolicy", ON_POLICY, {"action_mode": "placement"}),
    "physical": (sb3.PPO, "MlpPolicy", ON_POLICY, {"observation_mode": "physical", "lookahead": 1}),
    "dict": (sb3.A2C, "MultiInputPolicy", {}, {"dict_observation": True}),
    "dqn": (sb3.DQN, "MlpPolicy", {"buffer_size": 99}, {}),
    "trpo": (sb3_contrib.TRPO, "MlpPolicy", {"n_steps": 32, "batch_size": 32}, {}),
    "qrdqn": (sb3_contrib.QRDQN, "MlpPolicy", {"buffer_size": 99}, {}),
}


def trained(name, normalised=True):
    algorithm, policy, options, arguments = MODELS[name]
    envs = make_vec_env(1, **TASKS, **arguments)
    keys = {"norm_obs_keys": ["observation"]} if name == "dict" else {}
    envs = VecNormalize(envs, **keys) if normalised else envs
    return algorithm(policy, envs, seed=0, **options).learn(32), envs


@pytest.mark.parametrize("name", MODELS)
def test_a_model_and_its_files_score_as_stable_baselines_evaluates_it(name, tmp_path):
    model, envs = trained(name)
    envs.training = False
    envs.seed(1_000_000)
    evaluator = evaluate_masked if isinstance(model, sb3_contrib.MaskablePPO) else evaluate_policy
    expected = -evaluator(model, envs, 1)[0]
    model.save(tmp_path / "model")
    envs.save(tmp_path / "stats.pkl")
    agents = {"object": model, "files": load_model(tmp_path / "model", tmp_path / "stats.pkl")}
    found = rows(compare(agents, episodes=1, lookahead=2, **TASKS))
    assert [found[each]["tec"] for each in agents] == pytest.approx([expected] * 2)
    assert repr(agents["files"]).startswith(f"<{type(model).__name__} agent")
    assert found["object"]["reads_ahead"] == (name == "physical")
    with pytest.raises(InputError, match="trained under VecNormalize"):
        load_model(tmp_path / "model.zip")


@pytest.mark.usefixtures("no_report")
@pytest.mark.slow
def test_a_model_is_not_applicable_on_other_numbers_of_programs(tmp_path):
    model, _ = trained("masked", normalised=False)
    options = {"scenarios": ["paper", "zipf"], "episodes": 2, **TASKS}
    results = bench([model, "local"], **options, out=tmp_path, jobs=2)
    zipf = results.summary["scenarios"]["zipf"]
    assert zipf["skipped"]["MaskablePPO"].startswith("not applicable; it was trained on 6 programs")
    assert list(zipf["agents"]) == ["local"]
    assert rows(results)["MaskablePPO"]["tec"] > 0
    assert scores(results) == scores(bench([model, "local"], **options, out=tmp_path))
    with pytest.raises(InputError, match="weights differ"):
        bench([model.learn(32), "local"], **options, out=tmp_path)


def subclass(algorithm, **members):
    """A user's own policy class. Since no module has it, an archive holds its whole definition."""
    return type("Mine", (algorithm.policy_aliases["MlpPolicy"],), members)


@pytest.mark.parametrize(
    ("algorithm", "doc"),
    [(sb3_contrib.MaskablePPO, ""), (sb3.PPO, "Not Maskable."), (sb3_contrib.ARS, "")],
)
def test_an_archive_of_ones_own_policy_class_opens_as_its_algorithm(algorithm, doc, tmp_path):
    model = algorithm(subclass(algorithm, __doc__=doc), make(**TASKS), seed=0)
    model.save(tmp_path / "model")
    opened, instance = load_model(tmp_path / "model"), generate(**TASKS)
    assert repr(opened).startswith(f"<{algorithm.__name__} agent")
    assert baselines.play(opened, instance) == baselines.play(model, instance)


def test_an_archive_whose_policy_class_is_gone_says_so(tmp_path, monkeypatch):
    policy = subclass(sb3.PPO, __module__="my_policies")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "my_policies", type(sys)("my_policies"))
        sys.modules["my_policies"].Mine = policy
        sb3.PPO(policy, make(**TASKS)).save(tmp_path / "model")
    with pytest.raises(InputError, match="needs the module my_policies"):
        load_model(tmp_path / "model")


def test_a_policy_that_overrides_predict_still_gets_its_masks():
    masks = []

    def predict(self, *arguments, **keywords):
        masks.append(keywords.get("action_masks"))
        return super(policy, self).predict(*arguments, **keywords)

    policy = subclass(sb3_contrib.MaskablePPO, predict=predict)
    baselines.play(sb3_contrib.MaskablePPO(policy, make(**TASKS), seed=0), generate(**TASKS))
    assert np.shape(masks) == (30, 8)


class Local(SharedMaskablePolicy):
    def _predict(self, *arguments, **keywords):
        return 0 * super()._predict(*arguments, **keywords)


class Blind(FlattenExtractor):
    def forward(self, observations):
        return 0 * observations


@pytest.mark.parametrize(
    ("policy", "changes"),
    [(Local, {}), (SharedMaskablePolicy, {"features_extractor_class": Blind})],
)
def test_a_changed_shared_policy_is_scored_as_it_acts(policy, changes):
    model = sb3_contrib.MaskablePPO(policy, make(**TASKS), policy_kwargs=changes, seed=0)
    instance = generate(seed=5, max_cycles=2e9, **TASKS)
    expected = evaluate(instance, baselines.play(model, instance)).tec
    assert compare([model], instance=instance, optimum=False).records[0].tec == expected
    with pytest.raises(InputError, match="only the shared policies"):
        export_agent(model)


def test_a_model_on_a_shared_policy_exports(tmp_path):
    model = sb3_contrib.MaskablePPO(SharedMaskablePolicy, make(**TASKS), seed=0, **ON_POLICY).learn(
        32
    )
    export_agent(model, tmp_path / "agent.npz")
    saved, instance = baselines.load_agent(tmp_path), generate(**TASKS)
    assert baselines.play(saved, instance) == baselines.play(model, instance)
    larger = generate("zipf", 5)
    expected = evaluate(larger, baselines.play(saved, larger)).tec
    assert (
        rows(compare([model], scenario="zipf", seed=5, episodes=1), "zipf")["MaskablePPO"]["tec"]
        == expected
    )
    with pytest.raises(InputError, match="only the shared policies"):
        export_agent(trained("dqn", normalised=False)[0])


def test_what_is_no_model_of_this_environment_is_refused(tmp_path):
    with pytest.raises(InputError, match="if a wrapper changed them"):
        compare([sb3.PPO("MlpPolicy", VecFrameStack(make_vec_env(1), 2))])
    np.savez(tmp_path / "a.npz")
    with pytest.raises(InputError, match="not a Stable-Baselines3 archive"):
        load_model(tmp_path / "a.npz")

import shutil
import warnings

import gymnasium
import numpy as np
import pytest
from support import FORMATS

import baselines
import mec_gym
from baselines.neural.validation import Validation, ValidationScore
from mec_gym import InputError, generate
from mec_gym.core.problem import any_problem
from mec_gym.envs.engine import ChainEngine

sb3_contrib = pytest.importorskip("sb3_contrib", reason="needs the rl extra")

from stable_baselines3.common.env_checker import check_env  # noqa: E402
from stable_baselines3.common.evaluation import evaluate_policy  # noqa: E402
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv  # noqa: E402

from baselines.rl import learner, make_vec_env  # noqa: E402
from baselines.rl.library_learner import LibraryLearner  # noqa: E402


@pytest.fixture
def short_stages(monkeypatch):
    monkeypatch.setattr(learner, "STAGE_TASKS", 50)
    return {"num_tasks": 25, "steps": 3 * 6400}


def same_weights(first, second):
    return all(np.array_equal(first.weights[name], second.weights[name]) for name in first.weights)


@pytest.mark.parametrize("mode", ["discrete", "placement"])
def test_stable_baselines_checker_is_silent(mode):
    with warnings.catch_warnings(action="error"):
        check_env(gymnasium.make("MecCache-v0", action_mode=mode))


@pytest.mark.parametrize("mode", ["discrete", "placement"])
@pytest.mark.slow
def test_maskable_ppo_trains_in_subprocesses(mode):
    def make():
        return mec_gym.ShapedReward(
            gymnasium.make("mec_gym:MecCache-v0", num_tasks=20, action_mode=mode)
        )

    envs = SubprocVecEnv([make, make], start_method="spawn")
    try:
        model = sb3_contrib.MaskablePPO("MlpPolicy", envs, n_steps=32, seed=0).learn(128)
    finally:
        envs.close()
    assert model.num_timesteps == 128
    assert not model.rollout_buffer.action_masks.all()


@pytest.mark.parametrize("length", [{"num_tasks": 4}, {"max_episode_steps": 4}])
def test_the_adapter_equals_stable_baselines_own_vector(length):
    ours = make_vec_env(3, shaped=False, **length)
    theirs = DummyVecEnv([lambda: gymnasium.make("MecCache-v0", **length)] * 3)
    for envs in (ours, theirs):
        envs.seed(5)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    total = 0
    for step, actions in enumerate(np.random.default_rng(0).integers(8, size=(9, 3))):
        np.testing.assert_array_equal(*(envs.env_method("action_masks") for envs in (ours, theirs)))
        mine, reference = ours.step(actions), theirs.step(actions)
        for part in range(3):
            np.testing.assert_array_equal(mine[part], reference[part])
        total += mine[1][0]
        if step == 3:
            ended = mine[3][0], reference[3][0]
            np.testing.assert_array_equal(*(info["terminal_observation"] for info in ended))
            assert ended[0]["TimeLimit.truncated"] == ended[1]["TimeLimit.truncated"]
            assert ended[0]["episode"] == pytest.approx({"r": total, "l": 4})


def test_stable_baselines_evaluates_minus_the_tec():
    class Local:
        def predict(self, observations, **_):
            return np.zeros(len(observations), int), None

    envs = make_vec_env(3, num_tasks=30)
    envs.seed(5)
    with warnings.catch_warnings(action="error"):
        found, _ = evaluate_policy(Local(), envs, 3, return_episode_rewards=True)
    costs = [generate(seed=seed, num_tasks=30).costs.local.sum() for seed in (5, 6, 7)]
    assert found == pytest.approx(np.negative(costs))


def test_the_adapter_keeps_the_rest_of_the_contract():
    ours = make_vec_env(3, num_tasks=2)
    theirs = DummyVecEnv([lambda: gymnasium.make("MecCache-v0", num_tasks=2)] * 3)
    answers = []
    for envs in (ours, theirs):
        envs.seed(5)
        envs.set_options([{}, {"instance": generate(seed=9, num_tasks=3)}, {}])
        seen = [envs.reset(), [*envs.reset_infos]]
        seen += [[envs.step(np.ones(3, int))[0], [*envs.reset_infos]] for _ in range(3)]
        seen += [envs.env_method("reset", seed=3, indices=2), envs.step(np.ones(3, int))[0]]
        envs.set_attr("label", "a")
        envs.set_attr("label", "b", indices=[1])
        seen += [envs.get_attr(name, [2, 1]) for name in ("observation_space", "action_space")]
        answers.append([*seen, envs.get_attr("label"), envs.env_method("action_masks", indices=1)])
    np.testing.assert_equal(*answers)
    assert not ours.has_attr("colour")


def test_shaped_rewards_have_a_floor_only_if_asked():
    def worst(**options):
        envs = make_vec_env(64, **options)
        envs.seed(0)
        envs.reset()
        return min(envs.step(np.full(64, step % 2))[1].min() for step in range(50))

    assert worst() < worst(floor=-5) == -5


@pytest.mark.parametrize("algorithm", ["maskable-ppo", "ppo", "dqn"])
@pytest.mark.slow
def test_the_same_seed_trains_the_same_agent_on_no_evaluation_seed(
    algorithm, short_stages, monkeypatch
):
    played, start = [], ChainEngine.start

    def spy(engine, envs, seeds):
        played.extend(seeds if engine.problem.scenario else ())
        start(engine, envs, seeds)

    monkeypatch.setattr(ChainEngine, "start", spy)
    first, again, other = (
        baselines.train(algorithm=algorithm, seed=seed, lookahead=2, **short_stages)
        for seed in (1_000_000, 1_000_000, 1)
    )
    assert same_weights(first, again)
    assert not same_weights(first, other)
    assert min(played) >= 2**63


def test_numpy_acts_as_torch_does():
    trainee = LibraryLearner(learner.TrainingSettings(any_problem(lookahead=2), "ppo", 6400, 0))
    trainee.run_stage(lambda steps: None)
    observations = trainee._model.rollout_buffer.observations
    expected, _ = trainee._model.predict(observations, deterministic=True)
    found = trainee.agent({}).act_batch(observations, np.ones((len(observations), 8), bool))
    assert len(set(expected)) > 2
    assert np.mean(found == expected) > 0.999


def test_a_resumed_run_equals_an_unbroken_one(tmp_path, short_stages):
    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    whole = baselines.train(out=tmp_path / "whole", **short_stages)
    with pytest.raises(KeyboardInterrupt):
        baselines.train(out=tmp_path / "cut", progress=interrupt, **short_stages)
    with pytest.raises(InputError, match="already holds a run"):
        baselines.train(out=tmp_path / "cut", **short_stages)
    with pytest.raises(InputError, match="seed was 0, now 1"):
        baselines.train(out=tmp_path / "cut", resume=True, seed=1, **short_stages)
    baselines.train(out=tmp_path / "cut", resume=True, **short_stages)
    assert same_weights(whole, baselines.load_agent(tmp_path / "cut"))
    curves = [(tmp_path / name / "curve.csv").read_text() for name in ("whole", "cut")]
    assert curves[0] == curves[1]
    assert "online optimum,offline optimum" in curves[0]
    assert curves[0].splitlines()[1].startswith("0,")


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_resumes_with_its_own_network(tmp_path, version):
    shutil.copy(FORMATS / f"checkpoint-v{version}.pt", tmp_path / "checkpoint.pt")
    agent = baselines.train(FORMATS / "scenario-v1.toml", out=tmp_path, resume=True, steps=12_800)
    assert ("embedding" in agent.weights) == (version == 2)
    assert learner.read_checkpoint(tmp_path / "checkpoint.pt")["version"] == version
    steps = [line.split(",")[0] for line in (tmp_path / "curve.csv").read_text().splitlines()]
    assert (steps[1], steps[-1]) == ("6400", "12800")


def test_the_best_stage_is_kept_across_a_resume(tmp_path, short_stages, monkeypatch):
    stages = []

    def score(_, agent):
        """The first stage is the best overall, and the worst on the curve."""
        stages.append(agent)
        is_first = len(stages) > 1 and same_weights(agent, stages[1])
        return ValidationScore(overall=1.0 if is_first else 2.0, on_curve=2.0 if is_first else 1.0)

    monkeypatch.setattr(Validation, "score", score)
    monkeypatch.setattr("baselines.training.FIRST_CURVE_STEPS", 10**9)
    monkeypatch.setattr(Validation, "write_curve", lambda *_: None)
    for steps in (12_800, 19_200):
        best = baselines.train(out=tmp_path, resume=True, **short_stages | {"steps": steps})
    assert same_weights(best, stages[1])  # The untrained policy was scored first.
    assert not same_weights(best, stages[-1])


def test_the_command_trains_on_instance_files(cli):
    for seed in range(2):
        mec_gym.save_instance(generate(seed=seed, num_tasks=20 + seed), f"set/{seed}.json")
    cli("train", "--instance", "set", "--steps", 1, "--out", "run")
    assert (
        cli("compare", "--instance", "set", "--agents", "run", "--json")["agents"]["run"]["gap"]
        >= 0
    )


@pytest.mark.slow
def test_a_short_training_escapes_the_all_local_trap_and_learns_the_ranking():
    agent, played = baselines.train("zipf", steps=409_600), [generate("zipf", s) for s in range(20)]
    turned = [each.replace(program=19 - each.program) for each in played]
    as_trained, reversed_ranking = (
        Validation(any_problem(instance=part)).score(agent).overall for part in (played, turned)
    )
    assert as_trained < 0.8 * np.mean([each.costs.local.sum() for each in played])
    assert as_trained < 0.95 * reversed_ranking

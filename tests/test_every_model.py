"""What holds for every registered model."""

import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from kits import KITS, MODEL_OF_KIT

import mec_gym
import oracle
from mec_gym import evaluate, plan_to_actions
from mec_gym.core.models import length_of

pytestmark = pytest.mark.parametrize("name", MODEL_OF_KIT)


def make(name, **arguments):
    return gymnasium.make(MODEL_OF_KIT[name].env_id, **arguments).unwrapped


def play(env, choose):
    """The observations, with the last one, and each step's `info` with its reward."""
    observation, info = env.reset(seed=0)
    env.action_space.seed(0)
    seen, infos = [observation], []
    for step in range(length := length_of(env.instance)):
        np.testing.assert_array_equal(info["action_mask"], env.action_masks())
        observation, reward, done, cut, info = env.step(choose(step))
        assert (done, cut) == (step == length - 1, False)
        seen.append(observation)
        infos.append(info | {"reward": reward})
    return seen, infos


def replay(name, instance, plan):
    arguments = KITS[name].replays
    actions = plan_to_actions(instance, plan, **arguments)
    return play(make(name, instance=instance, **arguments), actions.__getitem__)[1]


def assert_paid(infos, cost):
    totals = [sum(info[key] for info in infos) for key in ("reward", "delay_s", "energy_j")]
    assert totals == pytest.approx([-cost.tec, cost.delay_s, cost.energy_j], rel=1e-10)


def test_the_optimum_replays(name):
    for instance in KITS[name].cases:
        best = oracle.solve(instance)
        infos = replay(name, instance, best.plan)
        assert_paid(infos, best)
        assert not any(info["invalid_action"] for info in infos)


@given(data=st.data())
def test_any_feasible_plan_replays(name, data):
    instance = data.draw(KITS[name].tiny)
    plan = KITS[name].random_plan(instance, data.draw(st.integers(0, 99)))
    infos = replay(name, instance, plan)
    assert_paid(infos, evaluate(instance, plan))
    assert not any(info["invalid_action"] for info in infos)


@given(data=st.data(), masked=st.booleans())
def test_any_play_returns_minus_its_tec_and_never_beats_the_optimum(name, data, masked):
    instance, form = data.draw(KITS[name].tiny), data.draw(st.sampled_from(KITS[name].forms))
    env = make(name, instance=instance, lookahead=2, **form)
    seen, infos = play(
        env, lambda _: env.action_space.sample(env.action_masks() if masked else None)
    )
    cost, best = evaluate(instance, env.plan), oracle.solve(instance)
    assert_paid(infos, cost)
    assert sum(MODEL_OF_KIT[name].tec_by_cause(instance, cost).values()) == pytest.approx(cost.tec)
    assert cost.tec >= best.tec - 1e-12 * abs(best.tec)
    assert all(observation in env.observation_space for observation in seen)
    assert not masked or all(info["invalid_action"] == info["repaired"] for info in infos)


@pytest.mark.parametrize("lookahead", [0, 2])
def test_no_observation_depends_on_what_is_yet_to_be_revealed(name, lookahead):
    for form in KITS[name].forms:
        arguments = {"lookahead": lookahead, "dict_observation": True} | form
        envs = [make(name, instance=each, **arguments) for each in KITS[name].two_futures(6)]
        seen = [play(env, lambda _, env=env: env.action_space.sample())[0] for env in envs]
        first, second = (np.array([np.hstack([*o.values()]) for o in each]) for each in seen)
        assert (first != second).any(axis=1).argmax() == 6 - lookahead


def test_gymnasiums_checker_is_silent(name):
    import matplotlib.figure  # noqa: F401 (its own import warnings are not the checker's)

    kit = KITS[name]
    with warnings.catch_warnings(action="error"):
        check_env(make(name, **kit.short))
        check_env(make(name, instance=kit.cases[0]), skip_render_check=True)
        for form in [*kit.forms, {"dict_observation": True, "lookahead": 3}]:
            check_env(make(name, **kit.short | form), skip_render_check=True)


def test_a_seed_plays_the_instance_that_it_generates(name):
    drawn = make(name, **KITS[name].short | {"lookahead": 0})
    first = {"scenario": next(iter(MODEL_OF_KIT[name].suite))}
    instance = mec_gym.generate(seed=0, **first | KITS[name].short)
    envs = drawn, make(name, instance=instance)
    seen = [play(env, lambda _, env=env: env.action_space.sample())[0] for env in envs]
    np.testing.assert_array_equal(*seen)
    assert drawn.instance == instance


def test_a_pickled_environment_goes_on_alike(name):
    env = make(name, **KITS[name].short)
    env.reset(seed=0)
    env.action_space.seed(0)
    env.step(env.action_space.sample())
    twin = pickle.loads(pickle.dumps(env))
    for action in [env.action_space.sample() for _ in range(3)]:
        np.testing.assert_array_equal(env.step(action)[0], twin.step(action)[0])
    assert env.plan == twin.plan
    np.testing.assert_array_equal(env.reset()[0], twin.reset()[0])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("limit", [3, 8, -1])
def test_a_step_limit_truncates_as_in_gymnasiums_own_vector(name, mode, limit):
    """Shaping needs the last state of a truncated episode, which `SameStep` resets at once."""
    env_id, arguments = MODEL_OF_KIT[name].env_id, KITS[name].short | {"max_episode_steps": limit}
    native = gymnasium.make_vec(env_id, 2, autoreset_mode=mode, **arguments)
    plain = gymnasium.vector.SyncVectorEnv(
        [lambda: mec_gym.ShapedReward(gymnasium.make(env_id, **arguments))] * 2, autoreset_mode=mode
    )
    native = mec_gym.ShapedVectorReward(native)
    native.action_space.seed(0)
    for envs in (native, plain):
        envs.reset(seed=4)
    truncations = 0
    for _ in range(12):
        actions = native.action_space.sample(native.action_masks())
        ours, theirs = native.step(actions), plain.step(actions)
        for part in range(4):
            np.testing.assert_allclose(ours[part], theirs[part], rtol=1e-9, atol=1e-12)
        truncations += ours[3].sum()
    assert (truncations > 0) == (limit > 0)


def test_the_environments_are_registered_by_public_names(name):
    spec, model = gymnasium.spec(MODEL_OF_KIT[name].env_id), MODEL_OF_KIT[name]
    for entry, kind in ((spec.entry_point, model.env), (spec.vector_entry_point, model.vector_env)):
        assert entry == f"mec_gym:{kind.__name__}"
        assert kind.__name__ in mec_gym.__all__


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_form_plays_the_same_episodes(name, mode):
    arguments = KITS[name].short | KITS[name].forms[1]
    native = gymnasium.make_vec(MODEL_OF_KIT[name].env_id, 3, autoreset_mode=mode, **arguments)
    plain = gymnasium.vector.SyncVectorEnv(
        [lambda: make(name, **arguments)] * 3, autoreset_mode=mode
    )
    np.testing.assert_array_equal(native.reset(seed=4)[0], plain.reset(seed=4)[0])
    native.action_space.seed(0)
    for _ in range(20):
        actions = native.action_space.sample(native.action_masks())
        ours, theirs = native.step(actions), plain.step(actions)
        for part in range(4):
            np.testing.assert_allclose(ours[part], theirs[part], rtol=1e-12)
        for key in (key for key in theirs[4] if not key.startswith(("_", "final", "seed"))):
            present = theirs[4][f"_{key}"]
            is_same = np.array_equal if key == "ended" else np.allclose
            assert is_same(ours[4][key][present], theirs[4][key][present]), key


@settings(max_examples=15)
@given(data=st.data())
def test_a_saved_or_pickled_instance_opens_equal(name, tmp_path, data):
    instance = data.draw(KITS[name].tiny)
    mec_gym.save_instance(instance, tmp_path / "new" / "a.json")
    saved = mec_gym.load_instance(tmp_path / "new" / "a.json")
    for copy in (saved, pickle.loads(pickle.dumps(instance))):
        assert (copy, hash(copy), copy.source) == (instance, hash(instance), instance.source)
        assert copy.fingerprint() == instance.fingerprint()

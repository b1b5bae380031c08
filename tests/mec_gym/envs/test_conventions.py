"""What other libraries expect of a Gymnasium environment."""

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv
from support import chain, make, replay

import mec_gym
from mec_gym import InputError, evaluate, generate

MODES = ["discrete", "placement"]


@pytest.mark.parametrize("mode", MODES)
def test_sampling_with_the_mask_gives_every_allowed_action_and_no_other(mode):
    env = make(instance=chain([0, 1, 2, 3], cache_capacity=2), action_mode=mode)
    info = replay(env, [1, 1] if mode == "discrete" else [[1, 1, 0, 0, 0], [1, 1, 1, 0, 0]])[-1][4]
    env.action_space.seed(0)
    drawn = np.array([env.action_space.sample(info["action_mask"]) for _ in range(100)])
    assert info["action_mask"].dtype == bool
    if mode == "discrete":
        assert set(drawn) == {0, 1, 2, 3}
    else:
        assert [set(bits) for bits in drawn.T] == [{0, 1}] * 4 + [{0}]
        assert list(env.action_space.sample(np.array([1, 0, 1, 0, 1], np.int8))) == [1, 0, 1, 0, 1]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("native", [True, False])
def test_vectors_sample_with_their_masks(mode, native):
    envs = SyncVectorEnv([lambda: make(action_mode=mode)] * 3)
    envs = gymnasium.make_vec("MecCache-v0", 3, action_mode=mode) if native else envs
    envs.action_space.seed(0)
    info, offloaded = envs.reset(seed=0)[1], 0
    for _ in range(60):
        info = envs.step(envs.action_space.sample(info["action_mask"]))[4]
        np.testing.assert_array_equal(info["invalid_action"], info["repaired"])
        offloaded += info["offloaded"].sum()
    assert 60 < offloaded < 170


def test_a_repair_inside_the_mask_is_told_from_a_masked_action():
    env = make(instance=chain([0, 1, 2, 0], cache_capacity=2), action_mode="placement")
    steps = replay(env, [[1, 1, 1, 0], [1, 1, 1, 0], [1, 1, 1, 1], [0, 1, 0, 0]])
    assert [step[4]["repaired"] for step in steps] == [False, False, True, True]


@pytest.mark.parametrize("arguments", [{}, {"instance": generate()}])
@pytest.mark.parametrize("error", [TypeError, InputError])
def test_an_unknown_keyword_is_refused_in_pythons_words_too(arguments, error):
    with pytest.raises(error, match="unexpected keyword argument 'frameskip'"):
        make(frameskip=1, **arguments)


@pytest.mark.parametrize("arguments", [{"num_tasks": 5}, {"instance": generate(num_tasks=5)}])
def test_reset_takes_an_instance_for_one_episode(arguments, tmp_path):
    env, given = make(**arguments), generate(seed=8, num_tasks=30, beta=0.3)
    mec_gym.save_instance(given, tmp_path / "a.json")
    for option in (given, tmp_path / "a.json"):
        env.reset(options={"instance": option})
        total = sum(env.step(1)[1] for _ in range(30))
        assert env.instance == given
        assert -total == pytest.approx(evaluate(given, env.plan).tec)
    np.testing.assert_array_equal(env.reset(seed=0)[0], make(**arguments).reset(seed=0)[0])
    assert env.instance == generate(num_tasks=5)
    with pytest.raises(InputError, match=r"has 2 programs, but .* for 6"):
        env.reset(options={"instance": generate(num_programs=2)})
    with pytest.warns(UserWarning, match="'instanse'; did you mean 'instance'"):
        env.reset(options={"instanse": given})


def test_vector_seeds_and_options_mean_what_they_do_in_gymnasium():
    ours = gymnasium.make_vec("MecCache-v0", 2, num_tasks=4)
    theirs = SyncVectorEnv([lambda: make(num_tasks=4)] * 2)
    first, second = ours.reset(seed=[5, None])[1]["seed"]
    assert first == 5
    assert second >= 2**63
    given = {"instance": generate(seed=8, num_tasks=7)}
    for arguments in ({"seed": 0}, {"seed": [5, None]}, {"options": given}):
        np.testing.assert_array_equal(ours.reset(**arguments)[0], theirs.reset(**arguments)[0])
        for _ in range(10):
            np.testing.assert_array_equal(*(e.step([True, False])[0] for e in (ours, theirs)))


@pytest.mark.parametrize("kind", [bool, np.bool_])
def test_true_and_false_are_actions(kind):
    assert [step[4]["offloaded"] for step in replay(make(), map(kind, [1, 0]))] == [True, False]

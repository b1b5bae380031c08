import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import mec_gym
from mec_gym import InputError, generate

PROBLEMS = [
    {"num_tasks": 7},
    {"num_tasks": 5, "scenario": "mixed-sizes", "lookahead": 2, "action_mode": "placement"},
    {"num_tasks": 6, "scenario": "drift", "fading_correlation": 0.9},
    {
        "instance": [
            generate(seed=seed, num_tasks=2 + 3 * seed, beta=0.1 + seed / 9) for seed in range(3)
        ]
    },
]


def assert_same_info(ours, theirs):
    assert {key for key in ours if ours[f"_{key.lstrip('_')}"].any()} == theirs.keys()
    for key in (key for key in theirs if key[0] != "_"):
        present = theirs[f"_{key}"]
        np.testing.assert_array_equal(ours[f"_{key}"], present)
        if key == "final_info":
            assert_same_info(ours[key], theirs[key])
        else:
            np.testing.assert_array_equal(ours[key][present], np.stack(theirs[key][present]))


@pytest.mark.parametrize("arguments", PROBLEMS)
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("shaped", [False, True])
def test_vector_and_single_agree_across_episode_ends(arguments, mode, shaped):
    def single():
        env = gymnasium.make("MecCache-v0", **arguments)
        return mec_gym.ShapedReward(env) if shaped else env

    ours = gymnasium.make_vec("MecCache-v0", 4, autoreset_mode=mode, **arguments)
    assert type(ours).__name__ == "MecCacheVectorEnv"
    assert ours.metadata["autoreset_mode"] == mode
    ours = mec_gym.ShapedVectorReward(ours) if shaped else ours
    theirs = SyncVectorEnv([single] * 4, autoreset_mode=mode)
    ours.action_space.seed(0)
    results = [envs.reset(seed=11) for envs in (ours, theirs)]
    for step in range(40):
        for mine, reference in zip(results[0][:-1], results[1][:-1], strict=True):
            np.testing.assert_allclose(mine, reference, rtol=1e-12 * shaped, atol=1e-12 * shaped)
        assert_same_info(results[0][-1], results[1][-1])
        np.testing.assert_array_equal(ours.action_masks(), theirs.call("action_masks"))
        actions = ours.action_space.sample()
        results = [
            envs.reset(options={"reset_mask": np.array([True, False, True, False])})
            if step == 17
            else envs.step(actions)
            for envs in (ours, theirs)
        ]


def test_bad_vector_actions_are_refused():
    envs = gymnasium.make_vec("MecCache-v0", 2)
    envs.reset(seed=0)
    for actions in ([0], [0, 8], [-1, 0], [0.5, 1]):
        with pytest.raises(InputError, match="each of 2 environments"):
            envs.step(actions)


def test_a_wide_environment_takes_a_longer_instance_in_its_last_place():
    longer = generate(seed=1, num_tasks=9)
    envs = gymnasium.make_vec("MecCache-v0", 128, num_tasks=3)  # a width with spare slots
    single = gymnasium.make("MecCache-v0", instance=longer)
    envs.reset(seed=0, options={"instance": [None] * 127 + [longer]})
    single.reset()
    for _ in range(9):
        observations, rewards, *_ = envs.step(np.ones(128, np.int64))
        observation, reward, *_ = single.step(1)
        np.testing.assert_array_equal(observations[-1], observation)
        assert rewards[-1] == reward


@pytest.mark.parametrize("limit", [0, 2.5, "3"])
def test_a_step_limit_must_be_a_count(limit):
    with pytest.raises(InputError, match="max_episode_steps must"):
        gymnasium.make_vec("MecCache-v0", 2, max_episode_steps=limit)

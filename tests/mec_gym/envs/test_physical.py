import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import make, replay

from mec_gym import InputError, MecCacheEnv, ObservationLayout, PhysicalLayout, generate
from mec_gym.model.instance import TASK_COLUMNS


def test_a_physical_observation_holds_the_instances_own_numbers():
    instance = generate("mixed-sizes", seed=2, num_tasks=6, uplink_noise_w=3e-11)
    plain, env = (
        make(instance=instance, lookahead=3, observation_mode=m) for m in ("costs", "physical")
    )
    usual, (seen, *_, info) = replay(plain, [1, 0, 1])[-1][0], replay(env, [1, 0, 1])[-1]
    np.testing.assert_array_equal(seen[: len(usual)], usual)
    assert PhysicalLayout.of(seen, info["action_mask"]) == env.layout
    view, named = env.layout.read(seen), dict(zip(env.layout.names, seen, strict=True))
    for name in ("channel_gain", "input_bits", "cycles"):
        assert getattr(view, name) == named[name] == getattr(instance, name)[3]
        assert (named[f"ahead2.{name}"], named[f"ahead3.{name}"]) == (getattr(instance, name)[5], 0)
    assert view.snr_db == pytest.approx(10 * np.log10(instance.channel_gain[3] * 0.1 / 3e-11))
    assert list(view.next_tasks[:, 3]) == list(instance.cycles[4:])
    stated = [(p.upload_bits, p.size, p.generation_s) for p in instance.programs]
    assert list(zip(view.upload_bits, view.program_size, view.generation_s, strict=True)) == stated
    assert (view.cache_capacity, view.program, view.at_edge) == (8, instance.program[3], True)
    for costs in (view.costs, plain.layout.read(usual, tec=True).costs):
        np.testing.assert_allclose(costs, instance.costs.table[3], rtol=1e-5)


def test_costs_in_tec_follow_each_episodes_system():
    given = [generate(num_tasks=3, beta=beta) for beta in (0.1, 0.6)]
    env = make(instance=given)
    for seed, instance in enumerate(given):
        seen, info = env.reset(seed=seed)
        np.testing.assert_allclose(
            env.layout.read(seen, tec=True).costs, instance.costs.table[0], 1e-5
        )
    with pytest.raises(InputError, match="layout of an environment"):
        ObservationLayout.of(seen, info["action_mask"]).read(seen, tec=True)


def test_later_tasks_change_no_earlier_physical_observation():
    first, other = generate(seed=1, num_tasks=9), generate(seed=2, num_tasks=9)
    second = first.replace(
        **{n: np.r_[getattr(first, n)[:6], getattr(other, n)[6:]] for n in TASK_COLUMNS}
    )
    steps = [
        replay(make(instance=i, lookahead=2, observation_mode="physical"), [1] * 4)
        for i in (first, second)
    ]
    assert [np.array_equal(a[0], b[0]) for a, b in zip(*steps, strict=True)] == [True] * 3 + [False]


@pytest.mark.parametrize("action_mode", ["discrete", "placement"])
def test_gymnasiums_checker_is_silent(action_mode):
    env = make(
        action_mode=action_mode, observation_mode="physical", dict_observation=True, lookahead=1
    )
    with warnings.catch_warnings(action="error", category=UserWarning):
        check_env(env.unwrapped, skip_render_check=True)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_dict_observations_carry_the_mask_in_both_forms(mode):
    arguments = {
        "num_tasks": 5,
        "dict_observation": ("obs", "mask"),
        "observation_mode": "physical",
    }
    ours = gymnasium.make_vec("MecCache-v0", 2, autoreset_mode=mode, cache_capacity=1, **arguments)
    theirs = gymnasium.vector.SyncVectorEnv(
        [lambda: make(cache_capacity=1, **arguments)] * 2, autoreset_mode=mode
    )
    np.testing.assert_equal(ours.reset(seed=0)[0], dict(theirs.reset(seed=0)[0]))
    for _ in range(12):
        (seen, *_, info), (expected, *_, reference) = ours.step([1, 1]), theirs.step([1, 1])
        np.testing.assert_equal(seen, dict(expected))
        np.testing.assert_equal(*(list(each.get("final_obs", ())) for each in (info, reference)))
        np.testing.assert_array_equal(seen["mask"], info["action_mask"])
        assert seen in ours.observation_space


@pytest.mark.parametrize("bad", [{"observation_mode": "si"}, {"dict_observation": "mask"}])
def test_unknown_forms_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        make(**bad)


def test_a_physical_observation_is_read_out_of_a_dict():
    env = MecCacheEnv(observation_mode="physical", dict_observation=True)
    seen, _ = env.reset(seed=0)
    assert env.layout.read(seen).cycles == env.instance.cycles[0]

import pickle
import warnings

import gymnasium
import networks
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import EXPECTED, case, random_network, random_plan
from support import chain

import mec_gym
import oracle
from mec_gym import InputError, NetworkPlan, evaluate, plan_to_actions

VARIED = {
    **{"num_users": 3, "num_servers": 2, "num_rounds": 8, "mobility": "moving", "activity": 0.7},
    **{"public_share": 0.5, "cloud_share": 0.3, "switching_cost": 0.1, "lookahead": 2},
}


def make(**arguments):
    return gymnasium.make("MecNetwork-v0", **arguments).unwrapped


def play(env, choose, seed=0):
    steps = [(*env.reset(seed=seed),)]
    env.action_space.seed(seed)
    for at in range(env.instance.num_rounds):
        observation, reward, done, _, info = env.step(choose(at))
        steps.append((observation, info | {"reward": reward}))
    assert done
    return [observation for observation, _ in steps], [info for _, info in steps[1:]]


def total(infos, key):
    return sum(info[key] for info in infos)


@pytest.mark.parametrize("name", EXPECTED)
def test_replaying_the_optimum_returns_minus_its_tec(name):
    network = case(name)
    best, env = oracle.solve(network), make(instance=network)
    _, infos = play(env, plan_to_actions(network, best.plan).__getitem__)
    assert total(infos, "reward") == pytest.approx(-best.tec, rel=1e-12)
    assert total(infos, "invalid_action") == 0
    assert env.plan.cache == best.plan.cache


@given(
    networks.networks(), st.sampled_from(["agent", "lru", "lfu", "popular", "none"]), st.booleans()
)
def test_any_play_is_feasible_is_scored_as_evaluated_and_never_beats_the_optimum(
    network, caching, masked
):
    env = make(instance=network, caching=caching, lookahead=2, observation_mode="physical")
    seen, infos = play(
        env, lambda _: env.action_space.sample(env.action_masks() if masked else None)
    )
    cost = evaluate(network, env.plan)
    for key in (
        "delay_s",
        "energy_j",
        "switching_tec",
        "prefetch_tec",
        "cache_changes",
        "user_tec",
    ):
        assert total(infos, key) == pytest.approx(getattr(cost, key))
    assert [-info["reward"] for info in infos] == pytest.approx(cost.round_tec)
    assert np.array_equal([info["hit"] for info in infos], cost.hit)
    assert cost.tec >= oracle.solve(network).tec * (1 - 1e-12)
    assert all(observation in env.observation_space for observation in seen)
    assert not masked or total(infos, "invalid_action") == total(infos, "repaired")


@settings(max_examples=25)
@given(networks.networks([(4, 3, 4, 6)]), st.integers(0, 99))
def test_any_feasible_plan_is_allowed_and_replayed_exactly(network, seed):
    plan, env = random_plan(network, seed), make(instance=network)
    _, infos = play(env, plan_to_actions(network, plan).__getitem__)
    assert env.plan == NetworkPlan(plan.place * network.active, plan.held)
    assert total(infos, "invalid_action") == 0


def with_another_future(network, first):
    """Other tasks, in other rounds, from round `first` on; and other results."""
    others = random_network(99, 3, 2, 3, network.num_rounds).users
    users = []
    for user, other in zip(network.users, others, strict=True):
        parts = [(user, user.round < first), (other, other.round >= first)]
        columns = ("round", "program", "input_bits", "cycles", "channel_gain", "cell")
        joined = {key: np.concatenate([getattr(u, key)[k] for u, k in parts]) for key in columns}
        users.append(other.replace(**joined))
    return network.replace(users=users)


@pytest.mark.parametrize("lookahead", [0, 2])
@pytest.mark.parametrize("mode", ["costs", "physical"])
def test_changing_later_rounds_changes_no_earlier_observation(lookahead, mode):
    network, first = random_network(1, 3, 2, 3, 10), 6
    actions = plan_to_actions(network, random_plan(network, 0))
    views = []
    for each in (network, with_another_future(network, first)):
        env = make(instance=each, lookahead=lookahead, observation_mode=mode, dict_observation=True)
        seen = play(env, actions.__getitem__)[0]
        views.append(np.array([np.hstack(list(observation.values())) for observation in seen]))
    assert (views[0] != views[1]).any(axis=1).argmax() == first - lookahead


def test_each_block_says_what_its_name_does():
    network = random_network(4, 4, 3, 4, 8)
    plan, tables = random_plan(network, 0), network.costs
    env = make(instance=network, lookahead=2, observation_mode="physical")
    seen = play(env, plan_to_actions(network, plan).__getitem__)[0]
    data, view = np.zeros(4, int), env.layout.read(np.array(seen), tec=True)
    for at in range(8):
        tasks = networks.tasks_of(network, at)
        assert np.flatnonzero(view.active[at]).tolist() == list(tasks)
        assert (view.data_at[at].argmax(axis=1) == data).all()
        assert tuple(tuple(np.flatnonzero(row)) for row in view.cached[at]) == plan.cache[at]
        for user, (program, bits, cycles, gain, cell) in tasks.items():
            assert (view.needs[at, user].argmax(), view.is_cell[at, user].argmax()) == (
                program,
                cell,
            )
            physical = (view.program, view.input_bits, view.cycles, view.channel_gain, view.cell)
            assert [block[at, user] for block in physical] == [program, bits, cycles, gain, cell]
            has = view.cached[at, :, program] + tables.installed[:, program]
            assert (view.has_program[at, user] == has).all()
            for place in range(4):
                spent = networks.round_by_hand(
                    network, {user: tasks[user]}, data, [place] * 4, plan.cache[at]
                )
                assert view.cost[at, user, place] == pytest.approx(
                    networks.weigh(network, *spent[:2])[user], rel=1e-5
                )
        data = np.where(network.active[at], plan.place[at], data)
    for name in ("active", "upload_cost", "needs", "is_cell", "cycles", "transmit_power_w"):
        assert getattr(view, f"ahead_{name}")[:6, :, 1] == pytest.approx(getattr(view, name)[2:8])
    assert view.ahead_input_bits[7, :, 0].tolist() == [user.result_bits for user in network.users]
    assert not view.ahead_active[7].any()
    assert view.crowd[1] == pytest.approx(np.log1p(view.is_cell[0].sum(axis=0)))
    assert view.cpu_hz[0].tolist() == [server.cpu_hz for server in network.servers]
    assert len(set(env.layout.names)) == env.layout.size


@pytest.mark.parametrize(
    ("rule", "last"), [("lru", (1, 2)), ("lfu", (0, 2)), ("popular", (0, 1)), ("none", ())]
)
def test_each_rule_keeps_what_it_says(rule, last):
    env = make(instance=chain([0, 0, 0, 1, 1, 2, 0]), caching=rule, cache_capacity=2)
    play(env, lambda _: [1])
    assert env.plan.cache[-1] == (last,)


def test_an_infeasible_cache_is_repaired_by_the_documented_rule():
    env = make(instance=chain([0, 1, 0, 2, 2, 2]), cache_capacity=2)
    actions = [[1, 1, 1, 0], [1, 1, 1, 0], [0, 1, 1, 0], [0, 1, 1, 1], [1, 1, 1, 1], [0] * 4]
    _, infos = play(env, actions.__getitem__)
    assert [held for (held,) in env.plan.cache] == [(), (0,), (0, 1), (0, 1), (0, 1), (0, 2)]
    assert [info["invalid_action"] for info in infos] == [True, False, False, True, True, False]
    assert [info["repaired"] for info in infos] == [False, False, False, True, True, False]


@pytest.mark.parametrize(
    "arguments",
    [{}, VARIED, {"caching": "lfu", "dict_observation": True, "observation_mode": "physical"}],
)
def test_gymnasiums_checker_passes_without_a_warning(arguments):
    with warnings.catch_warnings(action="error"):
        check_env(make(**{"num_rounds": 8} | arguments), skip_render_check=bool(arguments))


def test_a_seed_plays_the_network_that_it_generates():
    drawn, given = (
        make(**VARIED),
        make(instance=mec_gym.generate("shared-cell", 7, **VARIED), lookahead=2),
    )
    seen = [play(env, lambda _, env=env: env.action_space.sample(), 7)[0] for env in (drawn, given)]
    assert np.array_equal(*seen)
    assert drawn.instance == given.instance


def test_reset_plays_a_longer_network_that_is_given():
    env, longer = make(instance=case("tiny")), random_network(0, 2, 1, 2, 9)
    env.reset(options={"instance": longer})
    rewards = [env.step([1, 1, 1, 0])[1] for _ in range(9)]
    assert -sum(rewards) == pytest.approx(evaluate(longer, env.plan).tec)
    with pytest.raises(InputError, match=r"2 users, 2 servers and 4 programs, but .* 2, 1 and 2"):
        env.reset(options={"instance": case("cloud")})


def test_parameters_change_a_given_network_but_not_its_cloud():
    network = make(
        instance=case("cloud"), cache_capacity=1, switching_cost=2, generation_s=5
    ).instance
    assert [server.cache_capacity for server in network.servers] == [1, 0]
    assert (network.system.switching_cost, network.programs[3].generation_s) == (2, 5)
    with pytest.raises(InputError, match="num_users only shapes generated"):
        make(instance=network, num_users=3)
    with pytest.raises(InputError, match="same number of servers"):
        make(instance=[network, case("prefetch")])


@pytest.mark.parametrize(
    "action", [[0, 0], [0, 2, 0, 0], [0, 0, 2, 0], [0, -1, 0, 0], [0.5] * 4, None]
)
def test_an_action_outside_the_space_is_refused_and_changes_nothing(action):
    env = make(instance=case("tiny"))
    env.reset()
    with pytest.raises(InputError, match="outside the action space"):
        env.step(action)
    assert len(env.plan.place) == 0


def test_a_pickled_environment_goes_on():
    env = make(**VARIED, caching="lru")
    env.reset(seed=0)
    env.step([1, 2, 3])
    copy = pickle.loads(pickle.dumps(env))
    assert np.array_equal(copy.step([1, 1, 0])[0], env.step([1, 1, 0])[0])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_form_plays_the_same_episodes(mode):
    arguments = VARIED | {"num_rounds": 3, "observation_mode": "physical"}
    native = gymnasium.make_vec("MecNetwork-v0", 3, autoreset_mode=mode, **arguments)
    plain = gymnasium.vector.SyncVectorEnv([lambda: make(**arguments)] * 3, autoreset_mode=mode)
    assert np.array_equal(native.reset(seed=4)[0], plain.reset(seed=4)[0])
    native.action_space.seed(0)
    for _ in range(9):
        actions = native.action_space.sample(native.action_masks())
        ours, theirs = native.step(actions), plain.step(actions)
        for part in range(4):
            np.testing.assert_allclose(ours[part], theirs[part], rtol=1e-12)
        for key in theirs[4].keys() & {
            "user_tec",
            "hit",
            "action_mask",
            "invalid_action",
            "repaired",
        }:
            present = theirs[4][f"_{key}"]
            assert np.allclose(ours[4][key][present], theirs[4][key][present])


def test_shaping_moves_every_policys_discounted_return_alike():
    gamma, pairs = 0.9, []
    env = mec_gym.ShapedReward(make(**VARIED), gamma)
    envs = mec_gym.ShapedVectorReward(gymnasium.make_vec("MecNetwork-v0", 1, **VARIED), gamma)
    for policy in range(4):
        env.reset(seed=1), envs.reset(seed=1), env.action_space.seed(policy)
        actions = [env.action_space.sample() for _ in range(8)]
        steps = [env.step(action) for action in actions]
        rewards = np.array([(step[4]["unshaped_reward"], step[1]) for step in steps])
        assert [envs.step([action])[1][0] for action in actions] == pytest.approx(rewards[:, 1])
        pairs.append(gamma ** np.arange(8) @ rewards)
    slopes = [shaped / plain for plain, shaped in np.diff(pairs, axis=0)]
    assert slopes[0] > 0
    assert slopes == pytest.approx([slopes[0]] * 3, rel=1e-5)


def test_rendering_shows_who_ran_where_and_what_was_held():
    network = case("tiny")
    network = network.replace(users=[network.users[0].replace(name="a\x1b$x$"), network.users[1]])
    text, picture = (make(instance=network, render_mode=mode) for mode in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset()
        first = env.render()
        env.step([1, 0, 1, 0]), env.step([0, 1, 1, 0])
    assert text.render().splitlines()[1:4] == [r"a\x1b$x$ |A.|", "      u1 |.a|", "  s0: p0 | -|"]
    assert first.shape == picture.render().shape == (480, 864, 3)
    rows, columns = (picture.render()[30:] == (0x00, 0x72, 0xB2)).all(axis=2).nonzero()
    is_second_user = rows > rows.mean()  # who was on the server in the second round alone
    assert columns[~is_second_user].max() < columns[is_second_user].min()


def test_stock_maskable_ppo_trains():
    sb3_contrib = pytest.importorskip("sb3_contrib", reason="needs the rl extra")
    env = gymnasium.wrappers.RecordEpisodeStatistics(mec_gym.ShapedReward(make(**VARIED)))
    model = sb3_contrib.MaskablePPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(64)
    assert len(model.ep_info_buffer) == 8

import gymnasium
import networks
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import VARIED, case, random_network, random_plan
from support import chain

import mec_gym
from mec_gym import InputError, NetworkPlan, evaluate, plan_to_actions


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


@given(networks.networks(), st.sampled_from(["agent", "lru", "lfu", "popular", "none"]))
def test_info_holds_the_evaluators_parts(network, caching):
    env = make(instance=network, caching=caching)
    _, infos = play(env, lambda _: env.action_space.sample())
    cost = evaluate(network, env.plan)
    for key in ("switching_tec", "prefetch_tec", "cache_changes", "user_tec"):
        assert total(infos, key) == pytest.approx(getattr(cost, key))
    assert [-info["reward"] for info in infos] == pytest.approx(cost.round_tec)
    assert np.array_equal([info["hit"] for info in infos], cost.hit)


@settings(max_examples=25)
@given(networks.networks([(4, 3, 4, 6)]), st.integers(0, 99))
def test_any_feasible_plan_is_allowed_and_replayed_exactly(network, seed):
    plan, env = random_plan(network, seed), make(instance=network)
    _, infos = play(env, plan_to_actions(network, plan).__getitem__)
    assert env.plan == NetworkPlan(plan.place * network.active, plan.held)
    assert total(infos, "invalid_action") == 0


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


def test_reset_plays_a_longer_network_that_is_given():
    env, longer = make(instance=case("tiny")), random_network(0, 2, 1, 2, 9)
    env.reset(options={"instance": longer})
    rewards = [env.step([1, 1, 1, 0])[1] for _ in range(9)]
    assert -sum(rewards) == pytest.approx(evaluate(longer, env.plan).tec)
    with pytest.raises(InputError, match=r"has 2 servers, but .* are for 1"):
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

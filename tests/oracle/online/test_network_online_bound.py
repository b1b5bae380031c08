"""The online bound for networks, and the policy that shares its value function."""

import itertools

import numpy as np
import pytest
from support import cost

import baselines
import oracle
from baselines.playing import run_episode
from mec_bench import compare
from mec_gym import InputError, NetworkPlan, NetworkScenario, Scenario, evaluate, generate
from oracle.network.bounded import penalized_bound
from oracle.network.bounded.copies import lay_out
from oracle.network.state_space import state_space
from oracle.online.bounds import networks

SHORT = NetworkScenario(
    num_users=2, num_rounds=6, num_programs=3, cache_capacity=1, generation_s=0.5, line_of_sight=0.9
)
CASES = {
    "markov": SHORT.replace(repeat_probability=0.1, activity=0.6),
    "pipeline": SHORT.replace(
        workload="pipeline", tastes="differing", public_share=0.7, activity=0.8
    ),
    "drift": SHORT.replace(
        workload="drift", drift_tasks=2, zipf_exponent=3, tastes="differing", activity=0.7
    ),
    "moving": SHORT.replace(
        num_servers=2, mobility="moving", fading_correlation=0.9, workload="shuffled"
    ),
    "own": SHORT.replace(
        workload=lambda rng, m, n: rng.integers(n, size=m),
        channel=lambda rng, count: rng.uniform(1e-8, 1e-7, count),
        cloud_share=0.3,
    ),
}


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(networks, "SAMPLES", 8)
    monkeypatch.setattr(networks, "DRAWS", 16)


def penalized(scenario, seed):
    network = generate(scenario, seed)
    space = state_space(network, sees_future=False)
    return network, space, networks.penalties(scenario, network, seed, space)


def paid(network, space, penalty, plan):
    columns = {space.held(each).tobytes(): each for each in range(space.num_caches)}
    held = np.zeros((network.num_rounds, *space.held(0).shape), bool)
    held[..., : plan.held.shape[2]] = plan.held
    total, source, users = 0, np.zeros(network.num_users, int), np.arange(network.num_users)
    for at, caches in enumerate(held):
        total += penalty[at, users, source, columns[caches.tobytes()]].sum()
        source = np.where(network.active[at], plan.place[at], source)
    return total + penalty[-1, users, source, 0].sum()


@pytest.mark.parametrize("name", CASES)
def test_a_penalty_has_mean_zero_given_the_programs_so_far(name):
    """An online policy may base its state on those, so no such state may gain on average."""
    by_state = []
    for seed in range(150):
        network, space, penalty = penalized(CASES[name], seed)
        last = np.vstack([np.zeros(2, int), network.program])
        holds = np.array([space.held(each)[0] for each in range(space.num_caches)])
        for_last = holds[:, last].transpose(1, 2, 0)  # the caches that hold the last program
        parts = penalty[:, :, 1], penalty[:, :, 0], penalty[:, :, 1] * for_last
        by_state.append([each.sum(axis=(0, 1)) for each in parts])
    errors = np.std(by_state, axis=0) / np.sqrt(len(by_state))
    assert (np.abs(np.mean(by_state, axis=0)) <= 3.5 * errors).all()
    assert errors.max() > 0


def test_the_least_penalized_cost_equals_brute_force():
    scenario = SHORT.replace(num_rounds=3, num_programs=2, public_share=0.5, switching_cost=0.02)
    network, space, penalty = penalized(scenario, 3)
    totals = []
    for place in np.reshape([*itertools.product([0, 1], repeat=6)], (-1, 3, 2)):
        for later in itertools.product([[[]], [[0]], [[1]]], repeat=2):
            plan = NetworkPlan(place, [[[]], *later])
            try:
                totals.append(evaluate(network, plan).tec + paid(network, space, penalty, plan))
            except InputError:
                continue
    assert networks.least_penalized_cost(network, space, penalty) == pytest.approx(min(totals))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_copy_bound_takes_the_same_penalty(seed):
    network, space, penalty = penalized(CASES["pipeline"].replace(num_users=4), seed)
    exact = networks.least_penalized_cost(network, space, penalty)
    found = penalized_bound(network, lay_out(network, np.inf, False), networks.for_copies(penalty))
    assert 0.95 * exact < found <= exact


def test_with_one_user_it_is_just_below_the_online_optimum():
    single = Scenario(num_tasks=20, num_programs=3, cache_capacity=2, generation_s=0.7)
    ours, exact = (
        np.array([oracle.OnlineBound(each).episode(generate(each, seed)) for seed in range(60)])
        for each in (NetworkScenario.of(single), single)
    )
    assert oracle.OnlineBound(single).exact
    assert 0.95 * exact.mean() < ours.mean() < exact.mean()


@pytest.mark.parametrize("changes", [{"num_users": 24}, {"num_users": 24, "cloud_share": 0.3}])
@pytest.mark.slow
def test_past_the_exact_program_it_lies_between_the_offline_bound_and_a_policy(changes):
    scenario = SHORT.replace(num_rounds=12, cache_capacity=2, line_of_sight=0.2, **changes)
    drawn = [generate(scenario, seed) for seed in range(3)]
    bound = np.mean([oracle.OnlineBound(scenario).episode(each) for each in drawn])
    policy = np.mean([cost(baselines.InformedForesight(scenario), each) for each in drawn])
    assert np.mean([oracle.solve(each).lower_bound for each in drawn]) < bound < policy


def test_with_a_lookahead_it_is_the_offline_optimum():
    network = generate(SHORT, lookahead=1)
    assert oracle.OnlineBound(SHORT, lookahead=1).episode(network) == oracle.solve(network).tec
    with pytest.raises(InputError, match="as the scenario generated it"):
        oracle.OnlineBound(SHORT).episode(generate(SHORT, num_users=3))


@pytest.mark.slow
def test_informed_beats_foresight_under_drift_and_is_reported_against_the_bound():
    sizes = {"scenario": "switching-cost", "num_rounds": 60, "episodes": 6, "online_bound": True}
    (found,) = compare(["informed", "foresight"], **sizes).summary["scenarios"].values()
    informed, foresight = (found["agents"][name] for name in ("informed", "foresight"))
    assert informed["tec"] < 0.93 * foresight["tec"]
    assert found["online_bound"]["tec"] > 1.03 * found["optimum"]["tec"]
    assert abs(informed["online_gap_at_most"]) < 0.15


@pytest.mark.parametrize("users", [3, 14])
def test_informed_sees_no_later_round_and_needs_no_repair(users):
    scenario = CASES["moving"].replace(
        num_users=users, num_rounds=12, public_share=0.4, activity=0.8
    )
    first, other = (generate(scenario, seed) for seed in (0, 1))
    joined = []
    for early, late in zip(first.users, other.users, strict=True):
        parts = [(early, early.round < 6), (late, late.round >= 6)]
        columns = ("round", "program", "input_bits", "cycles", "channel_gain", "cell")
        joined.append(
            late.replace(
                **{key: np.concatenate([getattr(u, key)[k] for u, k in parts]) for key in columns}
            )
        )
    policy = baselines.InformedForesight(scenario)
    one, two = (run_episode(policy, each, 0, 0) for each in (first, first.replace(users=joined)))
    assert one.invalid_actions == one.repairs == 0
    assert one.plan.place[:6].any()
    assert (one.plan.place[:6].tolist(), one.plan.cache[:7]) == (
        two.plan.place[:6].tolist(),
        two.plan.cache[:7],
    )


@pytest.mark.parametrize(("name", "cause"), [("own", "not known"), ("drift", "cannot infer")])
def test_informed_says_where_it_does_not_apply(name, cause):
    with pytest.raises(baselines.NotApplicable, match=cause):
        baselines.InformedForesight(CASES[name])

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from support import chain, cost, instances

import baselines
import oracle
from baselines import Informed, Learning, NotApplicable, Threshold
from baselines.playing import run_episode
from mec_gym import SCENARIOS, InputError, Scenario, generate
from oracle.online.distributions.programs import ranking_for, revealed_chain
from oracle.online.optimum import approximate

MAKERS = [Informed, lambda _: Learning(), lambda _: Threshold()]


def total(agent, scenario, episodes=3):
    played = (generate(scenario, seed) for seed in range(episodes))
    return sum(cost(agent, instance, scenario.lookahead) for instance in played)


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("name", ["weak-channel", "lookahead", "shuffled"])
def test_later_tasks_change_no_earlier_decision(make, name):
    scenario = SCENARIOS[name].replace(num_tasks=60, generation_s=0.3)
    one, other = generate(scenario, 1), generate(scenario, 2, distance_m=300)
    columns = ("program", "input_bits", "cycles", "channel_gain")
    cut = 30 + scenario.lookahead
    mixed = {key: np.append(getattr(one, key)[:cut], getattr(other, key)[cut:]) for key in columns}
    agent = make(scenario)
    first, second = (
        run_episode(agent, instance, scenario.lookahead, 0, keep_actions=True).actions
        for instance in (one, one.replace(**mixed))
    )
    np.testing.assert_array_equal(first[:30], second[:30])
    assert not np.array_equal(first, second)


@settings(max_examples=25)
@given(instances(max_tasks=20, max_programs=5))
def test_with_everything_in_sight_they_are_the_offline_optimum(instance):
    scenario, best = Scenario(**instance.source["scenario"]), oracle.solve(instance).tec
    for agent in (Informed(scenario), Learning()):
        assert cost(agent, instance, instance.num_tasks) == pytest.approx(best, rel=1e-5)


@settings(max_examples=15)
@given(instances(max_tasks=20, max_programs=20))
def test_no_action_is_masked_or_repaired(instance):
    for make in MAKERS:
        episode = run_episode(make(Scenario(**instance.source["scenario"])), instance, 2, 0)
        assert episode.invalid_actions == episode.repairs == 0


@pytest.mark.parametrize("name", ["pipeline", "mixed-sizes"])
def test_informed_is_the_optimum_and_learning_is_near_it(name):
    best, instance = oracle.OnlineOptimum(name), generate(name)
    informed, learning, local = (
        np.sum(best.regret(instance, baselines.play(agent, instance))[:2])
        for agent in (Informed(name), Learning(), baselines.local)
    )
    assert informed < 0.01
    assert learning < 0.15 * local


@pytest.mark.parametrize("workload", ["zipf", "markov"])
def test_valuing_programs_alone_is_near_the_optimum(monkeypatch, workload):
    monkeypatch.setattr(approximate, "approximation_shape", lambda _: None)
    best, instance = oracle.OnlineOptimum(workload=workload), generate(workload=workload)
    regret = best.regret(instance, baselines.play(Informed(best.scenario), instance))
    assert np.sum(regret[:2]) < 0.03 * regret.expected


def test_informed_foresees_the_drift():
    scenario = SCENARIOS["drift"].replace(num_tasks=200)
    assert total(Informed(scenario), scenario, 2) < 0.9 * total(Learning(), scenario, 2)


def test_learning_uses_lookahead_among_many_programs():
    blind = SCENARIOS["many-programs"].replace(num_tasks=150)
    assert total(Learning(), blind.replace(lookahead=5)) < 0.95 * total(Learning(), blind)


@pytest.mark.parametrize("workload", ["drift", "shuffled"])
def test_a_hidden_ranking_is_found(workload):
    scenario = Scenario(workload=workload, num_programs=40, num_tasks=1000, zipf_exponent=1.5)
    instance, ranking = generate(scenario, 4), ranking_for(scenario)
    for program in instance.program:
        ranking.observe(program)
        popularity = ranking.popularity()
    np.testing.assert_allclose(
        popularity, revealed_chain(scenario, instance, 4).popularity[0], atol=0.02
    )


def test_threshold_keeps_the_programs_with_the_most_runs():
    instance = chain([0, 0, 0, 0, 1, 2, 1, 2, 1, 2, 3, 3], cache_capacity=2)
    plan = baselines.play(Threshold(1e6), instance)
    assert plan.offload.all()
    assert (plan.cache[6], plan.cache[-1]) == ((0, 1), (1, 2))
    assert not baselines.play(Threshold(0), instance.replace(cycles=[0] * 12)).offload.any()


@pytest.mark.parametrize(
    "scenario",
    [None, Scenario(workload=lambda *_: [0]), Scenario(channel=lambda _, count: np.ones(count))],
)
def test_informed_needs_known_distributions(scenario):
    with pytest.raises(NotApplicable, match="known"):
        Informed(scenario)


def test_bad_input_is_refused():
    for parameters in ({"num_tasks": 9}, {"num_programs": 9}, {"cache_capacity": 5}):
        with pytest.raises(InputError, match="this policy is for"):
            baselines.play(Informed("paper"), generate(**parameters))
    with pytest.raises(InputError, match="threshold"):
        Threshold("high")


@pytest.mark.parametrize("make", MAKERS)
def test_a_used_agent_pickles_and_starts_afresh(make):
    scenario = SCENARIOS["drift"].replace(num_tasks=40)
    agent, instance = make(scenario), generate(scenario)
    plan = baselines.play(agent, instance)
    assert baselines.play(pickle.loads(pickle.dumps(agent)), instance) == plan
    assert repr(agent) == f"<{type(agent).__name__} agent>"

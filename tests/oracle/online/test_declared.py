"""Bounds and policies use the distribution that a workload or channel declares, and no other."""

import gymnasium
import numpy as np
import pytest
from support import cost

import baselines
import mec_gym
import oracle
from mec_gym import InputError, Scenario, generate
from mec_gym.core.streams import Stream, uniform
from mec_gym.scenarios import channels, workloads
from mec_gym.scenarios.scenario import WORKLOADS
from oracle.online.distributions.fading import next_gains
from oracle.online.distributions.programs import revealed_chain

SHORT = Scenario(num_tasks=60, zipf_exponent=0)


def one_program(scenario, seeds, taste_seeds):
    return np.zeros((scenario.num_tasks, len(seeds)), np.int64)


def strong_gains(scenario, seeds, count):
    return 100 * scenario.mean_gain * (1 + uniform(seeds, Stream.FADING_RADIUS, count))


@pytest.fixture(params=["workload", "channel"])
def undeclared(request, monkeypatch):
    """A scenario with a new sampler, whose episodes are far cheaper than the built-in ones."""
    monkeypatch.setitem(WORKLOADS, "new", workloads.WorkloadRecord(one_program))
    monkeypatch.setitem(channels.CHANNELS, "new", channels.ChannelRecord(strong_gains))
    return SHORT.replace(**{request.param: "new"})


@pytest.mark.parametrize("lookahead", [0, 1])
def test_with_no_declared_distribution_the_bound_still_holds(undeclared, lookahead):
    scenario = undeclared.replace(lookahead=lookahead)
    bound, instances = oracle.OnlineBound(scenario), [generate(scenario, s) for s in range(8)]
    played = np.mean([cost(baselines.Learning(), each) for each in instances])
    assert played / 2 < np.mean([bound.episode(each) for each in instances]) < played
    assert not bound.exact


def test_what_needs_a_distribution_refuses_or_learns_it(undeclared):
    with pytest.raises(baselines.NotApplicable, match="distribution is not known"):
        baselines.Informed(undeclared)
    with pytest.raises(InputError, match=r"no online optimum here: .* known"):
        oracle.OnlineOptimum(undeclared)
    instance = generate(undeclared)
    plans = [baselines.play(baselines.Planner(each), instance) for each in (undeclared, None)]
    assert plans[0] == plans[1]


@pytest.mark.parametrize("undeclared", ["channel"], indirect=True)
def test_shaping_takes_an_undeclared_channel_as_it_takes_a_function(undeclared):
    gains = strong_gains(undeclared, np.zeros(1, np.uint64), 61)[:, 0]
    rewards = []
    for channel in ("new", lambda rng, count: gains):
        env = gymnasium.make("MecCache-v0", scenario=undeclared, channel=channel)
        env = mec_gym.ShapedReward(env)
        env.reset(seed=0)
        rewards.append(env.step(1)[1])
    assert rewards[0] == rewards[1]


def test_a_new_record_is_used_whatever_its_name_and_the_other_parameters(monkeypatch):
    uneven, weak = SHORT.replace(workload="zipf", zipf_exponent=2), SHORT.replace(distance_m=40)
    draw, declare = WORKLOADS["zipf"]
    record = workloads.WorkloadRecord(lambda _, *s: draw(uneven, *s), lambda _: declare(uneven))
    monkeypatch.setitem(WORKLOADS, "uneven", record)
    gains, rician = channels.CHANNELS["rician"]
    record = channels.ChannelRecord(lambda _, *s: gains(weak, *s), lambda _: rician(weak))
    monkeypatch.setitem(channels.CHANNELS, "weak", record)

    def values(scenario):
        instance = generate(scenario)
        bounds = [oracle.OnlineBound(scenario, lookahead=k).episode(instance) for k in (0, 1)]
        return bounds, cost(baselines.Informed(scenario), instance)

    new = SHORT.replace(workload="uneven", channel="weak")
    assert values(new) == values(uneven.replace(distance_m=40))


@pytest.mark.parametrize("name", WORKLOADS)
def test_every_workload_draws_what_it_declares(name):
    scenario = Scenario(workload=name, num_tasks=20_000, num_programs=4, drift_tasks=700)
    if workloads.program_distribution(scenario) is None:
        pytest.skip("it declares no distribution")
    for seed in range(3):
        instance = generate(scenario, seed)
        chain, program = revealed_chain(scenario, instance, seed), instance.program
        transitions = chain.transitions()
        counts = np.zeros(transitions.shape)
        np.add.at(counts, (chain.phase[1:], program[:-1], program[1:]), 1)
        expected = counts.sum(axis=2, keepdims=True) * transitions
        assert (np.abs(counts - expected) <= 5 * np.sqrt(expected)).all()
    if (markov := workloads.markov_chain(scenario)) is not None:
        np.testing.assert_allclose(markov[0], chain.popularity[0])
        np.testing.assert_allclose(markov[1], transitions[0])


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_every_channel_draws_what_it_declares(correlation):
    seeds = np.array([5], np.uint64)
    draws = [uniform(seeds, stream, 61) for stream in channels.FADING_STREAMS]
    for name in channels.CHANNELS:
        scenario = SHORT.replace(channel=name, fading_correlation=correlation)
        if (channel := channels.gain_distribution(scenario)) is not None:
            gains = next_gains(channel, 5, *draws)[:-1, 0]
            np.testing.assert_allclose(gains, generate(scenario, 5).channel_gain)

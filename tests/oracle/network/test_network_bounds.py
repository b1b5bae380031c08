"""Past the exact program: plans, bounds and the halves of the problem."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import cost_by_hand, networks, random_plan
from support import subsets_that_fit

import mec_gym
import oracle
from mec_gym import InputError, NetworkPlan
from oracle.network import partial


def tec(network, plan):
    return mec_gym.evaluate(network, plan).tec


def cheapest_caching(network, place):
    """Try every schedule of the one server's cache."""
    capacity = network.servers[0].cache_capacity
    caches = [
        [sorted(c)] for c in subsets_that_fit(range(network.num_programs), network.sizes, capacity)
    ]
    costs = []
    for later in itertools.product(caches, repeat=network.num_rounds - 1):
        try:
            costs.append(tec(network, NetworkPlan(place, [[[]], *later])))
        except InputError:
            continue
    return min(costs)


@settings(max_examples=25)
@given(networks([(3, 1, 3, 3), (2, 1, 2, 4), (1, 1, 1, 1)]), st.integers(0, 99))
def test_caches_for_places_are_the_best_on_one_server(network, seed):
    place = random_plan(network, seed).place
    plan = partial.caches_for_places(network, place)
    assert tec(network, plan) == pytest.approx(cheapest_caching(network, place))


@given(networks(), st.integers(0, 99))
def test_caches_for_places_keep_the_places_and_beat_empty_caches(network, seed):
    place = random_plan(network, seed).place * network.active
    plan = partial.caches_for_places(network, place)
    assert np.array_equal(plan.place, place)
    assert tec(network, plan) <= tec(network, NetworkPlan(place)) * (1 + 1e-12)


@settings(max_examples=30)
@given(networks())
def test_no_user_gains_by_leaving_the_places_that_ignore_misses(network):
    everything = range(network.num_programs)
    hopeful = replace(network, servers=[replace(s, installed=everything) for s in network.servers])
    place = partial.places_ignoring_misses(network)
    cost = tec(hopeful, NetworkPlan(place))
    for at, user, other in np.ndindex(*place.shape, 1 + network.num_servers):
        moved = place.copy()
        moved[at, user] = other
        assert tec(hopeful, NetworkPlan(moved)) >= cost * (1 - 1e-12)


@settings(max_examples=30)
@given(networks())
def test_places_for_caches_hold_only_what_is_allowed_and_keep_it(network):
    limits = np.array([[server.cache_capacity] for server in network.servers])
    allowed = network.sizes.cumsum() <= limits
    plan = partial.places_for_caches(network, allowed)
    assert not (plan.held > allowed).any()
    assert (plan.held[1:] >= plan.held[:-1]).all()
    assert tec(network, plan) <= tec(network, NetworkPlan(0 * plan.place)) * (1 + 1e-12)


@given(networks())
def test_the_optimum_lies_between_the_bound_and_the_plan(network):
    found, best = oracle.solve(network, "bounded"), oracle.solve(network, "dp").tec
    users, changes = cost_by_hand(network, found.plan)
    assert found.tec == pytest.approx(users.sum() + changes)
    assert found.lower_bound <= best * (1 + 1e-12)
    assert best * (1 - 1e-12) <= found.tec <= tec(network, NetworkPlan(0 * found.plan.place))

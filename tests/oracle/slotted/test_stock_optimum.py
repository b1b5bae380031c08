import highspy
import numpy as np
import pytest
import queues
import slotted
import stocks

import mec_gym
import oracle
from mec_gym import InputError
from oracle.slotted.option_search import good_options
from oracle.slotted.stocks.prices import Stocks, with_prices
from oracle.slotted.subproblems import OptionLoss


def assert_brackets(found, optimum):
    assert found.lower_bound - 1e-9 <= optimum <= found.tec + 1e-9


@pytest.mark.parametrize("name", stocks.WITH_STOCKS)
def test_the_known_optima_are_proven(name):
    instance, optimum = queues.case(name), queues.EXPECTED[name]["optimum"]
    for method in ["auto"] if instance.has_queues else ["auto", "ilp"]:
        found = oracle.solve(instance, method)
        assert found.optimal
        assert found.tec == pytest.approx(optimum, abs=1e-6)
    found = oracle.solve(instance, "bounded")
    assert found.lower_bound - 1e-6 <= optimum <= found.tec + 1e-6 <= 1.05 * optimum


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 96))]
)
def test_the_methods_agree_with_brute_force(seed):
    shape, extra, with_queues = [(3, 2), (2, 3), (4, 1)][seed % 3], seed % 8 > 5, seed % 4 == 3
    model = stocks.random_model(seed, *shape, extra, with_queues)
    instance, optimum = slotted.instance_of(model), stocks.brute_force(model)
    for method in ["dp"] if extra or with_queues else ["dp", "ilp"]:
        found = oracle.solve(instance, method)
        assert [found.tec, found.lower_bound] == pytest.approx([optimum] * 2, abs=1e-6)
    assert_brackets(oracle.solve(instance, "bounded"), optimum)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_stays_below_the_integer_program_of_longer_episodes(seed):
    names = [["battery", "channels"], ["bits", "channels"], ["pool"], ["jobs", "battery"]][seed % 4]
    instance = slotted.instance_of(stocks.random_model(seed, 8, 3, names=names))
    assert_brackets(oracle.solve(instance, "bounded"), oracle.solve(instance, "ilp").tec)


@pytest.mark.parametrize("seed", range(6))
def test_the_best_options_for_given_caches_and_the_best_caches_for_those(seed):
    model = stocks.random_model(seed, 3, 2, names=["channels"] if seed % 2 else None)
    instance = slotted.instance_of(model)
    drawn = slotted.random_plan(instance, seed)
    found = oracle.solve_offloading(instance, drawn)
    assert found.tec == pytest.approx(stocks.brute_force(model, [drawn.cache]))
    loss = OptionLoss(instance)(found.plan)
    assert loss == ({} if instance.has_levels else {"option_loss": 0, "option_loss_exact": 1})
    best = oracle.solve(instance)
    assert oracle.solve_caching(instance, best.plan.option).tec == pytest.approx(best.tec)


def test_a_limit_leaves_the_exact_method_exact_on_long_episodes():
    instance = slotted.instance_of(stocks.random_model(1, 25, 3, names=["channels"]))
    assert oracle.solve(instance, "dp").tec == pytest.approx(oracle.solve(instance, "ilp").tec)


def test_the_search_of_a_slot_gives_the_channels_to_those_who_gain_most():
    instance, level = mec_gym.generate("backlogs"), np.r_[np.arange(10.0), 3]
    costs, price = instance.costs, -np.r_[level[:10], 0]
    served = costs.spends[7, :, costs.first_spend[:-1], 1].T
    cost = costs.options[7, :, :, -1] + price[:10, None] * served
    silent, sending = cost[:, :4].min(axis=1), cost[:, 4:].min(axis=1)
    least = silent.sum() + np.sort((sending - silent).clip(max=0))[:3].sum()
    priced = with_prices(instance, Stocks(instance).surcharge(np.tile(price, (200, 1))), level)
    chosen = good_options(priced, 7, instance.allowed[7].copy())
    assert cost[np.arange(10), chosen].sum() == pytest.approx(least)


@pytest.mark.parametrize("name", ["battery", "backlog"])
def test_the_written_program_has_the_known_optimum(name, tmp_path):
    oracle.write_ilp(queues.case(name), tmp_path / "model.mps")
    solver = highspy.Highs()
    solver.readModel(str(tmp_path / "model.mps"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(queues.EXPECTED[name]["optimum"], rel=1e-4)


def test_options_that_overdraw_have_no_best_caches():
    with pytest.raises(InputError, match="overdraws the stock 'channels'"):
        oracle.solve_caching(queues.case("limit"), np.full((3, 4), 3))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lodco", "backlogs", "energy-budget"])
def test_the_suites_gaps_are_small(name):
    assert oracle.solve(mec_gym.generate(name)).gap < 0.02


@pytest.mark.slow
def test_backlogs_without_a_task_are_only_paid_for():
    instance = mec_gym.generate("backlogs", activity=0, num_slots=5)
    waiting = instance.costs.income[:, :-1].cumsum(axis=0).sum()  # The last stock is the limit.
    assert oracle.solve(instance, "bounded").tec == pytest.approx(0.2 * waiting)

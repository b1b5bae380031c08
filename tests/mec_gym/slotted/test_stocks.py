import json
import math

import numpy as np
import pytest
import queues
import slotted
import stocks

import mec_gym
from mec_gym import Backlog, Budget, CostModel, InputError, Limit, Option, SlottedPlan, Spend
from mec_gym.slotted.drawing import slotted_timeline
from mec_gym.slotted.model.instance import cut
from mec_gym.slotted.model.plan import all_local, trimmed


def with_spends(*spends, free=True, **given):
    options = [Option("drop", price=1, allowed=free), Option("edge", spends=list(spends))]
    model = CostModel(options, stocks=given)
    return mec_gym.generate(costs=lambda _: model, num_slots=3, num_users=2, num_servers=4)


@pytest.mark.parametrize("name", stocks.WITH_STOCKS)
def test_the_known_plans_have_their_known_costs(name):
    instance, expected = queues.case(name), queues.EXPECTED[name]
    plans = SlottedPlan(expected["plan"]), all_local(instance)
    found = [mec_gym.evaluate(instance, plan).tec for plan in plans]
    assert found == pytest.approx([expected["plan_tec"], expected["first_option"]], abs=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_the_evaluator_agrees_with_a_plain_one_and_a_file_keeps_all(seed, tmp_path):
    model = stocks.random_model(seed, 4, 3, with_queues=seed % 2)
    instance = slotted.instance_of(model)
    drawn = slotted.random_plan(instance, seed)
    plans = drawn, trimmed(instance, drawn.option, drawn.held)
    caches = slotted.cache_cost(model, drawn.cache)
    options = [np.where(instance.active, plan.option, -1) for plan in plans]
    expected = [caches + stocks.tec_without_caches(model, each) for each in options]
    assert mec_gym.evaluate_many(instance, options, [drawn.held] * 2) == pytest.approx(expected)
    cost = mec_gym.evaluate(instance, plans[1])
    assert [cost.tec, sum(cost.tec_by_cause.values())] == pytest.approx([expected[1]] * 2)
    assert cost.tec_by_cause["backlog"] == pytest.approx(stocks.backlog_cost(model, options[1]))
    mec_gym.save_instance(instance, tmp_path / "saved.json")
    assert mec_gym.load_instance(tmp_path / "saved.json") == instance


def test_the_levels_of_each_kind():
    spends = (Spend(name, 0.1) for name in ("battery", "channels", "bits"))
    limit = Limit([[0.2], [0.3], [0.1]])
    instance = with_spends(
        *spends, battery=Budget(0.3, 0.15, 0.28), channels=limit, bits=Backlog(0.1, 1, 2)
    )
    cost = mec_gym.evaluate(instance, SlottedPlan([[1, 1], [0, 0], [1, 0]]))
    levels = [[0.3, 0.25, 0.28, 0.28], [0.2, 0.3, 0.1, 0.1], [0.1, 1, 2, 2.9]]
    assert pytest.approx(np.array(levels)) == cost.stock_level.T
    assert cost.slot_tec == pytest.approx([2, 6, 6.8])
    with pytest.raises(
        InputError, match=r"stock 'channels': slot 2 spends 0\.2, and may spend 0\.1"
    ):
        mec_gym.evaluate(instance, SlottedPlan(np.ones((3, 2))))
    later = cut(instance, 1, 3)
    assert mec_gym.evaluate(later, all_local(later)).stock_level[0].tolist() == [0.3, 0.3, 0.1]


def test_every_number_of_a_stock_counts_in_the_fingerprint():
    budgets = Budget(1), Budget(2), Budget(1, 1), Budget(1, 0, 5), Backlog(1), Limit(1)
    assert (
        len({with_spends(Spend("a", n), a=b).fingerprint() for b in budgets for n in (1, 2)}) == 12
    )


def test_a_user_without_a_backlog_gets_none_for_the_sake_of_a_server():
    assert with_spends(Spend("a", 1, at=[0, 1]), a=Backlog()).names.stocks == ("a 0", "a 1")
    assert len(with_spends(Spend("a", 1, at=[0, 1]), a=Budget([1, 2])).names.stocks) == 2
    assert len(with_spends(Spend("a", 1, at=[0, 1]), a=Limit(1)).names.stocks) == 4


@pytest.mark.parametrize(
    ("spends", "given", "message"),
    [
        ([Spend("a", [1, -1])], {}, "'edge', slot 0, user 'u1', spend from 'a': amount must"),
        ([Spend("a", math.nan)], {}, "amount must"),
        ([Spend("b", [0, 1])], {}, "'edge', slot 0, user 'u1', spend from 'b': there is no such"),
        ([Spend("a", 1, at=-1)], {}, "user 'u0', spend from 'a': at must be a whole number"),
        ([Spend("a", 1), Spend("a", 2)], {}, "twice from one stock"),
        ([Spend("a", 1)], {"free": [True, False]}, "slot 0, user 'u1': every task.*'edge'"),
        (["a"], {}, "spends must be a list"),
        ([], {"a": 3}, "stocks must be a dict"),
        ([], {"a": Budget(-1)}, "stock 'a': start must"),
        ([], {"a": Backlog(income=[[1], [-1], [1]])}, "stock 'a', slot 1: income must"),
        ([Spend("a", 1, at=0)], {"a": Budget(income=[1, 2, 3])}, r"as a column, with \[:, None\]"),
    ],
)
def test_a_wrong_stock_or_spend_is_refused_with_its_place(spends, given, message):
    with pytest.raises(InputError, match=message):
        with_spends(*spends, **{"a": Limit(1)} | given)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"kind": "limit"}], "needs a capacity"),
        ([{"kind": "budget", "price": 1}], "a budget has no price"),
        ([{"kind": "budget"}] * 2, "two stocks"),
        ([], "option 'edge', slot 0, user 'u0', a spend: there is no such stock"),
    ],
)
def test_a_wrong_stock_in_a_file_is_refused(entries, message, tmp_path):
    data = json.loads((queues.CASES / "limit.json").read_text())
    data["stocks"] = [entry | {"name": "a"} for entry in entries]
    (tmp_path / "wrong.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=message):
        mec_gym.load_instance(tmp_path / "wrong.json")


def test_the_number_of_backlogs_is_never_left_to_a_draw():
    with pytest.raises(InputError, match="how many backlogs there are"):
        with_spends(Spend("q", 1, at=[2, 0]), q=Backlog(income=1))
    instance = with_spends(Spend("q", 1, at=[2, 0]), q=Backlog(np.zeros(4), income=1))
    assert mec_gym.evaluate(instance, all_local(instance)).tec_by_cause["backlog"] == 4 * 6


def test_the_timeline_leaves_out_spare_stocks():
    instance = with_spends(Spend("s", 1, at=[0, 1]), s=Budget(4))
    assert slotted_timeline(instance, SlottedPlan([[1, 1]] * 3), 0, 3)["stocks"] == {"s": [3, 2, 1]}

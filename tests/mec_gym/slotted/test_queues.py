import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import queues
import slotted
from hypothesis import given
from hypothesis import strategies as st

import mec_gym
from mec_gym import CostModel, InputError, Load, Option, SlottedPlan


def one_queue(rule, seconds, **fields):
    """Every task of the table goes to one queue."""
    seconds = np.array(seconds, float)
    option = Option("edge", loads=[Load("cpu", seconds, watts=1.0)])
    model = CostModel([option], {"cpu": rule}, program=np.where(seconds > 0, 0, -1), **fields)
    slots, users = seconds.shape
    instance = mec_gym.generate(costs=lambda _: model, num_slots=slots, num_users=users, beta=1)
    return mec_gym.evaluate(instance, SlottedPlan(np.zeros(seconds.shape, int)))


@pytest.mark.parametrize("name", queues.WITH_QUEUES)
def test_known_plans_cost_what_an_independent_simulator_found(name):
    instance, known = queues.case(name), queues.EXPECTED[name]
    first = SlottedPlan(np.zeros(instance.active.shape, int))
    assert mec_gym.evaluate(instance, first).tec == pytest.approx(known["first_option"], rel=1e-9)
    plan = SlottedPlan(known["plan"])
    assert mec_gym.evaluate(instance, plan).tec == pytest.approx(known["plan_tec"], rel=1e-9)


def test_the_episode_recorded_in_tang_and_wongs_environment(data):
    folder = data.parent / "queue-cases"
    instance = mec_gym.load_instance(folder / "tang-wong.json")
    known = json.loads((folder / "expected.json").read_text())["tang-wong"]
    plans = [known["plan"], np.zeros(instance.active.shape, int)]
    costs = mec_gym.evaluate_many(instance, plans)
    assert costs == pytest.approx([known["plan_tec"], known["first_option"]], rel=1e-9)


@given(queues.models(6, 4, extra=st.booleans()), st.integers(0, 99))
def test_the_evaluator_agrees_with_a_plain_simulator(model, seed):
    instance = slotted.instance_of(model)
    plan = slotted.random_plan(instance, seed)
    option, cost = np.where(instance.active, plan.option, -1), mec_gym.evaluate(instance, plan)
    expected = queues.tasks_tec(model, option) + slotted.cache_cost(model, plan.cache)
    (many,) = mec_gym.evaluate_many(instance, plan.option[None], plan.held[None])
    assert [cost.tec, many, sum(cost.tec_by_cause.values())] == pytest.approx([expected] * 3)
    tasks = queues.simulate(model, option)
    for at, task in tasks.items():
        assert cost.late[at] == task.late
        assert cost.task_end_s[at] == pytest.approx(at[0] * model.slot_s + task.delay_s)
        assert task.start is None or cost.task_start_s[at] == pytest.approx(task.start)
    assert cost.energy_j == pytest.approx(sum(task.energy_j for task in tasks.values()))
    served_s = sum(task.served_s for task in tasks.values())
    assert cost.delay_by_cause_s["service"] == pytest.approx(served_s)
    assert cost.dropped_share == cost.late_share * model.drop_late


@given(queues.models(1, 1))
def test_an_options_cost_alone_is_that_of_playing_it_alone(model):
    instance = slotted.instance_of(model)
    for option in np.flatnonzero(instance.allowed[0, 0]):
        (task,) = queues.simulate(model, [[option]]).values()
        assert instance.costs.options[0, 0, option, -1] == pytest.approx(task.tec)


def test_fifo_breaks_ties_by_slot_and_then_by_user():
    cost = one_queue("fifo", [[2, 1], [0.5, 0]], slot_s=1)
    assert cost.task_start_s.tolist() == [[0, 2], [3, 0]]
    assert cost.task_end_s.tolist() == [[2, 3], [3.5, 0]]
    assert cost.delay_by_cause_s == {"unshared": 0, "service": 3.5, "waiting": 4}


def test_fair_shares_among_users_and_not_among_tasks():
    cost = one_queue("fair", [[1, 2], [1, 0]], slot_s=1)
    assert cost.task_end_s.tolist() == [[2, 4], [4, 0]]
    assert cost.task_waiting_s[1, 0] == 1
    assert cost.energy_j == 2 + 4 + 2  # Waiting draws nothing.


def test_a_whole_slot_is_kept_to_its_end():
    assert one_queue("fair", [[0.1, 0.6]], slot_s=1, whole_slots=True).task_end_s.tolist() == [
        [1, 2]
    ]


@pytest.mark.parametrize(("whole_slots", "second_start"), [(False, 2.5), (True, 2)])
def test_a_dropped_task_uses_its_queue_until_its_deadline(whole_slots, second_start):
    fields = {"deadline_s": [2.5, 9], "drop_late": True, "whole_slots": whole_slots}
    cost = one_queue("fifo", [[5, 1]], slot_s=1, **fields)
    assert cost.task_end_s.tolist() == [[2.5, second_start + 1]]
    assert cost.dropped_share == 0.5


def test_work_that_drains_for_a_million_slots_is_paid_for():
    assert one_queue("fifo", [[1e5, 1e5]], slot_s=0.2, whole_slots=True).tec == pytest.approx(3e5)


def two_resources(rules, **fields):
    loads = [Load("radio", 0.1), Load("cpu", fields.pop("seconds", 0.1))]
    model = CostModel(
        [Option("edge", loads=loads)], dict(zip(["radio", "cpu"], rules, strict=True))
    )
    return mec_gym.generate(costs=lambda _: model, **fields)


@pytest.mark.parametrize(
    ("rules", "fields", "cause"),
    [
        (["fifo", "fair"], {}, "'radio' has the rule 'fifo', which needs slot_s"),
        (
            ["fifo", "equal"],
            {"slot_s": 1},
            "mixed .* 'radio' has .* and 'cpu' has the rule 'equal'",
        ),
        (["equal", "equal"], {"slot_s": 1}, "with slot_s every resource is a 'fifo' or 'fair'"),
        (["equal", "equal"], {"whole_slots": True}, "whole_slots is set, which needs slot_s"),
        (["equal", "equal"], {"drop_late": True}, "drop_late is set, which needs slot_s"),
        (["fifo", "fair"], {"slot_s": 0}, "slot_s must be"),
        (["fifo", "fair"], {"slot_s": [1, 2]}, "slot_s must be"),
        (["fifo", "fair"], {"slot_s": 1, "drop_late": True}, "drop_late needs a deadline_s"),
        (
            ["fifo", "fair"],
            {"slot_s": 0.1, "seconds": 1e9},
            "'cpu' could take 4e.12 or more slots .* drain",
        ),
    ],
)
def test_a_mistake_is_named(rules, fields, cause):
    with pytest.raises(InputError, match=cause):
        two_resources(rules, **fields)


def test_dropping_ends_one_endless_load_but_hides_no_wrong_unit():
    fields = {"slot_s": 0.1, "deadline_s": 1, "drop_late": True}
    assert one_queue("fifo", [[1e30, 0.5]], **fields).task_end_s.tolist() == [[1, 1]]
    with pytest.raises(InputError, match="check that its loads and slot_s are in seconds"):
        two_resources(["fifo", "fair"], seconds=1e8, **fields)


@given(queues.models())
def test_a_file_round_trips(tmp_path_factory, model):
    instance, path = slotted.instance_of(model), tmp_path_factory.getbasetemp() / "queues.json"
    mec_gym.save_instance(instance, path)
    assert mec_gym.load_instance(path) == instance


def test_each_setting_of_the_queues_is_part_of_an_instance():
    model = replace(queues.random_model(1, 3, 2), drop_late=False, whole_slots=False, slot_s=0.1)
    other_rules = {
        name: "fair" if rule == "fifo" else "fifo" for name, rule in model.sharing.items()
    }
    changes = [{}, {"slot_s": 0.2}, {"whole_slots": True}, {"drop_late": True}]
    changed = [replace(model, **each) for each in [*changes, {"sharing": other_rules}]]
    assert len({slotted.instance_of(each).fingerprint() for each in changed}) == 5


def test_a_given_instance_takes_other_settings():
    fair = mec_gym.generate(instance=queues.case("fair"), deadline_s=0.85, drop_late=True)
    plan = SlottedPlan(queues.EXPECTED["fair"]["plan"])
    assert mec_gym.evaluate(fair, plan).task_delay_s.max() == pytest.approx(0.85)


def test_the_spreadsheet_gives_each_tasks_start_and_end(tmp_path):
    instance, plan = queues.case("fifo"), SlottedPlan(queues.EXPECTED["fifo"]["plan"])
    mec_gym.save_plan_csv(instance, plan, tmp_path / "plan.csv")
    with (tmp_path / "plan.csv").open(encoding="utf-8-sig") as file:
        first = next(csv.DictReader(file))
    # The first task meets nobody on its uplink, and waits at the server for the second user's.
    assert (float(first["start_s"]), float(first["end_s"])) == pytest.approx((0, 0.700794))

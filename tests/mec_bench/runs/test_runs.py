import sys

import numpy as np
import pytest
from support import SMALL, rows

import baselines
import oracle
from mec_bench import bench, compare
from mec_gym import InputError, PhysicalLayout, Plan, generate


def test_agents_in_every_form_are_ranked_among_all_baselines(agent_file, monkeypatch):
    monkeypatch.chdir(agent_file.parent)
    monkeypatch.setattr(sys, "path", [*sys.path])
    agents = {
        "file": f"{agent_file}:Counter",
        "module": "mine:Counter",
        "function": lambda observation, action_mask: 0,
        "class": baselines.LFU,
        "object": baselines.Planner(),
    }
    found = rows(bench(agents, scenarios=["paper"], episodes=2, num_tasks=30))
    assert found["file"]["tec"] == found["module"]["tec"]
    assert (found["function"]["tec"], found["class"]["tec"]) == (
        found["local"]["tec"],
        found["lfu"]["tec"],
    )
    assert found["object"]["online_gap"] is not None
    online = [row["tec"] for row in found.values() if not row["sees_future"]]
    assert online == sorted(online)


def test_a_failing_agent_is_reported_and_never_averaged(capsys):
    def fragile(observation, action_mask):
        if observation[0] > 0.9:
            sys.exit("too heavy")
        return 0

    results = compare(
        {"fragile": fragile, "wild": lambda *_: 99, "lru": "lru"}, episodes=12, num_tasks=9
    )
    found = rows(results)
    assert 0 < found["fragile"]["failed"] < 12
    assert found["fragile"]["tec"] is None
    assert "outside the action space" in found["wild"]["error"]
    assert found["lru"]["tec"] > 0
    results.show()
    assert "SystemExit: too heavy" in capsys.readouterr().out


def test_offline_algorithms_are_ranked_with_those_that_see_the_future(capsys):
    class Solver:
        def solve(self, problem):
            return baselines.popular_cache(problem)

    def with_options(instance, method="altmin"):
        return oracle.solve(instance, method)

    agents = {
        "function": lambda given: Plan([0] * given.num_tasks),
        "object": Solver(),
        "options": with_options,
        "online": lambda observation, action_mask=None: 0,
    }
    results = bench(agents, scenarios=["paper"], episodes=2, num_tasks=30)
    found = rows(results)
    for name, twin in {"function": "local", "object": "popular-cache", "options": "altmin"}.items():
        assert (found[name]["tec"], found[name]["sees_future"]) == (found[twin]["tec"], True)
        assert found[name]["running_s"] == pytest.approx(30 * found[name]["decision_s"])
    assert not found["online"]["sees_future"]
    results.show()
    assert "Running time" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (Plan([1, 1], [[0], [0]]), "breaks causality"),
        (Plan([1]), "has 1 tasks"),
        ([1, 1], "must return a mec_gym.Plan, not list"),
    ],
)
def test_an_infeasible_plan_fails_its_episode_and_names_the_rule(answer, cause):
    row = rows(compare({"mine": lambda instance: answer}, episodes=2, num_tasks=2))["mine"]
    assert (row["failed"], row["tec"]) == (2, None)
    assert cause in row["error"]


def test_an_agent_that_fits_only_some_scenarios_is_not_applicable_in_the_others():
    def says_so(observation, action_mask):
        if len(action_mask) > 8:
            raise baselines.NotApplicable("it knows six programs")
        return 0

    agents = {"says": says_so, "shape": lambda seen, mask: int(seen @ np.zeros(59)), "lru": "lru"}
    results = bench(agents | {"broken": lambda *_: 1 / 0}, **SMALL)
    drift = results.summary["scenarios"]["drift"]
    assert drift["skipped"]["says"] == "not applicable; it knows six programs"
    assert drift["skipped"]["shape"].startswith("not applicable; ValueError")
    assert {name: row["failed"] for name, row in drift["agents"].items()} == {"lru": 0, "broken": 6}
    assert results.summary["ranking"]["scenarios"] == ["paper"]
    assert results.to_dataframe(episodes=True).error.count() == 12


def test_a_rule_on_the_snr_is_five_lines():
    class AboveSnr:
        observation_mode = "physical"

        def act(self, observation, action_mask):
            return PhysicalLayout.of(observation, action_mask).read(observation).snr > 30

    instance = generate(seed=1_000_000)
    expected = np.mean(instance.channel_gain * 0.1 / 1e-10 > 30)
    assert rows(compare([AboveSnr], episodes=1))["AboveSnr"]["offload_share"] == expected


def test_agents_have_a_short_repr():
    agents = [baselines.load_agent(), baselines.Adaptive(), baselines.LFU(), baselines.Planner()]
    assert all(len(repr(agent)) < 60 and "0x" not in repr(agent) for agent in agents)


def test_a_physical_rule_is_never_shown_the_usual_observation():
    def rule(observation, action_mask):
        return PhysicalLayout.of(observation, action_mask).read(observation).snr > 30

    class Asks:
        observation_mode = "physical"

        def act(self, observation, action_mask):
            return rule(observation, action_mask)

    agents = {"forgot": rule, "object": Asks, "method": Asks().act}
    found = rows(compare(agents, episodes=1, lookahead=5))
    assert 'observation_mode = "physical"' in found["forgot"]["error"]
    assert found["method"]["tec"] == found["object"]["tec"]


def test_trained_is_each_scenarios_own_packaged_agent():
    agents = {"trained": "trained", "zipfs": baselines.load_agent("zipf")}
    results = bench(
        agents, scenarios=["zipf", "paper"], episodes=2, num_tasks=60, online_bound=False
    )
    assert rows(results, "zipf")["trained"]["tec"] == rows(results, "zipf")["zipfs"]["tec"]
    assert rows(results)["trained"]["tec"] != rows(results)["zipfs"]["tec"]
    with pytest.raises(InputError, match="packaged only for the suite"):
        compare(["trained"], beta=0.2)

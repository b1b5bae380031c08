import numpy as np
import pytest
from support import rows, scores

import mec_gym
import oracle
from mec_bench import bench, compare, load_results
from mec_gym import generate
from mec_gym.model.timeline import worst_decisions


def test_the_bound_is_always_in_bench_and_in_compare_on_request(cli):
    options = ("--agents", "local", "--episodes", 3, "--set", "num_tasks=30", "--json")
    assert cli("compare", *options)["online_bound"] is None
    bound = cli("compare", *options, "--online-bound")["online_bound"]
    assert bound == cli("bench", *options, "--scenario", "paper", "-j", 1)["online_bound"]
    assert bound["exact"]
    assert bound["tec"] == pytest.approx(oracle.OnlineOptimum(num_tasks=30).expected_tec, rel=0.01)


@pytest.mark.slow
def test_online_gaps_are_ranges_where_the_bound_is_not_exact(capsys):
    results = bench(["adaptive", "local"], scenarios=["drift"], episodes=8, num_tasks=100)
    bound, found = results.summary["scenarios"]["drift"]["online_bound"], rows(results, "drift")
    played = [generate("drift", 1_000_000 + k, num_tasks=100) for k in range(8)]
    terms = [oracle.OnlineBound("drift", num_tasks=100).episode(each) for each in played]
    assert (bound["tec"], bound["exact"]) == (pytest.approx(np.mean(terms)), False)
    low, high = (found["local"]["tec"] / each["tec"] - 1 for each in (found["adaptive"], bound))
    assert (found["local"]["online_gap"], found["local"]["online_gap_at_most"]) == (low, high)
    least, most = found["local"]["online_gap_interval"]
    assert least < low < high < most
    results.show()
    assert f"{100 * low:.1f} to {high:.1%}" in capsys.readouterr().out


def test_an_agent_that_sees_the_future_is_flagged_by_the_bound_too():
    class Cheat:
        def reset(self, layout, rng):
            instance = generate("drift", int(rng.bit_generator.seed_seq.entropy[1]))
            self.actions = iter(mec_gym.plan_to_actions(instance, oracle.solve(instance).plan))

        def act(self, observation, action_mask):
            return next(self.actions)

    found = rows(
        compare([Cheat, "local"], scenario="drift", episodes=10, online_bound=True), "drift"
    )
    assert [name for name, row in found.items() if row["beats_online_optimum"]] == ["Cheat"]


@pytest.mark.usefixtures("no_report")
def test_bounds_are_stored_beside_the_episodes_and_grow_with_them(tmp_path):
    options = {"scenarios": ["drift"], "num_tasks": 30}
    bench(["lru"], **options, episodes=2, online_bound=False, out=tmp_path)
    grown = bench(["lru"], **options, episodes=3, out=tmp_path)
    assert (
        grown.bounds
        == load_results(tmp_path).bounds
        == bench(["lru"], **options, episodes=3).bounds
    )
    assert (len(grown.bounds), len(grown.records), grown.reused) == (3, 6, 4)


def test_regret_estimates_the_online_gap_with_less_noise():
    found = rows(compare(["ppo", "local", "lru", "online-optimal"], episodes=30))
    assert found["online-optimal"]["regret"]["gap"] < 1e-6
    for name in ("ppo", "local"):
        regret, (low, high) = found[name]["regret"], found[name]["online_gap_interval"]
        assert low < regret["gap"] < high
        assert regret["gap"] == pytest.approx(regret["offloading"] + regret["caching"])
    assert (
        np.ptp(found["ppo"]["regret"]["interval"]) < np.ptp(found["ppo"]["online_gap_interval"]) / 5
    )
    assert found["local"]["regret"]["caching"] == 0 < found["lru"]["regret"]["caching"]


def test_playing_side_by_side_gives_the_same_regret():
    options = {"episodes": 4, "num_tasks": 60}
    together = compare(["lru", "random", "ppo"], **options)
    assert scores(together) == scores(
        bench(["lru", "random", "ppo"], scenarios=["paper"], **options)
    )


def test_the_timeline_marks_the_one_bad_decision():
    class Slips(oracle.OnlineOptimum):
        def act(self, observation, action_mask):
            action = super().act(observation, action_mask)
            return int(action == 0) if round(400 * observation[9]) == 17 else action

    record = next(r for r in compare([Slips], episodes=1).records if r.agent == "Slips")
    ((lost, task, kind),) = worst_decisions(record.timeline)
    assert (task, kind) == (17, "offloading")
    assert lost == pytest.approx(record.regret["offloading"], abs=1e-4)

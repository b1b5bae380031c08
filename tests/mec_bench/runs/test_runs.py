import sys

from support import rows

import baselines
from mec_bench import bench, compare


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

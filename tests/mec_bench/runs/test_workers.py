import os
import signal

import pytest
from support import SMALL, scores

from mec_bench import bench, compare


@pytest.mark.parametrize("scenario", ["paper", "mixed-sizes"])
def test_compare_playing_side_by_side_scores_as_bench_does(scenario):
    agents, options = (
        ["local", "lru", "random", "ppo"],
        {"episodes": 8, "num_tasks": 90, "lookahead": 1},
    )
    together = compare(agents, scenario=scenario, **options)
    assert scores(together) == scores(bench(agents, scenarios=[scenario], **options))


def test_two_jobs_score_as_one(agent_file):
    agents = [f"{agent_file}:Counter", lambda *_: 1, "random", "ppo", "adaptive", "online-optimal"]
    assert scores(bench(agents, **SMALL, jobs=2)) == scores(bench(agents, **SMALL))


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_dask_scores_alike_with_a_worker_killed_midway(agent_file):
    distributed = pytest.importorskip("distributed")
    agents = [f"{agent_file}:Counter", f"{agent_file}:slow", "random", "ppo", "online-optimal"]
    options = SMALL | {"episodes": 12}
    cluster = distributed.LocalCluster(
        host="127.0.0.1", n_workers=2, threads_per_worker=2, dashboard_address=None
    )
    with cluster:
        victims = [cluster.workers[0].pid]

        def kill_once(done, total):
            if done > total / 4 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        found = bench(agents, **options, scheduler=cluster.scheduler_address, progress=kill_once)
    assert victims == []
    assert scores(found) == scores(bench(agents, **options))

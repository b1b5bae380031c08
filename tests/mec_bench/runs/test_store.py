import os
import re
import signal
import subprocess
import sys
import time

import pytest
from support import AGENT, SMALL, rows, scores

from mec_bench import bench, load_results
from mec_gym import InputError

pytestmark = pytest.mark.usefixtures("no_report")


def test_stored_results_refuse_other_settings(tmp_path, agent_file):
    agents, out = [f"{agent_file}:Counter", "local"], tmp_path / "out"
    first = bench(agents, **SMALL, out=out)
    assert load_results(out).records == first.records == bench(agents, **SMALL, out=out).records
    with pytest.raises(InputError, match=r"beta was 0\.1, now 0\.2"):
        bench(agents, **SMALL, out=out, beta=0.2)
    agent_file.write_text(AGENT + "# edited")
    with pytest.raises(InputError, match=r"other settings.*code"):
        bench(agents, **SMALL, out=out)
    with pytest.raises(InputError, match="holds other files"):
        bench(["local"], **SMALL, out=tmp_path)
    assert load_results(out).records == first.records


def test_a_change_anywhere_in_an_agents_module_stops_a_resume(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    module, agents = tmp_path / "edited.py", ["edited:policy", "local"]
    module.write_text("def pick(): return 0\ndef policy(seen, mask): return pick()\n")
    bench(agents, **SMALL, out=tmp_path / "out")
    module.write_text(module.read_text().replace("0", "0 + 1"))
    with pytest.raises(InputError, match="other settings"):
        bench(agents, **SMALL, out=tmp_path / "out")


def test_a_cut_off_line_is_run_again_and_a_damaged_one_is_refused(tmp_path):
    whole, log = bench(["lru"], **SMALL, out=tmp_path), tmp_path / "episodes.jsonl"
    log.write_bytes(log.read_bytes()[:-700])
    assert rows(load_results(tmp_path), "drift")["lru"]["tec"] is None
    assert (
        scores(bench(["lru"], **SMALL, out=tmp_path))
        == scores(whole)
        == scores(load_results(tmp_path))
    )
    lines = log.read_bytes()
    log.write_bytes(lines.replace(b"\n", b"\r"))
    assert scores(load_results(tmp_path)) == scores(whole)
    for damaged in (b"{oops\n" + lines, re.sub(rb'"tec": [\d.]+', b'"tec": null', lines)):
        log.write_bytes(damaged)
        with pytest.raises(InputError, match="line 1 is damaged"):
            load_results(tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_resumes_without_loss_or_repeats(tmp_path, agent_file):
    agents, log = f"{agent_file}:slow,random", tmp_path / "out" / "episodes.jsonl"
    command = [
        sys.executable,
        "-m",
        "mec_bench",
        "bench",
        "--scenario",
        "paper",
        "--agents",
        agents,
    ]
    command += ["--episodes", "20", "--set", "num_tasks=40", "--jobs", "2", "--out", log.parent]
    options = {"scenarios": ["paper"], "episodes": 20, "num_tasks": 40}
    with subprocess.Popen(command, start_new_session=True) as process:
        while process.poll() is None and not (log.exists() and log.read_text().count("\n") > 8):
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGSTOP)
        try:
            with pytest.raises(InputError, match="another run"):
                bench(agents, **options, out=log.parent)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
    before = load_results(log.parent).records
    resumed = bench(agents, **options, out=log.parent)
    assert 8 < len(before) < len(resumed.records) == log.read_text().count("\n") == 80
    assert all(record in resumed.records for record in before)
    assert scores(resumed) == scores(bench(agents, **options))


def test_counts_written_with_a_point_are_counts(tmp_path):
    whole, run = bench(["lru"], **SMALL, out=tmp_path), tmp_path / "run.json"
    run.write_text(run.read_text().replace('"episodes": 6', '"episodes": 6.0'))
    assert load_results(tmp_path).summary == whole.summary

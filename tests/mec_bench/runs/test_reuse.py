"""A stored score is reused only if it is what a new run would give."""

from pathlib import Path

import numpy as np
import pytest
from support import scores

import mec_gym
from mec_bench import bench, load_results
from mec_gym import InputError

TINY = {"scenarios": ["paper"], "episodes": 8, "num_tasks": 20}
MODEL = {"action": 0}
pytestmark = pytest.mark.usefixtures("no_report")


def uses_a_global(observation, action_mask):
    return MODEL["action"]


def notebook(source):
    cell = {"__name__": "__main__"}
    exec(source, cell)
    return cell["agent"]


CELLS = [
    "class agent:\n    def act(self, seen, mask): return {}",
    "agent = lambda seen, mask: {}",
    "def agent(seen, mask, *, action={}): return action",
    "agent = ('local', 'lru')[{}]",
]


def assert_refused_then_replaced(agents, out, **options):
    before = load_results(out).records
    with pytest.raises(InputError, match=r"agent 'mine' has changed.*--replace mine"):
        bench(agents, **TINY | options, out=out)
    assert load_results(out).records == before
    again = bench(agents, **TINY | options, out=out, replace="mine")
    fresh = [r for r in scores(bench(agents, **TINY | options)) if r.agent == "mine"]
    assert [r for r in scores(again) if r.agent == "mine"] == fresh
    assert all(r in again.records for r in before if r.agent != "mine")
    assert load_results(out) == again


@pytest.mark.parametrize("cell", CELLS)
def test_an_edited_notebook_cell_is_refused(tmp_path, cell):
    first, second = ({"mine": notebook(cell.format(k)), "local": "local"} for k in (0, 1))
    bench(first, **TINY, out=tmp_path)
    assert_refused_then_replaced(second, tmp_path)


@pytest.mark.parametrize("options", [{}, {"sweep": {"beta": [0.3]}}])
def test_a_retrained_global_is_refused_even_on_other_scenarios(tmp_path, monkeypatch, options):
    agents = {"mine": uses_a_global, "local": "local"}
    bench(agents, **TINY, out=tmp_path)
    monkeypatch.setitem(MODEL, "action", 1)
    assert_refused_then_replaced(agents, tmp_path, **options)


def test_a_replaced_weights_file_is_refused(cli):
    Path("a.py").write_text("import numpy\nw = numpy.load('w.npy')\ndef f(seen, mask): return w")
    np.save("w.npy", 0)
    bench("mine=a.py:f,local", **TINY, out="out")
    np.save("w.npy", 1)
    assert_refused_then_replaced("mine=a.py:f,local", "out")


def test_a_change_that_shows_in_one_episode_is_found(tmp_path):
    def offloads_only(seen):
        return lambda observation, _, at=seen: observation[0] == at

    agents = {"mine": offloads_only(-1.0), "local": "local"}
    costs = [r.tec for r in bench(agents, **TINY, out=tmp_path).records if r.agent == "mine"]
    unsampled = 1_000_001 + int(np.argmin(costs[1:-1]))
    agents["mine"] = offloads_only(mec_gym.MecCacheEnv().reset(seed=unsampled)[0].item(0))
    assert_refused_then_replaced(agents, tmp_path)


def test_equal_torch_modules_are_one_agent(tmp_path):
    torch = pytest.importorskip("torch")

    class Net(torch.nn.Linear):
        def act(self, observation, action_mask):
            return int(self(torch.as_tensor(observation)).argmax())

    def agents(seed):
        torch.manual_seed(seed)
        return {"mine": Net(59, 2), "local": "local"}

    first = bench(agents(0), **TINY, out=tmp_path)
    assert bench(agents(0), **TINY, out=tmp_path).reused == len(first.records)
    assert_refused_then_replaced(agents(2), tmp_path)


def test_a_generator_that_changed_under_its_name_is_refused(tmp_path):
    def steady(gain):
        return lambda rng, count: np.full(count, gain)

    bench(["lru"], **TINY, channel=steady(1e-8), out=tmp_path)
    assert bench(["lru"], **TINY, channel=steady(1e-8), out=tmp_path).reused == 16
    with pytest.raises(InputError, match="seed 1000000 of paper now gives another instance"):
        bench(["lru"], **TINY, channel=steady(2e-8), out=tmp_path)


def test_it_always_says_how_many_episodes_were_reused(tmp_path, capsys):
    for count in (0, 24):
        assert bench(["lru"], **TINY, out=tmp_path).reused == count
        assert capsys.readouterr().err == f"Reused {count} stored episodes.\n"

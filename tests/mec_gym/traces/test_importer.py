import gymnasium
import inputs
import numpy as np
import pytest

import mec_gym
from mec_gym import InputError, import_trace

file = inputs.file


def test_episodes_split_by_time_and_lose_no_task(file, tmp_path):
    trace = import_trace(file("app,cycles\n" + "".join(f"p{n // 9},{n}\n" for n in range(45))))
    train, test = trace.save_episodes(tmp_path / "set", 10, test_share=0.4)
    assert [each.num_tasks for each in train + test] == [10, 10, 10, 10, 5]
    assert list(np.concatenate([each.cycles for each in train + test])) == list(range(45))
    assert mec_gym.load_instances(tmp_path / "set" / "test") == test
    env = gymnasium.make("MecCache-v0", instance=tmp_path / "set" / "train")
    env.reset(seed=4)
    assert env.instance == train[1]
    with pytest.raises(InputError, match="not empty"):
        trace.save_episodes(tmp_path / "set", 5)
    with pytest.raises(InputError, match=r"choose .*train or .*test"):
        mec_gym.load_instances(tmp_path / "set")


@pytest.mark.parametrize(
    ("arguments", "tasks", "programs"),
    [
        ("azure2021_head.csv", 998, 21),
        ("azure2021_head.csv --by function --limit 998", 998, 49),
        ("azure2021_head.csv --channel ucc5g_driving.csv", 998, 21),
        ("azure2021_head.csv --channel 5gophers_walking.csv", 998, 21),
        ("azure2021_head.csv --channel droo_data_5.mat", 998, 21),
        (
            "azure2019_invocations.csv --durations azure2019_durations.csv "
            "--memory azure2019_memory.csv --top 10 --limit 2000",
            2000,
            10,
        ),
    ],
)
def test_public_data_imports_and_runs(cli, data, arguments, tasks, programs):
    cli(
        "import",
        *(data / word if "." in word else word for word in arguments.split()),
        "-o",
        "a.json",
    )
    agents = cli("compare", "--instance", "a.json", "--json")["agents"]
    assert min(agents, key=lambda name: agents[name]["tec"]) == "optimal"
    env = gymnasium.make("MecCache-v0", instance="a.json", lookahead=1)
    assert (env.instance.num_tasks, env.instance.num_programs) == (tasks, programs)
    assert env.reset()[0] in env.observation_space
    assert all(env.step(task % 3)[0] in env.observation_space for task in range(tasks))

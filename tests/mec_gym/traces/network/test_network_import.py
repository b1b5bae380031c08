"""Users, rounds, channels and episodes of an imported network."""

import inputs
import numpy as np
import pytest

import mec_gym
import oracle
from mec_gym import InputError, import_trace

file = inputs.file
USER = {"columns": {"user": "who"}}
WORK = "time,who,app,cycles\n0,u10,a,1\n1,u10,b,2\n2,u2,a,3\n11,u2,c,4\n55,u10,a,5\n56,u3,a,6\n"


def tasks(network, field):
    return {user.name: getattr(user, field).tolist() for user in network.users}


def snr_db(network):
    per_gain = network.system.max_transmit_power_w / network.system.uplink_noise_w
    return [
        (10 * np.log10(user.channel_gain * per_gain)).round(6).tolist() for user in network.users
    ]


def test_a_second_task_waits_and_empty_rounds_go(file):
    trace = import_trace(file(WORK), round_s=10, **USER)
    assert tasks(trace.instance, "round") == {"u2": [0, 1], "u3": [2], "u10": [0, 1, 2]}
    assert tasks(trace.instance, "cycles") == {"u2": [3, 4], "u3": [6], "u10": [1, 2, 5]}
    assert tasks(trace.instance, "program") == {"u2": [0, 2], "u3": [0], "u10": [0, 1, 0]}
    assert [user.name for user in trace.instance.users] == ["u2", "u3", "u10"]
    assert "1 task(s) wait" in trace.summary
    assert "3 round(s) in which nobody" in trace.summary
    assert "rounds are 28 s long" in import_trace(file(WORK), **USER).summary


def test_without_times_each_user_has_a_task_per_round(file):
    path = file("who,app\na,x\na,y\n,y\nb,x\na,x\n")
    trace = import_trace(path, **USER)
    assert tasks(trace.instance, "round") == {"a": [0, 1, 2], "b": [0]}
    assert "Left out 1: no user" in trace.summary
    with pytest.raises(InputError, match="--round-s needs a time column"):
        import_trace(path, round_s=1, **USER)


def test_counts_keep_the_busiest_users_and_the_first_rounds(file):
    trace = import_trace(file(WORK), round_s=10, num_users=2, num_rounds=1, **USER)
    assert tasks(trace.instance, "cycles") == {"u2": [3], "u10": [1]}
    assert trace.instance.num_programs == 1
    assert sum(trace.instance.source["left_out"].values()) == 4


def test_tasks_without_users_are_dealt_in_turn(file):
    network = import_trace(file("app,cycles\na,1\nb,2\na,3\n"), num_users=2).instance
    assert tasks(network, "cycles") == {"u0": [1, 3], "u1": [2]}


def test_one_user_gives_the_same_problem_as_a_plain_import(file):
    path = file("who,app\n" + "".join(f"me,p{n * n % 5}\n" for n in range(20)))
    alone = import_trace(path, seed=3).instance
    network = import_trace(path, seed=3, **USER).instance
    assert network.fingerprint() == mec_gym.Network.from_instance(alone).fingerprint()


def test_drawn_programs_are_each_user_s_own(file):
    network = import_trace(
        file("who,cycles\n" + "a,1\nb,1\n" * 30), workload="zipf", **USER
    ).instance
    drawn = mec_gym.generate(workload="zipf", num_users=2, num_rounds=30)
    assert np.array_equal(network.program, drawn.program)


def test_a_network_s_parameters_apply(file):
    settings = {"switching_cost": 0.3, "cloud_share": 1, "public_share": 0.3, "cache_capacity": 2}
    path, sizes = file(WORK), file("name,size\na,1\nb,2\nc,3\n", "sizes.csv")
    network = import_trace(
        path, programs=sizes, scenario="shared-cell", **settings, **USER
    ).instance
    assert (network.num_users, network.system.switching_cost) == (3, 0.3)
    assert [(s.cache_capacity, s.installed) for s in network.servers] == [(2, ()), (0, (0, 1, 2))]
    assert [(p.size, p.public) for p in network.programs] == [(1, True), (2, False), (3, False)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"activity": 0.5}, "activity cannot be set"),
        ({"tastes": "differing"}, "tastes cannot be set"),
        ({"round_s": 1e-20}, "too short"),
        ({"round_s": 0}, "round_s must be"),
        ({"columns": {"user": "who", "program": "-"}, "top": 2}, "--top has no effect"),
        ({"columns": {"user": "who", "sites.x": "a"}}, "sites.x=... has no effect"),
    ],
)
def test_idle_or_impossible_options_are_refused(file, options, message):
    with pytest.raises(InputError, match=message):
        import_trace(file(WORK), **USER | options)


@pytest.mark.parametrize(
    ("users", "more", "message"),
    [(10_001, 0, "10,001 users; the limit"), (5_000, 2_001, "too large: rounds times users")],
)
def test_a_network_past_the_limits_is_refused(file, users, more, message):
    rows = "".join(f"u{n},a\n" for n in range(users)) + "u0,a\n" * more
    with pytest.raises(InputError, match=message):
        import_trace(file("who,app\n" + rows), **USER)


def test_the_channel_s_own_column_of_users_still_makes_one_user(file):
    channel = file("who,snr\nu2,10\nu3,20\nu10,30\nu2,11\n", "channel.csv")
    alone = import_trace(file(WORK), channel=channel, **USER)
    assert inputs.snr_db(alone)[:2] == pytest.approx([10, 11])
    columns = {"user": "who", "channel.user": "who"}
    network = import_trace(file(WORK), channel=channel, columns=columns).instance
    assert snr_db(network) == [[10, 11], [20], [30, 30, 30]]
    assert import_trace(file(WORK), channel=channel, num_users=3, **USER).instance == network


def test_unnamed_channels_go_to_users_in_order(file, tmp_path):
    one = file("snr\n" + "".join(f"{n}\n" for n in (5, 1, 2, 3, 4, 0)), "channel.csv")
    assert snr_db(import_trace(file(WORK), channel=one, **USER).instance) == [
        [5, 1],
        [2],
        [4, 0, 5],
    ]
    np.save(tmp_path / "h.npy", np.tile([10.0, 20, 30], (5, 1)))
    options = {"channel": tmp_path / "h.npy", "units": {"channel": "snr_db"}}
    network = import_trace(file(WORK), **options, **USER).instance
    assert snr_db(network) == [[10, 10], [20], [30, 30, 30]]


def test_a_missing_reading_is_never_another_user_s(file):
    path = file("who,app,snr\na,x,10\nb,x,\na,x,\nb,x,20\n")
    assert snr_db(import_trace(path, **USER).instance) == [[10, 10], [20, 20]]
    with pytest.raises(InputError, match="none for 2, such as 'u3'"):
        import_trace(file(WORK), channel=file("ue,snr\nu2,1\n", "channel.csv"), **USER)


def test_episodes_share_users_and_lose_no_task(cli, file, tmp_path):
    options = ["--column", "user=who", "--round-s", 10, "--no-verdict"]
    cli("import", file(WORK), *options, "--episode-rounds", 2, "-o", "set")
    (train,), (test,) = (mec_gym.load_instances(tmp_path / "set" / p) for p in ("train", "test"))
    assert tasks(train, "cycles") == {"u2": [3, 4], "u3": [], "u10": [1, 2]}
    assert tasks(test, "round") == {"u2": [], "u3": [0], "u10": [0]}
    assert train.users[2].result_bits == test.users[2].input_bits[0]
    assert (train.servers, train.programs) == (test.servers, test.programs)


def test_azure_2019_s_apps_are_users(file):
    path = file("HashApp,HashFunction,1,2\nb,f,1,0\na,g,1,1\na,h,0,1\nc,i,0,2\n")
    network = import_trace(path, columns={"user": "HashApp"}, num_users=2, round_s=600).instance
    assert tasks(network, "round") == {"a": [0, 1, 2], "c": [0, 1]}


@pytest.mark.parametrize(
    "arguments",
    [
        "--sites eua_sites.csv --positions eua_users.csv --reference-cpu-hz 5e5",
        "--positions sumo_positions.csv --reference-cpu-hz 1e6",
    ],
)
def test_azure_2021_on_public_maps_is_a_contest(cli, data, tmp_path, arguments):
    words = f"azure2021_head.csv --column user=app {arguments} --top 6 --no-verdict -o a.json"
    counts = ["--set", "num_users=5", "--set", "num_servers=2", "--set", "num_rounds=40"]
    cli("import", *(data / w if w.endswith(".csv") else w for w in words.split()), *counts)
    network = mec_gym.load_instance(tmp_path / "a.json")
    assert 0.2 < mec_gym.evaluate(network, oracle.solve(network).plan).offload_share < 0.9

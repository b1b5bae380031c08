import inputs
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import FOLDER, rates_bps, snr, snr_db, text

import mec_gym
from mec_gym import InputError, import_trace

file = inputs.file
FLOOR_BPS = 1e6 * np.log2(1.01)


@pytest.mark.parametrize("noise_w", [1e-10, 3e-13])
@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("SNR\n0\n10\n-10\n", {}, [1, 10, 0.1]),
        ("t;snr_linear\n2;0,5\n1;4\n3;8\n", {}, [4, 0.5, 8]),
        ("RSRP (dBm)\n-125.239\n-105.239\n-95.239\n", {}, [1, 100, 1000]),
        ("throughput_mbps\n1\n2\n0\n", {}, [1, 3, 0.01]),
        ("rate (kbit/s)\n20000\n40000\n60000\n", {"channel_bandwidth_hz": 2e7}, [1, 3, 7]),
        ("throughput_mbps\n100\n1000\n200\n", {"channel_bandwidth_hz": 1e8}, [1, 1023, 3]),
        ("0\n10\n20\n", {"units": {"channel": "snr_db"}}, [1, 10, 100]),
        (
            "a b\n9 0\n9 10\n9 20\n",
            {"delimiter": " ", "columns": {"channel": "b"}, "units": {"channel": "snr_db"}},
            [1, 10, 100],
        ),
        ("snr,x\n-,1\n10,1\nNA,1\n", {}, [10, 10, 10]),
        ("snr\n0\n10\n", {}, [1, 10, 1]),
    ],
)
def test_link_quality_is_kept_whatever_the_noise(file, noise_w, content, options, expected):
    channel = file(content, "channel.csv")
    trace = import_trace(file("app\na\nb\na\n"), channel=channel, uplink_noise_w=noise_w, **options)
    np.testing.assert_allclose(snr(trace), expected, rtol=1e-4)


def test_gaps_in_a_channel_are_counted(file):
    channel = file("n,gain\n1,1e-8\n2,\n3,0\n", "channel.csv")
    summary = import_trace(file(text()), channel=channel).summary
    for note in ("1 missing", "1 outage", "2 tasks reuse a reading"):
        assert note in summary


def test_gains_from_every_kind_of_file(file, tmp_path):
    gains, trace = np.array([1e-8, 1e-7, 1e-9]), file("app\na\nb\na\n")
    np.save(tmp_path / "a.npy", gains)
    np.save(tmp_path / "b.npy", np.sqrt(gains) * 1j)
    scipy.io.savemat(tmp_path / "a.mat", {"input_h": np.c_[gains, gains * 2], "other": gains})
    scipy.io.savemat(tmp_path / "b.mat", {"x": np.c_[gains * 2, gains], "y": gains})
    for channel, options in [
        (tmp_path / "a.npy", {}),
        (tmp_path / "b.npy", {}),
        (tmp_path / "a.mat", {}),
        (tmp_path / "b.mat", {"columns": {"channel": "x:2"}}),
        (file("1e-8\n1e-7\n1e-9\n", "a.txt"), {}),
        (file("Gain (dB)\n-80\n-70\n\u221290\n", "b.txt"), {}),
    ]:
        found = import_trace(trace, channel=channel, **options).instance.channel_gain
        np.testing.assert_allclose(found, gains)
    for channel, flag in [(tmp_path / "b.mat", "--column"), (file("3\n-2\n", "c.txt"), "--unit")]:
        with pytest.raises(InputError, match=flag):
            import_trace(trace, channel=channel)
    own = import_trace(file("app,time,gain\na,2,1e-7\nb,1,1e-8\n")).instance
    assert list(own.channel_gain) == [1e-8, 1e-7]


def with_channel(channel, **options):
    return import_trace(FOLDER / "tasks.csv", channel=FOLDER / channel, **options)


FOURTH = {"columns": {"channel": 4}, "units": {"channel": "snr_db"}}


@pytest.mark.parametrize(
    ("name", "options", "expected_db", "said"),
    [
        ("linear_sinr.txt", {}, [17.8, 21.8, 26.0], "(snr, assumed)"),
        ("rsrp_watts.csv", {}, np.add([-105.1, -105.4, -106.0], 125.24), "(rsrp_w, assumed)"),
        ("rsrp_unavailable.csv", {}, np.add([-90, -90, -92], 125.24), "1 missing channel"),
        ("headerless_text_channel.csv", FOURTH, [12, 14, 9], "no header"),
        ("headerless_number_clash.csv", FOURTH, [17, 14, 9], "(snr_db)"),
        ("units_row_channel.csv", {}, [10, 12, 9], "(snr_db)"),
    ],
)
def test_channels_in_the_shapes_of_public_ones(name, options, expected_db, said):
    trace = with_channel(name, **options)
    np.testing.assert_allclose(snr_db(trace), expected_db, atol=0.05)
    assert said in trace.summary


def test_rates_in_the_shapes_of_public_ones(file):
    assert rates_bps(with_channel("mahimahi.up")) == pytest.approx([60e3, 36e3, 24e3])
    assert rates_bps(with_channel(file("1\n", "12mbps.down"))) == pytest.approx([12e6] * 3)
    titled = file("# From a drive\n" + (FOLDER / "mahimahi.up").read_text(), "drive.txt")
    assert rates_bps(with_channel(titled))[0] == pytest.approx(60e3)
    timed = with_channel("time_mbps.log", units={"channel": "mbps"}, delimiter=";")
    assert rates_bps(timed) == pytest.approx([2.4e6, 3.1e6, 1.8e6])


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("rsrp\n-90\n45\n", {}, "row 3, column 'rsrp': 45 is not a possible rsrp_dbm"),
        ("snr_db\n10\n400\n", {}, "400 is not a possible snr_db"),
        ("0.5\n0.9\n0.2\n", {}, "not clear what"),
        ("Connecting to host h, port 1\n[ ID] Interval  Transfer  Bitrate\n", {}, "iperf's text"),
        ("a,b,c\n5,4,9\n3,2,1\n4,1,sum\n", {}, "give --column channel=a or --column channel=b$"),
        ("a,b\n5,4\n3,2\nend,sum\n", {}, "this layout is not read"),
        ("248069\n191698\n", {}, "If one fits.*bytes per interval.*must be converted"),
        ("x_db\n80\n70\n", {}, "give --unit channel=snr_db or --unit channel=pathloss_db;"),
        (
            "t,rate\n" + "".join(f"0,{n}\n" for n in range(9)),
            {"units": {"channel": "mbps"}},
            "only rises",
        ),
        ("time,rate\ns,MB/s\n1,2\n", {}, "bytes"),
        ("5\n3\n", {"units": {"channel": "mahimahi"}}, "row 2.* the one before"),
        ("snr\n1\n", {"user": "a"}, "--user has no effect"),
        ("snr\n1\n", {"direction": "uplink"}, "--direction has no effect"),
        ("ue,snr\na,1\n", {"user": "b"}, "unknown user 'b'"),
        ("snr\n1\n", {"reading": {"channel.header": 1}}, "channel.header-row"),
        ("snr\n1\n", {"reading": {"memory.sheet": 1}}, "without --memory"),
    ],
)
def test_what_cannot_be_a_channel_is_refused(file, content, options, cause):
    with pytest.raises(InputError, match=cause):
        with_channel(file(content, "c.csv"), **options)


def test_a_column_number_is_a_number(file):
    trace = with_channel(file("time,4,a,b\n1,5,6,7\n", "c.csv"), **FOURTH)
    assert snr_db(trace)[0] == pytest.approx(7)
    assert "the one headed '4' is number 2" in trace.summary


def test_one_of_several_users_is_taken(file):
    path = file("time,ue,snr\n2,b,21\n1,a,10\n1,b,20\n2,a,11\n3,a,12\n3,b,22\n", "c.csv")
    assert snr_db(with_channel(path)) == pytest.approx([10, 11, 12])
    assert "interleaves 2 users in 'ue'" in with_channel(path).summary
    assert snr_db(with_channel(path, user="b")) == pytest.approx([20, 21, 22])
    assert snr_db(with_channel(path, columns={"user": "-"})) == pytest.approx([10, 20, 21])
    in_turn = file("rnti,snr\n7,1\n7,2\n9,3\n", "e.csv")  # as after a handover
    assert snr_db(with_channel(in_turn)) == pytest.approx([1, 2, 3])


TWO_USERS = [(1, "a", 10), (1, "b", 20), (2, "a", 11), (2, "b", 21), (3, "a", 12), (3, "b", 22)]


def test_users_under_an_unknown_header_are_not_read_as_one(file):
    path = file("time,who,snr\n" + "".join(f"{t},{who},{db}\n" for t, who, db in TWO_USERS))
    with pytest.raises(InputError, match=r"give --column user=who \(such as 'a'\), or"):
        with_channel(path)
    assert snr_db(with_channel(path, columns={"user": "who"})) == pytest.approx([10, 11, 12])


def test_users_without_a_column_are_not_read_as_one(file):
    path = file("time,snr\n" + "".join(f"{t},{db}\n" for t, _, db in TWO_USERS))
    with pytest.raises(InputError, match="give --column user=- if they are all one user's"):
        with_channel(path)
    assert snr_db(with_channel(path, columns={"user": "-"})) == pytest.approx([10, 20, 11])


def test_a_coarse_clock_is_one_user_s(file):
    rows = "".join(f"{n // 3},{'LTE' if n < 7 else 'NR'},{n % 5}\n" for n in range(30))
    assert snr_db(with_channel(file("time,mode,snr\n" + rows))) == pytest.approx([0, 1, 2])


def test_a_missing_time_does_not_stop_the_sorting(file):
    path = file("time,snr\n3,12\n,13\n1,10\n2,11\n")
    assert snr_db(with_channel(path)) == pytest.approx([10, 11, 12])


def test_unclear_times_out_of_order_are_asked_about(file):
    path = file("date,n,snr\n03/01/2024,1,12\n01/02/2024,3,10\n02/01/2024,2,11\n")
    with pytest.raises(InputError, match=r"date-order=day-first.*--column channel\.time=- keeps"):
        with_channel(path)
    assert snr_db(with_channel(path, date_order="day-first")) == pytest.approx([11, 12, 10])
    for name, expected in (("-", [12, 10, 11]), ("n", [12, 11, 10])):
        assert snr_db(with_channel(path, columns={"channel.time": name})) == pytest.approx(expected)
    for in_order in ("T1,5\nT2,4\nT3,6\n", "9,5\nabout 9.5,4\n10,6\n"):
        assert snr_db(with_channel(file(f"time,snr\n{in_order}"))) == pytest.approx([5, 4, 6])


def test_fading_without_its_path_loss_is_refused(file):
    path = file("gain\n0.5\n0.9\n0.2\n")
    with pytest.raises(InputError, match=r"no real link has.*give --unit channel=gain "):
        with_channel(path)
    assert with_channel(path, units={"channel": "gain"}).instance.channel_gain[0] == 0.5


def test_a_measured_sinr_wins_over_rsrp(file):
    both = with_channel(file("RSRP,lte_rssnr\n-90,5\n", "c.csv"))
    lacking = with_channel(file("RSRP,SNR\n-90,-\n", "c.csv"))
    assert [snr_db(both)[0], snr_db(lacking)[0]] == pytest.approx([5, 35.24], abs=0.01)
    assert all("30 dB too high" in trace.summary for trace in (both, lacking))


def test_rsrp_is_as_optimistic_as_the_note_says(data):
    by = {
        name: snr_db(
            import_trace(
                data / "azure2021_head.csv",
                channel=data / "ucc5g_driving.csv",
                columns={"channel": name},
            )
        )
        for name in ("RSRP", "SNR")
    }
    assert np.median(by["RSRP"] - by["SNR"]) == pytest.approx(30, abs=5)


@settings(max_examples=25)
@given(st.lists(st.floats(0.015, 300), min_size=3, max_size=3), st.floats(1.01, 40))
def test_a_rate_is_kept_and_a_faster_link_is_never_dearer(file, mbps, factor):
    costs = []
    for rates in (np.array(mbps), np.array(mbps) * factor):
        trace = with_channel(file("rate_mbps\n" + "".join(f"{each}\n" for each in rates), "c.csv"))
        assert rates_bps(trace) == pytest.approx(rates * 1e6)
        costs.append(np.r_[trace.instance.costs.upload, trace.instance.costs.download])
    assert (costs[1] < costs[0]).all()


def test_an_outage_is_the_slowest_reading_and_a_set_band_stays(file):
    path = file("rate_mbps\n0\n0.005\n105\n", "c.csv")
    assert rates_bps(with_channel(path)) == pytest.approx([FLOOR_BPS, FLOOR_BPS, 105e6])
    fixed = with_channel(path, uplink_bandwidth_hz=2e6)
    assert fixed.instance.system == mec_gym.System(uplink_bandwidth_hz=2e6)
    assert rates_bps(fixed)[2] == pytest.approx(105e6)


def test_slow_rates_and_outages_share_one_floor(file):
    for mbps, expected in [(0, FLOOR_BPS), (0.002, FLOOR_BPS), (0.014, FLOOR_BPS), (0.015, 15e3)]:
        trace = with_channel(file(f"throughput_mbps\n5\n{mbps}\n5\n", "c.csv"))
        assert rates_bps(trace) == pytest.approx([5e6, expected, 5e6])
        said = "1 throughput reading(s) below 14.4 kbit/s were raised" in trace.summary
        assert said == (expected == FLOOR_BPS)


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("pathloss_db", {}),
        ("Path Loss", {}),
        ("ul_pathloss_db", {}),
        ("attenuation", {"units": {"channel": "pathloss_db"}}),
    ],
)
def test_a_path_loss_is_a_gain(file, header, options):
    trace = with_channel(file(f"time,{header}\n1,80\n2,90\n3,70\n", "c.csv"), **options)
    np.testing.assert_allclose(trace.instance.channel_gain, [1e-8, 1e-9, 1e-7])


def test_one_of_two_directions_is_taken(file, cli):
    rows = "DL,1,1,30\nUL,2,1,5\nDL,3,2,20\nUL,4,1,6\nDL,5,1,31\nUL,6,1,4\n"
    path = file("DL/UL,time,rnti,SINR(dB)\n" + rows, "c.csv")
    assert snr_db(with_channel(path)) == pytest.approx([5, 6, 4])
    assert "only the uplink's readings were used; --direction down" in with_channel(path).summary
    assert snr_db(with_channel(path, direction="both")) == pytest.approx([30, 5, 6])
    chosen = ["--direction", "downlink", "--user", 2, "--no-verdict", "-o", "o.json"]
    cli("import", FOLDER / "tasks.csv", "--channel", path, *chosen)
    assert snr_db(mec_gym.Trace(mec_gym.load_instance("o.json"))) == pytest.approx([20] * 3)
    only_down = file("link,snr\ndownlink,7\n", "d.csv")
    assert snr_db(with_channel(only_down)) == pytest.approx([7] * 3)
    with pytest.raises(InputError, match="no reading as the uplink's"):
        with_channel(only_down, direction="uplink")

import inputs
import numpy as np
import pytest
import scipy.io
from inputs import snr, text

from mec_gym import InputError, import_trace

file = inputs.file


@pytest.mark.parametrize("noise_w", [1e-10, 3e-13])
@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("SNR\n0\n10\n-10\n", {}, [1, 10, 0.1]),
        ("t;snr_linear\n2;0,5\n1;4\n3;8\n", {}, [4, 0.5, 8]),
        ("RSRP (dBm)\n-125.239\n-105.239\n-95.239\n", {}, [1, 100, 1000]),
        ("throughput_mbps\n1\n2\n0\n", {}, [1, 3, 0.01]),
        ("rate (kbit/s)\n20000\n40000\n60000\n", {"channel_bandwidth_hz": 2e7}, [1, 3, 7]),
        ("throughput_mbps\n100\n1000\n200\n", {}, [1, 1023, 3]),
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

"""Where a message suggests an option, following it leads to a right import."""

import re
import shlex
from pathlib import Path

import pytest
from inputs import FOLDER, names, rates_bps, snr_db, workbook

import mec_gym
from mec_bench.cli import main

VALUE = r'(?:"[^"]*"|[^\s"])+'


def suggestions(message):
    """Every option that the message spells out, with a list of units expanded."""
    for flag, value, units in re.findall(rf"(--[a-z-]+) ({VALUE})((?: one of [\w, ]+)?)", message):
        value = shlex.split(value.rstrip(",;."))[0]
        for unit in units.removeprefix(" one of ").split(", "):
            if not re.search(r"\b(NAME|N|ROLE)$", value):
                yield [flag, value.replace("UNIT", unit)]


def outcomes(arguments, capsys, depth=0):
    """The traces at the end of every path through the advice. No path may be a dead end."""
    with pytest.raises(SystemExit) as exit_:
        main(["import", *arguments, "--no-verdict", "-o", "out.json"])
    message = capsys.readouterr().err
    if exit_.value.code == 0:
        return [mec_gym.Trace(mec_gym.load_instance("out.json"))]
    options = list(suggestions(message))
    assert options, f"{arguments}: {message}"
    assert depth < 3, f"{arguments}: {message}"
    return [trace for each in options for trace in outcomes(arguments + each, capsys, depth + 1)]


def cycles(trace):
    return list(trace.instance.cycles)


def sizes(trace):
    return list(trace.instance.sizes)


CHANNEL, TASKS = "tasks.csv --channel", (FOLDER / "tasks.csv").read_text()
CASES = [
    ("", FOLDER / "ratings.dat", names, ["21", "35", "21"]),
    ("", FOLDER / "cycles_per_bit.csv", cycles, [1e9, 1e8, 1.2e9]),
    ("", "who,n\nx,1\ny,1\nx,1\n", names, ["x", "y", "x"]),
    ("", "the job,duration\nx,1\ny,1\n", names, ["x", "y"]),
    ("", "ocr\nface\nocr\n", names, ["ocr", "face", "ocr"]),
    ("", "app,duration\na,250000\n", cycles, [2.5e8]),
    ("", "app,start,end\na,0,5000000\n", cycles, [5e9]),
    ("", "app,start,end\na,45363.25,45363.5\n", cycles, [21_600e9]),
    ("", "app;cycles\na;1,234\n", cycles, [1.234]),
    ("", "app,duration_s,duration_ms\na,1,2\n", cycles, [2e6]),
    ("", "app,date\na,01/02/2024\nb,02/01/2024\n", names, ["b", "a"]),
    ("", workbook([["app"], ["a"]], [["app"], ["b"]]), names, ["b"]),
    (CHANNEL, FOLDER / "headerless_text_channel.csv", snr_db, [12, 14, 9]),
    (CHANNEL, FOLDER / "time_mbps.log", rates_bps, [2.4e6, 3.1e6, 1.8e6]),
    (
        "tasks.csv --unit channel=kbps --channel",
        FOLDER / "mahimahi.up",
        rates_bps,
        [6e4, 36e3, 24e3],
    ),
    ("tasks.csv --unit channel=rsrp_dbm --channel", "rsrp\n3e-16\n", snr_db, [0.01] * 3),
    ("tasks.csv --set uplink_bandwidth_hz=1e5 --channel", "rate_mbps\n90\n", rates_bps, [9e7] * 3),
    (CHANNEL, "sinr\n10\n1000\n100\n", snr_db, [10, 30, 20]),
    (CHANNEL, "pathloss_db\n-80\n-90\n-70\n", snr_db, [10, 0, 20]),
    (CHANNEL, "12,5\n3,5\n7,0\n", snr_db, [12.5, 3.5, 7]),
    (CHANNEL, "0,1\n0.5,0.25\n", snr_db, [0.25] * 3),
    (CHANNEL, "t;snr\n1;1,250\n", snr_db, [1.25] * 3),
    (CHANNEL, workbook([["snr"], [1]], [["snr"], [2]]), snr_db, [2] * 3),
    ("tasks.csv --programs", "name;size\na;1,500\nb;2\n", sizes, [1.5, 2]),
]


@pytest.mark.parametrize(("before", "content", "look", "expected"), CASES, ids=range(len(CASES)))
def test_following_the_advice(tmp_path, monkeypatch, capsys, before, content, look, expected):
    monkeypatch.chdir(tmp_path)
    Path("tasks.csv").write_text(TASKS)
    content = content.read_bytes() if isinstance(content, Path) else content
    Path("file").write_bytes(content.encode() if isinstance(content, str) else content)
    found = [list(look(trace)) for trace in outcomes([*before.split(), "file"], capsys)]
    assert (expected if look is names else pytest.approx(expected, 1e-6, 0.01)) in found


def test_program_columns_are_offered_with_their_counts(tmp_path):
    (tmp_path / "t.csv").write_text("n,time,score,object\n1,5,0.5,x\n2,6,0.5,y\n3,7,0.1,x\n")
    with pytest.raises(
        mec_gym.InputError, match=r"give --column program=object \(2 distinct\), or"
    ):
        mec_gym.import_trace(tmp_path / "t.csv")


def test_signed_ids_are_offered(tmp_path):
    (tmp_path / "t.csv").write_text("time,hash\n1,-1938024866\n2,833946053\n3,-1938024866\n")
    with pytest.raises(mec_gym.InputError, match=r"--column program=hash \(2 distinct\)"):
        mec_gym.import_trace(tmp_path / "t.csv")

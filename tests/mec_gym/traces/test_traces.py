import datetime
import gzip
import io
import zipfile

import gymnasium
import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import mec_gym
from mec_gym import InputError, import_trace
from mec_gym.tables import decoding, reading

HEADER = ["time", "program", "input_kb", "Duration (ms)"]
ROWS = [
    ["2024-03-12 09:00:00", "007", "1250.5", "20"],
    ["2024-03-12 13:30:05", "NA", "300", "1500.25"],
    ["2024-03-13 08:00:00", "café", "2000", "0"],
    ["2024-04-01 08:00:00", "007", "12.5", "75"],
    ["2024-04-02 08:00:00", "7", "1000000", "3"],
]


def text(rows=ROWS, header=HEADER, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in [header, *rows])


def numbers(spell, **form):
    return text([[*row[:2], *(spell(float(cell)) for cell in row[2:])] for row in ROWS], **form)


def dates(form):
    return text([[f'"{datetime.datetime.fromisoformat(row[0]):{form}}"', *row[1:]] for row in ROWS])


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


TYPED = [[datetime.datetime.fromisoformat(t), p, float(i), float(d)] for t, p, i, d in ROWS]
EUROPEAN = str.maketrans(",.", ".,")
FORMS = {
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(delimiter="\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "code page": text().encode("cp1252"),
    "decomposed accent": text().replace("é", "e\u0301"),
    "tsv": text(delimiter="\t"),
    "pipes": text(delimiter="|"),
    "gzip": gzip.compress(text().encode()),
    "xlsx": workbook([["About"]], [["My trace"], [], HEADER, *TYPED]),
    "decimal commas": numbers(lambda x: str(x).translate(EUROPEAN), delimiter=";"),
    "thousands": numbers(lambda x: f'"{x:,}"'),
    "european thousands": numbers(lambda x: f"{x:,}".translate(EUROPEAN), delimiter=";"),
    "spaced thousands": numbers(lambda x: f"{x:,}".replace(",", "\u00a0")),
    "exponents": numbers(lambda x: f"{x:.8E}"),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "no final newline": text()[:-1],
    "blank rows": text(end="\n\n") + ",,,\n   \n",
    "trailing delimiters": text(end=",\n"),
    "title": "Calls, by program\nExported 2024-05-01\n\n" + text(),
    "separator line": "sep=;\n" + text(delimiter=";"),
    "repeated header": text(ROWS[:2]) + text(ROWS[2:]),
    "total": text() + ",Total,1,2\n",
    "total first": text() + "Total,,1,2\n",
    "header case": text(header=[" TIME", "Program ", "Input KB", "duration_MS"]),
    "spaces": text([[f'"{cell}"' for cell in row] for row in ROWS], delimiter=", "),
    "formula names": text().replace("007", '"=""007"""'),
    "unsorted": text([ROWS[i] for i in (3, 0, 4, 2, 1)]),
    "newest first": text(ROWS[::-1]),
    "date and time apart": text(
        [[*row[0].split(), *row[1:]] for row in ROWS[::-1]], ["date", *HEADER]
    ),
    **{
        form: dates(form)
        for form in (
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%d.%m.%y %H:%M:%S",
            "%Y/%m/%d %H:%M:%S",
            "%Y-%m-%dT%H:%M:%S+02:00",
            "%Y.%m.%d_%H.%M.%S",
            "%d-%b-%Y %H:%M:%S",
            "%B %d, %Y %H:%M:%S",
        )
    },
}


@pytest.fixture
def file(tmp_path):
    def write(content, name="trace.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def names(trace):
    return [trace.instance.programs[index].name for index in trace.instance.program]


def snr(trace):
    system = trace.instance.system
    return trace.instance.channel_gain * system.max_transmit_power_w / system.uplink_noise_w


def test_the_clean_file(file):
    trace = import_trace(file(text()), seed=4, reference_cpu_hz=2e9)
    assert names(trace) == ["007", "NA", "café", "007", "7"]
    assert list(trace.instance.input_bits) == [8e3 * float(row[2]) for row in ROWS]
    assert list(trace.instance.cycles) == pytest.approx([2e6 * float(row[3]) for row in ROWS])
    drawn = mec_gym.generate(seed=4, num_tasks=5)
    np.testing.assert_array_equal(trace.instance.channel_gain, drawn.channel_gain)
    assert "Measured: cycles, from column 'Duration (ms)' (ms) at 2 GHz" in trace.summary
    assert "seed 4: channel_gain, upload_bits, size, generation_s, result.bits" in trace.summary


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(file, form):
    clean = import_trace(file(text())).instance
    assert import_trace(file(FORMS[form])).instance == clean
    assert names(import_trace(file(FORMS[form]), start_s=16_205, stop_s=86_400)) == ["NA", "café"]


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "распознавание лиц"), ("cp932", "画像を認識するアプリ")]
)
def test_other_code_pages_are_detected_or_asked_for(file, encoding, name):
    path = file(f"program\n{name}\n".encode(encoding))
    assert names(import_trace(path, encoding=encoding)) == [name]
    try:
        trace = import_trace(path)
    except InputError as error:  # too little text to tell
        message = str(error)
    else:
        message = trace.summary
        assert names(trace) == [name]
    assert "--encoding" in message


@pytest.mark.parametrize(
    ("content", "flag", "options", "expected"),
    [
        ("app;cycles\na;1,234\n", "--decimal", {"decimal": ","}, 1.234),
        ("app;cycles\na;1.234\n", "--decimal", {"decimal": ","}, 1234),
        (
            "app,date,cycles\na,01/02/2024,1\nb,02/01/2024,2\n",
            "--date-order",
            {"date_order": "day-first"},
            2,
        ),
        (
            "app,date,cycles\na,24/01/31,1\nb,24/02/01,2\n",
            "--date-order",
            {"date_order": "year-first"},
            1,
        ),
        (
            "ocr,5\nface,6\n",
            "--column",
            {"columns": {"program": "1", "cycles": "2"}, "header_row": 0},
            5,
        ),
        (
            "job,n\nocr,5\nface,6\napp,7\n",
            "--header-row",
            {"columns": {"program": "job", "cycles": "n"}},
            5,
        ),
        ("what,cycles\na,5\n", "--column program=", {"columns": {"program": "what"}}, 5),
        ("app,channel,cycles\na,web,5\n", "--column channel=-", {"columns": {"channel": "-"}}, 5),
        ("app,size,cycles\na,1,5\n", "--unit input=", {"units": {"input": "kb"}}, 5),
        ("app,input (Mb),cycles\na,1,5\n", "--unit input=mbit", {"units": {"input": "mbit"}}, 5),
        ("app,duration (ticks)\na,5\n", "--unit duration=", {"units": {"duration": "us"}}, 5000),
        ("app,duration_s,duration_ms\na,1,2\n", "--column", {"columns": {"duration": "3"}}, 2e6),
        (
            workbook([["app"], ["a"]], [["app", "cycles"], ["a", 5]]),
            "--sheet",
            {"sheet": "Sheet2"},
            5,
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(file, content, flag, options, expected):
    with pytest.raises(InputError, match=f"trace.csv: .*{flag}"):
        import_trace(file(content))
    assert import_trace(file(content), **options).instance.cycles[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("app,cycles\n", "no rows"),
        ("app\nGrüße\ncafé\n".encode() + b"\x96", "line 4 is not UTF-8"),
        ("HashFunction,1,2nd\nf,1,1\n", "'2nd' is not a minute"),
        ("app,cycles\na,1\n\nb,x\n", "row 4, column 'cycles': 'x' is not a number"),
        ("app,cycles\na,-1\n", "row 2.*not negative"),
        ("app,cycles\na,1,2\n", "row 2 has 3 cells"),
        ('app,cycles\n"a,1\nb,2\n', "never closed"),
        ("app,time\na,2024-01-01\nb,2024-13-01\n", "row 3.*date"),
        ("app,cycles\na,1e300\n", "overflows"),
        ("app,cycles\na,-\n", "no task is left.*no value for 'cycles'"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "binary|encoding"),
        (gzip.compress(text().encode())[:-9], "gzip"),
        (workbook([HEADER])[:200], "xlsx"),
    ],
)
def test_bad_traces_name_the_place_and_cause(file, content, cause):
    with pytest.raises(InputError, match=f"trace.csv: .*({cause})"):
        import_trace(file(content))


def test_nothing_is_left_out_in_silence(file):
    trace = import_trace(file("app,cycles,colour\na,1,x\n,2,x\nb,n/a,x\nb\nc,3,x\nc,4,x\n"), top=1)
    assert list(trace.instance.cycles) == [3, 4]
    assert trace.instance.source["left_out"] == {
        "no program": 1,
        "no value for 'cycles'": 2,
        "not among the top 1 programs": 1,
    }
    assert "columns not used: 'colour'" in trace.summary


def test_data_is_not_taken_for_the_header(file):
    assert names(import_trace(file("program,event\nocr,x\napp,start\nocr,y\n"))) == [
        "ocr",
        "app",
        "ocr",
    ]
    with pytest.raises(InputError, match="--header-row"):
        import_trace(file("ocr\nface\nocr\n"), columns={"program": "1"})


def test_an_option_for_one_file_does_not_bend_another(file):
    trace, listed = file("app;cycles\na;1.234\n"), file("name,generation_s\na,1.250\n", "p.csv")
    found = import_trace(trace, programs=listed, decimal=",", delimiter=";").instance
    assert (found.cycles[0], found.programs[0].generation_s) == (1234, 1.25)


def test_clock_forms(file):
    sheet = workbook([["app", "Duration (min)"], ["a", datetime.timedelta(minutes=2, seconds=1.5)]])
    assert import_trace(file(sheet)).instance.cycles[0] == 121.5e9
    assert names(import_trace(file("app,time\na,00:58.0\nb,01:01.0\nc,01:09.0\n"), stop_s=10)) == [
        "a",
        "b",
    ]
    assert names(import_trace(file("app,time\nb,01.01.00\na,31.12.99\n"))) == ["a", "b"]


def test_options_are_obeyed_or_refused(file):
    path = file("app,cycles,wall\na,5,2\n")
    assert import_trace(path, columns={"duration": "wall"}).instance.cycles[0] == 2e9
    assert import_trace(path, scenario="mixed-sizes").instance.system.cache_capacity == 8
    with pytest.raises(InputError, match=r"--unit input=.* no effect"):
        import_trace(path, units={"input": "kb"})
    with pytest.raises(InputError, match="bytes"):
        import_trace(path, channel=file("Throughput (MBps)\n1\n", "channel.csv"))


def test_only_a_program_column_is_needed(file):
    assert names(import_trace(file("Service\nface, fast\nocr\nnull\n"), skip=0, limit=2)) == [
        "face, fast",
        "ocr",
    ]


def test_limits_are_refused(file, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_BYTES", 100_000)
    monkeypatch.setattr(reading, "MAX_ROWS", 100)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", "a" * 200_000)
    for content in (
        "a" * 200_000,
        gzip.compress(b"a" * 200_000),
        packed.getvalue(),
        "app\n" + "a\n" * 999,
    ):
        with pytest.raises(InputError, match="limit"):
            import_trace(file(content))


def test_azure_2021_by_app_or_function_in_start_order(file):
    path = file("app,func,end_timestamp,duration\nb,f,5,1\na,f,9,8\na,g,3,0\n")
    assert names(import_trace(path)) == ["a", "a", "b"]
    by_function = import_trace(path, by="function")
    assert names(by_function) == ["a/f", "a/g", "b/f"]
    assert list(by_function.instance.cycles) == [8e9, 0, 1e9]


def test_azure_2019_joins_its_files_and_expands_only_the_window(file):
    counts = file("HashApp,HashFunction,1,2,3\nA,f,2,30,999999999\nA,g,1,20,0\nB,h,0,10,0\n")
    sides = {
        "durations": file("HashApp,HashFunction,Average\nA,g,20\nA,f,10\n", "durations.csv"),
        "memory": file("HashApp,AverageAllocatedMb\nB,400\nA,100\n", "memory.csv"),
    }
    with pytest.raises(InputError, match=r"limit.*--stop-s"):
        import_trace(counts)
    trace = import_trace(counts, stop_s=120, **sides)
    order = names(trace)
    assert (sorted(order[:3]), order.count("f"), len(order)) == (["f", "f", "g"], 32, 63)
    assert order[3:] != sorted(order[3:])
    assert names(import_trace(counts, start_s=60, stop_s=120)) == order[3:]
    assert names(import_trace(counts, skip=2, limit=40)) == order[2:42]
    assert set(trace.instance.cycles[np.array(order) == "g"]) == {2e7}
    assert "cycles of 10 task(s)" in trace.summary
    assert {p.name: p.size for p in trace.instance.programs} == {"f": 100, "g": 100, "h": 400}
    assert trace.instance.system.cache_capacity == 600
    assert set(names(import_trace(counts, stop_s=120, by="app", top=1))) == {"A"}


def test_a_programs_table(file):
    listed = file(
        "name;size;Upload (kB);cold start (ms)\n007;2,5;10;500\nNA;1;20;\nx;1;1;1\n", "p.csv"
    )
    trace = import_trace(file(text()), programs=listed, generation_s=4)
    first, second, unlisted, _ = trace.instance.programs
    assert first == mec_gym.Program("007", 8e4, 2.5, 0.5)
    assert (second.generation_s, unlisted.size) == (4, 1)
    assert "size of 2 program(s)" in trace.summary
    with pytest.raises(InputError, match=r"p.csv: row 3.*twice"):
        import_trace(file(text()), programs=file("name,size\n7,1\n7,2\n", "p.csv"))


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


def saved(save, value):
    buffer = io.BytesIO()
    save(buffer, value)
    return buffer.getvalue()


SAMPLES = [
    *(each.encode() if isinstance(each, str) else each for each in FORMS.values()),
    b"HashApp,HashFunction,1,2,Average\nA,f,2,3,7\nB,g,0,1,8\n",
    b"name,size_mb,upload_kb\n007,1,2\nNA,3,4\n",
    b"Timestamp,SNR,throughput_mbps\n2019.12.16_07.22.43,3.0,0\n2019.12.16_07.22.44,-,5\n",
    b"app,func,end_timestamp,duration\nb,f,5,0:00:01\na,f,9,0:00:08\n",
    saved(np.save, np.full((3, 2), 1e-8)),
] + [b"1e-8\n2e-8\n"] * 3
PIECES = [
    b",",
    b";",
    b'"',
    b"\n",
    b"\r",
    b"\t",
    b" ",
    b"-",
    b"\0",
    b"\xff",
    b"1e999",
    b"inf",
    b"9" * 30,
    b":",
    b"/",
    b"0",
    "²".encode(),
]


@pytest.mark.filterwarnings("error")
@settings(max_examples=600)
@given(
    st.sampled_from(SAMPLES),
    st.lists(
        st.tuples(
            st.floats(0, 1), st.integers(0, 25), st.sampled_from(PIECES) | st.binary(max_size=3)
        ),
        max_size=4,
    ),
    st.sampled_from(["path", "path", "channel", "programs", "durations"]),
)
def test_no_damage_ends_in_a_traceback(file, content, edits, role):
    for place, length, piece in edits:
        start = int(place * len(content))
        content = content[:start] + piece + content[start + length :]
    base = "HashApp,HashFunction,1\nA,f,2\n" if role == "durations" else text()
    try:
        trace = import_trace(**{"path": file(base, "clean.csv")} | {role: file(content)})
    except InputError as error:
        message = str(error)
    else:
        message = trace.summary
        assert np.isfinite(trace.instance.costs.table).all()
    assert ".csv" in message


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

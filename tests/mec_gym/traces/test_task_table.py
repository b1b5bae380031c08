import gzip

import inputs
import numpy as np
import pytest
from inputs import HEADER, ROWS, names, text, workbook

import mec_gym
from mec_gym import InputError, import_trace

file = inputs.file


def test_the_clean_file(file):
    trace = import_trace(file(text()), seed=4, reference_cpu_hz=2e9)
    assert names(trace) == ["007", "NA", "café", "007", "7"]
    assert list(trace.instance.input_bits) == [8e3 * float(row[2]) for row in ROWS]
    assert list(trace.instance.cycles) == pytest.approx([2e6 * float(row[3]) for row in ROWS])
    drawn = mec_gym.generate(seed=4, num_tasks=5)
    np.testing.assert_array_equal(trace.instance.channel_gain, drawn.channel_gain)
    assert "Measured: cycles, from column 'Duration (ms)' (ms) at 2 GHz" in trace.summary
    assert "seed 4: channel_gain, upload_bits, size, generation_s, result.bits" in trace.summary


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


def test_azure_2021_by_app_or_function_in_start_order(file):
    path = file("app,func,end_timestamp,duration\nb,f,5,1\na,f,9,8\na,g,3,0\n")
    assert names(import_trace(path)) == ["a", "a", "b"]
    by_function = import_trace(path, by="function")
    assert names(by_function) == ["a/f", "a/g", "b/f"]
    assert list(by_function.instance.cycles) == [8e9, 0, 1e9]

import gzip
import io
import zipfile

import inputs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import FORMS, names, text

from mec_gym import InputError, import_trace
from mec_gym.traces.tables import source

file = inputs.file


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(file, form):
    clean = import_trace(file(text())).instance
    assert import_trace(file(FORMS[form])).instance == clean
    assert names(import_trace(file(FORMS[form]), start_s=16_205, stop_s=86_400)) == ["NA", "café"]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1251", "распознавание лиц"), ("cp932", "画像を認識するアプリ"), ("gbk", "语音")],
)
def test_other_code_pages_are_asked_for(file, encoding, name):
    path = file(f"program\n{name}\n".encode(encoding))
    assert names(import_trace(path, encoding=encoding)) == [name]
    with pytest.raises(InputError, match="--encoding"):
        import_trace(path)


def test_data_is_not_taken_for_the_header(file):
    assert names(import_trace(file("program,event\nocr,x\napp,start\nocr,y\n"))) == [
        "ocr",
        "app",
        "ocr",
    ]
    with pytest.raises(InputError, match="--header-row"):
        import_trace(file("ocr\nface\nocr\n"), columns={"program": "1"})


def test_limits_are_refused(file, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 100_000)
    monkeypatch.setattr(source, "MAX_ROWS", 100)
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
@pytest.mark.slow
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

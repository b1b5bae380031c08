import bz2
import gzip
import lzma

import inputs
import pyarrow as pa
import pytest
from inputs import FOLDER, FORMS, names, parquet, tarred, zipped

from mec_gym import InputError, import_trace
from mec_gym.traces.tables import source

file = inputs.file


@pytest.mark.parametrize(
    "name", [*sorted(path.name for path in FOLDER.glob("tasks.*")), "side_note.xlsx"]
)
def test_every_container_gives_the_same_tasks(name):
    trace = import_trace(FOLDER / name)
    assert (names(trace), list(trace.instance.cycles)) == (["a", "b", "a"], [4e8, 7e8, 5e8])


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_an_archive_of_several_tables_lists_them(file, pack):
    path = file(
        pack({"d/tasks.csv": b"app\na\n", "snr.csv": b"snr\n10\n", "LICENSE": b"MIT"}), "all"
    )
    with pytest.raises(
        InputError, match=r"2 table\(s\): d/tasks.csv, snr.csv; name one"
    ) as refusal:
        import_trace(path)
    trace = import_trace(str(refusal.value).partition(" as in ")[2], channel=path / "snr.csv")
    assert (names(trace), inputs.snr(trace)[0]) == (["a"], pytest.approx(10))
    with pytest.raises(InputError, match=r"no 'x\.csv', but holds"):
        import_trace(path / "x.csv")
    with pytest.raises(InputError, match="neither a folder nor an archive"):
        import_trace(file("app\na\n") / "x.csv")


def test_the_output_cannot_replace_the_archive(cli, file):
    path = file(FORMS["zip"], "a.zip")
    assert "overwrite an input" in cli("import", path / "d" / "a.csv", "-o", path, status=2)


LONG = b"app\n" + (b"a" * 999 + b"\n") * 200


@pytest.mark.parametrize(
    "content",
    [
        bz2.compress(LONG),
        lzma.compress(LONG),
        pa.compress(LONG, "zstd", asbytes=True),
        zipped({"a.csv": LONG}),
        zipped({"a.gz": gzip.compress(LONG)}),
        gzip.compress(tarred({"a.csv": LONG})),
        parquet({"app": ["a" * 999] * 200}),
        parquet(
            {"app": ["a" * 999] * 200}, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"
        ),
        parquet({"app": ["a"] * 999}),
        b'{"app": "a"}\n' * 999,
        "".join(f'{{"k{n}": 1}}\n' for n in range(200)).encode(),
    ],
    ids=lambda content: f"{content[:4].hex()}-{len(content)}",
)
def test_limits_hold_for_what_is_unpacked(file, monkeypatch, content):
    monkeypatch.setattr(source, "MAX_BYTES", 100_000)
    monkeypatch.setattr(source, "MAX_ROWS", 500)
    monkeypatch.setattr(source, "MAX_COLUMNS", 100)
    assert len(content) < 100_000
    with pytest.raises(InputError, match="more than the limit"):
        import_trace(file(content))


@pytest.mark.parametrize("form", ["bz2", "xz", "zstd", "zip", "parquet"])
def test_a_cut_download_is_called_damaged(file, form):
    with pytest.raises(InputError, match=f"(?i){form}.* is damaged"):
        import_trace(file(FORMS[form][:-30]))


def test_packing_without_end_is_refused(file):
    content = b"app\na\n"
    for _ in range(9):
        content = gzip.compress(content)
    with pytest.raises(InputError, match="too many layers"):
        import_trace(file(content))

import pytest
from support import TINY, case

import mec_gym
from mec_gym import InputError
from mec_gym.core import files

WINDOWS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]


@pytest.mark.parametrize("encoding", WINDOWS)
def test_files_from_windows_editors(tmp_path, encoding):
    (tmp_path / "a.json").write_bytes(TINY.replace("\n", "\r\n").encode(encoding))
    assert mec_gym.load_instance(tmp_path / "a.json") == case("tiny")
    (tmp_path / "a.toml").write_bytes('base = "zipf"\r\nbeta = 0.2 # é\r\n'.encode(encoding))
    assert mec_gym.load_scenario(tmp_path / "a.toml") == mec_gym.SCENARIOS["zipf"].replace(beta=0.2)


def test_json_in_a_windows_code_page_is_refused_with_the_cause(tmp_path):
    (tmp_path / "a.json").write_bytes(TINY.replace("p0", "café").encode("cp1252"))
    with pytest.raises(InputError, match="save the file as UTF-8"):
        mec_gym.load_instance(tmp_path / "a.json")


@pytest.mark.parametrize("encoding", [*WINDOWS, "utf-8", "utf-32", "cp1252"])
@pytest.mark.parametrize("name", ["café", "Größe", "São João", "£5 \u2013 µs", "ÉCOLE", "+*$#"])
def test_short_and_long_files_give_their_text(tmp_path, name, encoding):
    rows = "0.5;ocr;12\r\n" * 400
    for text in (f"{name}\n", f"program\n{name}\n", f"{rows}0.9;{name};7\r\n{rows}"):
        (tmp_path / "a").write_bytes(text.encode(encoding))
        assert files.read_text(tmp_path / "a", 10**6) == text


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.json").write_text("old")
    monkeypatch.setattr(files.os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space"):
        mec_gym.save_instance(case("tiny"), tmp_path / "a.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]

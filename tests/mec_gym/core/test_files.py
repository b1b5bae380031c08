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


def test_an_instance_in_a_windows_code_page(tmp_path):
    (tmp_path / "a.json").write_bytes(TINY.replace("p0", "café").encode("cp1252"))
    with pytest.warns(UserWarning, match="cp1252"):
        assert mec_gym.load_instance(tmp_path / "a.json").programs[0].name == "café"


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.json").write_text("old")
    monkeypatch.setattr(files.os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space"):
        mec_gym.save_instance(case("tiny"), tmp_path / "a.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]

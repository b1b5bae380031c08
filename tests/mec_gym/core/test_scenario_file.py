import pytest

import mec_gym
from mec_gym import InputError


@pytest.mark.parametrize("name", mec_gym.SCENARIOS)
def test_a_scenario_survives_saving(tmp_path, name):
    mec_gym.save_scenario(mec_gym.SCENARIOS[name], tmp_path / "a.toml")
    assert mec_gym.generate(tmp_path / "a.toml") == mec_gym.generate(name)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("beta = 0,2", "line 1"),
        ("version = 9", "newer"),
        ("[a]\nbeta = 1", "heading"),
        ("b = 1", "unknown"),
    ],
)
def test_bad_scenario_files(tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=f"a.toml: .*{cause}"):
        mec_gym.load_scenario(tmp_path / "a.toml")

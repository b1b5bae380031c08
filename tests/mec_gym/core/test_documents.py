import json
from dataclasses import replace

import pytest
from support import TINY

from mec_gym import InputError, Instance, load_instance, save_instance
from mec_gym.core import models


@pytest.fixture
def version_2(monkeypatch):
    """A version 2 of the single user's format, in which `result` is called `last`."""
    model = models.MODELS["single"]
    old = model.format

    def renamed(entries):
        return {"last" if key == "result" else key: value for key, value in entries.items()}

    new = replace(
        old,
        shape=renamed(old.shape),
        read=lambda document: old.read(document.model_copy(update={"result": document.last})),
        write=lambda instance: renamed(old.write(instance)),
        migrations=[renamed],
    )
    monkeypatch.setitem(models.MODELS, "single", replace(model, format=new))
    monkeypatch.setitem(models._BY_TYPE, Instance, models.MODELS["single"])


def test_a_format_writes_its_newest_version_and_reads_each(tmp_path, version_2):
    (tmp_path / "old.json").write_text(TINY)
    instance = load_instance(tmp_path / "old.json")
    assert instance.result_bits == json.loads(TINY)["result"]["bits"]
    save_instance(instance, tmp_path / "new.json")
    assert json.loads((tmp_path / "new.json").read_text())["version"] == 2
    assert load_instance(tmp_path / "new.json") == instance


@pytest.mark.parametrize(
    ("version", "cause"),
    [(2, "result: unknown field"), (1.5, "must be a whole number"), (3, "newer than version 2")],
)
def test_a_file_must_be_of_the_version_that_it_names(tmp_path, version_2, version, cause):
    (tmp_path / "a.json").write_text(json.dumps(json.loads(TINY) | {"version": version}))
    with pytest.raises(InputError, match=cause):
        load_instance(tmp_path / "a.json")

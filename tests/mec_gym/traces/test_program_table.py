import inputs
import pytest
from inputs import text

import mec_gym
from mec_gym import InputError, import_trace

file = inputs.file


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

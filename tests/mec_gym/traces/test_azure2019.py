import inputs
import numpy as np
import pytest
from inputs import names

from mec_gym import InputError, import_trace

file = inputs.file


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

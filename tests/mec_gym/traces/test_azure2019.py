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
    assert {p.name: p.size for p in trace.instance.programs} == {"f": 50, "g": 50, "h": 400}
    assert trace.instance.system.cache_capacity == 500
    assert set(names(import_trace(counts, stop_s=120, by="app", top=1))) == {"A"}


def test_an_apps_memory_is_counted_once(file):
    counts = file("HashApp,HashFunction,1\nA,f,1\nA,g,1\nA,h,1\n")
    per_app = file("HashApp,SampleCount,AverageAllocatedMb\nA,3,200\nA,1,600\n", "a.csv")
    shares = file("HashApp,HashFunction,AverageAllocatedMb\nA,f,100\nA,g,100\nA,h,100\n", "f.csv")
    for memory in (per_app, shares):
        assert list(import_trace(counts, memory=memory).instance.sizes) == [100, 100, 100]
        assert list(import_trace(counts, memory=memory, by="app").instance.sizes) == [300]


def test_repeated_durations_are_weighted_by_their_counts(file):
    durations = file("HashFunction,Average,Count\nf,10,9\nf,110,1\nf,-5,7\ng,4,0\ng,8,\n", "d.csv")
    trace = import_trace(file("HashFunction,1,2\nf,1,0\ng,0,1\n"), durations=durations)
    assert list(trace.instance.cycles) == pytest.approx([20e6, 6e6])

import datetime

import inputs
from inputs import names, workbook

from mec_gym import import_trace

file = inputs.file


def test_clock_forms(file):
    sheet = workbook([["app", "Duration (min)"], ["a", datetime.timedelta(minutes=2, seconds=1.5)]])
    assert import_trace(file(sheet)).instance.cycles[0] == 121.5e9
    assert names(import_trace(file("app,time\na,00:58.0\nb,01:01.0\nc,01:09.0\n"), stop_s=10)) == [
        "a",
        "b",
    ]
    assert names(import_trace(file("app,time\nb,01.01.00\na,31.12.99\n"))) == ["a", "b"]

import io

import pytest

from mec_bench.reports.tables import Table


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("file", "parts"), [(Terminal, 3), (io.StringIO, 1)])
def test_only_a_narrow_terminal_splits_a_table_and_no_digit_is_lost(file, parts, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    monkeypatch.setenv("TERM", "xterm")
    numbers, out = [f"{k}.2345" for k in range(7)], file()
    Table("T", ["Scheme", *"abcdefg"], [("", [["lru", *numbers]])]).show(out)
    rows = [line for line in out.getvalue().splitlines() if line.startswith("lru")]
    assert len(rows) == parts
    assert [cell for row in rows for cell in row.split()[1:]] == numbers
    assert parts == 1 or max(map(len, rows)) <= 30

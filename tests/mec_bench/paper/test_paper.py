import csv
from pathlib import Path

import pytest

import mec_gym
import oracle


def test_reproduce_writes_every_figure_with_its_numbers(cli):
    table = cli("reproduce", "--runs", 2, "--ilp-budget", 1, "--jobs", 1, "--out", "paper")
    assert all(claim in table for claim in ("7 and 5", "22.4 s", "13.5%", "over 25%"))
    for name in (
        "segments",
        "trade-off",
        "tec",
        "offload-ratio",
        "tec-against-tasks",
        "complexity",
    ):
        assert Path(f"paper/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"paper/{name}.pdf").read_bytes().startswith(b"%PDF")

    def point(name, value, series):
        with Path(f"paper/{name}.csv").open(newline="") as file:
            return next(
                r for r in csv.DictReader(file) if (r["value"], r["series"]) == (value, series)
            )

    optima = [oracle.solve(mec_gym.generate(seed=1_000_000 + k, beta=0.25)).tec for k in range(2)]
    assert float(point("tec", "0.25", "optimal")["mean"]) == pytest.approx(sum(optima) / 2)
    assert point("complexity", "600", "ilp-paper seconds")["timed_out"] == "1"
    assert point("complexity", "600", "dp seconds")["timed_out"] == "0"

import csv
from pathlib import Path

import pytest

import baselines
import mec_gym
import oracle


def our_figures():
    """Four of the claims' numbers on the first two seeds, without the code that reproduces them."""

    def instances(**parameters):
        return [mec_gym.generate(seed=1_000_000 + run, **parameters) for run in range(2)]

    def total(scheme, **parameters):
        return sum(mec_gym.evaluate(each, scheme(each)).tec for each in instances(**parameters))

    best, altmin = (
        lambda each, m=method: oracle.solve(each, m).plan for method in ("dp", "altmin")
    )
    optima = [oracle.solve(each) for each in instances()]
    period = sum(each.delay_s for each in optima) / sum(len(each.plan.stays) for each in optima)
    rivals = (altmin, baselines.popular_cache, baselines.cache_oblivious)
    weak = total(best, path_loss_exponent=3) / min(total(s, path_loss_exponent=3) for s in rivals)
    ratios = [total(best, num_tasks=m) / total(altmin, num_tasks=m) for m in range(100, 700, 100)]
    return {
        "Energy at beta = 0.1": f"{sum(each.energy_j for each in optima) / 2:.2f} J",
        "Time between the optimum's cache updates": f"{period:.1f} s",
        "Optimum's gain on all others at exponent 3": f"{1 - weak:.1%}",
        "Optimum below alternating minimization": f"{1 - sum(ratios) / 6:.1%}",
    }


@pytest.mark.slow
def test_reproduce_writes_every_figure_with_its_numbers(cli):
    Path("a.py").write_text("import mec_gym\ndef f(i): return mec_gym.Plan([1] * i.num_tasks)")
    options = ("--runs", 2, "--ilp-budget", 1, "--jobs", 1, "--agents", "mine=a.py:f")
    table = cli("reproduce", *options, "--out", "paper")
    with Path("paper/claims.csv").open(newline="") as file:
        claims = {row["claim"]: row for row in csv.DictReader(file)}
    for claim, ours in our_figures().items():
        assert claims[claim]["ours"].lstrip("'") == ours
        assert any(claim in line and ours in line for line in table.splitlines())
    assert claims["Time between the optimum's cache updates"]["verdict"] == "does not hold"
    assert claims["Worst scheme at beta = 0.3"]["ours"] == "cache-oblivious"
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
    assert point("offload-ratio", "0.25", "mine")["mean"] == "1.0"
    assert float(point("tec-against-cache_capacity", "5", "mine")["mean"]) > 100

"""Each numeric claim in the paper's text, beside what we compute."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mec_bench.paper.experiments import SCHEMES, SWEEPS, TASK_COUNTS, TRADE_OFF_BETAS, Measurements
from mec_bench.reports.tables import Table
from mec_gym import generate
from mec_gym.core.arrays import Floats
from oracle.core.clock import Deadline
from oracle.ilp.knapsack import knapsack_model

CLOSE = 0.10  # our reading of "close", "about" and "almost": within 10%
_VERDICTS: dict[bool | str, str] = {True: "holds", False: "does not hold"}
_VERDICTS |= {"timed": "other machine and solver", "not timed": "not checked"}

Findings = Iterator[tuple[str, str, str, str, bool | str]]  # a `Claim`, with a key of `_VERDICTS`
Means = dict[str, float]  # by scheme


class Claim(NamedTuple):
    """One row of the table."""

    section: str
    claim: str
    paper: str
    ours: str
    verdict: str


class Reading(NamedTuple):
    """One way to read a claim that did not hold as we first read it."""

    claim: str
    reading: str
    ours: str


def _at(measured: Measurements, parameter: str, value: float, field: str = "tec") -> Means:
    row = SWEEPS[parameter].index(value)
    return {name: runs[field][row].mean() for name, runs in measured.sweeps[parameter].items()}


def _median_ratio(measured: Measurements, parameter: str, value: float, *schemes: str) -> float:
    """The best of the schemes over the optimum, on the median instance."""
    sweep, row = measured.sweeps[parameter], SWEEPS[parameter].index(value)
    optimum = sweep["optimal"]["tec"][row]
    return min(float(np.median(sweep[name]["tec"][row] / optimum)) for name in schemes)


def check(measured: Measurements) -> list[Claim]:
    """In the paper's order."""
    rows = [*_structure(measured), *_performance(measured), *_complexity(measured)]
    return [Claim(*row[:4], _VERDICTS[row[4]]) for row in rows]


def _is_close(ours: float, paper: float) -> bool:
    return abs(ours / paper - 1) < CLOSE


def _span(values: Floats) -> str:
    return f"{values.min():.2f} to {values.max():.2f}"


def _structure(measured: Measurements) -> Findings:
    types = np.array([2, 1, 3, 2, 3, 1, 1, 2, 2, 1, 2, 3]) - 1
    example = generate(num_tasks=12, num_programs=3, cache_capacity=1).replace(program=types)
    model = knapsack_model(example, ~np.isin(np.arange(1, 13), [2, 7]), Deadline())
    size = f"{len(model.names)} and {len(model.rows)}"
    claim = "Variables and constraints of the 12-task knapsack"
    yield "IV-B", claim, "7 and 5", size, size == "7 and 5"

    ratio = measured.altmin["cached_tasks"].mean(axis=1) / measured.altmin["segments"].mean(axis=1)
    yield "V-B", "Cached tasks per segment, for all M", "over 4", _span(ratio), ratio.min() > 4


def _performance(measured: Measurements) -> Findings:
    def oblivious_gap(parameter: str, value: float) -> tuple[str, bool]:
        means = _at(measured, parameter, value)
        gap = means["cache-oblivious"] / means["optimal"] - 1
        median = _median_ratio(measured, parameter, value, "cache-oblivious") - 1
        return f"{gap:.1%} above (median {median:.1%})", gap < CLOSE

    optimal, beta = measured.trade_off["optimal"], np.array(TRADE_OFF_BETAS)
    delay, energy = optimal["delay_s"].mean(axis=1), optimal["energy_j"].mean(axis=1)
    fall = delay[beta == 0.75][0] / delay[-1] - 1
    claim = "Delay is constant from beta = 0.75"
    yield "VI-A", claim, "constant", f"falls {fall:.2%} more", fall < CLOSE

    joules = energy[beta == 0.1][0]
    yield "VI-A", "Energy at beta = 0.1", "under 5 J", f"{joules:.2f} J", joules < 5

    claim = "Cache-oblivious at a generation time of 2 s"
    yield "VI-A", claim, "close to optimal", *oblivious_gap("generation_s", 2)

    share = measured.sweeps["generation_s"]["cache-oblivious"]["offload_share"].mean(axis=1).min()
    claim = "Cache-oblivious's offload ratio"
    yield "VI-A", claim, "almost 1", f"at least {share:.3f}", share > 1 - CLOSE

    share = _at(measured, "generation_s", 4.5, "offload_share")["popular-cache"]
    claim = "Popular-cache's offload ratio at 4.5 s"
    yield "VI-A", claim, "0.5", f"{share:.3f}", _is_close(share, 0.5)

    claim = "Cache-oblivious at capacity 6"
    yield "VI-A", claim, "near optimal", *oblivious_gap("cache_capacity", 6)

    weak = _at(measured, "path_loss_exponent", 3)
    gain = 1 - weak["optimal"] / min(weak[name] for name in SCHEMES[1:])
    claim = "Optimum's gain on all others at exponent 3"
    yield "VI-A", claim, "over 25%", f"{gain:.1%}", gain > 0.25

    ratio = (delay / energy)[beta <= 0.3].min()
    claim = "Delay over energy for beta up to 0.3"
    yield "VI-A", claim, "about 10 or more", f"at least {ratio:.1f}", ratio > 10 * (1 - CLOSE)

    urgent = _at(measured, "beta", 0.3)
    worst = max(urgent, key=urgent.__getitem__)
    yield "VI-A", "Worst scheme at beta = 0.3", "cache-oblivious", worst, worst == "cache-oblivious"

    tec = {name: runs["tec"].mean(axis=1) for name, runs in measured.sweeps["num_tasks"].items()}
    fit = min(np.corrcoef(TASK_COUNTS, each)[0, 1] ** 2 for each in tec.values())
    yield "VI-A", "TEC against M", "linear", f"R squared at least {fit:.4f}", fit > 0.99

    saving = np.mean(1 - tec["optimal"] / tec["altmin"])
    claim = "Optimum below alternating minimization"
    yield "VI-A", claim, "13.5%", f"{saving:.1%}", _is_close(saving, 0.135)


def _complexity(measured: Measurements) -> Findings:
    def seconds(method: str) -> tuple[str, str]:
        timings = [timing for timing in measured.timings if timing.method == method]
        times = [f"{'over ' * each.timed_out}{each.seconds.mean():.2f} s" for each in timings]
        return (f"{times[0]} to {times[-1]}", "timed") if times else ("not measured", "not timed")

    rounds = measured.altmin["iterations"].mean(axis=1)
    claim = "Iterations of alternating minimization"
    yield "VI-B", claim, "under 3", _span(rounds), rounds.max() < 3
    yield "VI-B", "Its time from M = 100 to 600", "0.1 s to 0.25 s", *seconds("altmin-paper")
    claim = "The joint ILP's time (340 times longer)"
    yield "VI-B", claim, "3.3 s to 19 min", *seconds("ilp-paper")

    period = _update_periods(measured)["seconds per program that enters the cache"]
    claim = "Time between the optimum's cache updates"
    yield "VII", claim, "22.4 s", f"{period:.1f} s", _is_close(period, 22.4)


def _update_periods(measured: Measurements) -> dict[str, float]:
    """The optimum holds a program only on the way to a hit, so no update could be left out."""
    table_one = generate()
    capacity = table_one.system.cache_capacity
    entries = changes = evictions = 0
    for solution in measured.optima:
        _, start, stop = solution.plan.stays.T
        entries += len(start)
        changes += len(np.union1d(start, stop[stop < table_one.num_tasks]))
        evictions += max(len(start) - int(capacity), 0)
    delay_s = sum(solution.delay_s for solution in measured.optima)
    return {
        "seconds per program that enters the cache": delay_s / entries,
        "seconds per replacement, not counting the first fill": delay_s / evictions,
        "seconds per change of contents, entries and exits alike": delay_s / changes,
        "seconds per entry, for each cache slot": capacity * delay_s / entries,
        "seconds per entry, for each program": table_one.num_programs * delay_s / entries,
        "tasks, not seconds, per entry": table_one.num_tasks * len(measured.optima) / entries,
    }


def other_readings(measured: Measurements) -> list[Reading]:
    """Plausible readings of the gain at exponent 3 and of the cache update period."""
    weak = _at(measured, "path_loss_exponent", 3)
    best, others = weak["optimal"], [weak[name] for name in SCHEMES[1:]]
    median = _median_ratio(measured, "path_loss_exponent", 3, *SCHEMES[1:])
    gains = {
        "saving on the best other scheme": 1 - best / min(others),
        "the same on the median instance": 1 - 1 / median,
        "the best other scheme's excess over the optimum": min(others) / best - 1,
        "saving on the mean of the other three": 1 - best / float(np.mean(others)),
        **{f"saving on {name} alone": 1 - best / weak[name] for name in SCHEMES[1:]},
    }
    readings = [Reading("Gain of over 25%", how, f"{gain:.1%}") for how, gain in gains.items()]
    periods = _update_periods(measured).items()
    return readings + [Reading("Update every 22.4 s", how, f"{each:.1f}") for how, each in periods]


def as_tables(claims: list[Claim], readings: list[Reading]) -> list[Table]:
    """For claims.md and the terminal."""
    note = f'"Constant", "close", "near", "almost" and a stated average hold if within {CLOSE:.0%}.'
    header = [name.capitalize() for name in Claim._fields]
    return [
        Table("The paper's numeric claims", header, [("", claims)], [note], text_columns=5),
        Table("Other readings", ["Claim", "Reading", "Ours"], [("", readings)], text_columns=2),
    ]

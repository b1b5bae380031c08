"""Each numeric claim in the paper's text, beside what we compute."""

from typing import NamedTuple

import numpy as np

from mec_bench.paper.experiments import SCHEMES, SWEEPS, TASK_COUNTS, TRADE_OFF_BETAS, Measurements
from mec_bench.reports.tables import Table
from mec_gym import generate
from oracle.core.clock import Deadline
from oracle.ilp.knapsack import knapsack_model

CLOSE = 0.10  # our reading of "close", "about" and "almost": within 10%
NOT_COMPARABLE = "other machine and solver"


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


def _verdict(holds: object) -> str:
    return "holds" if holds else "does not hold"


def _at(
    measured: Measurements, parameter: str, value: float, field: str = "tec"
) -> dict[str, float]:
    row = SWEEPS[parameter].index(value)
    return {name: runs[field][row].mean() for name, runs in measured.sweeps[parameter].items()}


def _median_ratio(measured: Measurements, parameter: str, value: float, *schemes: str) -> float:
    """The best of the schemes over the optimum, on the median instance."""
    sweep, row = measured.sweeps[parameter], SWEEPS[parameter].index(value)
    return min(
        float(np.median(sweep[name]["tec"][row] / sweep["optimal"]["tec"][row])) for name in schemes
    )


def check(measured: Measurements) -> list[Claim]:
    """In the paper's order."""
    return [*_structure(measured), *_performance(measured), *_complexity(measured)]


def _structure(measured: Measurements) -> list[Claim]:
    types = np.array([2, 1, 3, 2, 3, 1, 1, 2, 2, 1, 2, 3]) - 1
    example = generate(num_tasks=12, num_programs=3, cache_capacity=1).replace(program=types)
    model = knapsack_model(example, ~np.isin(np.arange(1, 13), [2, 7]), Deadline())
    size = (len(model.names), len(model.rows))
    ratio = measured.altmin["cached_tasks"].mean(axis=1) / measured.altmin["segments"].mean(axis=1)
    return [
        Claim(
            "IV-B",
            "Variables and constraints of the 12-task knapsack",
            "7 and 5",
            f"{size[0]} and {size[1]}",
            _verdict(size == (7, 5)),
        ),
        Claim(
            "V-B",
            "Cached tasks per segment, for all M",
            "over 4",
            f"{ratio.min():.2f} to {ratio.max():.2f}",
            _verdict(ratio.min() > 4),
        ),
    ]


def _performance(measured: Measurements) -> list[Claim]:
    optimal, beta = measured.trade_off["optimal"], np.array(TRADE_OFF_BETAS)
    delay, energy = optimal["delay_s"].mean(axis=1), optimal["energy_j"].mean(axis=1)
    flat = delay[beta == 0.75][0] / delay[-1] - 1
    frugal = energy[beta == 0.1][0]
    dominance = (delay / energy)[beta <= 0.3].min()

    def oblivious_gap(parameter: str, value: float) -> tuple[str, bool]:
        means = _at(measured, parameter, value)
        gap = means["cache-oblivious"] / means["optimal"] - 1
        median = _median_ratio(measured, parameter, value, "cache-oblivious") - 1
        return f"{gap:.1%} above (median {median:.1%})", gap < CLOSE

    oblivious = (
        measured.sweeps["generation_s"]["cache-oblivious"]["offload_share"].mean(axis=1).min()
    )
    popular = _at(measured, "generation_s", 4.5, "offload_share")["popular-cache"]
    weak = _at(measured, "path_loss_exponent", 3)
    gain = 1 - weak["optimal"] / min(weak[name] for name in SCHEMES[1:])
    urgent = _at(measured, "beta", 0.3)
    worst = max(urgent, key=urgent.__getitem__)
    by_tasks = {
        name: runs["tec"].mean(axis=1) for name, runs in measured.sweeps["num_tasks"].items()
    }
    fit = min(np.corrcoef(TASK_COUNTS, tec)[0, 1] ** 2 for tec in by_tasks.values())
    saving = np.mean(1 - by_tasks["optimal"] / by_tasks["altmin"])
    rows = [
        ("Delay is constant from beta = 0.75", "constant", f"falls {flat:.2%} more", flat < CLOSE),
        ("Energy at beta = 0.1", "under 5 J", f"{frugal:.2f} J", frugal < 5),
        (
            "Cache-oblivious at a generation time of 2 s",
            "close to optimal",
            *oblivious_gap("generation_s", 2),
        ),
        (
            "Cache-oblivious's offload ratio",
            "almost 1",
            f"at least {oblivious:.3f}",
            oblivious > 1 - CLOSE,
        ),
        (
            "Popular-cache's offload ratio at 4.5 s",
            "0.5",
            f"{popular:.3f}",
            abs(popular / 0.5 - 1) < CLOSE,
        ),
        (
            "Cache-oblivious at capacity 6",
            "near optimal",
            *oblivious_gap("cache_capacity", 6),
        ),
        ("Optimum's gain on all others at exponent 3", "over 25%", f"{gain:.1%}", gain > 0.25),
        (
            "Delay over energy for beta up to 0.3",
            "about 10 or more",
            f"at least {dominance:.1f}",
            dominance > 10 * (1 - CLOSE),
        ),
        ("Worst scheme at beta = 0.3", "cache-oblivious", worst, worst == "cache-oblivious"),
        ("TEC against M", "linear", f"R squared at least {fit:.4f}", fit > 0.99),
        (
            "Optimum below alternating minimization",
            "13.5%",
            f"{saving:.1%}",
            abs(saving / 0.135 - 1) < CLOSE,
        ),
    ]
    return [
        Claim("VI-A", claim, paper, ours, _verdict(holds)) for claim, paper, ours, holds in rows
    ]


def _complexity(measured: Measurements) -> list[Claim]:
    def seconds(method: str) -> tuple[str, str]:
        timings = [timing for timing in measured.timings if timing.method == method]
        if not timings:
            return "not measured", "not checked"
        ends = (
            f"{'over ' * t.timed_out}{t.seconds.mean():.2f} s" for t in (timings[0], timings[-1])
        )
        return " to ".join(ends), NOT_COMPARABLE

    rounds = measured.altmin["iterations"].mean(axis=1)
    period = _update_periods(measured)["seconds per program that enters the cache"]
    return [
        Claim(
            "VI-B",
            "Iterations of alternating minimization",
            "under 3",
            f"{rounds.min():.2f} to {rounds.max():.2f}",
            _verdict(rounds.max() < 3),
        ),
        Claim("VI-B", "Its time from M = 100 to 600", "0.1 s to 0.25 s", *seconds("altmin-paper")),
        Claim(
            "VI-B",
            "The joint ILP's time (340 times longer)",
            "3.3 s to 19 min",
            *seconds("ilp-paper"),
        ),
        Claim(
            "VII",
            "Time between the optimum's cache updates",
            "22.4 s",
            f"{period:.1f} s",
            _verdict(abs(period / 22.4 - 1) < CLOSE),
        ),
    ]


def _update_periods(measured: Measurements) -> dict[str, float]:
    """The optimum holds a program only on the way to a hit, so no update could be left out."""
    table_one = generate()
    entries = changes = evictions = 0
    for solution in measured.optima:
        _, start, stop = solution.plan.stays.T
        entries += len(start)
        changes += len(np.union1d(start, stop[stop < table_one.num_tasks]))
        evictions += max(len(start) - int(table_one.system.cache_capacity), 0)
    delay_s = sum(solution.delay_s for solution in measured.optima)
    return {
        "seconds per program that enters the cache": delay_s / entries,
        "seconds per replacement, not counting the first fill": delay_s / evictions,
        "seconds per change of contents, entries and exits alike": delay_s / changes,
        "seconds per entry, for each cache slot": table_one.system.cache_capacity
        * delay_s
        / entries,
        "seconds per entry, for each program": table_one.num_programs * delay_s / entries,
        "tasks, not seconds, per entry": table_one.num_tasks * len(measured.optima) / entries,
    }


def other_readings(measured: Measurements) -> list[Reading]:
    """Plausible readings of the gain at exponent 3 and of the cache update period."""
    weak = _at(measured, "path_loss_exponent", 3)
    best, others = weak["optimal"], [weak[name] for name in SCHEMES[1:]]
    gains = {
        "saving on the best other scheme": 1 - best / min(others),
        "the same on the median instance": 1
        - 1 / _median_ratio(measured, "path_loss_exponent", 3, *SCHEMES[1:]),
        "the best other scheme's excess over the optimum": min(others) / best - 1,
        "saving on the mean of the other three": 1 - best / float(np.mean(others)),
        **{f"saving on {name} alone": 1 - best / weak[name] for name in SCHEMES[1:]},
    }
    return [
        *(Reading("Gain of over 25%", name, f"{value:.1%}") for name, value in gains.items()),
        *(
            Reading("Update every 22.4 s", name, f"{value:.1f}")
            for name, value in _update_periods(measured).items()
        ),
    ]


def as_tables(claims: list[Claim], readings: list[Reading]) -> list[Table]:
    """For claims.md and the terminal."""
    note = f'"Constant", "close", "near", "almost" and a stated average hold if within {CLOSE:.0%}.'
    header = [name.capitalize() for name in Claim._fields]
    return [
        Table("The paper's numeric claims", header, [("", claims)], [note], text_columns=5),
        Table("Other readings", ["Claim", "Reading", "Ours"], [("", readings)], text_columns=2),
    ]

"""`judge_trace`: import a trace, say if it is a real contest, and find how to make it one."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import mec_gym
from mec_bench.verdict import contest
from mec_bench.verdict.contest import Imported, Score, TooLarge, sample, score
from mec_gym import InputError
from mec_gym.core.checks import whole

if TYPE_CHECKING:
    from mec_gym.traces.assembly import Files

Settings = dict[str, float]
_FLAGS = {"top": "--top ", "reference_cpu_hz": "--reference-cpu-hz ", "data_scale": "--data-scale "}
_FACTORS = [digit * 10.0**power for power in range(-9, 10) for digit in (1, 1.5, 2, 3, 5, 7)]
_REQUIRED = contest.OFFLOAD_SHARES, contest.LOCAL_GAPS
_AIMED = (0.4, 0.8), (0.25, 5.0)  # the same ranges, with room for a sample's error
_TOO_LARGE = (
    "a sample of this network is too large to solve in seconds; judge a part of it, with --top, "
    "--set num_users=K or --set num_servers=K"
)


@dataclass(frozen=True)
class Verdict:
    """An imported trace, and whether it leaves anything to decide.

    Attributes:
        trace: The import; with `tune`, under the settings.
        is_contest: Whether both offloading and caching are open questions in that trace.
        offload_share: The share of a sample of its tasks that the optimum offloads. It is NaN for
            a network that is too large to judge.
        settings: Arguments of `import_trace` that were found to do better; empty if none are.
        summary: All this in words.
    """

    trace: "mec_gym.Trace"
    is_contest: bool
    offload_share: float
    settings: Mapping[str, float]
    summary: str


class _Trial(NamedTuple):
    settings: Settings
    instance: Imported
    score: Score


def judge_trace(
    path: Any, *, tune: bool = False, episode_tasks: int | None = None, **options: Any
) -> Verdict:
    """Import a trace and solve a sample of it. If that is no contest, look for better settings.

    Args:
        path, options: As for `mec_gym.import_trace`.
        tune: Apply those settings, and record them in the instance's `source` as `tuned`.
        episode_tasks: Judge episodes of so many tasks or rounds, which start with empty caches.
    """
    from mec_gym.traces.assembly import read_files  # the other commands start without pandas

    length = None if episode_tasks is None else whole("episode_tasks", episode_tasks, 1)
    files = read_files(path, **options)
    imported = files.instance()
    try:
        given = _Trial({}, imported, score(imported, sample(imported, length)))
    except TooLarge:
        cause = _TOO_LARGE if files.graphs is None else "a job is too large to solve in seconds"
        if tune:
            raise InputError(f"--tune needs a verdict, but {cause}") from None
        return Verdict(mec_gym.Trace(imported), False, math.nan, {}, f"No verdict: {cause}.")
    best = _search(files, given, length) if given.score.faults else given
    instance, final = (best.instance, best.score) if tune else (given.instance, given.score)
    if tune and best.settings:
        instance = instance.replace(source={**instance.source, "tuned": best.settings})
    summary = _summary(given.score, best, tune)
    trace = mec_gym.Trace(instance)
    return Verdict(trace, not final.faults, final.offload_share, best.settings, summary)


def _summary(given: Score, best: _Trial, is_tuned: bool) -> str:
    def outcome(found: Score) -> str:
        faults = f"no real contest, as {' and '.join(found.faults)}"
        return f"{faults if found.faults else 'a real contest'}: {found}."

    if not given.faults:
        return f"Verdict: {outcome(given)}"
    if not best.settings:
        return f"Verdict: {outcome(given)}\nNo settings were found that do better."
    flags = " ".join(f"{_FLAGS.get(k, f'--set {k}=')}{v:g}" for k, v in best.settings.items())
    if is_tuned:
        return f"As given: {outcome(given)}\nApplied: {flags}\nVerdict: {outcome(best.score)}"
    return f"Verdict: {outcome(given)}\nTry: {flags}\nWith these, or --tune: {outcome(best.score)}"


def _try(files: "Files", settings: Settings, length: int | None) -> _Trial:
    """Every score comes from the very instance that its settings give."""
    instance = files.instance(**settings)
    return _Trial(settings, instance, score(instance, sample(instance, length)))


def _rank(found: Score) -> tuple[bool, int]:
    return not found.is_balanced, len(found.faults)


def _search(files: "Files", given: _Trial, length: int | None) -> _Trial:
    """Change the cache's capacity, and then the tasks' cycles, until one trial is a contest."""
    best = given
    is_drawn = files.job.network is not None and "program" not in files.job.record.measured
    selections: Iterable[Settings] = [{}] if is_drawn else _selections(given)  # --top needs names
    for selection in [_usual_data(files, given.instance)] if files.graphs else selections:
        try:
            trial = _try(files, selection, length) if selection else given
            if capacity := _capacity(trial):
                trial = _try(files, selection | capacity, length)
            if _pull(trial.score):
                factor = _balancing_factor(trial.instance, length)
                trial = _try(files, trial.settings | _scaled_work(files, factor), length)
        except (InputError, TooLarge):  # such as --skip passing over all that --top leaves
            continue
        if trial.score.is_balanced and _rank(trial.score) < _rank(best.score):
            best = trial
        if not best.score.faults:
            break
    return best


def _selections(given: _Trial) -> Iterator[Settings]:
    """Fewer programs come first where misses keep the tasks local, and otherwise last."""
    instance = given.instance
    counts = (round(times * max(contest.room(instance), 3)) for times in (4, 2))
    tops: list[Settings] = [{"top": count} for count in counts if count < instance.num_programs]
    is_idle = _pull(given.score) > 0
    yield from [*tops, {}] if is_idle else [{}, *tops]


def _usual_data(files: "Files", instance: Any) -> Settings:
    """Where the outputs of task graphs are far from the scenario's sizes, scale them to those."""
    job = files.job
    mean_bits = np.concatenate([each.output_bits for each in instance.jobs]).mean()
    factor = (job.scenario.min_input_bits + job.scenario.max_input_bits) / 2 / (mean_bits or np.inf)
    if "--data-scale" not in job.consulted or factor == 0 or 1 / 3 < factor < 3:
        return {}
    return {"data_scale": float(f"{job.options.data_scale * factor:.2g}")}


def _capacity(trial: _Trial) -> Settings:
    """Room for a few programs, where all or none of them fit."""
    sizes, limit = trial.instance.sizes, contest.cache_limit(trial.instance)
    if len(sizes) < 2 or not (trial.score.all_fit or sizes.min() > limit):
        return {}
    capacity = sizes.mean() * min(len(sizes) // 2, 3)
    return {"cache_capacity": float(f"{capacity:.6g}")}


def _pull(found: Score) -> int:
    """1 if the tasks should be heavier, -1 if lighter, and 0 if they are well within range."""
    for shares, gaps in (_REQUIRED, _AIMED):
        if found.offload_share < shares[0]:
            return 1
        if found.offload_share > shares[1] or found.local_gap > gaps[1]:
            return -1
        if found.local_gap < gaps[0]:
            return 1
    return 0


def _balancing_factor(instance: Imported, length: int | None) -> float:
    """Bisect for the factor on the cycles that is nearest to 1 and makes a contest."""
    windows = sample(instance, length)
    windows = windows if all(map(contest.is_quick, windows)) else windows[:1]
    low, high, ranks = 0, len(_FACTORS) - 1, {}
    while low <= high:
        middle = (low + high) // 2
        factor = _FACTORS[middle]
        found = score(instance, [contest.with_work(each, factor) for each in windows])
        ranks[factor] = (*_rank(found), abs(_pull(found)), abs(math.log(factor)))
        if (_pull(found) or 1 - factor) > 0:
            low = middle + 1
        else:
            high = middle - 1
    return min(ranks, key=ranks.__getitem__)


def _scaled_work(files: "Files", factor: float) -> Settings:
    """The settings that multiply the cycles; measured cycles stay, and the CPUs change instead."""
    job, scenario = files.job, files.job.scenario
    if "--reference-cpu-hz" in job.consulted:
        exact = {"reference_cpu_hz": job.options.reference_cpu_hz * factor}
    elif "cycles" not in job.record.measured:
        exact = {name: getattr(scenario, name) * factor for name in ("min_cycles", "max_cycles")}
    else:
        exact = {name: getattr(scenario, name) / factor for name in ("max_cpu_hz", "server_cpu_hz")}
        with np.errstate(over="ignore"):  # the scenario refuses an infinite one
            exact["kappa"] = scenario.kappa * np.float64(factor) ** scenario.alpha
    return {name: float(f"{value:.3g}") for name, value in exact.items() if factor != 1}

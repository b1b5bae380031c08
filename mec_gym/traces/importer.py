"""`import_trace`: read, select, and draw what the files lack."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow

from mec_gym.base.arrays import Floats
from mec_gym.base.checks import number, whole
from mec_gym.base.errors import InputError
from mec_gym.base.files import FilePath, about, new_folder
from mec_gym.base.streams import check_seed
from mec_gym.base.text import printable
from mec_gym.model.costs import Batch
from mec_gym.model.instance import TASK_COLUMNS, Instance
from mec_gym.model.instance_file import save_instance
from mec_gym.model.system import SYSTEM_PARAMETERS
from mec_gym.scenarios.generation import draw_batch, first_instance
from mec_gym.scenarios.lookup import ScenarioLike, get_scenario
from mec_gym.scenarios.scenario import PER_PROGRAM, Scenario
from mec_gym.tables.reading import read_table
from mec_gym.traces import azure2019, task_table
from mec_gym.traces import channel as channels
from mec_gym.traces.columns import recogniser
from mec_gym.traces.options import Job, Options, Record, options_among
from mec_gym.traces.program_table import read_programs
from mec_gym.traces.selection import Workload, renumber

MAX_EPISODES = 100_000


@dataclass(frozen=True)
class Trace:
    """An imported trace. `instance.source` records where each of its fields came from."""

    instance: Instance

    @property
    def summary(self) -> str:
        """What was read, left out, measured, drawn and assumed."""
        instance, source = self.instance, self.instance.source
        lines = [f"Read {', '.join(source['read'])}."]
        lines += [f"Left out {count:,}: {why}." for why, count in source["left_out"].items()]
        lines.append(
            f"Kept {instance.num_tasks:,} tasks of {instance.num_programs:,} programs; "
            f"the cache's capacity is {instance.system.cache_capacity:g}."
        )
        lines += [
            f"Measured: {name}, from {origin}." for name, origin in source["measured"].items()
        ]
        lines.append(
            f"Drawn from the scenario with seed {source['seed']}: {', '.join(source['drawn'])}."
        )
        lines += [f"Note: {note}." for note in source["notes"]]
        return "\n".join(map(printable, lines))

    def episodes(
        self, episode_tasks: int, test_share: float = 0.2
    ) -> tuple[tuple[Instance, ...], tuple[Instance, ...]]:
        """Cut the trace into (training, test) episodes; the latest ones are the test's.

        All share the trace's programs and start with an empty cache. The last may be shorter.
        """
        trace, length = self.instance, whole("episode_tasks", episode_tasks, 1)
        starts = range(0, trace.num_tasks, length)
        whole("the number of episodes", len(starts), 1, MAX_EPISODES)
        share = number("test_share", test_share, high=1)
        tests = round(share * len(starts))
        if 0 < share < 1:
            if len(starts) < 2:
                raise InputError(
                    f"{trace.num_tasks} tasks make one episode of {length}: none to test"
                )
            tests = min(max(tests, 1), len(starts) - 1)
        bits = np.append(trace.input_bits, trace.result_bits)
        gain = np.append(trace.channel_gain, trace.result_channel_gain)
        episodes = []
        for start in starts:
            stop = min(start + length, trace.num_tasks)
            episodes.append(
                trace.replace(
                    **{name: getattr(trace, name)[start:stop] for name in TASK_COLUMNS},
                    result_bits=bits[stop],
                    result_channel_gain=gain[stop],
                    source={**trace.source, "first_task": start},
                )
            )
        return tuple(episodes[: len(starts) - tests]), tuple(episodes[len(starts) - tests :])

    def save_episodes(
        self, folder: FilePath, episode_tasks: int, test_share: float = 0.2
    ) -> tuple[tuple[Instance, ...], tuple[Instance, ...]]:
        """Write `episodes` into the subfolders train and test of a new folder, and return them."""
        parts = self.episodes(episode_tasks, test_share)
        with new_folder(folder) as temporary:
            for name, episodes in zip(("train", "test"), parts, strict=True):
                for episode in episodes:
                    save_instance(
                        episode, temporary / name / f"{episode.source['first_task']:08}.json"
                    )
        return parts


def import_trace(
    path: FilePath,
    *,
    channel: FilePath | None = None,
    programs: FilePath | None = None,
    durations: FilePath | None = None,
    memory: FilePath | None = None,
    scenario: ScenarioLike | None = None,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    by: str | None = None,
    reference_cpu_hz: float = 1e9,
    channel_bandwidth_hz: float | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    top: int | None = None,
    skip: int = 0,
    limit: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    **parameters: Any,
) -> Trace:
    """Make an instance from a table with a row per task, or from Azure 2019's counts.

    Args:
        channel, programs: Files of radio readings, and of the programs' properties.
        durations, memory: Azure 2019's two side files.
        scenario, seed, parameters: The system, and what the files lack is drawn from these.
        columns, units: Per role, such as `program` or `duration`, its column and its unit.
        by: For Azure traces, whether an `app` or a `function` is a program.
        reference_cpu_hz: Cycles are durations times this.
        channel_bandwidth_hz: The band in which a throughput was measured.
        start_s, stop_s: A window, in seconds from the trace's start.
        top: Then, only the tasks of this many most frequent programs.
        skip, limit: Then, how many tasks to pass over and to keep.
        encoding, delimiter, decimal, date_order, sheet: Settle what a file leaves unclear.
        header_row: The row of the trace's header, from 1; 0 if it has none.

    Raises:
        InputError: Naming the file, the place, the cause and any option that settles it.
    """
    options, seed = Options(**options_among(locals())), check_seed(seed)
    for name in ("num_tasks", "num_programs", "workload", "lookahead"):
        if name in parameters:
            raise InputError(f"{name} cannot be set on import; select with --limit and --top")
    shared = {name: value for name, value in parameters.items() if name not in PER_PROGRAM}
    job = Job(options, get_scenario(scenario, **shared), seed)
    with np.errstate(all="ignore"):  # overflows are refused by the checks that follow
        with about(path):
            workload = _read_workload(job)
        pyarrow.default_memory_pool().release_unused()
        known, in_megabytes = _read_side_files(workload, job)
    job.check_all_used()
    chosen = _scenario_for(workload, job.scenario, parameters)
    with about(path):
        if in_megabytes:
            chosen = _sized_in_megabytes(chosen, known, "cache_capacity" in parameters, job.record)
        return Trace(_assemble(workload, known, chosen, job))


def _read_workload(job: Job) -> Workload:
    options, kinds = job.options, [*task_table.KINDS, *channels.KINDS]
    recognises = recogniser(kinds, [*options.columns.values(), *azure2019.KEYS])
    table = read_table(job.open(options.path, recognises, is_trace=True))
    by_number = options.columns.get("program", "").isdecimal() and options.header_row is None
    if by_number and table.has_header and not any(map(recognises, table.header)):
        raise InputError(f"is {table.header[:9]} a header? Give --header-row 1, or 0 for none")
    if azure2019.is_azure2019(table) and "program" not in options.columns:
        workload = azure2019.read_calls(table, job)
    elif options.durations is not None or options.memory is not None:
        raise InputError("--durations and --memory go with Azure 2019's counts, which this is not")
    else:
        workload = task_table.read_tasks(table, job)
    if len(workload.program) == 0:
        reasons = "; ".join(f"{count:,} {why}" for why, count in job.record.left_out.items())
        raise InputError(f"no task is left ({reasons or 'there are no calls'})")
    return renumber(workload)


def _read_side_files(workload: Workload, job: Job) -> tuple[dict[str, Floats], bool]:
    """All that was measured, by field, and whether the sizes are in megabytes."""
    options, known = job.options, workload.per_task | workload.per_program
    in_megabytes = "size" in known
    if options.programs is not None:
        with about(options.programs):
            listed, has_unit = read_programs(options.programs, workload.names, job)
        known |= listed
        in_megabytes = has_unit if "size" in listed else in_megabytes
    with about(options.channel or options.path):
        if options.channel is not None:
            known["channel_gain"] = channels.read_channel(options.channel, job)
        if "channel_gain" in known:
            count = len(workload.program) + 1
            known["channel_gain"] = channels.fill_gaps(known["channel_gain"], count, job)
    return known, in_megabytes


def _scenario_for(workload: Workload, base: Scenario, parameters: Mapping[str, Any]) -> Scenario:
    """The scenario at the workload's size. Its values per program take turns."""
    sizes = {"num_tasks": len(workload.program), "num_programs": len(workload.names)}
    per_program = {name: parameters[name] for name in PER_PROGRAM if name in parameters}
    for name in PER_PROGRAM:
        if isinstance(values := getattr(base, name), tuple):
            per_program.setdefault(name, np.resize(values, len(workload.names)))
    return base.replace(**sizes, **per_program, workload="markov")


def _sized_in_megabytes(
    scenario: Scenario, known: dict[str, Floats], capacity_is_set: bool, record: Record
) -> Scenario:
    """The scenario counts in programs, so its capacity and sizes scale by the mean size."""
    measured = known["size"][~np.isnan(known["size"])]
    if len(measured) == 0:
        raise InputError("no selected program has a size")
    mean = float(measured.mean())
    scenario = replace(scenario, program_size=mean)
    if capacity_is_set:
        return scenario
    record.note(
        f"sizes are in megabytes, so the capacity is {scenario.cache_capacity:g} programs of mean "
        "size; --set cache_capacity=MEGABYTES overrides that"
    )
    return replace(scenario, cache_capacity=scenario.cache_capacity * mean)


def _assemble(
    workload: Workload, known: dict[str, Floats], scenario: Scenario, job: Job
) -> Instance:
    """Draw a whole instance from the scenario, and overwrite it with what was measured."""
    name, seed, record = Path(job.options.path).name, job.seed, job.record
    batch = draw_batch(scenario, np.array([seed], np.uint64))
    batch.program[:-1, 0] = workload.program
    drawn = ["result.bits"]
    for field in Batch._fields[1:]:
        if field not in known:
            drawn.insert(-1, field)
            continue
        values, gaps = known[field], np.isnan(known[field])
        getattr(batch, field)[: len(values), 0][~gaps] = values[~gaps]
        if gaps.any():
            owners = "task(s)" if field == "cycles" else "program(s)"
            drawn.insert(-1, f"{field} of {gaps.sum():,} {owners}")
    if not (batch.size <= scenario.cache_limit).any():
        record.note("no program fits in the cache; see --set cache_capacity=SIZE")
    instance = first_instance(scenario, seed, batch)
    settings = {k: v for k, v in instance.source["scenario"].items() if k not in SYSTEM_PARAMETERS}
    source = {"trace": name, "seed": seed, "drawn": drawn, **vars(record), "scenario": settings}
    named = zip(instance.programs, workload.names, strict=True)
    instance = instance.replace(
        programs=[replace(p, name=text) for p, text in named], source=source
    )
    _ = instance.costs  # an overflow is reported now, with the file's name
    return instance

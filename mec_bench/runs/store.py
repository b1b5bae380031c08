"""Results on disk, format `mec-gym-results`: run.json, and files with a record per line."""

import json
import os
import platform
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from baselines.schemes import RESERVED
from mec_bench.runs.records import ONLINE_BOUND, Key, Record
from mec_gym import InputError, __version__
from mec_gym.core.checks import one_of, whole
from mec_gym.core.files import about, check_format, read_bytes, read_text, write_file
from mec_gym.core.models import MODELS

FORMAT = "mec-gym-results"
VERSION = 5
RUN_FILE, EPISODES_FILE, BOUNDS_FILE = "run.json", "episodes.jsonl", "bounds.jsonl"
MAX_FILE_BYTES = 2_000_000_000
_PACKAGES = ("gymnasium", "numpy", "numba", "scipy", "pulp", "highspy")
_LIKE_A_PATH = re.compile(r"\.(npz|zip|json|toml|py:\w+)$|^\.{0,2}/|\{scenario\}")


def new_run(settings: dict[str, Any]) -> dict[str, Any]:
    """The content of run.json."""
    versions = {"python": platform.python_version(), "mec-gym": __version__}
    versions |= {name: version(name) for name in _PACKAGES}
    run = {"format": FORMAT, "version": VERSION, "settings": settings, "versions": versions}
    return json.loads(json.dumps(run))


def read_store(folder: Path) -> tuple[dict[str, Any], list[Record]]:
    """The run and its records. A last line that a kill cut short is not a record."""
    with about(folder / RUN_FILE):
        data = read_bytes(folder / RUN_FILE, MAX_FILE_BYTES)
        try:
            run = json.loads(data)
        except (ValueError, RecursionError) as error:
            raise InputError(f"invalid JSON ({error})") from None
        check_format(run, FORMAT, VERSION)
        try:
            wanted: dict[str, Any] = {}
            for name, scenario in run["settings"]["scenarios"].items():
                seeds = {key: whole(key, scenario[key]) for key in ("first_seed", "episodes")}
                scenario |= seeds
                wanted[name] = ({*scenario["agents"], ONLINE_BOUND}, *seeds.values())
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"its settings are damaged ({error!r})") from None
    files = (folder / EPISODES_FILE, folder / BOUNDS_FILE)
    records = [record for path in files for record in _read_records(path, wanted)]
    with about(folder / RUN_FILE):
        _migrate(run["settings"], records)
    return run, records


def _migrate(settings: dict[str, Any], records: Iterable[Record]) -> None:
    """Fill in what an earlier version of run.json lacks, and refuse an unknown model."""
    networks = {record.scenario for record in records if record.fairness is not None}
    names = set()
    for name, scenario in settings["scenarios"].items():
        older = "network" if name in networks or "num_users" in scenario["parameters"] else "single"
        one_of("model", scenario.setdefault("model", older), MODELS)
        scenario.setdefault("users", scenario["parameters"].get("num_users", 1))
        for agent, entry in scenario["agents"].items():
            entry.setdefault("own", agent not in RESERVED)
        names |= {scenario["base"], *scenario["agents"]}
    settings.setdefault("paths", sorted(filter(_LIKE_A_PATH.search, names)))


def _read_records(path: Path, wanted: dict[str, tuple[set[str], int, int]]) -> list[Record]:
    import pydantic

    records: dict[Key, Record] = {}
    parse = pydantic.TypeAdapter(Record).validate_python
    with about(path):
        text = read_text(path, MAX_FILE_BYTES) if path.exists() else ""
        *lines, last = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
        for number, line in enumerate([*lines, last], 1):
            try:
                record = parse(json.loads(line))
            except (ValueError, RecursionError):
                if number > len(lines) or not line.strip():
                    continue
                raise InputError(f"line {number} is damaged; delete it to run it again") from None
            agents, first, count = wanted.get(record.scenario, (set(), 0, 0))
            key = record.key
            if key in records or record.agent not in agents or not 0 <= record.seed - first < count:
                raise InputError(f"line {number} repeats an episode, or is from another run")
            records[key] = record
    return list(records.values())


@contextmanager
def open_store(folder: Path, run: dict[str, Any]) -> Iterator[None]:
    """Lock the folder for one run, and begin that run in it if it holds none."""
    import filelock

    lock = filelock.FileLock(folder / ".lock")
    with about(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise InputError("another run is writing here") from None
    try:
        if not (folder / RUN_FILE).exists():
            if any(not path.name.startswith(".") for path in folder.iterdir()):
                raise InputError(f"{folder} holds other files; choose a new or empty folder")
            write_file(folder / RUN_FILE, json.dumps(run, indent=1) + "\n")
        yield
    finally:
        lock.release()


def write_store(folder: Path, run: dict[str, Any], records: list[Record]) -> None:
    """Replace the files. A kill on the way leaves no record that run.json misdescribes."""
    for name, lines in _lines(records).items():
        write_file(folder / name, lines)
    write_file(folder / RUN_FILE, json.dumps(run, indent=1) + "\n")


def append_records(folder: Path, records: list[Record]) -> None:
    """Add to the stored episodes, and wait until they are on the disk."""
    for name, lines in _lines(records).items():
        with about(folder / name), (folder / name).open("ab") as file:
            if file.write(lines):
                file.flush()
                os.fsync(file.fileno())


def _lines(records: list[Record]) -> dict[str, bytes]:
    """By the file that they belong in."""
    lines: dict[str, list[str]] = {EPISODES_FILE: [], BOUNDS_FILE: []}
    for record in records:
        name = BOUNDS_FILE if record.agent == ONLINE_BOUND else EPISODES_FILE
        lines[name].append(json.dumps(vars(record)) + "\n")
    return {name: "".join(each).encode() for name, each in lines.items()}

"""Measure an import of 2,000,000 rows in each container: python benchmarks/importing.py [ROWS]

Each import runs in a new process, so that its peak memory is its own. The containers take turns,
and each one's best round counts. On a busy machine, trust the ratio of processor time.

python benchmarks/importing.py cars [MEGABYTES] measures SUMO's floating-car XML instead.
"""

import os
import sys
import tempfile
import time
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from processes import apart, peak_gb

from mec_bench.reports.tables import Table
from mec_gym import import_trace, save_instance

FILES = {"Plain CSV": "trace.csv", "Zipped CSV": "trace.zip", "Parquet": "trace.parquet"}
ROUNDS = 3


def write_traces(folder: Path, rows: int) -> None:
    """The Azure 2021 layout, with its 64-digit hashes, 119 apps and 424 functions."""
    rng = np.random.default_rng(0)
    apps, functions = (pa.array(rng.bytes(32).hex() for _ in range(n)) for n in (119, 424))
    called, durations = rng.zipf(1.3, rows) % 424, rng.lognormal(-2, 2, rows).round(3)
    table = pa.table(
        {
            "app": apps.take(called % 119),
            "func": functions.take(called),
            "end_timestamp": np.cumsum(rng.exponential(0.6, rows)) + durations,
            "duration": durations,
        }
    )
    folder.mkdir()
    plain, zipped, parquet = (folder / name for name in FILES.values())
    pyarrow.csv.write_csv(table, plain, pyarrow.csv.WriteOptions(quoting_style="none"))
    pyarrow.parquet.write_table(table, parquet)
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(plain, plain.name)


def write_cars(path: Path, megabytes: int) -> None:
    """A car enters each second, and drives straight on for 200 s. Its attributes are SUMO's."""
    with path.open("w") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n<fcd-export>\n')
        second = 0
        while file.tell() < megabytes * 1e6:
            file.write(f'    <timestep time="{second:.2f}">\n')
            for car in range(max(second - 199, 0), second + 1):
                x = 5.0 * (second - car)
                file.write(
                    f'        <vehicle id="veh{car}" x="{x:.2f}" y="{car % 100 * 10:.2f}" '
                    f'angle="90.00" type="DEFAULT_VEHTYPE" speed="5.00" pos="{x:.2f}" '
                    'lane="E0_0" slope="0.00"/>\n'
                )
            file.write("    </timestep>\n")
            second += 1
        file.write("</fcd-export>\n")


class Run(NamedTuple):
    seconds: float
    processor_s: float
    gb: float
    fingerprint: str


def import_and_save(path: Path, are_positions: bool = False) -> Run:
    started, used = time.perf_counter(), time.process_time()
    trace = (
        import_trace("-", positions=path, num_users=100) if are_positions else import_trace(path)
    )
    instance = trace.instance
    save_instance(instance, path.with_name("instance.json"))
    seconds, processor_s = time.perf_counter() - started, time.process_time() - used
    return Run(seconds, processor_s, peak_gb(), instance.fingerprint())


def measure(folder: Path, rows: int) -> dict[str, Run]:
    """The best of each measure, per container."""
    apart(write_traces, folder, rows)
    rounds = [
        {name: apart(import_and_save, folder / file) for name, file in FILES.items()}
        for _ in range(ROUNDS)
    ]
    if len({run.fingerprint for each in rounds for run in each.values()}) > 1:
        sys.exit("the containers gave different instances")
    runs = {name: [each[name] for each in rounds] for name in FILES}
    return {
        name: min(mine)._replace(processor_s=min(run.processor_s for run in mine))
        for name, mine in runs.items()
    }


def measure_cars(megabytes: int) -> None:
    """A file of this size, and one of a quarter of it."""
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        for size in (megabytes // 4, megabytes):
            write_cars(path := Path(folder) / "fcd.xml", size)
            run = min(apart(import_and_save, path, True) for _ in range(ROUNDS))
            lines.append((f"{size} MB", f"{run.seconds:.2f}", f"{run.gb:.2f}"))
    title = "Import 100 cars of a floating-car file, and save"
    print(Table(title, ["File", "Seconds", "Peak GB"], [("", lines)]).markdown())


def main() -> None:
    if sys.argv[1:2] == ["cars"]:
        measure_cars(int(sys.argv[2]) if sys.argv[2:] else 200)
        return
    rows = int(sys.argv[1]) if sys.argv[1:] else 2_000_000
    with tempfile.TemporaryDirectory() as folder:
        tenth, whole = (measure(Path(folder) / str(n), n) for n in (rows // 10, rows))
    lines, plain = [], whole["Plain CSV"]
    for name, run in whole.items():
        short = tenth[name]
        ratios = (run.seconds / plain.seconds, run.processor_s / plain.processor_s)
        times = (f"{value:.2f}" for value in (run.seconds, *ratios, run.seconds / short.seconds))
        memory = (f"{run.gb:.2f}", f"{run.gb / short.gb:.2f}")
        lines.append((name, *times, *memory))
    header = ["File", "Seconds", "Times plain CSV", "In processor time", "Times a tenth"]
    header += ["Peak GB", "Times a tenth"]
    title = f"Import and save {rows:,} rows, on {os.cpu_count()} cores"
    print(Table(title, header, [("", lines)]).markdown())


if __name__ == "__main__":
    main()

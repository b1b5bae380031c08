"""Measure the speeds in docs/performance.md.

Each row runs in a new process, so that its peak memory is its own. With `--against`, another
checkout of mec-gym runs each row next, and the table gives the ratio.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from solving import DATA, ZIPF

from mec_bench.reports.tables import Table

HERE = Path(__file__).resolve().parent
SECONDS = "{seconds:.3g} s"
SOLVED = "gap {gap:.1%} in {seconds:.3g} s, {gb:.2f} GB"
SPREAD = "gap {least_gap:.1%} to {gap:.1%}; at most {seconds:.3g} s, {gb:.2f} GB"
STEPS = "{steps_per_second:,.0f} steps/s; {times_cartpole:.2f} times CartPole"
EPISODE = SECONDS + "; {times_constant:.1f} times a constant policy"
SCORED = SECONDS + "; TEC {tec:.4f}"


class Row(NamedTuple):
    work: str
    measure: str  # module.function, which returns named numbers
    shown: str  # a format for them
    arguments: dict[str, Any] | None = None
    compared: str | None = "seconds"  # the number to give a ratio of; None if the row is new
    rounds: int = 1  # short work runs in turns with the other checkout's, and medians are given


def zipf(tasks: int, **more: Any) -> dict[str, Any]:
    return ZIPF | {"num_tasks": tasks} | more


EXACT = [
    Row("Exact, 600 tasks", "commands.exact_solve", SECONDS, rounds=7),
    Row("The published ILP, 600 tasks", "solving.published_ilp", SOLVED, compared=None),
    Row("Exact, 100,000 tasks", "solving.generated", SOLVED, {"repeats": 5, "num_tasks": 10**5}),
    Row("Exact, 1,000,000 tasks", "solving.generated", SOLVED, {"repeats": 5, "num_tasks": 10**6}),
    Row(
        "Exact, 400 tasks, 20 programs, capacity 8",
        "solving.generated",
        SOLVED,
        {"num_programs": 20, "cache_capacity": 8},
    ),
]
BOUNDS = [
    Row(
        "1,000 tasks, 50 programs, capacity 10; 10 seeds",
        "solving.over_seeds",
        SPREAD,
        {"seeds": 10, "num_tasks": 1_000, "num_programs": 50, "cache_capacity": 10},
    ),
    Row("Zipf, 10,000 tasks; 3 seeds", "solving.over_seeds", SPREAD, zipf(10_000, seeds=3)),
    Row("`altmin`, real sizes", "packing.altmin_with_real_sizes", SCORED),
    Row("`cache-oblivious`, real sizes", "packing.cache_oblivious_with_real_sizes", SCORED),
]
LONG = [
    *(Row(f"Zipf, {n:,} tasks", "solving.generated", SOLVED, zipf(n)) for n in (50_000, 200_000)),
    Row("Zipf, 100,000 tasks, 90 s", "solving.generated", SOLVED, zipf(100_000, time_limit=90)),
    Row("Zipf, 200,000 tasks, 5 s", "solving.generated", SOLVED, zipf(200_000, time_limit=5)),
    Row(
        "Zipf, 50,000 tasks, 1,000 programs, capacity 200",
        "solving.generated",
        SOLVED,
        zipf(50_000, num_programs=1_000, cache_capacity=200),
    ),
]
AZURE = [
    Row("Azure 2019, 50,000 tasks", "solving.azure", SOLVED, {"tasks": 50_000}),
    Row("Azure 2019, all", "solving.azure", SOLVED),
    Row("Azure 2019, all, 5 s", "solving.azure", SOLVED, {"time_limit": 5}),
]
PLAYING = [
    Row("Single environment", "playing.single_environment", STEPS, compared="steps_per_second"),
    Row("Vector environment", "playing.vector_environment", STEPS, compared="steps_per_second"),
    Row("An episode of `adaptive`", "playing.adaptive", EPISODE),
    Row("The same with 5,000 programs", "playing.adaptive_many_programs", EPISODE),
    Row("A rendered frame", "playing.frame", SECONDS),
]
NETWORKS = [
    *(
        Row(
            f"Exact network; users {users}, servers {servers}",
            "networks.exact",
            SECONDS,
            {"users": users, "servers": servers},
        )
        for users, servers in [(8, 1), (10, 1), (3, 2), (1, 3)]
    ),
    Row(
        "`MecNetwork-v0`, 8 users; its vector form, 50 wide",
        "networks.environments",
        "{network:,.0f} and {vector:,.0f} tasks/s; `MecCache-v0` {single:,.0f}",
        compared="network",
    ),
    Row(
        "A step with 10, 100 and 1,000 users",
        "networks.step_microseconds",
        "{users_10:.0f}, {users_100:.0f} and {users_1000:.0f} us",
        compared="users_100",
    ),
]
TWENTY = {"num_users": 20, "num_servers": 1, "num_programs": 20}
SLOTTED = [
    *(
        Row(
            f"Exact; {users} users, capacity {room}, {slots} slots",
            "slotted.exact",
            SECONDS,
            {"num_users": users, "cache_capacity": room, "num_slots": slots},
            None,
        )
        for users, room, slots in [(5, 2, 128), (10, 3, 100)]
    ),
    Row(
        "`MecSlotted-v0`, 8 users; its vector form, 50 wide",
        "slotted.environments",
        "{single:,.0f} and {vector:,.0f} tasks/s; "
        "{single_ratio:.2f} and {vector_ratio:.2f} times the network's",
        compared=None,
    ),
    *(
        Row(
            f"`{method}`; {title}; limit {limit}",
            "slotted.proven_gap",
            SOLVED,
            {"method": method, "time_limit": limit, **changes},
            None,
        )
        for title, changes, runs in [
            ("20 users", TWENTY, [("bounded", 10), ("ilp", 10)]),
            ("20 users, `equal`", TWENTY | {"sharing": "equal"}, [("bounded", 30), ("ilp", 30)]),
            ("50 users", {}, [("bounded", None), ("bounded", 120), ("ilp", 120)]),
            ("50 users, `equal`", {"sharing": "equal"}, [("bounded", None), ("bounded", 120)]),
            ("20 users, 1,000 slots", TWENTY | {"num_slots": 1000}, [("bounded", None)]),
            ("50 users, 1,000 slots", {"num_slots": 1000}, [("bounded", None)]),
        ]
        for method, limit in runs
    ),
]
QUEUES = [
    Row(
        "Evaluating an episode of `tang-wong`",
        "queueing.evaluating",
        "{ms:.2f} ms; {times:.0f} times plain Python, and {times_many:.0f} with `evaluate_many`",
        compared=None,
    ),
    *(
        Row(
            f"`{scenario}` {changes or ''}",
            "queueing.proven_gap",
            "gap {gap:.2%} in {seconds:.3g} s, {gb:.2f} GB",
            {"scenario": scenario, **changes},
            None,
        )
        for scenario, changes in [
            ("tang-wong", {}),
            ("tang-wong", {"num_slots": 1000}),
            ("tang-wong", {"num_users": 100}),
            ("tang-wong", {"num_users": 150}),
            ("tang-wong", {"whole_slots": False}),
            ("tang-wong-busy", {}),
            ("qeco", {}),
            ("cached-queues", {}),
        ]
    ),
    Row(
        "DEdgeAI's",
        "queueing.dedgeai",
        SOLVED + "; {saving:.0%} below earliest finish",
        compared=None,
    ),
]
COMMANDS = [
    Row("`mec-gym --help`", "commands.help_text", SECONDS, rounds=3),
    Row("`import mec_gym`", "commands.import_time", SECONDS, rounds=7),
    Row("`mec-gym compare`", "commands.compare_warm", SECONDS, rounds=5),
    Row("The same, compiling", "commands.compare_cold", SECONDS, rounds=3),
]
RUNS = [
    Row(f"`mec-gym {words}`", "commands.once", SECONDS, {"words": words}, None)
    for words in ("bench --quick --out quick", "reproduce --ilp-budget 0")
]
PARTS = {
    "exact": EXACT,
    "bounds": BOUNDS,
    "long": LONG,
    "azure": AZURE,
    "environments": PLAYING,
    "networks": NETWORKS,
    "slotted": SLOTTED,
    "queues": QUEUES,
    "commands": COMMANDS,
    "runs": RUNS,
}


def measure(row: Row, checkout: Path) -> dict[str, float]:
    module = row.measure.split(".")[0]
    code = f"import json, {module}; print(json.dumps({row.measure}(**{row.arguments or {}})))"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(checkout), str(HERE)])}
    with tempfile.TemporaryDirectory() as empty:
        printed = subprocess.check_output([sys.executable, "-c", code], env=environment, cwd=empty)
    return json.loads(printed.splitlines()[-1])


def cells(row: Row, against: Path | None) -> list[str]:
    checkouts = [HERE.parent, against] if against and row.compared else [HERE.parent]
    rounds = [[measure(row, checkout) for checkout in checkouts] for _ in range(row.rounds)]
    shown = [row.shown.format(**medians(runs)) for runs in zip(*rounds, strict=True)]
    if not (against and row.compared):
        return [row.work, *shown, *["", ""] * bool(against)]
    ratios = (ours[row.compared] / theirs[row.compared] for ours, theirs in rounds)
    return [row.work, *shown, f"{statistics.median(ratios):.3g}"]


def medians(runs: Sequence[dict[str, float]]) -> dict[str, float]:
    return {name: statistics.median(run[name] for run in runs) for name in runs[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--against", type=lambda text: Path(text).resolve(), metavar="CHECKOUT")
    options = parser.parse_args()
    parts = options.parts or [name for name in PARTS if name != "azure" or DATA in os.environ]
    if not set(parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    if options.against and not (options.against / "mec_gym").is_dir():
        parser.error(f"{options.against} is no checkout of mec-gym")
    if "azure" in parts:
        if DATA not in os.environ:
            parser.error(f"set {DATA} to the folder of the Azure 2019 sample")
        os.environ[DATA] = str(Path(os.environ[DATA]).resolve())
    lines = []
    for row in (row for name in parts for row in PARTS[name]):
        lines.append(cells(row, options.against))
        print(*lines[-1], sep=" | ", file=sys.stderr)
    header = ["Work", "Measured", *(["Against", "Ratio"] if options.against else [])]
    table = Table(f"On {os.cpu_count()} cores", header, [("", lines)], text_columns=3)
    print(table.markdown())


if __name__ == "__main__":
    main()

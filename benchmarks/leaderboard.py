"""Print a results folder as a leaderboard of the docs: python benchmarks/leaderboard.py DIR"""

import sys
from statistics import mean

import mec_bench


def shown(tec: float | None) -> str:
    if tec is None:
        return ""
    return f"{tec:.4f}" if abs(tec) < 1 else f"{tec:.2f}" if abs(tec) < 1000 else f"{tec:,.0f}"


def rows(scenarios: list[dict], sees_future: bool) -> list[list[str]]:
    """The schemes of one kind. Those that are closest to the optimum come first."""
    groups = [
        {name: row for name, row in each["agents"].items() if row["sees_future"] == sees_future}
        for each in scenarios
    ]
    names = dict.fromkeys(name for group in groups for name in group)
    gaps = {name: mean(group[name]["gap"] for group in groups if name in group) for name in names}
    lines = [[f"`{name}`"] for name in sorted(names, key=gaps.__getitem__)]
    for group in groups:
        best = shown(min(row["tec"] for row in group.values()))
        for line in lines:
            cell = shown(group.get(line[0].strip("`"), {}).get("tec"))
            line.append(f"**{cell}**" if cell == best and not sees_future else cell)
    return lines


summary = mec_bench.load_results(sys.argv[1]).summary["scenarios"]
scenarios = [*summary.values()]
optima = [each["optimum"] for each in scenarios]
lower = ["Lower bound", *(shown(None if o["proven"] else o["lower_bound"]) for o in optima)]
online = ["Online bound", *(shown((each["online_bound"] or {}).get("tec")) for each in scenarios)]
blank = [""] * len(scenarios)
lines = [
    ["Scheme", *summary],
    ["---", *["---:"] * len(scenarios)],
    ["*Sees the future*", *blank],
    *[lower] * any(lower[1:]),
    *rows(scenarios, sees_future=True),
    ["*Online*", *blank],
    *[online] * any(online[1:]),
    *rows(scenarios, sees_future=False),
]
print("\n".join(f"| {' | '.join(line)} |" for line in lines))

"""What figures and tables call agents and scenarios."""

import re
from collections import Counter
from collections.abc import Iterable

from baselines.schemes import RESERVED

LONGEST_NAME = 24
BEST_FOUND = "solver's best found"  # The scheme `optimal` has this label where it is not proven.


def short_names(names: Iterable[str]) -> dict[str, str]:
    """For each name, the shortest ending of its path that no other name shares.

    >>> list(short_names(["runs/a/0", "runs/b/0", "examples/mine.py:Agent", "lru"]).values())
    ['a/0', 'b/0', 'Agent', 'lru']
    """
    forms = {name: _endings(name) for name in names}
    counts = Counter(form for endings in forms.values() for form in set(endings))
    return {
        name: next((form for form in endings if counts[form] == 1 and form not in RESERVED), name)
        for name, endings in forms.items()
    }


def _endings(name: str) -> list[str]:
    """From the shortest to the name itself. A path's last part may say nothing, as `agent.npz`."""
    path = re.sub(r"([/\\]agent)?\.(npz|json|toml)(?=$|, )|[/\\]\{scenario\}|[/\\]$", "", name)
    starts = [found.end() for found in re.finditer(r"[/\\]|:(?=\w+$)", path)]
    endings = [path[start:] for start in (*reversed(starts), 0)]
    cut = [each if len(each) <= LONGEST_NAME else _elided(each) for each in endings]
    return [*(each for each in cut if not each.isdigit()), name]


def _elided(text: str) -> str:
    half = (LONGEST_NAME - 3) // 2
    return text if ", " in text else f"{text[:half]}...{text[-half:]}"

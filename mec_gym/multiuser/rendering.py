"""`render()`: the latest steps of several users' running episode."""

import string
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from mec_gym.core.drawing.palette import CACHED
from mec_gym.core.text import printable, short_name
from mec_gym.multiuser.timeline import (
    MISS,
    NOTHING_CACHED,
    PREFETCH,
    MultiuserTimeline,
    cache_labels,
    left_out,
    legend_entries,
    marked,
    place_colour,
    step_name,
)

SPAN = 60  # steps in view
_USER_ROW_PX, _USERS_PX = 24, 130  # the most that one user's row takes, and all of them


def render_timeline(line: MultiuserTimeline, length: int, as_text: bool) -> str | NDArray[np.uint8]:
    """Text or pixels, for the latest steps of an episode of this length."""
    return (_as_text if as_text else _as_pixels)(line, length)


def _as_text(line: MultiuserTimeline, length: int) -> str:
    """One line per user and per cached program, and one character per step."""
    users = [
        "".join(map(_mark, places, missed))
        for places, missed in zip(line["place"], line["missed"], strict=True)
    ]
    names = [printable(name) for name in (*map(short_name, line["users"]), *cache_labels(line))]
    options = line.get("options") or ["phone", *line["servers"]]
    first, *others = (printable(short_name(name)) for name in options)
    lettered = zip(string.ascii_lowercase, others, strict=False)
    places = ", ".join([f"[.] {first}", *(f"[{letter}] {name}" for letter, name in lettered)])
    signs = "a capital is a miss; [-] in the cache, [+] prefetched"
    signs = "a capital or [!] is late; [-] in the cache" if "options" in line else signs
    width = max(map(len, names))
    rows = zip(names, [*users, *line["held"]], strict=True)
    return "\n".join(
        [
            f"{line['first_round'] + len(line['tec'])} of {length} {step_name(line)}s done; "
            f"TEC {sum(line['tec']):.4g} over the last {len(line['tec'])}",
            *(f"{name:>{width}} |{marks}|" for name, marks in rows),
            *_notes(line),
            f"{places}; {signs}",
        ]
    )


def _as_pixels(line: MultiuserTimeline, length: int) -> NDArray[np.uint8]:
    """(480, 864, 3) uint8."""
    from mec_gym.core.drawing.frame import PANEL_GAP, PANELS_BOTTOM, PANELS_TOP, Frame, Panel

    first = line["first_round"]
    divide = PANELS_TOP + min(_USER_ROW_PX * len(line["users"]), _USERS_PX)
    users = Panel([short_name(name) for name in line["users"]], PANELS_TOP, divide)
    caches = Panel(cache_labels(line), divide + PANEL_GAP, PANELS_BOTTOM)
    frame = Frame(range(first, first + min(SPAN, length)), [users, caches])
    prefetches = marked(line, line["held"], "+")
    frame.legend(legend_entries(line))
    title = f"TEC {sum(line['tec']):.4g} over these {step_name(line)}s"
    frame.title(f"{title}. {left_out(line)}" if left_out(line) else title)
    for row, places in enumerate(line["place"]):
        for start, stop, place in _runs(places, first):
            frame.bar(users, row, start, stop, place_colour(place))
    for row, signs in enumerate(line["held"]):
        for start, stop, is_held in _runs((sign != " " for sign in signs), first):
            frame.bar(caches, row, start, stop, CACHED if is_held else "white")
    frame.marks(users, marked(line, line["missed"], "M"), MISS)
    frame.marks(caches, prefetches, PREFETCH)
    if not line["held"]:
        frame.note(caches, ". ".join(_notes(line)) or NOTHING_CACHED)
    frame.costs(line["tec"], step_name(line).title())
    return frame.pixels()


def _notes(line: MultiuserTimeline) -> list[str]:
    """A line on the queues in the latest slot, and one on the stocks, if there are any."""
    queues, stocks = line.get("queues", {}).items(), line.get("stocks", {}).items()
    counts = [f"{short_name(kind)} {tasks[-1]:.1f}" for kind, tasks in queues if tasks]
    levels = [f"{short_name(kind)} {level[-1]:.3g}" for kind, level in stocks if level]
    notes = {"Tasks in queues": counts, "Stocks": levels}
    return [printable(f"{title}: {', '.join(parts)}") for title, parts in notes.items() if parts]


def _runs(values: Iterable[int], start: int) -> Iterator[tuple[int, int, int]]:
    """The first round, the round after the last, and the value of each stretch of equal ones."""
    for value, run in groupby(values):
        stop = start + len(list(run))
        yield start, stop, value
        start = stop


def _mark(place: int, missed: str) -> str:
    if place <= 0:
        return ".!"[missed == "M"] if place == 0 else " "
    return (string.ascii_uppercase if missed == "M" else string.ascii_lowercase)[(place - 1) % 26]

"""Keeping users' text as text wherever it is shown."""

import csv
import io
from collections.abc import Iterable

from mec_gym.core.files import FilePath, write_file


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot move a cursor or break a line."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def plot_text(text: str) -> str:
    """Text that Matplotlib draws as it is, never as mathematics."""
    return printable(text).replace("$", r"\$")


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula, number or date.

    >>> [spreadsheet_text(name) for name in ("lru", "=1+1", "007")]
    ['lru', "'=1+1", "'007"]
    """
    start = text.lstrip()[:1]
    is_converted = start.isdigit() or start in tuple("=+-@'.(#$") or text[:1] in ("\t", "\r")
    is_keyword = text.strip().lower() in ("true", "false")
    month = text[:3].lower() in _MONTHS and text[-1].isdigit()
    return f"'{text}" if is_converted or is_keyword or month else text


_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def write_csv(path: FilePath, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table atomically. Numbers stay numbers, text stays text, and None is empty.

    A byte-order mark is added only where Excel needs it: when some text is not ASCII.
    """
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(spreadsheet_text, header))
    writer.writerows(
        [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    text = buffer.getvalue()
    write_file(path, text if text.isascii() else "\ufeff" + text)


def short_name(name: str) -> str:
    """A name, cut to fit beside a row."""
    return name if len(name) <= 14 else name[:13] + "\u2026"

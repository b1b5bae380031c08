"""A table of text, and its forms for terminals, Markdown and HTML. Cells are never markup."""

import html
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TextIO

from mec_gym.core.text import printable

_NO_WIDTH, _GAP = 10_000, 2  # in characters


@dataclass(frozen=True)
class Table:
    """Rows in sections, each with a heading that may be empty."""

    title: str
    header: Sequence[str]
    sections: Sequence[tuple[str, Sequence[Sequence[str]]]]
    notes: Sequence[str] = ()
    text_columns: int = 1  # these align left, and the rest right
    marked: Collection[str] = ()  # HTML highlights the rows that have one of these as a text cell

    @property
    def rows(self) -> list[Sequence[str]]:
        """Those of all sections."""
        return [row for _, part in self.sections for row in part]

    def column_groups(self, widths: Sequence[float], room: float) -> Iterator[list[int]]:
        """The columns, in groups that fit the room if they can, each led by the text columns."""
        group = names = list(range(self.text_columns))
        for index in range(self.text_columns, len(self.header)):
            if group != names and sum(widths[column] for column in [*group, index]) > room:
                yield group
                group = names
            group = [*group, index]
        yield group

    def show(self, file: TextIO | None = None) -> None:
        """Print every digit. Columns that a terminal has no room for go on in a second table."""
        from rich.cells import cell_len
        from rich.console import Console
        from rich.text import Text

        console = Console(file=file, highlight=False, markup=False, emoji=False)
        room = console.width if console.is_terminal else _NO_WIDTH
        console.width = _NO_WIDTH
        cells = (
            [*self._heading(index), *(printable(row[index]) for row in self.rows)]
            for index in range(len(self.header))
        )
        widths = [max(map(cell_len, column)) + _GAP for column in cells]
        console.print(Text(printable(self.title), style="bold"))
        for number, columns in enumerate(self.column_groups(widths, room + _GAP)):
            console.line(number > 0)
            console.print(self._for_terminal(columns))
        for note in self.notes:
            console.print(Text(printable(note)), width=room)

    def _heading(self, index: int) -> list[str]:
        name = printable(self.header[index])
        return [name] if index < self.text_columns else name.rsplit(" ", 1)

    def _for_terminal(self, columns: list[int]) -> Any:
        from rich import box
        from rich.table import Table as RichTable
        from rich.text import Text

        flush: dict[str, Any] = {"show_edge": False, "pad_edge": False, "padding": (0, 1, 0, 0)}
        table = RichTable(box=box.SIMPLE_HEAD, **flush)
        for index in columns:
            heading = Text("\n".join(self._heading(index)))
            table.add_column(heading, justify="left" if index < self.text_columns else "right")
        for _, rows in self.sections:
            for row in rows:
                table.add_row(*(Text(printable(row[index])) for index in columns))
            table.add_section()
        return table

    def markdown(self) -> str:
        """GitHub's dialect."""

        def line(cells: Iterable[str]) -> str:
            return "| " + " | ".join(cells) + " |"

        sides = ["---" if i < self.text_columns else "---:" for i in range(len(self.header))]
        lines = [f"**{_markdown(self.title)}**\n", line(map(_markdown, self.header)), line(sides)]
        for heading, rows in self.sections:
            lines += [line([f"*{heading}*", *[""] * (len(self.header) - 1)])] * bool(heading)
            lines += [line(map(_markdown, row)) for row in rows]
        return "\n".join(lines) + "".join(f"\n\n{_markdown(note)}" for note in self.notes) + "\n"

    def html(self) -> str:
        """A fragment for a page or a notebook, whose MathJax is told to leave it alone."""

        def line(cells: Sequence[str], tag: str) -> str:
            is_marked = any(cell in self.marked for cell in cells[: self.text_columns])
            opening = [f'<{tag} style="text-align: left">'] * self.text_columns
            opening += [f"<{tag}>"] * (len(cells) - self.text_columns)
            row = (f"{start}{_html(c)}</{tag}>" for start, c in zip(opening, cells, strict=True))
            style = ' class="own" style="font-weight: 600"' if is_marked else ""
            return f"<tr{style}>{''.join(row)}</tr>"

        lines = [f"<thead>{line(self.header, 'th')}</thead>"]
        for heading, rows in self.sections:
            group = f'<th class="group" style="text-align: left" colspan="{len(self.header)}">'
            lines += ["<tbody>", *[f"<tr>{group}{heading}</th></tr>"] * bool(heading)]
            lines += [*(line(row, "td") for row in rows), "</tbody>"]
        title = f'<p class="title"><strong>{_html(self.title)}</strong></p>'
        table = ['<div style="overflow-x: auto"><table>', *lines, "</table></div>"]
        notes = (f'<p class="note">{_html(note)}</p>' for note in self.notes)
        ignored = '<div class="tex2jax_ignore mathjax_ignore">'
        return "\n".join([ignored, title, *table, *notes, "</div>"])


def _markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|$~]|^[#+]", r"\\\g<0>", printable(text))
    return html.escape(escaped, quote=False)


def _html(text: str) -> str:
    return html.escape(printable(text))

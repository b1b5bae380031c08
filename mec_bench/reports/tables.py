"""A table of text, and its forms for terminals, Markdown and HTML. Cells are never markup."""

import html
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import TextIO

from mec_gym.base.text import printable

_HTML = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}


@dataclass(frozen=True)
class Table:
    """Rows in sections, each with a heading that may be empty."""

    title: str
    header: Sequence[str]
    sections: Sequence[tuple[str, Sequence[Sequence[str]]]]
    notes: Sequence[str] = field(default_factory=list)
    text_columns: int = 1  # these align left, and the rest right
    marked: Collection[str] = ()  # HTML highlights the rows that have one of these as a text cell

    def show(self, file: TextIO | None = None) -> None:
        """Print at full width; a narrow terminal wraps lines but loses no digit."""
        from rich import box
        from rich.console import Console
        from rich.table import Table as RichTable
        from rich.text import Text

        table = RichTable(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
        )
        for index, name in enumerate(self.header):
            is_text = index < self.text_columns
            lines = printable(name) if is_text else "\n".join(map(printable, name.rsplit(" ", 1)))
            table.add_column(Text(lines), justify="left" if is_text else "right")
        for _, rows in self.sections:
            for row in rows:
                table.add_row(*(Text(printable(cell)) for cell in row))
            table.add_section()
        console = Console(file=file, width=10_000, highlight=False, markup=False, emoji=False)
        console.print(Text(printable(self.title), style="bold"))
        console.print(table)
        for note in self.notes:
            console.print(Text(printable(note)))

    def markdown(self) -> str:
        """GitHub's dialect."""

        def line(cells: Sequence[str]) -> str:
            return "| " + " | ".join(cells) + " |"

        sides = ["---" if i < self.text_columns else "---:" for i in range(len(self.header))]
        lines = [
            f"**{_markdown(self.title)}**",
            "",
            line([*map(_markdown, self.header)]),
            line(sides),
        ]
        for heading, rows in self.sections:
            lines += [line([f"*{heading}*", *[""] * (len(self.header) - 1)])] * bool(heading)
            lines += [line([*map(_markdown, row)]) for row in rows]
        return "\n".join(lines) + "".join(f"\n\n{_markdown(note)}" for note in self.notes) + "\n"

    def html(self) -> str:
        """A fragment for a page or a notebook, whose MathJax is told to leave it alone."""

        def line(cells: Sequence[str], tag: str) -> str:
            is_marked = any(cell in self.marked for cell in cells[: self.text_columns])
            opening = [f'<{tag} style="text-align: left">'] * self.text_columns
            opening += [f"<{tag}>"] * (len(cells) - self.text_columns)
            row = "".join(
                f"{o}{_html(cell)}</{tag}>" for o, cell in zip(opening, cells, strict=True)
            )
            return (
                f'<tr class="own" style="font-weight: 600">{row}</tr>'
                if is_marked
                else f"<tr>{row}</tr>"
            )

        lines = [f"<thead>{line(self.header, 'th')}</thead>"]
        for heading, rows in self.sections:
            group = f'<th class="group" style="text-align: left" colspan="{len(self.header)}">'
            lines += ["<tbody>", *[f"<tr>{group}{heading}</th></tr>"] * bool(heading)]
            lines += [*(line(row, "td") for row in rows), "</tbody>"]
        return "\n".join(
            [
                '<div class="tex2jax_ignore mathjax_ignore">',
                f'<p class="title"><strong>{_html(self.title)}</strong></p>',
                '<div style="overflow-x: auto"><table>',
                *lines,
                "</table></div>",
                *(f'<p class="note">{_html(note)}</p>' for note in self.notes),
                "</div>",
            ]
        )


def _markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|$~]|^[#+]", r"\\\g<0>", printable(text))
    return escaped.translate(str.maketrans(_HTML))


def _html(text: str) -> str:
    return html.escape(printable(text))

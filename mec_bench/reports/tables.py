"""A table of text, and its forms for terminals, Markdown and LaTeX. Cells are never markup."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TextIO

from mec_gym.base.text import printable

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "µ": r"\textmu{}",
}
_HTML = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}


@dataclass(frozen=True)
class Table:
    """Rows in sections, each with a heading that may be empty."""

    title: str
    header: Sequence[str]
    sections: Sequence[tuple[str, Sequence[Sequence[str]]]]
    notes: Sequence[str] = field(default_factory=list)
    text_columns: int = 1  # these align left, and the rest right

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

    def latex(self) -> str:
        """A float that needs the booktabs package."""

        def line(cells: Sequence[str]) -> str:
            return " & ".join(map(_latex, cells)) + r" \\"

        count = len(self.header)
        lines = [
            r"\begin{table*}",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{_latex(' '.join([self.title + '.', *self.notes]))}}}",
            rf"\begin{{tabular}}{{{('l' * self.text_columns).ljust(count, 'r')}}}",
            r"\toprule",
            line(self.header),
        ]
        for heading, rows in self.sections:
            lines.append(r"\midrule")
            lines += [rf"\multicolumn{{{count}}}{{l}}{{\emph{{{heading}}}}} \\"] * bool(heading)
            lines += map(line, rows)
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table*}", ""])


def _markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|$~]|^[#+]", r"\\\g<0>", printable(text))
    return escaped.translate(str.maketrans(_HTML))


def _latex(text: str) -> str:
    return printable(text).translate(str.maketrans(_LATEX)).replace("--", "-{}-")

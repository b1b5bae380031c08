"""Tables as LaTeX floats that fit the page. They need only the booktabs package."""

import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence

from mec_bench.reports.tables import Table
from mec_gym.core.text import printable

_PAGE_PT, _GAP_PT = 345, 6  # the text block of the article class, and between columns
_CHAR_PT = dict.fromkeys(" .,:'()-ijl", 3.0) | dict.fromkeys("%&@mwMW", 8.8)  # at footnote size
_TEXT_CHARS, _HEADER_CHARS = 26, 9  # longer cells are broken into lines
_PAGE_LINES = 40
_FLOATS_WAITING = 12  # LaTeX holds only so many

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
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega "
    "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_LETTERS = [*map(chr, range(0x3B1, 0x3CA)), *"ΓΔΘΛΞΠΣΦΨΩ"]
_LATEX |= {char: f"$\\{name}$" for char, name in zip(_LETTERS, _GREEK.split(), strict=True)}
_LATEX["\u03bf"] = "o"  # LaTeX has no omicron.


def latex(tables: Sequence[Table]) -> str:
    """A table too wide or too long for one float goes on in the next."""
    floats = [each for table in tables for each in _floats(table)]
    groups = (floats[at : at + _FLOATS_WAITING] for at in range(0, len(floats), _FLOATS_WAITING))
    text = "\\clearpage\n".join("\n".join(group) for group in groups)
    if foreign := "".join(sorted({char for char in text if char > "\u017f"})):
        cause = f"pdflatex and the figures' font may lack {foreign[:20]!r}, which a name holds"
        warnings.warn(f"{cause}; rename it, or compile the tables with XeLaTeX", stacklevel=1)
    return text


def _floats(table: Table) -> Iterator[str]:
    header = [_broken(name, _HEADER_CHARS) for name in table.header]
    headings = [heading for heading, part in table.sections for _ in part]
    rows = [[_broken(cell, _TEXT_CHARS) for cell in row] for row in table.rows]
    widths = [_GAP_PT + _width_pt(column) for column in zip(header, *rows, strict=True)]
    per_page = max(_PAGE_LINES // max((len(cell) for row in rows for cell in row), default=1), 1)
    caption = " ".join([f"{table.title}.", *(textwrap.shorten(note, 200) for note in table.notes)])
    for columns in table.column_groups(widths, _PAGE_PT):
        for first in range(0, len(rows), per_page):
            lines = [
                r"\begin{table*}[tp]",
                r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
                rf"\caption{{{_latex(' '.join(textwrap.wrap(caption, 60)))}}}",
                rf"\begin{{tabular}}{{{('l' * table.text_columns).ljust(len(columns), 'r')}}}",
                r"\toprule",
                _line([header[index] for index in columns], table.text_columns),
            ]
            for at in range(first, min(first + per_page, len(rows))):
                if at == first or headings[at] != headings[at - 1]:
                    title = rf"\multicolumn{{{len(columns)}}}{{l}}{{\emph{{{headings[at]}}}}} \\"
                    lines += [r"\midrule", *[title] * bool(headings[at])]
                lines.append(_line([rows[at][index] for index in columns], table.text_columns))
            yield "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table*}", ""])
            caption = f"{table.title}, continued."


def _width_pt(column: Sequence[list[str]]) -> float:
    lines = (line for cell in column for line in cell)
    return max(sum(_CHAR_PT.get(c, 6.6 if c.isupper() else 4.4) for c in line) for line in lines)


def _broken(text: str, chars: int) -> list[str]:
    """Lines of about this length. Only a word too long for any column is split."""
    words = " ".join(textwrap.wrap(printable(text), _TEXT_CHARS, break_on_hyphens=False))
    return textwrap.wrap(words, chars, break_long_words=False) or [""]


def _line(cells: list[list[str]], text_columns: int) -> str:
    def cell(index: int, lines: list[str]) -> str:
        if len(lines) == 1:
            return _latex(lines[0])
        side, text = "l" if index < text_columns else "r", r"\\".join(map(_latex, lines))
        return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"

    return " & ".join(cell(index, lines) for index, lines in enumerate(cells)) + r" \\"


def _latex(text: str) -> str:
    escaped = printable(text).translate(str.maketrans(_LATEX)).replace("--", "-{}-")
    return re.sub(r"(?<![^ ])-(?=\d)", "$-$", escaped)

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
    "varsigma sigma tau upsilon varphi chi psi omega"
)
_LATEX |= {chr(0x3B1 + k): f"$\\{name}$" for k, name in enumerate(_GREEK.split())} | {"\u03bf": "o"}
_LATEX |= {
    char: f"$\\{name}$"
    for char, name in zip(
        "ΓΔΘΛΞΠΣΦΨΩ",
        ["Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega"],
        strict=True,
    )
}


def latex(tables: Sequence[Table]) -> str:
    """A table too wide or too long for one float goes on in the next."""
    floats = [each for table in tables for each in _floats(table)]
    groups = (floats[at : at + _FLOATS_WAITING] for at in range(0, len(floats), _FLOATS_WAITING))
    text = "\\clearpage\n".join("\n".join(group) for group in groups)
    if foreign := "".join(sorted({char for char in text if char > "\u017f"})):
        warnings.warn(
            f"pdflatex and the figures' font may lack {foreign[:20]!r}, which a name holds; "
            "rename it, or compile the tables with XeLaTeX",
            stacklevel=1,
        )
    return text


def _floats(table: Table) -> Iterator[str]:
    rows = [(heading, row) for heading, part in table.sections for row in part]
    header = [_broken(name, _HEADER_CHARS) for name in table.header]
    caption = " ".join([f"{table.title}.", *(textwrap.shorten(note, 200) for note in table.notes)])
    for columns in _column_groups(table, header):
        for part in _row_groups(rows):
            lines = [
                r"\begin{table*}[tp]",
                r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
                rf"\caption{{{_latex(' '.join(textwrap.wrap(caption, 60)))}}}",
                rf"\begin{{tabular}}{{{('l' * table.text_columns).ljust(len(columns), 'r')}}}",
                r"\toprule",
                _line([header[index] for index in columns], table.text_columns),
            ]
            for number, (heading, row) in enumerate(part):
                if number == 0 or heading != part[number - 1][0]:
                    title = rf"\multicolumn{{{len(columns)}}}{{l}}{{\emph{{{heading}}}}} \\"
                    lines += [r"\midrule", *[title] * bool(heading)]
                lines.append(
                    _line([_broken(row[i], _TEXT_CHARS) for i in columns], table.text_columns)
                )
            yield "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table*}", ""])
            caption = f"{table.title}, continued."


def _column_groups(table: Table, header: list[list[str]]) -> Iterator[list[int]]:
    rows = [row for _, part in table.sections for row in part]

    def width(index: int) -> float:
        lines = [*header[index], *(x for row in rows for x in _broken(row[index], _TEXT_CHARS))]
        return max(map(_width_pt, lines)) + _GAP_PT

    return table.column_groups([width(index) for index in range(len(header))], _PAGE_PT)


def _width_pt(text: str) -> float:
    return sum(_CHAR_PT.get(char, 6.6 if char.isupper() else 4.4) for char in text)


def _row_groups(rows: list[tuple[str, Sequence[str]]]) -> Iterator[list[tuple[str, Sequence[str]]]]:
    tallest = max((len(_broken(cell, _TEXT_CHARS)) for _, row in rows for cell in row), default=1)
    count = max(_PAGE_LINES // tallest, 1)
    return (rows[at : at + count] for at in range(0, len(rows), count))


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

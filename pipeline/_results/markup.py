"""Rows of text as a Markdown or LaTeX table, in which users' text stays text."""

import itertools
import re
import unicodedata
import warnings
from collections.abc import Sequence

from bsm_core._report import Rows, display_width, padded, printable

_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi"
_GREEK += " pi rho sigma tau upsilon varphi chi psi omega"
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SIGNS = "leq geq pm times approx cdot infty to mu Omega backslash sim"
_COMMANDS = zip(
    "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ≤≥±×≈·∞→\u00b5\u2126\\~",
    f"{_GREEK} {_CAPITALS} {_SIGNS}".split(),
    strict=True,
)
_LATEX = (
    {char: f"$\\{name}$" for char, name in _COMMANDS}
    | {char: f"\\{char}" for char in "&%#_{}"}
    | {char: f"${char}$" for char in "<>|"}
    | {char: f"{{{char}}}" for char in "[]*`"}  # the row before would take [ or * as its own
    | {"$": r"$\$$", "^": r"\^{}", '"': r"\texttt{\char34}", "−": "$-$"}
    | {"°": r"$^\circ$", "²": "$^2$", "³": "$^3$", "–": r"\textendash{}", "—": r"\textemdash{}"}
    | {char: char for char in "ßæÆøØœŒłŁ‘’“”…"}
)
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"
"""The combining accents that LaTeX's default font encoding sets."""


class NumberCell(str):
    """A formatted number, or "-" for a missing one. Any other cell is text, however it looks."""


def markdown_table(rows: Rows) -> str:
    """Format the rows, of which the first is the header, as a table of GitHub's Markdown."""
    head, *body = padded(rows, _escape_markdown)
    rule = ["-" * max(display_width(cell), 3) for cell in head]
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))


def latex_table(rows: Rows, groups: Sequence[str] = ()) -> str:
    """Format the rows, of which the first is the header, as a `tabular` that needs no package.

    `groups` gives each column an upper heading, which spans the neighbours that share it. It warns
    of characters that pdfLaTeX lacks.
    """
    head, *body = (" & ".join(row) + r" \\" for row in padded(rows, _latex_cell))
    characters = {char for row in (*rows, groups) for char in "".join(row)}
    if foreign := sorted(filter(_pdflatex_lacks, characters)):
        warnings.warn(
            f"pdfLaTeX lacks {' '.join(foreign[:10])}, and shows their numbers. "
            "XeLaTeX and LuaLaTeX show them, given a font that has them.",
            stacklevel=1,
        )
    if any(groups):
        spans = (
            rf"\multicolumn{{{len(list(same))}}}{{c}}{{{_latex_cell(printable(group))}}}"
            for group, same in itertools.groupby(groups)
        )
        head = " & ".join(spans) + " \\\\\n" + head
    sides = "".join(
        "r" if all(isinstance(cell, NumberCell) for cell in cells) else "l"
        for _, *cells in zip(*rows, strict=True)
    )
    begin = rf"\begin{{tabular}}{{{sides}}}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"])


def _escape_markdown(text: str) -> str:
    """Escape what Markdown would take for markup."""
    return re.sub(r"[\\|*`<>&~$]|(?<=\])\(|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _latex_cell(text: str) -> str:
    """Write a cell in LaTeX: a `NumberCell` as maths, and any other as escaped text."""
    if isinstance(text, NumberCell):
        if text == "-":
            return "--"
        powers = re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot10^{\1\2}", text)
        return "$" + powers.replace(" [", r"\;[").replace("inf", r"\infty") + "$"
    escaped = "".join(map(_latex_character, unicodedata.normalize("NFC", text)))
    return re.sub(r"([-'])(?=\1)", r"\1{}", escaped)  # two would join as a dash or a quote


def _latex_character(char: str) -> str:
    """Escape one character. One that pdfLaTeX lacks is shown there as its number."""
    if _pdflatex_lacks(char):
        return rf"{{\ifdefined\Umathchar {char}\else(U+{ord(char):04X})\fi}}"
    return _LATEX.get(char, char)


def _pdflatex_lacks(char: str) -> bool:
    """Tell whether pdfLaTeX cannot set the character without a package."""
    parts = unicodedata.normalize("NFD", char)
    accented = len(parts) == 2 and parts[0].isascii() and parts[1] in _ACCENTS and char < "\u0180"
    return char.isprintable() and not (char.isascii() or accented or char in _LATEX)

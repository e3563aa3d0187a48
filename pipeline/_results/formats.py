"""Tables as CSV, Markdown or LaTeX, in which users' text stays text."""

import itertools
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsm_core._for_pipeline import aligned, printable
from pipeline._plan import spelled

_ROWS_AT_ONCE = 20_000
_FORMULA = re.compile(r"\s*[=+\-@'＝＋－＠]|[\t\r\n]")
_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|(nov|dec)(ember)?"
)
_NUMBER_OR_DATE = re.compile(
    rf"(?=.*\d)([\d\s.,:/%+()$€£¥-]|(?<=[\d.])[et]|{_MONTH}|(?<=[\d\s])[ap]m$)+", re.IGNORECASE
)
_CONSTANT = re.compile(r"\s*((?i:true|false|nan|inf|infinity|n/a)|NA|NULL|None|#[A-Z/0!?]+)\s*")
"""What a spreadsheet or pandas reads as a truth value, a missing one or an error."""
_SPELLED_VALUES = {"true", "false", "null"}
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


def csv_pieces(columns: Mapping[str, NDArray[Any]], *, marked: bool) -> Iterator[str]:
    """Yield a CSV file's header, then its rows in blocks, from arrays of one shape.

    If `marked`, a file with text beyond ASCII starts with the mark by which Excel knows UTF-8.
    """
    texts = {name: set(x.flat) for name, x in columns.items() if x.dtype.kind in "OU"}
    if marked and not all(str(x).isascii() for own in (columns, *texts.values()) for x in own):
        yield "\ufeff"
    yield ",".join(map(_protected_text, columns)) + "\n"
    # The column of a swept key such as link.tag_present holds truth values, and no names.
    formats = [
        str if name in texts and texts[name] <= _SPELLED_VALUES else _cell for name in columns
    ]
    for start in range(0, next(iter(columns.values())).size, _ROWS_AT_ONCE):
        blocks = (values.flat[start : start + _ROWS_AT_ONCE] for values in columns.values())
        yield "\n".join(map(",".join, zip(*map(_cells, blocks, formats), strict=True))) + "\n"


def csv_bytes(columns: Mapping[str, NDArray[Any]]) -> bytes:
    """Return the columns as a CSV file in UTF-8, with a byte-order mark if it goes beyond ASCII."""
    return b"".join(piece.encode() for piece in csv_pieces(columns, marked=True))


def _cells(values: NDArray[Any], format_cell: Callable[[Any], str]) -> list[str]:
    """Format a column's values. They repeat along a sweep, so each is formatted once."""
    if values.dtype == object:
        known: dict[tuple[type, Any], str] = {}
        keys = ((type(value), value) for value in values)
        return [known.get(key) or known.setdefault(key, format_cell(key[1])) for key in keys]
    distinct, which = np.unique(values, return_inverse=True)
    return list(np.array(list(map(format_cell, distinct.tolist())), object)[which])


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _protected_text(value)
    return "" if value is None or value != value else str(value)


def _protected_text(text: str) -> str:
    """Quote text for CSV, with an apostrophe before it if it would not be read as text.

    >>> print(*map(_protected_text, ["=1+1", "007", "3/4", "TRUE", "-5", "a,b", "guided"]))
    '=1+1 '007 '3/4 'TRUE -5 "a,b" guided
    """
    misread = _FORMULA.match(text) or _NUMBER_OR_DATE.fullmatch(text) or _CONSTANT.fullmatch(text)
    if misread and not _is_plain_number(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _is_plain_number(text: str) -> bool:
    """Tell whether the text is a number as we spell it, which reading it does not change."""
    try:
        return bool(np.isfinite(float(text))) and spelled(float(text)) == text
    except ValueError:
        return False


class NumberCell(str):
    """A formatted number, or "-" for a missing one. Any other cell is text, however it looks."""


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    """Format the rows, of which the first is the header, as a table of GitHub's Markdown."""
    head, *body = ([_escape_markdown(printable(cell)) for cell in row] for row in rows)
    first, blank, *others = aligned([head, [""] * len(head), *body], " | ", " |").split("\n")
    rule = " | ".join(("-" * len(gap)).ljust(3, "-") for gap in blank[:-2].split(" | ")) + " |"
    return "\n".join(f"| {line}" for line in (first, rule, *others))


def latex_table(rows: Sequence[Sequence[str]], groups: Sequence[str] = ()) -> str:
    """Format the rows, of which the first is the header, as a `tabular` that needs no package.

    `groups` gives each column an upper heading, which spans the neighbours that share it. It warns
    of characters that pdfLaTeX lacks.
    """
    escaped = [list(map(_latex_cell, row)) for row in rows]
    head, *body = aligned(escaped, " & ", r" \\").split("\n")
    characters = {char for row in (*rows, groups) for char in "".join(row)}
    if foreign := sorted(filter(_pdflatex_lacks, characters)):
        warnings.warn(
            f"pdfLaTeX lacks {' '.join(foreign[:10])}, and shows their numbers. "
            "XeLaTeX and LuaLaTeX show them, given a font that has them.",
            stacklevel=1,
        )
    if any(groups):
        spans = (
            rf"\multicolumn{{{len(list(same))}}}{{c}}{{{_latex_cell(group)}}}"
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
    return re.sub(r"[\\|*`<>&~$]|(?<=\])\(|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _latex_cell(text: str) -> str:
    """Write a cell in LaTeX: a `NumberCell` as maths, and any other as escaped text."""
    if isinstance(text, NumberCell):
        if text == "-":
            return "--"
        powers = re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot10^{\1\2}", text)
        return "$" + powers.replace(" [", r"\;[").replace("inf", r"\infty") + "$"
    escaped = "".join(map(_latex_character, unicodedata.normalize("NFC", printable(text))))
    return re.sub(r"([-'])(?=\1)", r"\1{}", escaped)  # two would join as a dash or a quote


def _latex_character(char: str) -> str:
    """Escape one character. One that pdfLaTeX lacks is shown there as its number."""
    if _pdflatex_lacks(char):
        return rf"{{\ifdefined\Umathchar {char}\else(U+{ord(char):04X})\fi}}"
    return _LATEX.get(char, char)


def _pdflatex_lacks(char: str) -> bool:
    parts = unicodedata.normalize("NFD", char)
    accented = len(parts) == 2 and parts[0].isascii() and parts[1] in _ACCENTS and char < "\u0180"
    return char.isprintable() and not (char.isascii() or accented or char in _LATEX)

"""Values, estimates and tables as plain text."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

Rows = Sequence[Sequence[str]]
"""Cells by row, with the headings first."""


def spelled(value: Any) -> str:
    """Format a value as it is typed in an override."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.14g}" if isinstance(value, float) else str(value)


def with_interval(value: float, low: float, high: float, decimals: int | None = None) -> str:
    """Format an estimate as `value [low, high]`: its value alone if low = high, and "-" for NaN.

    Without `decimals`, the digits follow the number's size.
    """
    if math.isnan(value):
        return "-"
    scale = max(abs(value), abs(high)) if math.isfinite(high) else abs(value)
    form = ".2e" if 0 < scale < 1e-3 else ".4f" if scale <= 1 else ".2f"
    form = form if decimals is None else f"z.{decimals}f"
    return f"{value:{form}}" + (f" [{low:{form}}, {high:{form}}]" if high > low else "")


def printable(text: str) -> str:
    r"""Return the text on one line, with control characters spelled out.

    >>> print(printable("two\nlines"))
    two\nlines
    """
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def aligned(rows: Rows, between: str = "  ", end: str = "") -> str:
    """Lay the rows out in left-aligned columns, with `between` between them and `end` after."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(_display_width, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = (x + " " * (n - _display_width(x)) for x, n in zip(row, widths, strict=True))
        lines.append((between.join(padded) + end).rstrip())
    return "\n".join(lines)


def _display_width(text: str) -> int:
    """Count the columns that the text takes on a terminal."""
    if text.isascii():
        return len(text)
    spacing = (char for char in text if not unicodedata.combining(char))
    return sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in spacing)


def overrides(settings: Mapping[str, object]) -> list[str]:
    """Return each setting as the text `key=value`, as it is typed on the command line."""
    return [f"{key}={spelled(value)}" for key, value in settings.items()]


def listed(items: Sequence[str], last: str = "and") -> str:
    """Join items as in a sentence.

    >>> listed(["a", "b", "c"], "or")
    'a, b or c'
    """
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def paragraph(text: str) -> str:
    """Break a paragraph into lines of 96 columns, but never inside `name = value [low, high]`."""
    tied = re.sub(r"\w+ = [\d.e+-]+( \[.*?\])?", lambda x: x[0].replace(" ", "\0"), text)
    return textwrap.fill(tied, 96, break_on_hyphens=False).replace("\0", " ")


def indented(rows: Rows) -> str:
    """Lay rows out in indented columns."""
    return textwrap.indent(aligned(rows), "  ")

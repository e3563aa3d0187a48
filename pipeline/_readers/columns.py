"""A user's CSV file as columns of numbers, flags and names, whatever kind of table it is."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsm_core import InputError
from pipeline._io import read_text
from pipeline._readers.cells import CellParser
from pipeline._readers.header import Header
from pipeline._readers.rows import row_blocks

MAX_BYTES = 256 * 2**20
MAX_ROWS = 2_000_000
MAX_LINE_LENGTH = 20_000
_SPARE_LINES = 1000


class Columns(NamedTuple):
    """A table's content.

    Attributes:
        lines: Each row's line in the file, counted from 1.
        values: Each column's values, by its name. Those of `link` are indices into `link_names`.
        link_names: The links' names, in the order in which they first appear.
    """

    lines: NDArray[np.int64]
    values: dict[str, NDArray[Any]]
    link_names: list[str]


def read_lines(path: Path, *, encoding: str | None, encoding_key: str = "") -> list[str]:
    """Read a text file's lines, and refuse a file that exceeds the limits of a table."""
    text = read_text(path, limit_bytes=MAX_BYTES, encoding=encoding, encoding_key=encoding_key)
    if (count := text.count("\n")) > MAX_ROWS + _SPARE_LINES:
        raise InputError(f"{path}: got {count:,} lines, expected at most {MAX_ROWS:,} rows.")
    lines = text.split("\n")
    longest = max(lines, key=len)
    if len(longest) > MAX_LINE_LENGTH:
        raise InputError(
            f"{path}, line {lines.index(longest) + 1}: got {len(longest):,} characters, "
            f"expected at most {MAX_LINE_LENGTH:,} in a line."
        )
    return lines


def read_columns(path: Path, lines: list[str], header: Header) -> Columns:
    """Parse the rows below a header, and raise an InputError if there are none or a cell is bad.

    `link` becomes indices, `los` booleans, a column with a unit floats, and any other stays text.
    """
    parser = CellParser(path, header.delimiter)
    row_lines: list[NDArray[np.int64]] = []
    parts: dict[str, list[NDArray[Any]]] = {name: [] for name in header.columns}
    for block in row_blocks(path, lines, header):
        row_lines.append(np.array(block.lines))
        for name, part in parts.items():
            if name == "link":
                part.append(parser.links(block))
            elif name == "los":
                part.append(parser.flags(block))
            elif header.layout[name].unit:
                part.append(parser.numbers(block, header.layout[name]))
            else:
                part.append(np.array(block.cells[name], object))
    parser.check_ambiguities()
    if not row_lines:
        raise InputError(f"{path}: got no rows below the header, expected at least one.")
    values = {name: np.concatenate(parts.pop(name)) for name in header.columns}
    return Columns(np.concatenate(row_lines), values, list(parser.names))

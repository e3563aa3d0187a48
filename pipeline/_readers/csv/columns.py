"""A user's CSV file as columns of numbers, flags and names, read a block of rows at a time."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsm_core import InputError
from pipeline._io import read_text
from pipeline._readers.csv.cells import Block, CellParser
from pipeline._readers.csv.header import Header, is_units_row, quoted

MAX_BYTES = 256 * 2**20
MAX_ROWS = 2_000_000
_MAX_LINE_LENGTH = 20_000
_SPARE_LINES = 1000
# Small blocks stay in the processor's cache, and give the garbage collector little to walk.
_BLOCK_CELLS = 4096
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")


def read_lines(path: Path, *, encoding: str | None, encoding_key: str = "") -> list[str]:
    """Read a text file's lines, and refuse a file that exceeds the limits of a table."""
    text = read_text(path, limit_bytes=MAX_BYTES, encoding=encoding, encoding_key=encoding_key)
    if (count := text.count("\n")) > MAX_ROWS + _SPARE_LINES:
        raise InputError(f"{path}: got {count:,} lines, expected at most {MAX_ROWS:,} rows.")
    lines = text.split("\n")
    longest = max(lines, key=len)
    if len(longest) > _MAX_LINE_LENGTH:
        raise InputError(
            f"{path}, line {lines.index(longest) + 1}: got {len(longest):,} characters, "
            f"expected at most {_MAX_LINE_LENGTH:,} in a line."
        )
    return lines


def read_columns(
    path: Path, lines: list[str], header: Header
) -> tuple[NDArray[np.int64], dict[str, NDArray[Any]], list[str]]:
    """Return each row's line, counted from 1, each column's values, and the links' names.

    `link` becomes indices into those names, `los` booleans, and a column with a unit floats.
    """
    parser = CellParser(path, header.delimiter)
    row_lines: list[NDArray[np.int64]] = []
    parts: dict[str, list[NDArray[Any]]] = {name: [] for name in header.columns}
    for block in _row_blocks(path, lines, header):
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
    return np.concatenate(row_lines), values, list(parser.names)


def _row_blocks(path: Path, lines: list[str], header: Header) -> Iterator[Block]:
    """Yield the rows below the header, without empty rows, comments or a row of units."""
    body = (line + "\n" for line in islice(lines, header.last_line, None))
    if header.delimiter == " ":
        body = (line.replace("\t", " ") for line in body)
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    named_cells = 1 + max(index for index, cell in enumerate(header.cells) if cell.strip())
    key = header.columns[header.required[0]]
    # A stray delimiter could push a value into a last column that is not read, unnoticed.
    # Only if that column is read may rows differ in their number of trailing delimiters.
    may_be_ragged = named_cells - 1 in header.columns.values()
    width = 0
    rows: list[list[str]] = []
    starts: list[int] = []
    end = header.last_line
    try:
        for row in reader:
            line, end = end + 1, header.last_line + reader.line_num
            if end > line and any(_holds_a_row(cell, header) for cell in row):
                raise InputError(
                    f"{path}, line {line}: got a quote that runs on into the next row, "
                    "expected it to close at the end of its cell."
                )
            # A row of the usual width with a number in its key column needs no further check.
            if not len(row) == width == named_cells or not row[key][-1:].isdigit():
                if _is_empty_or_comment(row) or (
                    line == header.last_line + 1 and is_units_row(header, row)
                ):
                    continue
                if len(row) > key and header.layout.column_named(row[key]) == header.required[0]:
                    raise _second_header_error(path, line, header)
                width = width or max(len(row), named_cells)
                if len(row) < named_cells or "".join(row[named_cells:]).strip():
                    raise _cell_count_error(path, line, row, header, named_cells)
                if len(row) != width and not may_be_ragged:
                    raise _cell_count_error(path, line, row, header, width)
            rows.append(row)
            starts.append(line)
            if len(rows) * width >= _BLOCK_CELLS:
                yield _by_column(rows, starts, header)
                rows, starts = [], []
    except csv.Error:
        raise InputError(
            f"{path}, line {end + 1}: got a quote that does not close at the end of its cell, "
            f"in {quoted(lines[end])}."
        ) from None
    if rows:
        yield _by_column(rows, starts, header)


def _by_column(rows: list[list[str]], starts: list[int], header: Header) -> Block:
    return Block(starts, {name: [row[i] for row in rows] for name, i in header.columns.items()})


def _is_empty_or_comment(row: list[str]) -> bool:
    """A row that starts with # is still data if it has numbers, or an error like #N/A."""
    text = "".join(row).strip()
    if text.startswith("#") and not _SPREADSHEET_ERROR.match(text):
        return not any(cell.strip()[-1:].isdigit() for cell in row[2:])
    return not text or (text.startswith("---") and not text.strip("- "))


def _holds_a_row(cell: str, header: Header) -> bool:
    return "\n" in cell and cell.count(header.delimiter) >= len(header.cells) - 1


def _second_header_error(path: Path, line: int, header: Header) -> InputError:
    links = " and give their links different names" if "link" in header.layout.optional else ""
    return InputError(
        f"{path}, line {line}: got a second header, expected one table. When you join tables, "
        f"keep one header{links}."
    )


def _cell_count_error(
    path: Path, line: int, row: list[str], header: Header, width: int
) -> InputError:
    hint = ""
    if len(row) > width and header.delimiter == ",":
        hint = " A cell with a comma in it needs quotes."
    cells = "1 cell" if len(row) == 1 else f"{len(row)} cells"
    return InputError(
        f"{path}, line {line}: got {cells} in {quoted(header.delimiter.join(row))}, "
        f"expected {width}.{hint}"
    )

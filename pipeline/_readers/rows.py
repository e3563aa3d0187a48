"""Splitting the lines below a header into cells, a block of rows at a time."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from bsm_core import InputError
from pipeline._readers.header import Header, is_units_row, quoted

# Small blocks stay in the processor's cache, and give the garbage collector little to walk.
_BLOCK_CELLS = 4096
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")


class Block(NamedTuple):
    """Consecutive rows: the line on which each begins, and the cells of each column read."""

    lines: list[int]
    cells: dict[str, list[str]]


def row_blocks(path: Path, lines: list[str], header: Header) -> Iterator[Block]:
    """Yield the rows below the header in blocks, without empty rows, comments or a row of units.

    It raises an InputError for a wrong number of cells, an open quote or a second header.
    """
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
            if end > line:
                _check_line_breaks(path, line, row, header)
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
    """Gather rows, which begin on the lines `starts`, into a block of columns."""
    return Block(starts, {name: [row[i] for row in rows] for name, i in header.columns.items()})


def _is_empty_or_comment(row: list[str]) -> bool:
    """Whether a row is empty, a line of dashes, or a comment.

    A comment starts with #, but not with an error like #N/A, and no cell of it after the second
    ends in a digit.
    """
    text = "".join(row).strip()
    if text.startswith("#") and not _SPREADSHEET_ERROR.match(text):
        return not any(cell.strip()[-1:].isdigit() for cell in row[2:])
    return not text or (text.startswith("---") and not text.strip("- "))


def _check_line_breaks(path: Path, line: int, row: list[str], header: Header) -> None:
    """Raise an InputError if a quoted cell of several lines has swallowed a whole row."""
    if any("\n" in cell and cell.count(header.delimiter) >= len(header.cells) - 1 for cell in row):
        raise InputError(
            f"{path}, line {line}: got a quote that runs on into the next row, "
            "expected it to close at the end of its cell."
        )


def _second_header_error(path: Path, line: int, header: Header) -> InputError:
    """Build the error for a header that is repeated among the rows."""
    links = " and give their links different names" if "link" in header.layout.optional else ""
    return InputError(
        f"{path}, line {line}: got a second header, expected one table. When you join tables, "
        f"keep one header{links}."
    )


def _cell_count_error(
    path: Path, line: int, row: list[str], header: Header, width: int
) -> InputError:
    """Build the error for a row that does not have `width` cells."""
    hint = ""
    if len(row) > width and header.delimiter == ",":
        hint = " A cell with a comma in it needs quotes."
    return InputError(
        f"{path}, line {line}: got {len(row)} cell{'s' * (len(row) != 1)} in "
        f"{quoted(header.delimiter.join(row))}, expected {width}.{hint}"
    )

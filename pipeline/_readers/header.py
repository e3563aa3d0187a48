"""Finding a table's header, its delimiter and the columns that it names."""

import csv
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from bsm_core import InputError
from bsm_core._settings import nearest
from pipeline._readers.layout import Layout, normalise

SEARCHED_LINES = 200

_DELIMITERS = ",;\t| "
_LINES_IN_A_HEADER = 16
_NUMBERS_ONLY = re.compile(r"[\W\deE]*")
_LONGEST_CELL = 100


class Header(NamedTuple):
    """A table's header, as read with one delimiter and one set of required columns.

    Attributes:
        line, last_line: The header's first and last line in the file, counted from 1.
        cells: The header's cells as they are written.
        columns: The index in `cells` of each column that is read, by the column's name.
    """

    layout: Layout
    required: tuple[str, ...]
    line: int
    last_line: int
    delimiter: str
    cells: list[str]
    columns: dict[str, int]


def quoted(cell: str) -> str:
    """Return a cell in quotes for a message, cut to 40 characters, or the words "an empty cell"."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 40 else cell[:40] + "…") if cell else "an empty cell"


def is_units_row(header: Header, row: list[str]) -> bool:
    """Whether a row only repeats the units that the header's names have."""
    units = {name: row[i] for name, i in header.columns.items() if "_" in name and i < len(row)}
    return bool(units) and all(
        header.layout.column_named(name.rpartition("_")[0] + unit) == name
        for name, unit in units.items()
    )


def find_header(path: Path, lines: list[str], layout: Layout) -> Header:
    """Return the header on the first line that names one of the layout's sets of required columns.

    It raises an InputError if none is within `SEARCHED_LINES`, or a column is doubled or in another
    unit. It warns of unread columns that were probably meant to be read.
    """
    candidates = []
    for header in _candidate_headers(lines, layout):
        if header.columns.keys() >= set(header.required):
            check_columns(path, header)
            _warn_of_unread_columns(path, header)
            return header
        candidates.append(header)
    if candidates and _match_score(best := max(candidates, key=_match_score)) > 2:
        check_columns(path, best)
    first = next((line for line in lines if line.strip()), None)
    found = "an empty file" if first is None else f"a file that begins {quoted(first)}"
    raise InputError(
        f"{path}: got {found}, expected a header with {', '.join(layout.column_sets[0])} "
        f"in the first {SEARCHED_LINES} lines.{layout.advice}"
    )


def _candidate_headers(lines: list[str], layout: Layout) -> Iterator[Header]:
    """Yield each early line as a header, with each delimiter and each set of required columns."""
    for start, line in enumerate(lines[:SEARCHED_LINES]):
        if _NUMBERS_ONLY.fullmatch(line):
            continue
        for delimiter in (d for d in _DELIMITERS if d in line):
            wrapped = (text + "\n" for text in lines[start : start + _LINES_IN_A_HEADER])
            reader = csv.reader(wrapped, delimiter=delimiter, skipinitialspace=True)
            try:
                cells = next(reader)
            except csv.Error:
                continue
            if delimiter == " ":
                cells = _join_units(cells)
            names = [layout.column_named(cell) for cell in cells]
            for required in layout.column_sets:
                read = required + layout.optional
                columns = {name: i for i, name in enumerate(names) if name and name in read}
                place = start + 1, start + reader.line_num
                yield Header(layout, required, *place, delimiter, cells, columns)


def _join_units(words: list[str]) -> list[str]:
    """Rejoin the cells of a header split at spaces, such as `Phi [deg.]` and `Abs(E )[dB ]`."""
    cells: list[str] = []
    for word in words:
        last = cells[-1] if cells and len(cells[-1]) < _LONGEST_CELL else ""
        is_open = last.count("(") + last.count("[") > last.count(")") + last.count("]")
        if last and (is_open or word.startswith(("(", "["))):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _unread_cells(header: Header) -> list[str]:
    """Return the header's cells that are not empty and belong to no column that is read."""
    read = header.columns.values()
    return [cell for i, cell in enumerate(header.cells) if i not in read and normalise(cell)]


def _columns_in_other_units(header: Header) -> dict[str, str]:
    """Map each absent column to the header cell that names its quantity in another unit."""
    absent = (
        name for name in header.required + header.layout.optional if name not in header.columns
    )
    words = [cell for cell in _unread_cells(header) if normalise(cell)[0].isalpha()]
    columns = (header.layout[name] for name in absent)
    return {c.name: cell for c in columns for cell in words if c.is_in_any_unit(cell)}


def _match_score(header: Header) -> int:
    """Score how much a line looks like the header: 2 for each column, 1 for a wrong unit."""
    return 2 * len(header.columns) + len(_columns_in_other_units(header))


def check_columns(path: Path, header: Header) -> None:
    """Raise an InputError for a column that is doubled, in another unit or missing."""
    where, layout = f"{path}, line {header.line}", header.layout
    for index, name in enumerate(map(layout.column_named, header.cells)):
        if name and header.columns.get(name, index) != index and not layout[name].may_repeat:
            raise InputError(
                f"{where}: got {name} in columns {index + 1} and {header.columns[name] + 1}, "
                "expected it once."
            )
    for name, cell in _columns_in_other_units(header).items():
        names = (c.name for c in layout.columns if c.quantity == layout[name].quantity)
        raise InputError(
            f"{where}: got the column {quoted(cell)}, expected {' or '.join(names)}. Units are "
            "never guessed: convert the values if need be, and rename the column."
        )
    if missing := [name for name in header.required if name not in header.columns]:
        hint = nearest(missing[0], map(quoted, _unread_cells(header)))
        raise InputError(
            f"{where}: got no column {' or '.join(missing)}, expected all of "
            f"{', '.join(header.required)}.{hint.replace('Did you mean', f'Is {missing[0]}')}"
            + layout.advice
        )


def _warn_of_unread_columns(path: Path, header: Header) -> None:
    """Warn of each unread column that was probably meant to be read."""
    layout, unread, messages = header.layout, _unread_cells(header), []
    names = filter(None, map(layout.column_named, unread))
    if alternatives := [name for name in names if not layout[name].fallback]:
        preferred = (
            name for name in header.required if not all(name in f for f in layout.column_sets)
        )
        messages.append(
            f"Not read, since there is {' and '.join(preferred)}: {', '.join(alternatives)}."
        )
    for name in (name for name in layout.optional if name not in header.columns):
        if name == "link" and unread:
            messages.append(
                "There is no column link, so all rows are paths of one link. "
                f"Not read: {', '.join(map(quoted, unread[:8]))}."
            )
        elif near_misses := layout[name].near_misses:
            likely = (cell for cell in unread if re.match(near_misses, normalise(cell)))
            messages += [f"{quoted(cell)} is not read. Did you mean {name}?" for cell in likely]
    for message in messages:
        warnings.warn(f"{path}, line {header.line}: {message}", stacklevel=2)

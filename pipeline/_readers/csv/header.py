"""The columns that a kind of table has, how they may be spelled, and finding its header."""

import csv
import re
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

from bsm_core import InputError
from bsm_core._for_pipeline import nearest

SEARCHED_LINES = 200

_UNITS = {
    "db": "db",
    "dbi": "dbi",
    "dbd": "dbd",
    "deg": "deg(?:rees?|s)?",
    "ns": "ns(?:ec)?|nanoseconds?",
}
_OTHER_UNITS = "db(?:m|w|ic)|lin(?:ear)?|m?w|vm?|rad(?:ians?)?|[mnpuμ]?s(?:ec(?:onds?)?)?|m"
_ANY_UNIT = "|".join([*_UNITS.values(), _OTHER_UNITS])
_DELIMITERS = ",;\t| "
_LINES_IN_A_HEADER = 16
_NUMBERS_ONLY = re.compile(r"[\W\deE]*")
_LONGEST_CELL = 100


@dataclass(frozen=True)
class Column:
    """One column that a kind of table may have.

    Attributes:
        name: The column's name. For a column of numbers it ends in the unit, as in `gain_db`.
        quantity: A regular expression for the normalised header cell, without its unit.
        low, high: The range that its numbers must lie in.
        advice: A sentence added to the error for a number out of range.
        near_misses: A regular expression for the start of header cells that are not read, but
            were probably meant to be this column.
        header: A regular expression for the whole normalised cell, if it does not end in the unit.
        fallback: Whether the column is skipped without a warning when a preferred one is there.
        may_repeat: Whether a header may name the column several times.
    """

    name: str
    quantity: str
    low: float = 0.0
    high: float = 1.0
    advice: str = ""
    near_misses: str = ""
    header: str = ""
    fallback: bool = False
    may_repeat: bool = False

    @property
    def unit(self) -> str:
        return self.name.rpartition("_")[2] if "_" in self.name else ""

    @property
    def spelling(self) -> str:
        """A regular expression for the column's normalised header cell, with its unit."""
        if self.header:
            return self.header
        unit = f"(?:in)?(?:{_UNITS[self.unit]}){{1,2}}" if self.unit else ""
        return f"(?:{self.quantity}){unit}"

    def is_in_any_unit(self, cell: str) -> bool:
        """Whether a header cell names this quantity, in whatever unit or in none."""
        pattern = f"(?:{self.quantity})(?:in)?(?:{_ANY_UNIT}){{0,2}}"
        return bool(self.unit and re.fullmatch(pattern, normalise(cell)))


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table.

    Attributes:
        columns: Every column that is recognised.
        column_sets: The alternative sets of required columns, in order of preference. Each
            begins with a column of numbers. A column that is in no set is optional.
        advice: A sentence added to the error for a header that does not fit.
    """

    columns: tuple[Column, ...]
    column_sets: tuple[tuple[str, ...], ...]
    advice: str = ""

    def __getitem__(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)

    @cached_property
    def optional(self) -> tuple[str, ...]:
        return tuple(c.name for c in self.columns if not any(c.name in f for f in self.column_sets))

    def column_named(self, cell: str) -> str | None:
        match = self._spellings.fullmatch(normalise(cell))
        return match.lastgroup if match else None

    @cached_property
    def _spellings(self) -> re.Pattern[str]:
        return re.compile("|".join(f"(?P<{c.name}>{c.spelling})" for c in self.columns))


@lru_cache(maxsize=4096)
def normalise(cell: str) -> str:
    """Keep only lower-case letters and digits: "Phase (°)" gives "phasedeg"."""
    text = unicodedata.normalize("NFKC", cell[:100].replace("°", "deg").replace("º", "deg"))
    return re.sub(r"[\W_]", "", text.casefold())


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
    """Return the header on the first line that names one of the sets of required columns."""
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
            following = (text + "\n" for text in lines[start : start + _LINES_IN_A_HEADER])
            reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True)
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

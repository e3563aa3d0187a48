"""Turning a table's cells into numbers, flags and link names."""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsm_core import InputError
from pipeline._readers.csv.header import Column, quoted

_THOUSAND = 1000  # 1,234 is ambiguous only in a column whose numbers can exceed this

_FLAGS = {
    **dict.fromkeys(("1", "true", "yes", "t", "y", "los", "wahr", "vrai"), True),
    **dict.fromkeys(("0", "false", "no", "f", "n", "nlos", "falsch", "faux"), False),
}
_SUMMARIES = ("total", "totals", "subtotal", "grand total", "sum", "average", "mean")
_FLAG_AS_NUMBER = re.compile(r"\+?([01])(?:[.,]0*)?(?:e[+-]?0+)?")
_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1b\x7f\ufeff\u200b\u200e\u200f\u2060]")
_MINUS_SIGNS = "−–‐‑‒﹣"
_UNIT_SIGNS = {"db": "db", "dbi": "dbi?", "dbd": "dbd?", "deg": "°|deg", "ns": "ns", "linear": ""}
_SUFFIX = {unit: re.compile(f" *({signs})$") for unit, signs in _UNIT_SIGNS.items()}
_MINUS_INFINITY = ("-inf", "-infinity", "-∞")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<group>[ '’.,])[0-9]{3}(?:(?P=group)[0-9]{3})*"
    r"(?P<fraction>(?!(?P=group))[.,][0-9]*)?"
)
_ACCOUNTING = re.compile(r"\(([0-9][^()]*)\)")
_DECIMAL_OR_THOUSANDS = re.compile(r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$", re.MULTILINE)
_THREE_DIGITS = {mark: re.compile(rf"\{mark}[0-9]{{3}}$", re.MULTILINE) for mark in ".,"}
_STAYS_TEXT = re.compile(r"[^\W\d_].*|0|[1-9][0-9]{0,14}", re.DOTALL)


class Block(NamedTuple):
    """Consecutive rows: the line on which each begins, and the cells of each column read."""

    lines: list[int]
    cells: dict[str, list[str]]


class CellParser:
    """Parses one file's blocks of cells, and remembers its link names and decimal marks."""

    def __init__(self, path: Path, delimiter: str) -> None:
        self.names: dict[str, int] = {}
        self._path = path
        self._delimiter = delimiter
        self._link_of_cell: dict[str, int] = {}
        self._commented_row: InputError | None = None
        self._decimal_marks: set[str] = set()
        self._ambiguous: dict[str, InputError] = {}

    def numbers(self, block: Block, column: Column) -> NDArray[np.float64]:
        """Return a column's cells as floats, or raise an InputError for one outside its range.

        Decimal commas and the column's own unit are accepted. A cell like 1,234 is read as 1.234,
        and `check_ambiguities` judges it later.
        """
        cells = block.cells[column.name]
        text = "\n".join(cells)
        if not _has_only_numerals(text, len(cells)):
            text = "\n".join(map(str.strip, cells)).replace("−", "-").replace("–", "-")
            if not _has_only_numerals(text, len(cells)):
                text = "\n".join(_bare_number(cell, column.unit) for cell in cells)
        parts = text.replace(",", ".").split("\n")
        try:
            values = np.fromiter(map(float, parts), float, len(parts))
        except ValueError:
            values = np.array([_float_or_nan(part) for part in parts])
        for row in np.flatnonzero(~((column.low <= values) & (values <= column.high)))[:1]:
            if not np.isfinite(values[row]):
                raise self._cell_error(block, column.name, row, "a number")
            expected = f"a number in [{column.low:g}, {column.high:g}]"
            raise self._cell_error(block, column.name, row, expected, column.advice)
        self._record_decimal_marks(block, column, text)
        return values

    def flags(self, block: Block) -> NDArray[np.bool_]:
        cells = block.cells["los"]
        meaning: dict[str, bool] = {}
        for cell in dict.fromkeys(cells):
            word = clean_text(cell).casefold().removeprefix("'")
            number = _FLAG_AS_NUMBER.fullmatch(word)
            flag = _FLAGS.get(number[1] if number else word)
            if flag is None:
                raise self._cell_error(block, "los", cells.index(cell), "1/0, true/false or yes/no")
            meaning[cell] = flag
        return np.fromiter(map(meaning.__getitem__, cells), bool, len(cells))

    def links(self, block: Block) -> NDArray[np.int64]:
        """Parse the column `link` as indices into `names`, to which new links are added."""
        cells = block.cells["link"]
        for row, cell in enumerate(cells):
            if cell in self._link_of_cell:
                continue
            name = link_name(cell)
            if not name:
                raise self._cell_error(block, "link", row, "a name or a number in every row")
            if cell.strip().casefold() in _SUMMARIES:
                raise self._cell_error(
                    block, "link", row, "a link. Delete the rows that sum up others"
                )
            if cell.startswith("#") and not self._commented_row:
                expected = "no # before a row. Delete the row, or write '# if it is a name"
                self._commented_row = self._cell_error(block, "link", row, expected)
            self._link_of_cell[cell] = self.names.setdefault(name, len(self.names))
        return np.fromiter(map(self._link_of_cell.__getitem__, cells), np.int64, len(cells))

    def check_ambiguities(self) -> None:
        """After the last block, raise an InputError for a cell that the others did not explain.

        That is a number like 1,234 whose mark may separate thousands, or a link that starts with #
        while others do not.
        """
        marks = self._decimal_marks or ({"."} if self._delimiter == "," else set())
        for mark, error in self._ambiguous.items():
            if marks != {mark}:
                raise error
        # If every link begins with #, these are names.
        if self._commented_row and not all(cell[0] == "#" for cell in self._link_of_cell):
            raise self._commented_row

    def _record_decimal_marks(self, block: Block, column: Column, text: str) -> None:
        """Record which of "." and "," is surely a decimal mark, and the first cell like 1,234."""
        for mark in ".,":
            if mark not in text:
                continue
            if column.high <= _THOUSAND:
                self._decimal_marks.add(mark)
            elif mark not in self._ambiguous or mark not in self._decimal_marks:
                possible = _THREE_DIGITS[mark].search(text)  # quicker than the whole pattern
                found = _DECIMAL_OR_THOUSANDS.finditer(text) if possible else ()
                ambiguous = [match for match in found if mark in match[0]]
                if text.count(mark) > len(ambiguous):
                    self._decimal_marks.add(mark)
                if ambiguous and mark not in self._ambiguous:
                    number, row = ambiguous[0][0], text.count("\n", 0, ambiguous[0].start())
                    expected = (
                        f"a number with one reading. Write {number.replace(mark, '')} "
                        f"if '{mark}' separates thousands, or {number}0 if it is the decimal mark"
                    )
                    self._ambiguous[mark] = self._cell_error(block, column.name, row, expected)

    def _cell_error(
        self, block: Block, column: str, row: int | np.intp, expected: str, advice: str = ""
    ) -> InputError:
        return InputError(
            f"{self._path}, line {block.lines[row]}, column {column}: "
            f"got {quoted(block.cells[column][row])}, expected {expected}.{advice}"
        )


def link_name(cell: str) -> str:
    """Return the link name in a cell, without the apostrophe that `link_cell` may have added."""
    name = clean_text(cell)
    return name[1:].lstrip() if name[:1] == "'" and _needs_apostrophe(name[1:]) else name


def link_cell(name: str) -> str:
    """Return a link name as a cell that no spreadsheet takes for a formula or a number."""
    name = clean_text(name)
    return "'" + name if _needs_apostrophe(name) else name


def _needs_apostrophe(name: str) -> bool:
    """Whether a spreadsheet could alter this name, or `read_site` take it for a row of totals."""
    return not _STAYS_TEXT.fullmatch(name) or name.casefold() in _SUMMARIES


def clean_text(cell: str) -> str:
    """Return a cell in Unicode NFC, trimmed, with single spaces and no invisible characters."""
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", cell).split()))


def number_in(text: str) -> float:
    """Return a number without a unit, spelled as in a cell, or NaN if the text holds any more."""
    return _float_or_nan(_bare_number(text, "linear").replace(",", "."))


def _bare_number(cell: str, unit: str) -> str:
    """Strip a number of its unit, typography and thousands separators. Return "" if it is none."""
    if _has_only_numerals(cell, 1):
        return cell
    # NFKC would turn the superscript of 10² into 102, so only full-width forms are mapped.
    text = "".join(
        "-" if c in _MINUS_SIGNS else chr(ord(c) - 0xFEE0) if "！" <= c <= "～" else c
        for c in clean_text(cell)
    )
    text = _SUFFIX[unit].sub("", text.lower().removeprefix("'"))
    if text in _MINUS_INFINITY:
        return "-1e999"
    if negative := _ACCOUNTING.fullmatch(text):
        text = "-" + negative[1]
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped["fraction"] or grouped["group"] not in ".,"):
        text = text.replace(grouped["group"], "")
    return text if _has_only_numerals(text, 1) else ""


def _has_only_numerals(text: str, cells: int) -> bool:
    """Whether `text` is at most `cells` lines of plain numerals, with one kind of decimal mark."""
    foreign = text.encode().translate(None, b"0123456789eE+-.,\n")
    return not foreign and text.count("\n") < cells and not ("," in text and "." in text)


def _float_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan

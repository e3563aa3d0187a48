"""The MSI Planet format: keywords, then the loss along a horizontal and a vertical circle."""

import itertools
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bsm_core import InputError
from bsm_core._for_pipeline import Real
from pipeline._readers.csv import (
    SEARCHED_LINES,
    Block,
    CellParser,
    Column,
    clean_text,
    number_in,
    quoted,
)
from pipeline._readers.patterns.grid import DIPOLE_DBI, Cut, Grid, grid_of_cuts, signed_deg

_SECTION = re.compile(r"(horizontal|vertical)[ ,;:]*(\d{1,9})?", re.IGNORECASE)
_GAIN_LINE = re.compile(r"gain\b(.*)", re.IGNORECASE)
_GAIN_UNIT = re.compile(r"[(\[]?(db[id])[)\]]?")
_NUMBER = re.compile(r"[-+−]?\d+(?:[.,]\d+)?")
_COLUMNS = Column("angle_deg", "", -360, 360), Column("loss_db", "", -1000, 1000)
_DBI_OF_UNIT = {"dbi": 0.0, "dbd": DIPOLE_DBI, "": DIPOLE_DBI}
_OVERSHOOT_DB = 1.0  # a cut may rise a little above the peak that it was scaled to


class _Section(NamedTuple):
    """A HORIZONTAL or VERTICAL section: its heading's line, declared row count and rows."""

    name: str
    line: int
    declared: int | None
    rows: Block


def is_msi(lines: list[str]) -> bool:
    """Whether the file is in the MSI format: an early line heads a section, with numbers below."""
    filled = filter(None, map(_strip_line, lines[:SEARCHED_LINES]))
    pairs = itertools.pairwise(filled)
    return any(_SECTION.fullmatch(line) and _NUMBER.match(below) for line, below in pairs)


def read_msi(path: Path, lines: list[str]) -> tuple[Grid, float | None]:
    """Return the grid of gains in dB relative to the peak, and the peak in dBi or None.

    The file's horizontal angles run clockwise from above, like the grid's azimuth. Its vertical
    ones run downward, so they are negated, and only the half in front is used.
    """
    sections = _split_sections(path, lines)
    if "HORIZONTAL" not in sections:
        raise InputError(f"{path}: got no HORIZONTAL section, expected one.")
    horizontal = _sorted_cut(*_angles_and_gains(path, sections["HORIZONTAL"]))
    vertical = Cut(np.zeros(1), np.zeros(1))
    if "VERTICAL" in sections:
        downward, gain = _angles_and_gains(path, sections["VERTICAL"])
        if not (front := np.abs(downward) <= 90).any():
            raise InputError(f"{path}: got no VERTICAL angle within 90° of 0, the horizon.")
        vertical = _sorted_cut(-downward[front], gain[front])
    else:
        warnings.warn(f"{path} has no VERTICAL section, so it is one cut.", stacklevel=3)
    keywords = lines[: min(section.line for section in sections.values())]
    return grid_of_cuts(path, horizontal, vertical), _peak_dbi(path, keywords)


def _strip_line(line: str) -> str:
    """Remove the quotes and empty cells that a spreadsheet adds to a line."""
    return clean_text(line.replace('"', "")).strip(" ,;")


def _split_sections(path: Path, lines: list[str]) -> dict[str, _Section]:
    sections: dict[str, _Section] = {}
    rows = None
    for number, line in enumerate(map(_strip_line, lines), 1):
        if heading := _SECTION.fullmatch(line):
            if (name := heading[1].upper()) in sections:
                raise InputError(
                    f"{path}, line {number}: got a second {name} section, expected one. Keep one "
                    "frequency and one polarisation."
                )
            rows = Block([], {column.name: [] for column in _COLUMNS})
            sections[name] = _Section(name, number, int(heading[2]) if heading[2] else None, rows)
        elif rows is not None and line and not line.startswith("#"):
            cells = re.split(", | ?; ?| ", line) if " " in line or ";" in line else line.split(",")
            if len(cells) != 2:
                raise InputError(
                    f"{path}, line {number}: got {quoted(line)}, expected an angle and a loss."
                )
            rows.lines.append(number)
            for column, cell in zip(rows.cells.values(), cells, strict=True):
                column.append(cell)
    return sections


def _angles_and_gains(path: Path, section: _Section) -> tuple[Real, Real]:
    """Return a section's angles within ±180°, and its gains in dB relative to the peak."""
    where, count = f"{path}, line {section.line}", len(section.rows.lines)
    wrong_count = InputError(
        f"{where}: got {count} rows under {section.name}, expected "
        f"{section.declared or 'some'}. The file may be cut short."
    )
    if not count:
        raise wrong_count
    angle, loss = (CellParser(path, " ").numbers(section.rows, column) for column in _COLUMNS)
    closing_rows = int(np.ptp(angle) == 360)  # the heading may not count the return to the start
    if section.declared not in (None, count, count - closing_rows):
        raise wrong_count
    if np.unique(angle).size < count:
        values, repeats = np.unique(angle, return_counts=True)
        raise InputError(
            f"{where}: got the angle {values[repeats.argmax()]:g} more than once under "
            f"{section.name}, expected each once."
        )
    if loss.min() < -_OVERSHOOT_DB:
        raise InputError(
            f"{path}, line {section.rows.lines[loss.argmin()]}: got {loss.min():g}, expected a "
            "loss below the peak, which is not negative. If these are gains, subtract them from "
            "the peak."
        )
    return np.asarray(signed_deg(angle), float), -loss


def _sorted_cut(angle_deg: Real, gain_db: Real) -> Cut:
    """Sort a cut by angle, and keep the first gain of an angle that comes twice."""
    angles, first = np.unique(angle_deg, return_index=True)
    return Cut(angles, gain_db[first])


def _peak_dbi(path: Path, keywords: list[str]) -> float | None:
    """Return the GAIN line's value in dBi, or None. The line is in dBd unless it says dBi."""
    for number, line in enumerate(map(_strip_line, keywords), 1):
        if (gain := _GAIN_LINE.fullmatch(line)) and gain[1]:
            unit = "".join(_GAIN_UNIT.findall(text := gain[1].casefold()))
            value = number_in(_GAIN_UNIT.sub(" ", text).strip(" ,;:="))
            if not np.isfinite(value) or unit not in _DBI_OF_UNIT:
                raise InputError(
                    f"{path}, line {number}: got {quoted(line)}, expected GAIN and a number, "
                    "then dBi or dBd."
                )
            return value + _DBI_OF_UNIT[unit]
    return None

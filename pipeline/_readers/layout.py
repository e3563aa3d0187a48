"""The columns that a kind of table has, and the ways in which a header may spell them."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property, lru_cache

UNITS = {
    "db": "db",
    "dbi": "dbi",
    "dbd": "dbd",
    "deg": "deg(?:rees?|s)?",
    "ns": "ns(?:ec)?|nanoseconds?",
}
_OTHER_UNITS = "db(?:m|w|ic)|lin(?:ear)?|m?w|vm?|rad(?:ians?)?|[mnpuμ]?s(?:ec(?:onds?)?)?|m"
_ANY_UNIT = "|".join([*UNITS.values(), _OTHER_UNITS])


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
        """The unit at the end of the column's name, or an empty string."""
        return self.name.rpartition("_")[2] if "_" in self.name else ""

    @property
    def spelling(self) -> str:
        """A regular expression for the column's normalised header cell, with its unit."""
        if self.header:
            return self.header
        unit = f"(?:in)?(?:{UNITS[self.unit]}){{1,2}}" if self.unit else ""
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
        """The names of the columns that are in no required set."""
        return tuple(c.name for c in self.columns if not any(c.name in f for f in self.column_sets))

    def column_named(self, cell: str) -> str | None:
        """Return the name of the column that a header cell spells, or None."""
        match = self._spellings.fullmatch(normalise(cell))
        return match.lastgroup if match else None

    @cached_property
    def _spellings(self) -> re.Pattern[str]:
        """One regular expression for all header cells, with a named group for each column."""
        return re.compile("|".join(f"(?P<{c.name}>{c.spelling})" for c in self.columns))


@lru_cache(maxsize=4096)
def normalise(cell: str) -> str:
    """Reduce a header cell to lower-case letters and digits, with a degree sign as "deg".

    "Phase (°)" gives "phasedeg". Only the first 100 characters count.
    """
    plain = unicodedata.normalize("NFKC", cell[:100].replace("°", "deg").replace("º", "deg"))
    return re.sub(r"[\W_]", "", plain.casefold())

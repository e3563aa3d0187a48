"""The two arrays: their settings, their shapes, and the cells into which a codebook cuts a sector.

A direction is u = cos(el) sin(az) and v = sin(el). A line is the panel with one row.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args

from bsm_core._numerics import ROUNDING
from bsm_core._settings.fields import InputError, Settings, check_types, nearest, setting
from bsm_core._settings.needs import (
    ECHO_HEARD,
    PROTOCOL,
    SIMULATED,
    TAG,
    Need,
    Setup,
    given,
    hears_target,
)
from bsm_core._settings.pattern import ElementPattern

BS_SPACING = 0.5
TAG_SPACING = 0.25
MAX_ELEMENTS = 1024
MAX_SIDE = 512
NAMED_PATTERNS = ("isotropic", "cosine", "tr38901")

_WAVELENGTH = given("link.distance_m", "motion.speed_mps", "protocol.doppler_search_mps")

Side = Literal["bs", "tag"]


@dataclass(frozen=True, kw_only=True)
class Panel:
    """The shape of one end's array, and the sector that it serves.

    Element `row · columns + column` responds with exp(-j2π spacing (column · u + row · v)).
    A codeword's pattern is Σ w exp(-jπ stretch (column · u + row · v)). `stretch` is 1 for the BS,
    and 4 · spacing for the tag's round trip. `vertical_sector` is 0 for a line.
    """

    rows: int = 1
    columns: int
    spacing: float = BS_SPACING
    stretch: float = 1.0
    sector: float = 2.0
    vertical_sector: float = 0.0

    @property
    def elements(self) -> int:
        """Return the number of elements: the paper's M for the BS, and N for the tag."""
        return self.rows * self.columns

    @property
    def narrowest(self) -> float:
        """Return the narrowest beam's horizontal width, in direction cosine."""
        return 2 / (self.stretch * self.columns)

    @property
    def span(self) -> float:
        """Return the width in u in which codewords are centred. Aliases cover the rest."""
        return min(self.sector, 2 / self.stretch)

    @property
    def vertical_span(self) -> float:
        """Return the height in v in which codewords are centred."""
        return min(self.vertical_sector, 2 / self.stretch)

    def vertical_width(self, width: float) -> float:
        """Return the height in v of a beam of this width in u; 0 for a line.

        It is width · columns / rows, so the narrowest is narrowest both ways, up to
        `vertical_span`.
        """
        return min(width * self.columns / self.rows, self.vertical_span)

    def grid(self, width: float) -> tuple[int, int]:
        """Return how many cells a codebook of this width has in v, and how many in u."""
        across = math.ceil(self.span / width * (1 - ROUNDING))
        if self.rows == 1:
            return 1, across
        return math.ceil(self.vertical_span / self.vertical_width(width) * (1 - ROUNDING)), across

    def count(self, width: float) -> int:
        """Return the number of codewords in a codebook of this width.

        >>> Panel(rows=8, columns=8, sector=1.5, vertical_sector=1).count(0.25)
        24
        """
        return math.prod(self.grid(width))


def _uses_carrier_at_rest(setup: Setup) -> bool:
    """Whether the carrier sets a path loss or the target's echo, or may pick a file's pattern."""
    patterns = setup["array.bs_pattern"], setup["array.tag_pattern"]
    has_file = any(name not in NAMED_PATTERNS for name in patterns)
    return bool(setup["link.distance_m"] or hears_target(setup) or has_file)


def _rows_setting(doc: str, *needs: Need) -> Any:
    return setting(1, doc, low=1, high=MAX_SIDE, models=SIMULATED, needs=needs)


def _pattern_setting(whose: str, *needs: Need) -> Any:
    doc = f"Pattern of {whose} element: {', '.join(NAMED_PATTERNS)}, or a file"
    return setting(
        "isotropic", doc, built_in=NAMED_PATTERNS, models=SIMULATED, needs=needs, imperfection=True
    )


@dataclass(frozen=True, kw_only=True)
class ArraySettings(Settings):
    """The BS's and the tag's arrays, each a uniform line or panel.

    `bs_pattern` and `tag_pattern` also take an `ElementPattern`, and then read `"table"`.

    Attributes:
        bs_pattern_table: The user's own pattern for `bs_pattern`, if that is not a named one.
        tag_pattern_table: The same for `tag_pattern`.
    """

    prefix = "array."
    bs_elements: int = setting(
        32,
        "BS antennas M, λ/2 apart",
        low=1,
        high=MAX_ELEMENTS,
        needs=(
            Need(
                lambda s: (
                    s.simulated
                    or s.has_budget
                    or not s.measures("outage")
                    or not s["codebook.bs_width"]
                ),
                "on the paper's outage at a fixed codebook.bs_width and link.snr_db",
            ),
        ),
    )
    tag_elements: int = setting(
        32,
        "Tag elements N",
        low=1,
        high=MAX_ELEMENTS,
        needs=(
            Need(
                lambda s: s.simulated or s.has_budget or s.measures("end_to_end", "ceiling"),
                "on the paper's {measure} at a fixed link.snr_db",
            ),
        ),
    )
    sector: float = setting(
        2.0,
        "Sector width Ω in direction cosine",
        low=1e-3,
        high=2,
        is_width=True,
        needs=(
            Need(
                lambda s: s.simulated or PROTOCOL.holds(s),
                "on the paper's ceiling, which has no directions",
            ),
        ),
    )
    carrier_hz: float = setting(
        28e9,
        "Carrier frequency",
        unit="Hz",
        low=1e6,
        high=1e13,
        needs=(
            Need(lambda s: _WAVELENGTH.holds(s) or _uses_carrier_at_rest(s), _WAVELENGTH.reason),
            Need(lambda s: PROTOCOL.holds(s) or _uses_carrier_at_rest(s), PROTOCOL.reason),
        ),
    )
    bs_rows: int = _rows_setting("The BS antennas lie in this many equal rows")
    tag_rows: int = _rows_setting("The tag's elements lie in this many equal rows", TAG)
    vertical_sector: float = setting(
        1.0,
        "Sector height Ωv in direction cosine",
        low=1e-3,
        high=2,
        is_width=True,
        models=SIMULATED,
        needs=(
            Need(
                lambda s: (s["array.bs_rows"], s["array.tag_rows"]) != (1, 1), "between two lines"
            ),
        ),
    )
    tag_spacing: float = setting(
        TAG_SPACING,
        "Spacing of the tag's elements",
        unit="wavelength",
        low=0.05,
        high=2,
        models=SIMULATED,
        needs=(ECHO_HEARD, TAG),
    )
    bs_pattern: str = _pattern_setting("a BS")
    tag_pattern: str = _pattern_setting("a tag", TAG)
    bs_pattern_table: ElementPattern | None = None
    tag_pattern_table: ElementPattern | None = None

    def __post_init__(self) -> None:
        for end in get_args(Side):
            if isinstance(table := getattr(self, f"{end}_pattern"), ElementPattern):
                object.__setattr__(self, f"{end}_pattern_table", table)
                object.__setattr__(self, f"{end}_pattern", "table")
        super().__post_init__()
        for end in get_args(Side):
            self._check_shape(end)
            self._check_pattern(end)

    @cached_property
    def bs(self) -> Panel:
        """Return the shape of the BS's array."""
        return self._panel(self.bs_elements, self.bs_rows, BS_SPACING, stretch=1.0)

    @cached_property
    def tag(self) -> Panel:
        """Return the shape of the tag's array."""
        spacing = self.tag_spacing
        return self._panel(self.tag_elements, self.tag_rows, spacing, stretch=spacing / TAG_SPACING)

    def pattern(self, end: Side) -> str | ElementPattern:
        """Return the element pattern of the end `"bs"` or `"tag"`: a name, or the user's table."""
        table: ElementPattern | None = getattr(self, f"{end}_pattern_table")
        return table or str(getattr(self, f"{end}_pattern"))

    def _panel(self, elements: int, rows: int, spacing: float, *, stretch: float) -> Panel:
        return Panel(
            rows=rows,
            columns=elements // rows,
            spacing=spacing,
            stretch=stretch,
            sector=self.sector,
            vertical_sector=self.vertical_sector if rows > 1 else 0.0,
        )

    def _check_shape(self, end: Side) -> None:
        elements, rows = getattr(self, f"{end}_elements"), getattr(self, f"{end}_rows")
        if elements % rows:
            raise InputError(
                f"array.{end}_rows: got {rows}, expected a number that divides "
                f"array.{end}_elements = {elements}."
            )
        if elements // rows > MAX_SIDE:
            raise InputError(
                f"array.{end}_elements: got {elements}, expected at most {MAX_SIDE} in a row. "
                f"A panel (array.{end}_rows) may have {MAX_ELEMENTS}."
            )

    def _check_pattern(self, end: Side) -> None:
        """Refuse an unknown pattern, a name with a table, or a table short of the sector."""
        key = f"array.{end}_pattern"
        name, table = getattr(self, f"{end}_pattern"), getattr(self, f"{end}_pattern_table")
        if table is None:
            if name not in NAMED_PATTERNS:
                raise InputError(
                    f"{key}: got {name!r}, expected one of {', '.join(NAMED_PATTERNS)}, or in "
                    f"Python an ElementPattern, as from read_pattern."
                    f"{nearest(name, NAMED_PATTERNS)}"
                )
            return
        check_types(**{f"{key}_table": (table, ElementPattern)})
        if name == NAMED_PATTERNS[0]:  # only the table was given, and a label must not lie
            object.__setattr__(self, f"{end}_pattern", "table")
        elif name in NAMED_PATTERNS:
            raise InputError(f"{key}={name} and {key}_table both choose it: give only one.")
        table.check_covers(key, self.sector, getattr(self, end).vertical_sector)

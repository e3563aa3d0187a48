"""Path tables: a site as a CSV file with one row for each path."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsm_core import InputError, Site
from bsm_core._for_pipeline import RANGES, SPECS, Real
from pipeline._io import replacing, user_path
from pipeline._readers.csv import (
    MAX_BYTES,
    MAX_ROWS,
    Column,
    Layout,
    find_header,
    link_cell,
    link_name,
    quoted,
    read_columns,
    read_lines,
)
from pipeline._readers.values import TYPED_PRECISION, Index, Mask, exceed_radians, look_like_radians

DECIMALS = 9
MAX_PATHS = int(SPECS["channel.paths"].high) + 1  # the scattered paths, and the line of sight
NEGLIGIBLE_DB = RANGES["gain_db"][0]  # the weakest path that a site can hold

_LINE_ANGLES = ("aod_deg", "aoa_deg")
_SPACE_ANGLES = ("aod_az_deg", "aod_el_deg", "aoa_az_deg", "aoa_el_deg")
_SHORTEST_DELAY_NS = 1.0  # 30 cm
_ROWS_AT_ONCE = 10_000
_LOSS_ADVICE = " A path loss of 120 dB is a gain of -120."
_AZIMUTH_ADVICE = (
    " Angles count from the array's broadside. If these do, but run from 0 to 360, subtract 360 "
    "from those above 180. For a ray tracer's world angles, use pipeline.site_from_rays."
)
_BEHIND_ADVICE = (
    f"{_AZIMUTH_ADVICE} Paths behind an array need the columns {', '.join(_SPACE_ANGLES)}."
)
_ZENITH_ADVICE = (
    " Elevation counts upward from the horizon. For an angle from the zenith, write 90 minus it."
)


def _number_column(name: str, quantity: str, advice: str = "", near_misses: str = "") -> Column:
    return Column(name, quantity, *RANGES[name], advice, near_misses)


def _end_angle_columns(end: str, word: str) -> Iterator[Column]:
    """Describe the three angle columns of one end: "aod" ("departure") or "aoa" ("arrival")."""
    yield _number_column(f"{end}_deg", end, _BEHIND_ADVICE)
    parts = ("az", "az(?:i|imuth)?", _AZIMUTH_ADVICE), ("el", "el(?:ev|evation)?", _ZENITH_ADVICE)
    for part, quantity, advice in parts:
        either_order = f"(?:{end}|{word}){quantity}|{quantity}(?:of)?(?:{end}|{word})"
        yield _number_column(f"{end}_{part}_deg", either_order, advice)


_PATHS = Layout(
    (
        Column("link", "link(?:id|name|no|number|index)?"),
        Column("gain_db", "gain", -np.inf, RANGES["gain_db"][1], _LOSS_ADVICE),
        _number_column("phase_deg", "phase"),
        *_end_angle_columns("aod", "departure"),
        *_end_angle_columns("aoa", "arrival"),
        _number_column("delay_ns", "delay", near_misses="delay|tau|toa"),
        Column("los", "(?:is)?(?:los|lineofsight)(?:flag)?", near_misses="n?los(?!s)"),
    ),
    column_sets=tuple(
        ("gain_db", "phase_deg", *angles) for angles in (_LINE_ANGLES, _SPACE_ANGLES)
    ),
)


def read_site(path: str | Path, *, encoding: str | None = None) -> Site:
    """Read a ray-traced site from a path table: a CSV file with one row for each path.

    The columns are those of `Site.from_paths`: `gain_db`, `phase_deg`, either `aod_deg` and
    `aoa_deg` or the four azimuths and elevations, and optionally `link`, `delay_ns` and `los`.
    Numbers that do not fit their unit give a warning. docs/site.md has the spellings.

    Args:
        path: The file, of at most 2,000,000 rows and 256 MiB.
        encoding: A code page, such as "cp1251". UTF-8 and UTF-16 need none.

    Returns:
        The site, for the setting `channel.site`.

    Raises:
        InputError: The file cannot be read with certainty. The message names the line.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "site.csv")
    ...     _ = file.write_text("link,gain_db,phase_deg,aod_deg,aoa_deg\\ndoor,-80,0,30,0\\n")
    ...     site = read_site(file)
    >>> site.names, site.bs_direction.round(6).tolist()
    (('door',), [0.5])
    """
    path = user_path(path)
    lines = read_lines(path, encoding=encoding, encoding_key="channel.encoding")
    line, columns, link_names = read_columns(path, lines, find_header(path, lines, _PATHS))
    del lines  # a million lines outweigh their numbers
    _check_row_count(path, line.size)
    line, columns = _without_negligible_paths(path, line, columns)
    names = np.array(link_names or ["0"], object)
    link_index = columns.pop("link", np.zeros(line.size, np.int64))
    _check_links(path, line, names, link_index, columns.get("los"))
    for message in unit_warnings(columns):
        warnings.warn(f"{path}, column {message}", stacklevel=2)
    return Site.from_paths(link=names[link_index], **columns)


def write_site(site: Site, path: str | Path) -> None:
    """Save a site as a UTF-8 path table, with numbers at full precision.

    A link name that a spreadsheet could take for a formula or alter as a number gets a leading
    apostrophe, which `read_site` removes.

    Args:
        site: The site to save.
        path: The file to write. An existing one is replaced only by a complete table.

    Raises:
        InputError: The file cannot be written, the table would exceed the limits of `read_site`,
            or a link's name is blank or differs from another only in spacing.

    >>> import tempfile
    >>> site = Site.from_paths(gain_db=[-80], phase_deg=[45], aod_deg=[30], aoa_deg=[0])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_site(site, f"{folder}/site.csv")
    ...     read_site(f"{folder}/site.csv") == site
    True
    """
    path = user_path(path)
    _check_row_count(path, site.gain.size)
    columns = _table_columns(site)
    with replacing(path) as draft:
        with draft.open("x", encoding="utf-8", newline="") as file:
            if not all(name.isascii() for name in site.names):
                file.write("\ufeff")  # without the mark, Excel assumes a code page
            file.write(",".join(columns) + "\n")
            file.writelines(",".join(map(str, row)) + "\n" for row in _table_rows(columns))
        if (size := draft.stat().st_size) > MAX_BYTES:
            raise InputError(f"{path}: got {size:,} bytes, expected at most {MAX_BYTES:,}.")


def _without_negligible_paths(
    path: Path, line: Index, columns: dict[str, NDArray[Any]]
) -> tuple[Index, dict[str, NDArray[Any]]]:
    keep = columns["gain_db"] >= NEGLIGIBLE_DB
    if keep.all():
        return line, columns
    if not keep.any():
        raise InputError(f"{path}: got no gain_db of {NEGLIGIBLE_DB:g} or more, expected one.")
    warnings.warn(
        f"{path}, line {line[~keep][0]}: dropped {(~keep).sum()} of {keep.size} paths, whose "
        f"gain_db is below {NEGLIGIBLE_DB:g}.",
        stacklevel=3,
    )
    return line[keep], {name: values[keep] for name, values in columns.items()}


def _check_row_count(path: Path, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{path}: got {rows:,} paths, expected at most {MAX_ROWS:,}.")


def _check_links(
    path: Path,
    line: Index,
    names: NDArray[Any],
    link_index: Index,
    los: Mask | None,
) -> None:
    """Refuse a link with too many paths or two lines of sight, and name the file's line."""
    for link in np.flatnonzero(np.bincount(link_index) > MAX_PATHS)[:1]:
        rows = line[link_index == link]
        raise InputError(
            f"{path}, line {rows[MAX_PATHS]}: got {rows.size} paths in link {quoted(names[link])}, "
            f"expected at most {MAX_PATHS}. The column link tells links apart."
        )
    if los is not None:
        for link in np.flatnonzero(np.bincount(link_index[los]) > 1)[:1]:
            first, second = line[los & (link_index == link)][:2]
            raise InputError(
                f"{path}, line {second}, column los: got a second line-of-sight path in link "
                f"{quoted(names[link])}, after that on line {first}, expected at most one."
            )


def _table_columns(site: Site) -> dict[str, NDArray[Any]]:
    """Return the columns to write. A number is rounded only if it reads back exactly."""
    cells = [link_cell(name) for name in site.names]
    seen = {""}
    for name, read_back in zip(site.names, map(link_name, cells), strict=True):
        if read_back in seen:
            raise InputError(
                f"link {name!r}: expected a name that is not blank, "
                "and that differs from the others by more than spacing."
            )
        seen.add(read_back)
    columns = {"link": np.repeat(np.array(list(map(_quote, cells)), object), site.paths)}

    level = np.clip(20 * np.log10(np.abs(site.gain)), *RANGES["gain_db"])
    phase = np.angle(site.gain, deg=True)
    short_level, short_phase = level.round(DECIMALS), phase.round(DECIMALS)
    same = 10 ** (short_level / 20) * np.exp(1j * np.deg2rad(short_phase)) == site.gain
    columns["gain_db"] = np.where(same, short_level, level)
    columns["phase_deg"] = np.where(same, short_phase, phase)
    columns |= _angle_columns(site)
    if not np.isnan(site.delay_s).any():
        delay = np.clip(site.delay_s * 1e9, *RANGES["delay_ns"])
        short = delay.round(DECIMALS)
        columns["delay_ns"] = np.where(short * 1e-9 == site.delay_s, short, delay)
    if site.flags_los:
        columns["los"] = np.zeros(site.gain.size, np.int8)
        columns["los"][site.first] = site.has_los
    return columns


def _angle_columns(site: Site) -> dict[str, Real]:
    columns = {}
    for end, u, v, forward in (
        ("aod", site.bs_direction, site.bs_vertical, site.bs_forward),
        ("aoa", site.tag_direction, site.tag_vertical, site.tag_forward),
    ):
        if v is None or forward is None:
            angle = np.rad2deg(np.arcsin(u))
            short = angle.round(DECIMALS)
            columns[f"{end}_deg"] = np.where(np.sin(np.deg2rad(short)) == u, short, angle)
        else:
            angles = np.rad2deg([np.arctan2(u, forward), np.arctan2(v, np.hypot(u, forward))])
            short = angles.round(DECIMALS)
            (sin_az, sin_el), (cos_az, cos_el) = (
                np.sin(np.deg2rad(short)),
                np.cos(np.deg2rad(short)),
            )
            same = (cos_el * sin_az == u) & (sin_el == v) & (cos_el * cos_az == forward)
            columns[f"{end}_az_deg"], columns[f"{end}_el_deg"] = np.where(same, short, angles)
    return columns


def _quote(cell: str) -> str:
    """Quote a cell that has any delimiter in it, at which a spreadsheet might split it."""
    return cell if set(cell).isdisjoint(',;|" ') else '"' + cell.replace('"', '""') + '"'


def _table_rows(columns: dict[str, NDArray[Any]]) -> Iterator[tuple[Any, ...]]:
    """Yield the rows as Python values, converting a block at a time to save memory."""
    for start in range(0, columns["link"].size, _ROWS_AT_ONCE):
        block = (column[start : start + _ROWS_AT_ONCE].tolist() for column in columns.values())
        yield from zip(*block, strict=True)


def unit_warnings(columns: Mapping[str, Real]) -> list[str]:
    """Return messages on columns that seem to be in another unit. Each begins with their names."""
    messages = [_gain_warning(columns["gain_db"])]
    if small := _columns_in_radians(columns):
        largest = max(np.abs(columns[name]).max() for name in small)
        messages.append(
            f"{', '.join(small)}: no angle exceeds {largest:.3g}°. If these are radians, "
            "multiply them by 180/π."
        )
    if "delay_ns" in columns and 0 < (longest := columns["delay_ns"].max()) < _SHORTEST_DELAY_NS:
        messages.append(
            f"delay_ns: no delay exceeds {longest:.3g} ns. If these are seconds, multiply them "
            "by 1e9, and if microseconds by 1000."
        )
    return [message for message in messages if message]


def _columns_in_radians(columns: Mapping[str, Real]) -> list[str]:
    angles = [name for name in columns if name.endswith("_deg")]
    small = [name for name in angles if look_like_radians(name, columns[name])]
    if small == angles:
        return small
    # Flat ground and tags that face the BS give small angles, beside others that prove degrees.
    directions = [name for name in angles if name != "phase_deg"]
    faces_bs = "aoa_deg" in columns and abs(columns["aoa_deg"][columns["gain_db"].argmax()]) < 1e-3
    if any(exceed_radians(name, columns[name]) for name in directions) and (
        faces_bs or "aoa_el_deg" in columns
    ):
        small = [name for name in small if name not in directions]
    return [name for name in small if np.ptp(columns[name]) > TYPED_PRECISION]


def _gain_warning(gain_db: Real) -> str:
    low, high = gain_db.min(), gain_db.max()
    span = f"gain_db: the gains run from {low:.4g} to {high:.4g} dB"
    if high > 0 and max(high, -low) <= 1:
        return (
            f"{span}. If they are linear, write 10·log10 of a power, or 20·log10 of an amplitude."
        )
    if high > 0 and low >= 0:
        return (
            f"{span}, and no passive path is above 0. If they are path losses, negate them: "
            "as they are, the weakest path counts as the strongest."
        )
    if high > 0:
        return f"{span}, and no passive path is above 0. They can serve only as relative gains."
    return ""

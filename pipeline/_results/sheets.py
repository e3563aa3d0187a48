"""A result laid out flat: one row for each point, each link, or each entry of a study's arrays."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bsm_core import InputError
from bsm_core._for_pipeline import QUANTITIES, with_interval
from pipeline._plan import spelled
from pipeline._results.contents import (
    ENDS,
    find_quantity,
    fixed_coordinates,
    quantities,
    swept_dims,
)
from pipeline._results.display_names import heading_in_words, setting_in_words
from pipeline._results.formats import NumberCell, csv_bytes

_MOST_SAVED_ROWS = 1_000_000


class Heading(NamedTuple):
    """What a column holds: a variable, and its unit in the dataset.

    `of_link` marks a property of the link, such as its range, which is the same at every point.
    `at` is set where a key lies across the columns: this column's value of it, in words.
    """

    variable: str
    units: str = "1"
    of_link: bool = False
    at: str = ""

    @property
    def in_ms(self) -> bool:
        """Whether the variable is a simulated time, which people read in ms."""
        if self.variable in QUANTITIES:
            return QUANTITIES[self.variable].units == "s"
        return bool(re.fullmatch("time_.+_s", self.variable))

    @property
    def words(self) -> str:
        """The variable in a reader's words, with the unit in which it is shown."""
        return heading_in_words(self.variable, "ms" if self.in_ms else self.units)


@dataclass(frozen=True)
class Sheet:
    """Columns of one shape. `labels` say which row it is, and `values` what was found there."""

    labels: dict[str, NDArray[Any]]
    values: dict[str, NDArray[Any]]
    headings: dict[str, Heading] = field(default_factory=dict)

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        return self.labels | self.values

    def __len__(self) -> int:
        return int(next(iter(self.values.values())).size)

    def heading(self, name: str) -> Heading:
        return self.headings.get(name, Heading(name))

    def without_intervals(self) -> Sheet:
        ends = {name + end for name in self.values for end in ENDS[1:]}
        return replace(self, values={n: v for n, v in self.values.items() if n not in ends})

    def rounded(self, decimals: int) -> Sheet:
        """Return the sheet with its values, but not its labels, rounded to so many decimals.

        A time stays in seconds, and keeps the digits that `rows` shows of it in ms.
        """
        rounded = {  # adding 0 turns -0.0 into 0.0
            name: x.round(decimals + 3 if self.heading(name).units == "s" else decimals) + 0.0
            for name, x in self.values.items()
            if x.dtype.kind == "f"
        }
        return replace(self, values=self.values | rounded)

    def rows(self, *, most: int | None = None, decimals: int | None = None) -> list[list[str]]:
        """Return a header and the first `most` rows as text, with intervals and with times in ms.

        Without `decimals`, each value has as many as suit its size.
        """
        columns = [
            [name, *map(_exact_cell, values.flat[:most].tolist())]
            for name, values in self.labels.items()
        ]
        for name, values in self.without_intervals().values.items():
            parts = [self.values.get(name + end, values).flat[:most] for end in ENDS]
            heading = self.heading(name)
            if heading.in_ms:
                name = name.replace(heading.variable, heading.variable[:-1] + "ms", 1)
                parts = [1e3 * part for part in parts]
            columns.append([name, *_rounded_cells(parts, decimals)])
        return [list(row) for row in zip(*columns, strict=True)]


def _exact_cell(value: Any) -> str:
    """Format a value with all its digits, as a `NumberCell` if it is a number or is missing."""
    if value is None or value != value:
        return NumberCell("-")
    return spelled(value) if isinstance(value, str | bool) else NumberCell(spelled(value))


def _rounded_cells(parts: list[NDArray[Any]], decimals: int | None) -> list[str]:
    """Format a variable's value, low end and high end as one cell for each row."""
    if parts[0].dtype.kind != "f":
        return list(map(_exact_cell, parts[0].tolist()))
    rows = zip(*(part.tolist() for part in parts), strict=True)
    return [NumberCell(with_interval(value, low, high, decimals)) for value, low, high in rows]


def sheet_of(dataset: xr.Dataset, names: Sequence[str]) -> Sheet:
    """Return these variables, which share their dimensions, and their intervals as a sheet.

    Points and links that do not exist get no row. A sheet by link also says where each link is, and
    its columns lose the prefix `link_`.
    """
    dims = list(map(str, dataset[names[0]].dims))
    dims = dims if "link" not in dims else [*(dim for dim in dims if dim != "link"), "link"]
    sizes = {dim: dataset.sizes[dim] for dim in dims}

    def spread(name: str) -> NDArray[Any]:
        variable = dataset[name].variable
        own = variable.transpose(*dims, missing_dims="ignore").to_numpy()
        shape = [variable.sizes.get(dim, 1) for dim in dims]
        return np.broadcast_to(own.reshape(shape), tuple(sizes.values()))

    wanted = [name + end for name in names for end in ENDS if name + end in dataset]
    labels = {name: spread(name) for name in (*fixed_coordinates(dataset), *dims)}
    values = {name: spread(name) for name in wanted}
    exists = np.ones(tuple(sizes.values()), bool)
    if "failed" in dataset and set(swept_dims(dataset)) <= set(dims):
        exists = ~np.isnan(spread("failed").astype(float))  # joined runs can leave holes
        for name, kind in ("trials", int), ("capped", bool), ("failed", bool):
            if name in values and not exists.all():
                values[name] = np.where(exists, values[name], 0).astype(kind)
    if "link" in dims:  # a row says where its link is, and a point has none for another site's
        properties = [str(name) for name in dataset.coords if str(name).startswith("link_")]
        values = {name: spread(name) for name in properties} | values
        bounds = (n for n in map(str, dataset.data_vars) if re.fullmatch("link_.+_high", n))
        exists &= np.any([~np.isnan(spread(name)) for name in bounds], axis=0)
    rows: Any = ... if exists.all() else exists
    short = {name: name.removeprefix("link_") for name in values}
    short |= {name: name for name in (*labels, *values) if short.get(name, name) in labels}
    headings = {
        shown: Heading(
            shown,
            dataset[name].attrs.get("units", "1"),
            of_link=name in values and name in dataset.coords,
        )
        for name, shown in short.items()
    }
    return Sheet(
        {name: column[rows] for name, column in labels.items()},
        {short[name]: column[rows] for name, column in values.items()},
        headings,
    )


def sheets_of(
    dataset: xr.Dataset, chosen: Sequence[str] = (), *, links: bool = False
) -> list[Sheet]:
    """Make one sheet for each set of dimensions among the chosen variables, or among all.

    All means those by link if `links`, else those of the points, or of the study if there are none.
    """
    dims = swept_dims(dataset)
    if links and "link" not in dataset.dims:
        raise InputError("--links: got a result without links, expected one from a traced site.")
    among = [*dims, "link"] if links else None
    names = [find_quantity("--quantity", name, dataset, among) for name in chosen]
    default = quantities(dataset, among or (dims if "failed" in dataset else None))
    groups: dict[frozenset[Any], list[str]] = {}
    for name in dict.fromkeys(names or default):
        groups.setdefault(frozenset(dataset[name].dims), []).append(name)
    if not groups:
        raise InputError("The result holds no variables.")
    return [sheet_of(dataset, group) for group in groups.values()]


def stacked(sheets: Sequence[Sheet]) -> dict[str, NDArray[Any]]:
    """Join the sheets' rows into one table's columns, empty where a sheet lacks them."""
    if len(sheets) == 1:
        return sheets[0].columns
    names = [name for sheet in sheets for name in sheet.labels]
    names += [name for sheet in sheets for name in sheet.values]
    return {
        name: np.concatenate(
            [
                sheet.columns.get(name, np.full(len(sheet), None)).astype(object).ravel()
                for sheet in sheets
            ]
        )
        for name in dict.fromkeys(names)
    }


def csv_files(dataset: xr.Dataset) -> dict[str, bytes]:
    """Return the contents of `result.csv` and, on a site, of `links.csv`, by name.

    `links.csv` is left out, with a warning, if it would have over a million rows.
    """
    files = {"result.csv": csv_bytes(stacked(sheets_of(dataset)))}
    if "link" not in dataset.dims:
        return files
    (links,) = sheets_of(dataset, links=True)
    if len(links) <= _MOST_SAVED_ROWS:
        return files | {"links.csv": csv_bytes(links.columns)}
    warnings.warn(
        f"links.csv is left out, as it would have {len(links):,} rows. "
        "For it, run: bsm table FOLDER --links -o links.csv",
        stacklevel=1,
    )
    return files


def pivoted(sheet: Sheet, dim: str) -> Sheet:
    """Return the sheet with the values of the label `dim` across its columns.

    The columns are named like `p_e2e[protocol=guided]`. A cell that has no point is missing.
    """
    if dim not in sheet.labels:
        raise InputError(
            f"--across: got {dim}, on which {next(iter(sheet.values))} does not depend."
        )
    columns = {name: values.ravel() for name, values in sheet.columns.items()}
    others = [name for name in sheet.labels if name != dim]
    row_numbers: dict[tuple[object, ...], int] = {}
    keys = (tuple(columns[name][n] for name in others) for n in range(len(sheet)))
    row_of = np.array([row_numbers.setdefault(key, len(row_numbers)) for key in keys])
    first = np.unique(row_of, return_index=True)[1]
    at = np.array(list(map(spelled, columns[dim].tolist())))
    if len(set(zip(row_of, at, strict=True))) < len(sheet):
        raise InputError("--across: got a result with a point twice, expected distinct ones.")

    values, headings = {}, dict(sheet.headings)
    for name in sheet.without_intervals().values:
        if sheet.heading(name).of_link:
            values[name] = columns[name][first]
            continue
        for label in dict.fromkeys(at.tolist()):
            wide, chosen = f"{name}[{dim}={label}]", at == label
            words = setting_in_words(dim, sheet.heading(dim).units, label)
            for end in (end for end in ENDS if name + end in columns):
                source = columns[name + end]
                column = np.full(len(first), np.nan if source.dtype.kind == "f" else None)
                column[row_of[chosen]] = source[chosen]
                values[wide + end] = column
                headings[wide + end] = sheet.heading(name + end)._replace(at=words)
    return Sheet({name: columns[name][first] for name in others}, values, headings)

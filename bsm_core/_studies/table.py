"""Labelled arrays, as plain data."""

from typing import Any, NamedTuple


class Column(NamedTuple):
    """Values along named dimensions. A column named after its only dimension is a coordinate."""

    dims: tuple[str, ...]
    values: Any
    long_name: str
    units: str = "1"


Table = dict[str, Column]


def axis(name: str, values: Any, long_name: str, units: str = "1") -> Table:
    """A coordinate."""
    return {name: Column((name,), list(values), long_name, units)}

"""What a study is given, and the labelled arrays that it returns, as plain data."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from bsm_core._numerics import Estimate, Record
from bsm_core._settings import Sampling, Scenario

Cases = dict[str, dict[str, Any]]
"""By a case's name, the settings that it changes, by dotted key."""


class Results(Protocol):
    """What a study reads of a simulated scenario. `kept` is as `sampling.keep` asked."""

    @property
    def estimates(self) -> Mapping[str, Estimate]: ...
    @property
    def kept(self) -> Record: ...


Simulate = Callable[[Sequence[Scenario], Sampling], Sequence[Results]]


class Sweep(NamedTuple):
    """A run's points, in row-major order of the swept dimensions, whose lengths are `sizes`."""

    sizes: dict[str, int]
    scenarios: Sequence[Scenario]
    simulate: Simulate


class Column(NamedTuple):
    """Values along named dimensions. A column named after its only dimension is a coordinate."""

    dims: tuple[str, ...]
    values: Any
    long_name: str
    units: str = "1"


Table = dict[str, Column]


def axis(name: str, values: Any, long_name: str, units: str = "1") -> Table:
    """Return a table that holds one coordinate: the labels of the dimension `name`."""
    return {name: Column((name,), list(values), long_name, units)}


def interval_columns(
    name: str, dims: tuple[str, ...], estimate: Estimate, long_name: str, units: str = "1"
) -> Table:
    """Return an estimate over `dims` as the columns `name`, `name_low` and `name_high`."""
    return {
        name: Column(dims, estimate.value, long_name, units),
        f"{name}_low": Column(dims, estimate.low, "Its 95% interval, low end", units),
        f"{name}_high": Column(dims, estimate.high, "Its 95% interval, high end", units),
    }

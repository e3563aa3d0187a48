"""Defines a plan: the checked points of a run, on the axes of its result."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike, NDArray

from bsm_core import Estimate, InputError, Sampling, Scenario
from bsm_core._for_pipeline import QUANTITIES, check, sweep_notes
from bsm_core._for_pipeline import spelled as spelled

MAX_POINTS = 100_000
MAX_LINK_RESULTS = 5_000_000
_RESULT_NAMES = {*QUANTITIES, "trials", "capped", "failed", "link", "name"}


def without_float_noise(value: Any) -> Any:
    """Round a float to 14 significant digits, which makes 0.1 * 3 and 0.3 one coordinate."""
    return float(f"{value:.14g}") + 0.0 if isinstance(value, float) else value


def short_names(keys: Sequence[str]) -> list[str]:
    """Return the last part of each dotted key, as its name in a dataset.

    If another key or a result variable has that name, it is the whole key with `_` for each dot.
    """
    ends = [key.rpartition(".")[2] for key in keys]
    return [
        end if ends.count(end) == 1 and end not in _RESULT_NAMES else key.replace(".", "_")
        for key, end in zip(keys, ends, strict=True)
    ]


@dataclass(frozen=True)
class Axis:
    """A swept key, or a named list of cases. `changes[i]` is what `labels[i]` sets."""

    key: str
    labels: list[Any]
    changes: list[dict[str, Any]]

    @classmethod
    def over(cls, key: str, values: Sequence[Any]) -> "Axis":
        """Return the axis of one key over these checked values. Refuse none, or a repeat."""
        labels = [without_float_noise(value) for value in values]
        if not labels:
            raise InputError(f"{key}: got no values to sweep, expected at least one.")
        if twice := [label for label, n in Counter(map(spelled, labels)).items() if n > 1]:
            raise InputError(f"{key}: got {twice[0]} twice, expected distinct values.")
        return cls(key, labels, [{key: label} for label in labels])


@dataclass(frozen=True)
class Point:
    """One scenario and its sampling. `label` holds the overrides that tell it from the others."""

    scenario: Scenario
    sampling: Sampling
    label: str = ""

    def settings(self) -> dict[str, Any]:
        """Return the settings of the scenario and of the sampling, by dotted key."""
        sampling = {f"sampling.{name}": value for name, value in vars(self.sampling).items()}
        return self.scenario.flat() | sampling


@dataclass(frozen=True, kw_only=True)
class PointResult:
    """What a point gave. On a site, `by_link` and `link_trials` hold arrays over its links.

    It is `capped` if it reached `sampling.trials` before `sampling.rel_error`. `kept` has, by
    name, an array with a value for each kept trial.
    """

    trials: int = 0
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    by_link: Mapping[str, Estimate] = field(default_factory=dict)
    link_trials: ArrayLike = 0
    capped: bool = False
    failed: bool = False
    kept: Mapping[str, NDArray[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Plan:
    """The points in row-major order of the axes, and the config that gave them."""

    axes: list[Axis]
    points: list[Point]
    config: dict[str, Any] = field(default_factory=dict)

    @property
    def dims(self) -> list[str]:
        """Return each axis's name in the dataset."""
        return short_names([axis.key.removesuffix(".name") for axis in self.axes])

    def changes(self) -> list[dict[str, Any]]:
        """Return, for each point, its label on every axis, by the axis's key."""
        keys, grid = [a.key for a in self.axes], itertools.product(*(a.labels for a in self.axes))
        return [dict(zip(keys, labels, strict=True)) for labels in grid]


def notes_of(plan: Plan, *, for_design: bool = False, descriptions: bool = True) -> list[str]:
    """Return the notes on the points' settings, and on points that must be equal.

    A note may take a short simulation, so this is no method of `Plan`, which figures use.
    """
    points = [(point.scenario, point.sampling) for point in plan.points]
    return sweep_notes(points, plan.changes(), for_design=for_design, descriptions=descriptions)


def expand(
    axes: list[Axis], build: Callable[[Mapping[str, Any]], tuple[Scenario, Sampling]]
) -> list[Point]:
    """Return a checked point for each combination of the axes, the last axis varying fastest.

    `build` makes a point from the values that the axes set. No axes give one point. Raises
    `InputError` for a point that cannot run, or a sweep that is too large.
    """
    count = math.prod(len(axis.labels) for axis in axes)
    if count > MAX_POINTS:
        raise InputError(f"The sweep has {count:,} points, expected at most {MAX_POINTS:,}.")
    for axis in axes:
        if "." not in axis.key and axis.key in _RESULT_NAMES:
            raise InputError(f"sweep.{axis.key}: that is a result's name. Choose another.")
    points = []
    for indices in itertools.product(*(range(len(axis.labels)) for axis in axes)):
        steps = list(zip(axes, indices, strict=True))
        label = " ".join(f"{axis.key}={spelled(axis.labels[i])}" for axis, i in steps)
        try:
            scenario, sampling = build(
                {k: v for axis, i in steps for k, v in axis.changes[i].items()}
            )
            check(scenario)
        except InputError as error:
            raise type(error)(f"{error}\nAt the point {label}" if label else error) from None
        points.append(Point(scenario, sampling, label))
    links = sum(map(len, {p.scenario.channel.site for p in points if p.scenario.channel.site}))
    if links * count > MAX_LINK_RESULTS:
        raise InputError(
            f"The sweep has {count:,} points on {links:,} links, "
            f"expected at most {MAX_LINK_RESULTS:,} results by link."
        )
    return points

"""The values of a key that `design.solve` tries, and a design's success along them.

A *step* is an index into those values. Higher steps are harder.
"""

import bisect
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bsm_core._design.candidates import Candidate, Combination
from bsm_core._design.evaluator import Effort, Evaluator
from bsm_core._settings import POWER_KEYS, SPECS, InputError

_STEP_DB, _STEP_RATIO = 0.1, 1.006
_DECADES_ABOVE_ZERO = 16
"""How far down a scale goes before it jumps to 0: from 10,000 s of feedback to a picosecond."""
_DENSE_DECADES = 6
"""Further below the top of such a scale, a scan takes one value in each decade."""
_NEAR = 10
_STRIDE = 48
"""Steps between the values of a scan: 4.8 dB, or 33%."""


def scale_of(key: str) -> list[float]:
    """List the key's whole range from easy to hard, in steps of 1, 0.1 dB or 0.6%."""
    spec = SPECS[key]
    inner: list[float]
    if spec.kind is int:
        inner = list(range(int(spec.low), int(spec.high)))
    elif spec.unit.startswith("dB"):
        steps = np.arange(math.ceil(spec.low / _STEP_DB), math.floor(spec.high / _STEP_DB) + 1)
        inner = np.round(steps * _STEP_DB, 2).tolist()
    else:
        smallest = spec.low if spec.low > 0 else spec.high / 10**_DECADES_ABOVE_ZERO
        count = math.ceil(math.log(spec.high / smallest, _STEP_RATIO))
        inner = [float(f"{x:.4g}") for x in np.geomspace(smallest, spec.high, count + 1)]
    ends = [] if spec.exclusive else [spec.low, spec.high]
    values = {spec.kind(x) for x in [*ends, *(x for x in inner if spec.low < x < spec.high)]}
    return sorted(values, reverse=spec.harder < 0)


def stand_in(key: str, settings: Mapping[str, object]) -> float:
    """Return a value of the key's scale, as a placeholder; refuse a key that cannot be solved."""
    absolute = settings.get("channel.absolute_gains")
    if key == "link.distance_m" and absolute is True:
        raise InputError(
            "design.solve: got link.distance_m, but each link of this site has its own. Solve for "
            "link.tx_power_dbm, or add channel.absolute_gains=false to move the links."
        )
    missing = SPECS[key].missing(settings.get)
    if key in POWER_KEYS and not absolute and settings.get("link.distance_m") is None:
        missing = "link.distance_m"
    if missing:
        raise InputError(f"design.solve={key} needs more: set {missing} too.")
    values = scale_of(key)
    return min(values) if SPECS[key].kind is int else values[len(values) // 2]


@dataclass
class _Bracket:
    """The search from `start` for the step at which success falls below a level.

    `good` is the hardest step known to pass, and `bad` the easiest beyond it known to fail.
    `margins` holds the success less the level, at each step at which the design could run.
    """

    start: int
    good: int | None = None
    bad: int | None = None
    margins: dict[int, float] = field(default_factory=dict)

    def next_step(self, resolution: int, back: int) -> int | None:
        """Return the step to try next, or None once the edge is bracketed or no step passes."""
        if self.good is None:
            if self.bad is None:
                return self.start
            jump = max(resolution, 2 * (self.start - self.bad))
            easier = max(self.bad - jump, self.start - back, 0)
            return easier if easier < self.bad else None
        if self.bad is None:
            return self.good + max(resolution, 2 * (self.good - self.start))
        enough = resolution if self.bad in self.margins else 1
        return (self.good + self.bad) // 2 if self.bad - self.good > enough else None

    def record(self, step: int, margin: float | None) -> None:
        """Store a step's success less the level. None says that the design cannot run there."""
        if margin is not None:
            self.margins[step] = margin
        if margin is not None and margin >= 0:
            self.good = step
        else:
            self.bad = step

    def edge(self) -> int | None:
        """Interpolate the last step that passes. None if no step did."""
        if self.good is None or self.bad is None or self.bad not in self.margins:
            return self.good
        above, below = self.margins[self.good], self.margins[self.bad]
        share = above / (above - below)
        return min(self.good + round(share * (self.bad - self.good)), self.bad - 1)


class Scale:
    """Moves designs along the values of the solved key."""

    def __init__(self, evaluator: Evaluator, key: str, combinations: Sequence[Combination]) -> None:
        self.evaluator, self.key, self.values = evaluator, key, scale_of(key)
        self.is_count = SPECS[key].kind is int
        if self.is_count:  # few counts fit an array, and a search must not end at the gaps
            self.values = [x for x in self.values if any(c.changed({key: x}) for c in combinations)]
        self.stride = max(min(_STRIDE, len(self.values) // 8), 1)
        self.near = 1 if self.is_count else _NEAR
        """The steps over which the best design stays the best."""

    def scanned_steps(self) -> list[int]:
        """Return the steps of a scan, from easy to hard: both ends, and a stride apart between."""
        spec, count, dense_from = SPECS[self.key], len(self.values), 0
        if self.is_count:  # a third apart, as for other keys
            places = np.geomspace(1, count, 1 + math.ceil(math.log(count, 4 / 3)))
            return sorted({round(place) - 1 for place in places})
        if spec.low == 0 and not spec.unit.startswith("dB"):
            dense_from = bisect.bisect(self.values, spec.high / 10**_DENSE_DECADES)
        sparse = range(0, dense_from, round(math.log(10, _STEP_RATIO)))
        return sorted({*sparse, *range(dense_from, count, self.stride), count - 1})

    def step_of(self, candidate: Candidate) -> int:
        return self.values.index(candidate.combination.scenario.get(self.key))

    def at(self, candidate: Candidate, step: int) -> Candidate | None:
        """Return the candidate with the key at `values[step]`; None if no such one can run."""
        if not 0 <= step < len(self.values):
            return None
        return candidate.changed({self.key: self.values[step]})

    def edges(
        self,
        candidates: Iterable[Candidate],
        level: float,
        effort: Effort,
        *,
        seed: int | None = None,
        resolution: int,
        back: int = 0,
    ) -> dict[Candidate, int | None]:
        """Find, for each candidate, the hardest nearby step at which its success reaches `level`.

        The last `resolution` steps are interpolated. A candidate that fails where it stands is
        tried up to `back` steps easier, and gets None if it fails there too. All advance together,
        so that they are simulated in parallel.
        """
        resolution = 1 if self.is_count else resolution
        brackets = {candidate: _Bracket(self.step_of(candidate)) for candidate in candidates}
        while True:
            tried = [
                (bracket, step, self.at(candidate, step))
                for candidate, bracket in brackets.items()
                if (step := bracket.next_step(resolution, back)) is not None
            ]
            if not tried:
                return {candidate: bracket.edge() for candidate, bracket in brackets.items()}
            valid = [moved for *_, moved in tried if moved]
            results = self.evaluator.compare_to_level(level, valid, effort, seed)
            for bracket, step, moved in tried:
                result = results[moved] if moved else None
                runs = result and not result.assessment.ruled_out_by
                bracket.record(step, result.value - level if result and runs else None)

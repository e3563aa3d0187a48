"""Candidate designs, and the evaluator that simulates them with more and more trials."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

from bsm_core._design.assessment import Assessment
from bsm_core._design.widths import (
    BS_WIDTH,
    TAG_WIDTH,
    bs_beams,
    bs_widths,
    tag_widths,
    with_widths,
)
from bsm_core._estimate import Simulate
from bsm_core._report import check
from bsm_core._settings import InputError, Sampling, Scenario
from bsm_core._trials import shard_size

_THREE_SIGMAS = 1.6
"""In half-widths of the 95% interval: about three standard errors."""


class Effort(Enum):
    """The trials of a stage: `sampling.trials` over a divisor, but at least a given number."""

    SCREENING = 400, 256
    COARSE = 100, 256
    FINE = 12, 256
    FINALISTS = 3, 256
    FULL = 1, 1
    SURVEY = 100, 1024
    """For the points of a curve, and the first look at a tuned value."""
    PAIRED = 12, 8192
    """For small differences between designs on the same draws."""
    DECISIVE = 1, 32768
    """For a limit. This alone may exceed `sampling.trials`, by a factor of up to four."""


@dataclass(frozen=True)
class Combination:
    """One value for each key of `design.search`, and the scenario that they give.

    `number` is its place in the search. `changes` holds what a solve or the tuning has set on top
    of `choices`, and `tunable` the keys that the tuning may set.
    """

    number: int
    choices: Mapping[str, object] = field(compare=False)
    scenario: Scenario = field(compare=False)
    fewest_beams: int = 1
    tunable: tuple[str, ...] = ()
    changes: frozenset[tuple[str, object]] = frozenset()

    def changed(self, changes: Mapping[str, object]) -> "Combination | None":
        """Return the combination with these keys changed, or None if that cannot run."""
        try:
            scenario = self.scenario.replace(changes)
            check(scenario)
        except InputError:
            return None
        merged = frozenset({**dict(self.changes), **changes}.items())
        return replace(self, scenario=scenario, changes=merged)

    @cached_property
    def bs_widths(self) -> list[float]:
        """The BS widths that give at least `fewest_beams` beams, narrowest first."""
        widths = bs_widths(self.scenario)
        return [width for width in widths if bs_beams(self.scenario, width) >= self.fewest_beams]

    @cached_property
    def tag_widths(self) -> list[float]:
        """The tag widths to choose among, narrowest first."""
        return tag_widths(self.scenario)

    def grid(self, bs: Iterable[float], tag: Sequence[float]) -> list["Candidate"]:
        return [Candidate(self, bs_width, tag_width) for bs_width in bs for tag_width in tag]


class Candidate(NamedTuple):
    """One possible design: a combination at a pair of widths."""

    combination: Combination
    bs_width: float
    tag_width: float

    @property
    def scenario(self) -> Scenario:
        return with_widths(self.combination.scenario, self.bs_width, self.tag_width)

    @property
    def beams(self) -> int:
        return bs_beams(self.combination.scenario, self.bs_width)

    def changed(self, changes: Mapping[str, Any]) -> "Candidate | None":
        """Return the candidate with these keys or widths changed, or None if that cannot run."""
        others = dict(changes)
        widths = others.pop(BS_WIDTH, self.bs_width), others.pop(TAG_WIDTH, self.tag_width)
        combination = self.combination.changed(others)
        return Candidate(combination, *widths) if combination else None


class Evaluation(NamedTuple):
    """A candidate's simulated result, and the seed of its draws."""

    candidate: Candidate
    assessment: Assessment
    seed: int

    @property
    def value(self) -> float:
        return float(self.assessment.success.value)

    @property
    def at_most(self) -> float:
        """The success plus about three standard errors."""
        return self.value + _THREE_SIGMAS * (float(self.assessment.success.high) - self.value)

    @property
    def at_least(self) -> float:
        """The success less about three standard errors."""
        return self.value - _THREE_SIGMAS * (self.value - float(self.assessment.success.low))

    @property
    def merit(self) -> tuple[float, float]:
        """The sort key (success, mean locked SNR in dB or -inf without one). Higher is better."""
        snr_db = self.assessment.mean("locked_snr_db")
        return self.value, -math.inf if math.isnan(snr_db) else snr_db


class Evaluator:
    """Simulates candidates, and remembers the results.

    All choices are made on the draws of `sampling.seed`, so comparisons are paired.
    """

    def __init__(
        self, scenario: Scenario, criterion: str, sampling: Sampling, run: Simulate
    ) -> None:
        self.criterion, self.p_req = criterion, scenario.protocol.p_req
        self._sampling, self._run = replace(sampling, rel_error=None), run
        self._shard = shard_size(scenario)
        self._known: dict[tuple[Candidate, int, int], Evaluation] = {}
        self._fresh_seeds = 0

    def trials(self, effort: Effort) -> int:
        """Return the trials. A partial effort takes whole shards, for later stages to reuse."""
        divisor, fewest = effort.value
        trials = max(self._sampling.trials // divisor, fewest)
        if divisor > 1 and trials > self._shard:
            trials -= trials % self._shard
        return min(trials, self._sampling.trials * (4 if effort is Effort.DECISIVE else 1))

    def fresh_seed(self) -> int:
        """Return a new seed at each call, whose draws have had no part in any choice so far."""
        self._fresh_seeds += 1
        return (self._sampling.seed + 2**62 + self._fresh_seeds) % 2**63

    def assess(self, scenarios: Sequence[Scenario], trials: int, seed: int) -> list[Assessment]:
        """Simulate the scenarios on the same draws, without the cache."""
        if not scenarios:
            return []
        results = self._run(scenarios, replace(self._sampling, trials=trials, seed=seed))
        return [
            Assessment(x, self.criterion, dict(r.estimates), trials, r.by_link.get(self.criterion))
            for x, r in zip(scenarios, results, strict=True)
        ]

    def rank(
        self, candidates: Iterable[Candidate], effort: Effort, seed: int | None = None
    ) -> list[Evaluation]:
        """Evaluate each distinct candidate, and return the results by merit, best first."""
        trials, seed = self.trials(effort), self._sampling.seed if seed is None else seed
        distinct = list(dict.fromkeys(candidates))
        new = [c for c in distinct if (c, trials, seed) not in self._known]
        assessments = self.assess([candidate.scenario for candidate in new], trials, seed)
        for candidate, assessment in zip(new, assessments, strict=True):
            if seed == self._sampling.seed:  # never reported, and a large site would fill memory
                assessment = replace(assessment, by_link=None)
            self._known[candidate, trials, seed] = Evaluation(candidate, assessment, seed)
        results = [self._known[candidate, trials, seed] for candidate in distinct]
        return sorted(results, key=lambda result: result.merit, reverse=True)

    def compare_to_level(
        self, level: float, candidates: Iterable[Candidate], effort: Effort, seed: int | None = None
    ) -> dict[Candidate, Evaluation]:
        """Evaluate each candidate with as few trials as tell on which side of `level` it lies.

        One that stays within three standard errors of the level gets the trials of `effort`.
        """
        smaller = Effort.COARSE, Effort.SURVEY, Effort.PAIRED, Effort.FINALISTS
        stages = [stage for stage in smaller if 2 * self.trials(stage) <= self.trials(effort)]
        results: dict[Candidate, Evaluation] = {}
        for stage in *sorted(stages, key=self.trials), effort:
            ranked = self.rank(candidates, stage, seed)
            results |= {result.candidate: result for result in ranked}
            candidates = [r.candidate for r in ranked if r.at_least < level <= r.at_most]
        return results

    def confirm(self, candidate: Candidate, seed: int | None = None) -> Evaluation:
        """Evaluate a candidate with all the trials, on new draws or on those of `seed`."""
        return self.rank([candidate], Effort.FULL, self.fresh_seed() if seed is None else seed)[0]

    def known(self, combination: Combination) -> list[Evaluation]:
        """Return this combination's cached results on `sampling.seed`, at any effort."""
        seed = self._sampling.seed
        return [
            r
            for r in self._known.values()
            if r.candidate.combination == combination and r.seed == seed
        ]

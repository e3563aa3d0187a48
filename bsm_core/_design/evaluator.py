"""The evaluator, which simulates candidates with more and more trials.

A candidate's success is the lower of that in motion and that at rest. It counts as 0 if the
candidate breaks `protocol.p_fa` without a tag, or needs more than `hardware.bs_beam_slots`.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from enum import Enum
from functools import cache
from typing import NamedTuple

from bsm_core._design.assessment import Assessment
from bsm_core._design.candidates import Candidate, Combination
from bsm_core._design.tag_free import TagFreeWatch
from bsm_core._estimate import Simulate
from bsm_core._numerics import Estimate
from bsm_core._settings import Sampling, Scenario, for_one_tag
from bsm_core._trials import shard_size

_AT_REST = {"motion.speed_mps": 0.0, "motion.turn_deg_s": 0.0}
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


_VERIFYING = Effort.FULL, Effort.DECISIVE


class Evaluation(NamedTuple):
    """A candidate's simulated result, and the seed of its draws."""

    candidate: Candidate
    assessment: Assessment
    seed: int

    @property
    def success(self) -> Estimate:
        return Estimate(0, 0, 0) if self.assessment.ruled_out_by else self.assessment.worst

    @property
    def value(self) -> float:
        return float(self.success.value)

    @property
    def at_most(self) -> float:
        """The success plus about three standard errors."""
        return self.value + _THREE_SIGMAS * (float(self.success.high) - self.value)

    @property
    def at_least(self) -> float:
        """The success less about three standard errors."""
        return self.value - _THREE_SIGMAS * (self.value - float(self.success.low))

    @property
    def merit(self) -> tuple[float, float, float]:
        """The sort key: success, then that of one tag among several, then the locked SNR."""
        assessment = self.assessment
        if assessment.ruled_out_by:  # behind any that is not, and the nearest first
            return -assessment.excess, 0, 0
        each, snr_db = 0.0, assessment.mean("locked_snr_db")
        if assessment.criterion == "p_all":
            each = assessment.mean(for_one_tag("p_all", assessment.scenario))
        return self.value, each, -math.inf if math.isnan(snr_db) else snr_db


class Evaluator:
    """Simulates candidates, and remembers the results.

    All choices are made on the draws of `sampling.seed`, so comparisons are paired.
    """

    def __init__(
        self, scenario: Scenario, criterion: str, sampling: Sampling, run: Simulate
    ) -> None:
        self.criterion, self.p_req = criterion, scenario.protocol.p_req
        self.by_width = for_one_tag(criterion, scenario) != "p_link"
        """Whether the narrowest feasible BS beam wins, and not the highest success."""
        self._sampling, self._run = replace(sampling, rel_error=None), run
        self._shard = shard_size(scenario)
        self._known: dict[tuple[Candidate, int, int], Evaluation] = {}
        self._simulated: dict[tuple[Candidate, int, int], Assessment] = {}
        self._tag_free = TagFreeWatch(self._sampling, run)
        self._parked = cache(_parked)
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
        distinct = list(dict.fromkeys(candidates))
        while True:
            ranked = self._ranked(distinct, effort, seed)
            if not self._watched(ranked[:1], effort, seed):
                return ranked

    def _watched(self, results: Iterable[Evaluation], effort: Effort, seed: int | None) -> bool:
        """Where results can decide the design, watch them thoroughly. Tell if that was new."""
        chooses = seed is None and effort not in (Effort.SCREENING, Effort.COARSE)
        decides = chooses or effort in _VERIFYING
        return decides and self._tag_free.watch((r.candidate for r in results), thorough=True)

    def _ranked(
        self, candidates: Sequence[Candidate], effort: Effort, seed: int | None
    ) -> list[Evaluation]:
        trials, seed = self.trials(effort), self._sampling.seed if seed is None else seed
        both = dict.fromkeys([*candidates, *filter(None, map(self._parked, candidates))])
        new = [c for c in both if (c, trials, seed) not in self._simulated]
        assessments = self.assess([candidate.scenario for candidate in new], trials, seed)
        for candidate, assessment in zip(new, assessments, strict=True):
            if seed == self._sampling.seed:  # never reported, and a large site would fill memory
                assessment = replace(assessment, by_link=None)
            self._simulated[candidate, trials, seed] = assessment
        self._tag_free.watch(candidates, thorough=False)
        for candidate in candidates:
            parked = self._parked(candidate)
            assessment = replace(
                self._simulated[candidate, trials, seed],
                parked=self._simulated[parked, trials, seed] if parked else None,
                false_triggers=self._tag_free.rate(candidate),
                stored_codewords=candidate.stored_codewords(recount=effort in _VERIFYING),
            )
            self._known[candidate, trials, seed] = Evaluation(candidate, assessment, seed)
        results = [self._known[candidate, trials, seed] for candidate in candidates]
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
            going = list(dict.fromkeys(candidates))
            ranked = self._ranked(going, stage, seed)
            sure = (r for r in ranked if (r.value if stage is effort else r.at_least) >= level)
            if self._watched(sure, effort, seed):
                ranked = self._ranked(going, stage, seed)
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

    def ruled_out(self) -> list[Evaluation]:
        return [r for r in self._known.values() if r.assessment.ruled_out_by]


def _parked(candidate: Candidate) -> Candidate | None:
    """Return the candidate with its tag at rest, or None if that does not move anyway."""
    moves = any(map(candidate.combination.scenario.get, _AT_REST))
    return candidate.changed(_AT_REST) if moves else None

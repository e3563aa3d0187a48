"""`design.solve`: the hardest value of one key at which some design meets the requirement.

Success need not fall as the link gets harder: more SNR can hurt `blind`. So the key's whole range
is scanned, and only the hardest stretch that is feasible is then followed to its edge. One set of
draws chooses the design, a second places its limit, and a third gives the figure that is reported.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bsm_core._design.candidates import Candidate, Combination
from bsm_core._design.ceiling import ceilings
from bsm_core._design.evaluator import Effort, Evaluation, Evaluator
from bsm_core._design.scale import Scale
from bsm_core._design.tuning import Tuner, starting_candidates, without_idle_values
from bsm_core._design.width_search import best, coarse_search, few_widths
from bsm_core._numerics import Estimate
from bsm_core._radio import snr_by_link
from bsm_core._settings import LIMIT_SIGMAS

_SNR_RANGE_DB = -80, 100
"""The scan leaves out values at which the SNR per sample lies beyond these."""
_GAIN_OF_SEARCH = 0.15
"""How far the best design's success may exceed that of the scan's few."""
_ROUNDS = 3
_RESOLUTION, _ROUGH_RESOLUTION = 4, 8
"""The steps across which an edge is interpolated: for the limit, and on the way to it."""
_EASIER = 0, 1 / 4, 1 / 2, 1, 2, 3, 5
_HARDER = (1 / 4, 1 / 2, 1), (3 / 2, 2), (3, 4), (6, 8), (12, 16), (24, 32)
"""A curve's points, in strides from the design. Harder groups follow until success is gone."""
_GONE, _LARGEST_DROP = 0.03, 0.15


@dataclass(frozen=True)
class Limit:
    """The answer of `design.solve`. Values are in the key's own unit.

    Attributes:
        key: The solved key.
        value: Its hardest value at which the design is confirmed, or None if there is none.
        fails_at: The next harder value, at which the design no longer clears the requirement by
            the margin of a limit. None if the key has no harder value.
        curve: The design's success by the key's value, from the plateau through the cliff.
        ceiling: `p_ceiling` at the same values, if the design is judged by `p_link`.
        breaks_p_fa_at: The curve's values at which the design clearly breaks `protocol.p_fa`.
        flat: Whether success hardly rises on the easy side of the limit. More trials would then
            move the limit much.
    """

    key: str
    value: float | None
    fails_at: float | None
    curve: dict[float, Estimate]
    ceiling: dict[float, Estimate] = field(default_factory=dict)
    flat: bool = False
    breaks_p_fa_at: tuple[float, ...] = ()


class Solver:
    """Finds one key's limit over these combinations. The value that they hold is not used."""

    def __init__(
        self,
        scale: Scale,
        combinations: Sequence[Combination],
        tuner: Tuner | None,
        say: Callable[[str], None],
    ) -> None:
        self.scale, self.combinations, self.tuner, self.say = scale, combinations, tuner, say
        self.evaluator = scale.evaluator
        self.level = level_of_a_limit(self.evaluator)

    def solve(self) -> tuple[Limit, Evaluation]:
        """Return the limit, without its curves, and the design there on fresh draws.

        Without a limit, that is the best design at any value.
        """
        scale, evaluator = self.scale, self.evaluator
        candidate, seed = without_idle_values(self._farthest_design()), evaluator.fresh_seed()
        self.say(f"Placing the limit near {self._value(candidate)} ...")
        results = evaluator.compare_to_level(self.level, [candidate], Effort.DECISIVE, seed)
        there = results[candidate]
        back = 2 * scale.stride if there.value + _GAIN_OF_SEARCH / 5 >= evaluator.p_req else 0
        for level in self.level, level_of_a_limit(evaluator, LIMIT_SIGMAS + 3):
            step = scale.edges(
                [candidate], level, Effort.DECISIVE, seed=seed, resolution=_RESOLUTION, back=back
            )[candidate]
            if step is None or not (at_limit := scale.at(candidate, step)):
                break
            self.say(f"Verifying the design at {self._value(at_limit)} ...")
            result = evaluator.rank([at_limit], Effort.DECISIVE, evaluator.fresh_seed())[0]
            if result.assessment.feasible:
                fails_at = scale.values[step + 1] if scale.at(candidate, step + 1) else None
                return Limit(scale.key, scale.values[step], fails_at, {}), result
        result = evaluator.confirm(candidate)
        too_close = result.assessment.feasible or there.value >= _hopeless_below(evaluator)
        assessment = replace(result.assessment, too_close=too_close)
        return Limit(scale.key, None, None, {}), result._replace(assessment=assessment)

    def combinations_at(self, step: int) -> list[Combination]:
        """Give the combinations this step's value, and drop those that cannot run with it."""
        change = {self.scale.key: self.scale.values[step]}
        return list(filter(None, (each.changed(change) for each in self.combinations)))

    def _farthest_design(self) -> Candidate:
        """Return the design that passes at the hardest value, set to it, or else the best found."""
        step = self._start(self._scan())
        for _ in range(2):
            start, step = step, self._edge(self._quick_design(step), back=0) or step
            if step - start <= self.scale.stride // 2:
                break
        found: list[Candidate] = []
        for _ in range(_ROUNDS):
            self.say(f"Choosing a design at {self.scale.key}={self.scale.values[step]:g} ...")
            candidate = self._full_design(step)
            edge = self._edge(candidate, back=self.scale.stride)
            if edge is None:
                break
            found += filter(None, [self.scale.at(candidate, edge)])
            if abs(edge - step) > self.scale.near:
                step = edge
            elif edge >= step and self._falls_steeply(candidate, edge + self.scale.near):
                step = edge + self.scale.near
            else:
                break
        return max(found, key=self.scale.step_of, default=candidate)

    def _falls_steeply(self, candidate: Candidate, step: int) -> bool:
        """Whether to choose again at this step. Before a cliff all succeed, and none stands out."""
        if not (beyond := self.scale.at(candidate, step)):
            return False
        is_gone = self.evaluator.rank([beyond], Effort.SCREENING)[0].value < self.level / 2
        return is_gone or self.scale.is_count

    def _quick_design(self, step: int) -> Candidate:
        """Return a good design at this step of the solved key, from few trials."""
        if self.tuner:
            self.say(f"Tuning at {self.scale.key}={self.scale.values[step]:g} ...")
            return self.tuner.best(self.combinations_at(step), Effort.SURVEY)
        return coarse_search(self.evaluator, self.combinations_at(step))[0].candidate

    def _full_design(self, step: int) -> Candidate:
        if self.tuner:
            return self.tuner.best(self.combinations_at(step), Effort.PAIRED)
        return best(self.evaluator, self.combinations_at(step))

    def _edge(self, candidate: Candidate, *, back: int) -> int | None:
        """Return roughly the hardest nearby step at which the candidate reaches `level`."""
        return self.scale.edges(
            [candidate], self.level, Effort.PAIRED, resolution=_ROUGH_RESOLUTION, back=back
        )[candidate]

    def _value(self, candidate: Candidate) -> str:
        return f"{self.scale.key}={candidate.scenario.get(self.scale.key):g}"

    def _scan(self) -> dict[int, float]:
        """Return the best success of a few designs by step, from easy to hard."""
        self.say(f"Scanning {self.scale.key} ...")
        steps, p_req = self.scale.scanned_steps(), self.evaluator.p_req
        valid = {step: found for step in steps if (found := self.combinations_at(step))}
        usable = {step: found for step, found in valid.items() if _has_usable_snr(found[0])}
        few = starting_candidates if self.tuner else few_widths
        seen: dict[int, list[float]] = {each.number: [] for each in self.combinations}
        leaders: dict[int, Candidate] = {}
        scanned = {}
        for step, combinations in (usable or valid).items():
            going = [each for each in combinations if not _has_collapsed(seen[each.number])]
            # Where the last step's leader still passes, the others can tell nothing more.
            kept = (self.scale.at(leaders[x.number], step) for x in going if x.number in leaders)
            results = self.evaluator.rank(filter(None, kept), Effort.SCREENING)
            passed = {r.candidate.combination.number for r in results if r.value >= p_req}
            others = [c for x in going if x.number not in passed for c in few(x)]
            results = self.evaluator.rank(
                [*(r.candidate for r in results), *others], Effort.SCREENING
            )
            for number in (each.number for each in going):
                own = next(r for r in results if r.candidate.combination.number == number)
                leaders[number] = own.candidate
                seen[number].append(own.value)
            if results:
                scanned[step] = results[0].value
        return scanned

    def _start(self, scanned: dict[int, float]) -> int:
        """Find the hardest scanned step with a feasible design, or else that of the best success.

        Going from hard to easy, fewer steps are searched once success has stopped rising.
        """
        p_req, top = self.evaluator.p_req, max(scanned, key=lambda step: (scanned[step], step))
        searched: list[Evaluation] = []
        setbacks = 0
        for step in sorted(scanned, reverse=True):
            if scanned[step] < min(p_req, scanned[top]) - _GAIN_OF_SEARCH:
                continue
            if step != top and (setbacks >= 4 or (setbacks >= 2 and scanned[step] < p_req)):
                continue
            leader = self._quick_design(step)
            result = self.evaluator.compare_to_level(self.level, [leader], Effort.PAIRED)[leader]
            if result.value >= self.level:
                return step
            result = self.evaluator.rank([leader], Effort.PAIRED)[0]
            setbacks += any(earlier.value >= result.value for earlier in searched)
            searched.append(result)
        return self._peak_near(_hardest_of_the_best(searched).candidate)

    def _peak_near(self, candidate: Candidate) -> int:
        """Return the step, within a stride of the candidate's, at which it does best."""
        for reach in self.scale.stride // 2, self.scale.stride // 4:
            step = self.scale.step_of(candidate)
            moved = (self.scale.at(candidate, at) for at in (step, step + reach, step - reach))
            candidate = self.evaluator.rank(filter(None, moved), Effort.PAIRED)[0].candidate
        return self.scale.step_of(candidate)


def level_of_a_limit(evaluator: Evaluator, sigmas: float = LIMIT_SIGMAS) -> float:
    """Return the success that a limit must show: `p_req` plus `sigmas` standard errors."""
    p_req = evaluator.p_req
    return min(
        p_req + sigmas * math.sqrt(p_req * (1 - p_req) / evaluator.trials(Effort.DECISIVE)), 1
    )


def _hopeless_below(evaluator: Evaluator) -> float:
    """Return the success under which the best design found shows that none is feasible.

    It lies a little below `p_req`: that design was chosen with few trials, so the very best may
    beat it by their error.
    """
    p_req, trials = evaluator.p_req, evaluator.trials(Effort.FINALISTS)
    error_of_choice = 2 * math.sqrt(p_req * (1 - p_req) / trials)
    return p_req - max(level_of_a_limit(evaluator) - p_req, error_of_choice)


def _hardest_of_the_best(results: list[Evaluation]) -> Evaluation:
    """Of results from hard to easy, return the first within one standard error of the best."""
    top = max(results, key=lambda result: result.value)
    one_sigma = (top.value - top.at_least) / 3
    return next(result for result in results if result.value >= top.value - one_sigma)


def _has_usable_snr(combination: Combination) -> bool:
    snr = np.median(snr_by_link(combination.scenario))
    return bool(10 ** (_SNR_RANGE_DB[0] / 10) <= snr <= 10 ** (_SNR_RANGE_DB[1] / 10))


def _has_collapsed(successes: list[float]) -> bool:
    return (
        len(successes) > 2 and max(successes[-2:]) < max(successes) / 20 and max(successes) > 0.02
    )


def with_curves(limit: Limit, scale: Scale, chosen: Evaluation) -> Limit:
    """Return a copy of the limit with `curve`, `flat` and, under `p_link`, `ceiling` simulated."""
    evaluator, start = scale.evaluator, scale.step_of(chosen.candidate)
    points: dict[int, Evaluation] = {}

    def add(steps: Iterable[float]) -> None:
        within = (min(max(round(step), 0), len(scale.values) - 1) for step in steps)
        moved = (scale.at(chosen.candidate, step) for step in within)
        for result in evaluator.rank(filter(None, moved), Effort.SURVEY, chosen.seed):
            points[scale.step_of(result.candidate)] = result

    add(start - strides * scale.stride for strides in _EASIER)
    for group in _HARDER:
        add(start + strides * scale.stride for strides in group)
        if points[max(points)].value < _GONE:
            break
    for _ in range(2):
        pairs = list(itertools.pairwise(sorted(points)))
        add((a + b) / 2 for a, b in pairs if abs(points[a].value - points[b].value) > _LARGEST_DROP)

    by_value = dict(sorted((scale.values[step], points[step].assessment) for step in points))
    ceiling = {}
    if evaluator.criterion == "p_link":
        scenarios = [assessment.scenario for assessment in by_value.values()]
        reached = ceilings(evaluator, scenarios, Effort.COARSE, chosen.seed)
        ceiling = dict(zip(by_value, reached, strict=True))
    return replace(
        limit,
        curve={value: assessment.worst for value, assessment in by_value.items()},
        breaks_p_fa_at=tuple(at for at, x in by_value.items() if x.ruled_out_by == "protocol.p_fa"),
        ceiling=ceiling,
        flat=limit.fails_at is not None and _is_flat(scale, chosen.candidate, chosen.seed),
    )


def _is_flat(scale: Scale, candidate: Candidate, seed: int) -> bool:
    """Tell whether easing the solved key by a stride hardly changes the success."""
    evaluator = scale.evaluator
    if not (easier := scale.at(candidate, scale.step_of(candidate) - scale.stride)):
        return False
    here, there = evaluator.assess(
        [candidate.scenario, easier.scenario], evaluator.trials(Effort.PAIRED), seed
    )
    return bool(abs(there.success.value - here.success.value) < (1 - evaluator.p_req) / 10)

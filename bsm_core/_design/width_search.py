"""Searches over combinations and widths: for the best success, or the narrowest feasible beam.

Many candidates get a few trials each, and only those that can still win get more.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from bsm_core._design.assessment import Assessment
from bsm_core._design.candidates import Candidate, Combination
from bsm_core._design.evaluator import Effort, Evaluation, Evaluator
from bsm_core._design.widths import thinned

_COARSE_BS, _COARSE_TAG, _FINE_BS = 2.0, 1.6, 1.15
"""Ratios between neighbouring widths."""
_COMBINATIONS_REFINED = 4
_TAGS_CARRIED = 3
_DIP = 0.05
"""How far the best success between two coarse BS widths may exceed that at both."""


def coarse_grid(combination: Combination) -> list[Candidate]:
    """Return a candidate for each pair of about six BS widths and about six tag widths."""
    bs = thinned(combination.bs_widths, _COARSE_BS)
    tag = thinned(combination.tag_widths, _COARSE_TAG)
    return combination.grid(bs, tag)


def few_widths(combination: Combination) -> list[Candidate]:
    """Make five candidates that span the widths. The first two have a broad tag beam."""
    bs, tag = combination.bs_widths, combination.tag_widths
    middle = min(bs, key=lambda width: abs(math.log(width**2 / (bs[0] * bs[-1]))))
    broad = combination.grid([bs[0], middle, bs[-1]], [tag[2 * len(tag) // 3]])
    return broad + combination.grid([bs[0], middle], [tag[len(tag) // 4]])


def coarse_search(evaluator: Evaluator, combinations: Sequence[Combination]) -> list[Evaluation]:
    """Search the widths of all combinations with few trials, and return the leaders, best first."""
    grid = [candidate for combination in combinations for candidate in coarse_grid(combination)]
    candidates = _best_of_each(_contenders(evaluator.rank(grid, Effort.SCREENING)), 4)
    leaders = _best_of_each(_contenders(evaluator.rank(candidates, Effort.COARSE)), 1)
    for combination, bs_width, tag_width in leaders[:_COMBINATIONS_REFINED]:
        row = combination.grid([bs_width], combination.tag_widths)
        candidates += row + combination.grid(thinned(combination.bs_widths, _FINE_BS), [tag_width])
    return evaluator.rank(candidates, Effort.COARSE)


def best(evaluator: Evaluator, combinations: Sequence[Combination]) -> Candidate:
    ranked = _contenders(coarse_search(evaluator, combinations))
    candidates = [result.candidate for result in ranked[:6]] + _best_of_each(ranked, 1)[:6]
    leader = evaluator.rank(candidates, Effort.FINE)[0].candidate
    return best_of(evaluator, candidates + neighbours(leader))


def best_of(evaluator: Evaluator, candidates: Iterable[Candidate]) -> Candidate:
    """Pick the best of a few candidates, with more trials for the leaders if they are close."""
    ranked = _contenders(evaluator.rank(candidates, Effort.FINE))
    if len(ranked) > 1:
        ranked = evaluator.rank([result.candidate for result in ranked[:3]], Effort.FINALISTS)
    return ranked[0].candidate


def narrowest(evaluator: Evaluator, combinations: Sequence[Combination]) -> Evaluation | None:
    """Return the feasible design with the most BS beams, as confirmed on fresh draws, or None."""
    rows: dict[int, list[tuple[Combination, float]]] = {}
    for combination in combinations:
        for candidate in combination.grid(combination.bs_widths, combination.tag_widths[:1]):
            rows.setdefault(candidate.beams, []).append((combination, candidate.bs_width))
    for beams in sorted(rows, reverse=True):
        candidates = [
            c
            for combination, width in rows[beams]
            for c in _promising_tag_widths(evaluator, combination, width)
        ]
        if (winner := _best_if_feasible(evaluator, candidates)) and (
            confirmed := evaluator.confirm(winner)
        ).assessment.feasible:
            return confirmed
    return None


def _promising_tag_widths(
    evaluator: Evaluator, combination: Combination, bs_width: float
) -> list[Candidate]:
    """Pair this BS width with the tag widths that do best beside it, unless all fall far short."""
    coarse = thinned(combination.bs_widths, _COARSE_BS)
    sides = max(w for w in coarse if w <= bs_width), min(w for w in coarse if w >= bs_width)
    leaders = []
    for side in sides:
        screened = _contenders(
            evaluator.rank(combination.grid([side], combination.tag_widths), Effort.SCREENING)
        )
        if screened[0].at_most + _DIP >= evaluator.p_req:
            row = evaluator.rank([result.candidate for result in screened[:8]], Effort.COARSE)
            leaders += row[: _TAGS_CARRIED + (side == bs_width)]
    if all(result.at_most + _DIP < evaluator.p_req for result in leaders):
        return []
    return combination.grid([bs_width], [result.candidate.tag_width for result in leaders])


def _best_if_feasible(evaluator: Evaluator, candidates: list[Candidate]) -> Candidate | None:
    for effort, survivors in (
        (Effort.COARSE, 4),
        (Effort.FINE, 2),
        (Effort.FINALISTS, 1),
        (Effort.FULL, 1),
    ):
        hopeful = [
            r for r in evaluator.rank(candidates, effort) if r.success.high >= evaluator.p_req
        ]
        if not hopeful:
            return None
        if survivors == 1 and hopeful[0].assessment.feasible:
            return hopeful[0].candidate
        candidates = [result.candidate for result in hopeful[:survivors]]
    return None


def _contenders(ranked: list[Evaluation]) -> list[Evaluation]:
    """Keep the results of a best-first ranking within about three standard errors of its leader."""
    return [result for result in ranked if result.at_most >= ranked[0].value]


def _best_of_each(ranked: Iterable[Evaluation], count: int) -> list[Candidate]:
    """Take the first `count` candidates of each combination, the leading combination's first."""
    by_combination: dict[Combination, list[Candidate]] = {}
    for result in ranked:
        by_combination.setdefault(result.candidate.combination, []).append(result.candidate)
    return [candidate for found in by_combination.values() for candidate in found[:count]]


def neighbours(candidate: Candidate) -> list[Candidate]:
    combination, bs_width, tag_width = candidate

    def beside(widths: list[float], width: float) -> list[float]:
        at = widths.index(width)
        return widths[max(at - 1, 0) : at + 2]

    column = combination.grid(beside(combination.bs_widths, bs_width), [tag_width])
    return column + combination.grid([bs_width], beside(combination.tag_widths, tag_width))


@dataclass(frozen=True)
class Rival:
    """A combination of `design.search` that lost.

    Attributes:
        choices: Its value of each searched key.
        assessment: How it fares at its best widths.
        margin: Its success less the winner's, on the same draws.
    """

    choices: Mapping[str, object]
    assessment: Assessment
    margin: float


def rivals_of(
    evaluator: Evaluator, combinations: Sequence[Combination], chosen: Evaluation
) -> list[Rival]:
    """Return the combinations that lost, best first, each simulated on the winner's draws.

    Each has the best widths tried for it. If the winner is feasible and not judged by `p_link`,
    only those nearest to its number of BS beams count.
    """
    winner, others = chosen.candidate, []
    by_width = evaluator.by_width and chosen.assessment.feasible
    for combination in combinations:
        if combination.number != winner.combination.number:
            seen = evaluator.known(combination)
            seen = seen or evaluator.rank(coarse_grid(combination), Effort.SCREENING)
            if by_width:
                gap = min(abs(r.candidate.beams - winner.beams) for r in seen)
                seen = [r for r in seen if abs(r.candidate.beams - winner.beams) == gap]
            others.append(max(seen, key=lambda r: r.at_least).candidate)
    if not others:
        return []
    results = evaluator.rank([winner, *others], Effort.FINE, chosen.seed)
    level = next(result.value for result in results if result.candidate == winner)
    return [
        Rival(result.candidate.combination.choices, result.assessment, result.value - level)
        for result in results
        if result.candidate != winner
    ]

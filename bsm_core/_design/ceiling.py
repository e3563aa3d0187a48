"""The ceiling of a design's link: what perfect, instant alignment would give on a grid of beams."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bsm_core._design.evaluator import Effort, Evaluation, Evaluator
from bsm_core._numerics import Estimate
from bsm_core._settings import SPECS, Panel, Scenario

_LARGEST_SHORTFALL_DB, _RESOLUTION_DB = 128.0, 0.25
_FINER = 8, 4, 2
"""The oversamplings to try where a grid falls short: the first with at most `_MOST_PAIRS`."""
_MOST_PAIRS = 2**20
_PAIRS_A_FIGURE, _PAIRS_A_POINT = 2**26, 2**24
"""A failing trial tries most pairs of beams, so a large grid gets fewer trials. These are the
trials times the pairs for a reported ceiling, and for one point of a curve or of a bisection."""
_FEWEST_TRIALS = 128


@dataclass(frozen=True)
class Ceiling:
    """How often some pair of narrowest beams on one grid reaches the required SNR.

    Attributes:
        p_ceiling: That probability, with its 95% interval.
        shortfall_db: The locked SNR that the link lacks on this grid to reach `protocol.p_req`.
            It is 0 if it lacks none, and infinite where no SNR would do.
        oversampling: The `codebook.oversampling` of the grid.
        finer: Where there is a shortfall, the ceiling on a finer grid, unless that is too large.
    """

    p_ceiling: Estimate
    shortfall_db: float
    oversampling: int = 1
    finer: "Ceiling | None" = None


def ceilings(
    evaluator: Evaluator,
    scenarios: Sequence[Scenario],
    effort: Effort,
    seed: int,
    pairs: int = _PAIRS_A_POINT,
) -> list[Estimate]:
    """Return `p_ceiling` for scenarios that share a beam grid, trying about `pairs` beam pairs."""
    measured = [scenario.replace({"measure": "ceiling"}) for scenario in scenarios]
    affordable = max(
        pairs // _pairs(scenarios[0], scenarios[0].codebook.oversampling), _FEWEST_TRIALS
    )
    results = evaluator.assess(measured, min(evaluator.trials(effort), affordable), seed)
    return [result.estimates["p_ceiling"] for result in results]


def _axes(panel: Panel) -> int:
    return (panel.rows > 1) + (panel.columns > 1)


def _pairs(scenario: Scenario, oversampling: int) -> int:
    """Count the (BS, tag) pairs of narrowest beams on the grid."""
    panels = scenario.array.bs, scenario.array.tag
    return int(math.prod(x.count(x.narrowest) * oversampling ** _axes(x) for x in panels))


def ceiling_of(evaluator: Evaluator, chosen: Evaluation) -> Ceiling | None:
    """Return the design's ceiling on its own draws, or None without a required SNR."""
    scenario = chosen.assessment.scenario
    if scenario.link.required_snr_db is None:
        return None
    ceiling = _on_its_grid(evaluator, scenario, chosen.seed)
    if ceiling.shortfall_db:
        finer_grids = (x for x in _FINER if x > ceiling.oversampling)
        for oversampling in (x for x in finer_grids if _pairs(scenario, x) <= _MOST_PAIRS):
            if finer := chosen.candidate.changed({"codebook.oversampling": oversampling}):
                return replace(ceiling, finer=_on_its_grid(evaluator, finer.scenario, chosen.seed))
    return ceiling


def _on_its_grid(evaluator: Evaluator, scenario: Scenario, seed: int) -> Ceiling:
    """Return the ceiling at the scenario's own oversampling, with the dB that the link lacks."""
    key, oversampling = "link.required_snr_db", scenario.codebook.oversampling

    def suffices(less_db: float) -> bool:
        easier = scenario.replace({key: max(scenario.get(key) - less_db, SPECS[key].low)})
        return bool(ceilings(evaluator, [easier], Effort.FINE, seed)[0].value >= evaluator.p_req)

    (ceiling,) = ceilings(evaluator, [scenario], Effort.PAIRED, seed, _PAIRS_A_FIGURE)
    if ceiling.high >= evaluator.p_req:
        return Ceiling(ceiling, 0.0, oversampling)
    short, enough = 0.0, _LARGEST_SHORTFALL_DB
    if not suffices(enough):
        return Ceiling(ceiling, math.inf, oversampling)
    while enough - short > _RESOLUTION_DB:
        middle = (short + enough) / 2
        short, enough = (short, middle) if suffices(middle) else (middle, enough)
    return Ceiling(ceiling, enough, oversampling)

"""What limits a design: the cost of each imperfection, of the time limits and of the beam grid."""

from dataclasses import dataclass

from bsm_core._design.evaluator import Candidate, Effort, Evaluation, Evaluator
from bsm_core._design.limit import level_of_a_limit
from bsm_core._design.scale import Scale
from bsm_core._design.tuning import OVERSAMPLING, starting_candidates
from bsm_core._design.width_search import coarse_search
from bsm_core._report import ALL_TOGETHER, COST_NAMES
from bsm_core._settings import Scenario, idle_settings, imperfections

COHERENCE, DEADLINE = "protocol.mean_coherence_s", "protocol.deadline_s"
_LONGER, _FINER = 4, 4
"""A lifted time limit becomes this many times as long, and a lifted grid this oversampled."""
_RESOLUTION = 8
"""The steps across which a limit without a flaw is interpolated: 0.8 dB, or 5%."""
_FAR = 10
"""A limit that moves by more steps than this may want other widths."""

_Switches = dict[str, dict[str, object]]


@dataclass(frozen=True)
class Cost:
    """What a design gains, on the same draws, once one thing that limits it is taken away.

    Attributes:
        label: The key of that thing, or `all of them`.
        changes: The settings that take it away.
        success: The gain in the criterion's probability.
        locked_snr_db: The gain in the mean locked SNR, in dB.
        trials: The trials behind those two.
        limit: For a solve, the solved key's limit after the changes, in its own unit. It is None
            if there is still no limit.
    """

    label: str
    changes: dict[str, object]
    success: float
    locked_snr_db: float
    trials: int
    limit: float | None = None

    @property
    def name(self) -> str:
        """What the report calls the thing: its key, or words for a time limit or the grid."""
        return COST_NAMES.get(self.label, self.label)


def costs_of(
    evaluator: Evaluator, chosen: Evaluation, scale: Scale | None
) -> tuple[list[Cost], list[Cost]]:
    """Return the costs of the imperfections, and then those of the time limits and the beam grid.

    Each list has the largest first: by the new limit if a solve gives `scale`, else by success.
    Several imperfections can hide each other, so their list ends with all of them together.
    """
    scenario = chosen.assessment.scenario
    flaws, constraints = imperfections(scenario), _constraints(scenario)
    if len(flaws) > 1:
        flaws[ALL_TOGETHER] = {key: x for changes in flaws.values() for key, x in changes.items()}
    switches = flaws | constraints
    without = {label: c for label, x in switches.items() if (c := chosen.candidate.changed(x))}
    effort = Effort.PAIRED if scale else Effort.FINALISTS
    ranked = evaluator.rank([chosen.candidate, *without.values()], effort, chosen.seed)
    results = {result.candidate: result for result in ranked}
    base = results[chosen.candidate]
    limits = {}
    if scale:
        movable = {label: c for label, c in without.items() if scale.key not in switches[label]}
        level = base.value if chosen.assessment.feasible else level_of_a_limit(evaluator)
        passing = {
            label: candidate
            for label, candidate in movable.items()
            if chosen.assessment.feasible or results[candidate].at_least >= evaluator.p_req
        }
        limits = _limits(scale, passing, level, chosen.seed)

    def cost(label: str) -> Cost:
        off = results[without[label]]
        snr_db = off.assessment.mean("locked_snr_db") - base.assessment.mean("locked_snr_db")
        limit = scale.values[limits[label]] if scale and label in limits else None
        trials = base.assessment.trials
        return Cost(label, switches[label], off.value - base.value, snr_db, trials, limit)

    costs = sorted(
        map(cost, without),
        key=lambda x: (x.label == ALL_TOGETHER, -limits.get(x.label, -1), -x.success),
    )
    return [x for x in costs if x.label in flaws], [x for x in costs if x.label in constraints]


def gain_of_tuning(evaluator: Evaluator, chosen: Evaluation) -> float:
    """Return the success that the tuning's best start clearly adds, or 0."""
    combination, bs_width, tag_width = chosen.candidate
    starts = starting_candidates(combination)
    starts += [Candidate(start.combination, bs_width, tag_width) for start in starts]
    if evaluator.criterion != "p_link":  # a broader BS beam is then no better design
        starts = [start._replace(bs_width=bs_width) for start in starts]
    leader = evaluator.rank(starts, Effort.COARSE)[0].candidate
    ours, tuned = (
        evaluator.rank([candidate], Effort.PAIRED, chosen.seed)[0]
        for candidate in (chosen.candidate, leader)
    )
    return tuned.value - ours.value if tuned.at_least > ours.value else 0.0


def _constraints(scenario: Scenario) -> _Switches:
    """Return the changes that lift the coherence time, the deadline and the beam grid, by key.

    An attempt needs one time limit, so the last gives way to a deadline four times as long. The
    grid is oversampled by 4. What is not set, is as fine already or has no effect is left out.
    """
    coherence_s, deadline_s = scenario.protocol.mean_coherence_s, scenario.protocol.deadline_s
    found: _Switches = {}
    if coherence_s is not None:
        found[COHERENCE] = {COHERENCE: None}
        if deadline_s is None:
            found[COHERENCE][DEADLINE] = _LONGER * coherence_s
    if deadline_s is not None:
        found[DEADLINE] = {DEADLINE: None if coherence_s else _LONGER * deadline_s}
    if scenario.codebook.oversampling < _FINER and OVERSAMPLING not in idle_settings(scenario):
        found[OVERSAMPLING] = {OVERSAMPLING: _FINER}
    return found


def _limits(
    scale: Scale, candidates: dict[str, Candidate], level: float, seed: int
) -> dict[str, int]:
    """Return, by label, the index in `scale.values` where a candidate's success falls to `level`.

    Widths trade gain for time, so they are chosen again where lifting a time limit gains much.
    """
    steps = _steps_at_level(scale, list(candidates.values()), level, seed)
    found = {label: steps[candidate] for label, candidate in candidates.items()}
    for label in (label for label in (COHERENCE, DEADLINE) if label in found):
        moved = scale.at(candidates[label], found[label])
        if moved and found[label] > scale.step_of(candidates[label]) + _FAR:
            again = coarse_search(scale.evaluator, [moved.combination])[0].candidate
            found[label] = _steps_at_level(scale, [again], level, seed)[again]
    return found


def _steps_at_level(
    scale: Scale, candidates: list[Candidate], level: float, seed: int
) -> dict[Candidate, int]:
    """Return the step at which each candidate's success falls to `level`, or else its own step."""
    edges = scale.edges(candidates, level, Effort.PAIRED, seed=seed, resolution=_RESOLUTION)
    return {c: scale.step_of(c) if edge is None else edge for c, edge in edges.items()}

"""What a design gains without each thing that limits it, and loses if an assumption is wrong.

Every row gets a few trials on the design's own draws. Only those that can still reach the top three
get more.
"""

import math
from dataclasses import dataclass, replace

from bsm_core._design.candidates import Candidate
from bsm_core._design.evaluator import Effort, Evaluation, Evaluator
from bsm_core._design.limit import level_of_a_limit
from bsm_core._design.scale import Scale
from bsm_core._design.tuning import OVERSAMPLING, starting_candidates
from bsm_core._design.width_search import coarse_search
from bsm_core._report import ALL_TOGETHER, COST_NAMES, TOP
from bsm_core._settings import Scenario, idle_settings, imperfections, traits_of

COHERENCE, DEADLINE = "protocol.mean_coherence_s", "protocol.deadline_s"
_LONGER, _FINER = 4, 4
"""A lifted time limit becomes this many times as long, and a lifted grid this oversampled."""
_RESOLUTION = 8
"""The steps across which a row's limit is interpolated: 0.8 dB, or 5%."""
_CHANCE = 0.025
"""About two standard errors of the difference between two rows, on their first trials."""
_STRIDES_BACK = 8
"""How much easier a limit may lie under a wrong assumption: 38 dB, or a factor of 10."""

_Switches = dict[str, dict[str, object]]


@dataclass(frozen=True)
class Cost:
    """What a design gains, on the same draws, once one thing changes. A loss is negative.

    Attributes:
        label: The key of that thing, or `all of them`.
        changes: The settings that change it.
        success: The gain in the criterion's probability.
        locked_snr_db: The gain in the mean locked SNR, in dB.
        trials: The trials behind those two.
        limit: For a solve, the solved key's limit after the changes, in its own unit. It is None
            if none was found.
        probability: The criterion's probability after the changes, or 0 if they rule it out.
        ruled_out_by: The key that the design then breaks, such as `protocol.p_fa`, if any.
    """

    label: str
    changes: dict[str, object]
    success: float
    locked_snr_db: float
    trials: int
    limit: float | None = None
    probability: float = math.nan
    ruled_out_by: str | None = None

    @property
    def name(self) -> str:
        """What the report calls the thing: its key, or words for a time limit or the grid."""
        return COST_NAMES.get(self.label, self.label)


class Variants:
    """Compares the chosen design with variants of it. A solve gives `scale`."""

    def __init__(self, evaluator: Evaluator, chosen: Evaluation, scale: Scale | None) -> None:
        self.evaluator, self.chosen, self.scale = evaluator, chosen, scale
        self.scenario = chosen.assessment.scenario
        self._at_limit: dict[str, Candidate] = {}
        """By label, where the first look left a row, so that the second goes on from there."""

    def costs(self, tuned: bool) -> tuple[list[Cost], list[Cost]]:
        """Return the costs of the imperfections, and then those of the time limits and the grid.

        Each list has the largest first: by the new limit in a solve, else by success. Several
        imperfections can hide each other, so their list ends with all of them together.
        """
        flaws, constraints = imperfections(self.scenario), _constraints(self.scenario)
        if tuned and OVERSAMPLING in self.chosen.candidate.combination.tunable:
            constraints.pop(OVERSAMPLING, None)
        if len(flaws) > 1:
            flaws[ALL_TOGETHER] = {key: x for each in flaws.values() for key, x in each.items()}
        costs = self._gains(flaws | constraints, Effort.SURVEY)
        effort = Effort.PAIRED if self.scale else Effort.FINALISTS
        if self.evaluator.trials(effort) > self.evaluator.trials(Effort.SURVEY):
            rows = [x for x in costs if x.label != ALL_TOGETHER]
            leaders = rows[:TOP] + [x for x in rows[TOP:] if self._is_close(x, rows[TOP - 1])][:1]
            switches = {x.label: x.changes for x in leaders}
            costs = self._gains(switches, effort) + [x for x in costs if x.label not in switches]
        costs.sort(key=lambda x: (x.label != ALL_TOGETHER, *self._merit(x)), reverse=True)
        return [x for x in costs if x.label in flaws], [x for x in costs if x.label in constraints]

    def risks(self) -> list[Cost]:
        """Return what the design loses under each wrong assumption, the largest loss first."""
        worse = _worse_assumptions(self.scenario)
        switches = {k: {k: x} for k, x in worse.items() if not self.scale or k != self.scale.key}
        base, costs, changed = self._compared(switches, Effort.SURVEY)
        costs = [x for x in costs if x.label not in idle_settings(changed[x.label].scenario)]
        costs.sort(key=lambda x: x.success)
        if not (self.scale and self.chosen.assessment.feasible and costs):
            return costs
        level = min(base.value, level_of_a_limit(self.evaluator))
        worst = min(costs[:TOP][-1].probability + _CHANCE, base.at_least, level)
        leaders = {x.label: changed[x.label] for x in costs if x.probability < worst}
        limits = self._limits(leaders, level, Effort.SURVEY, _STRIDES_BACK)
        costs = [replace(x, limit=limits.get(x.label)) for x in costs]
        # Where nothing is left at the design's limit, the new limits tell the risks apart.
        return sorted(costs, key=lambda x: (max(x.probability, _CHANCE), *self._merit(x)))

    def van_atta(self) -> Cost | None:
        """Return what a Van Atta tag of the same size gives with this timing, at its best."""
        if not traits_of(self.scenario).steers_tag:
            return None
        widths = {self.chosen.candidate.bs_width}
        if not self.evaluator.by_width:  # else another width is another task
            widths.add(self.scenario.array.bs.narrowest)
        no_plugin = {"protocol.plugin": None} if self.scenario.protocol.plugin else {}
        switches: _Switches = {
            f"{name} {width}": {"protocol": name, "codebook.bs_width": width, **no_plugin}
            for name in ("van_atta", "van_atta_aoa")
            for width in sorted(widths)
        }
        base, costs, changed = self._compared(switches, Effort.SURVEY)
        if not costs:
            return None
        best = max(costs, key=lambda x: (x.success, x.locked_snr_db))
        leader = {best.label: changed[best.label]}
        limits = self._limits(leader, self._level(base), Effort.SURVEY, _STRIDES_BACK)
        return replace(best, label="van_atta", limit=limits.get(best.label))

    def _compared(
        self, switches: _Switches, effort: Effort
    ) -> tuple[Evaluation, list[Cost], dict[str, Candidate]]:
        """Return the design's result, and the cost and the candidate of each switch that runs."""
        ours = self.chosen.candidate
        # Other hardware has other tables, so the beam slots hold back only a finer grid.
        uncapped = {"hardware.bs_beam_slots": None}
        changed = {
            label: candidate
            for label, x in switches.items()
            if (candidate := ours.changed(x if label == OVERSAMPLING else {**x, **uncapped}))
        }
        ranked = self.evaluator.rank([ours, *changed.values()], effort, self.chosen.seed)
        results = {result.candidate: result for result in ranked}
        base, costs = results[ours], []
        for label, candidate in changed.items():
            result, assessment = results[candidate], results[candidate].assessment
            snr_db = assessment.mean("locked_snr_db") - base.assessment.mean("locked_snr_db")
            gains = result.value - base.value, snr_db, assessment.trials
            after = None, result.value, assessment.ruled_out_by
            costs.append(Cost(label, switches[label], *gains, *after))
        return base, costs, changed

    def _gains(self, switches: _Switches, effort: Effort) -> list[Cost]:
        """Return the costs with their limits, the largest first."""
        base, costs, changed = self._compared(switches, effort)
        scale, feasible, level = self.scale, self.chosen.assessment.feasible, self._level(base)
        if not scale:
            return sorted(costs, key=self._merit, reverse=True)
        starts = {
            x.label: self._at_limit.get(x.label, changed[x.label])
            for x in costs
            if scale.key not in x.changes and not x.ruled_out_by
            if feasible or x.probability >= level
        }
        limits = self._limits(starts, level, effort, 1 if self._at_limit else 0)
        for label, limit in list(limits.items()):
            moved = starts[label].changed({scale.key: limit}) or starts[label]
            is_far = scale.step_of(moved) > scale.step_of(starts[label]) + scale.near
            if label in (COHERENCE, DEADLINE) and is_far:  # widths trade gain for time
                moved = coarse_search(self.evaluator, [moved.combination])[0].candidate
                if again := self._limits({label: moved}, level, effort, 0):
                    limits |= again
                    starts[label] = moved
            self._at_limit[label] = starts[label].changed({scale.key: limits[label]}) or moved
        if feasible:  # what gains nothing leaves the limit where it is
            own = self.scenario.get(scale.key)
            limits = {x: max(own, limits.get(x, own), key=scale.values.index) for x in starts}
        costs = [replace(x, limit=limits.get(x.label)) for x in costs]
        return sorted(costs, key=self._merit, reverse=True)

    def _limits(
        self, candidates: dict[str, Candidate], level: float, effort: Effort, strides_back: int
    ) -> dict[str, float]:
        """Return by label the solved key's value where success falls to `level`, if it is found."""
        if not (scale := self.scale):
            return {}
        edges = scale.edges(
            candidates.values(),
            level,
            effort,
            seed=self.chosen.seed,
            resolution=_RESOLUTION,
            back=strides_back * scale.stride,
        )
        steps = {label: edges[candidate] for label, candidate in candidates.items()}
        return {label: scale.values[step] for label, step in steps.items() if step is not None}

    def _is_close(self, behind: Cost, ahead: Cost) -> bool:
        """Whether more trials may well put one row ahead of the other."""
        (step, _), (other, _) = self._merit(behind), self._merit(ahead)
        if other >= 0:
            return other - step <= _RESOLUTION
        return ahead.success - behind.success <= _CHANCE

    def _level(self, base: Evaluation) -> float:
        return base.value if self.chosen.assessment.feasible else level_of_a_limit(self.evaluator)

    def _merit(self, cost: Cost) -> tuple[float, float]:
        if not self.scale or cost.limit is None:
            return -1, cost.success
        return self.scale.values.index(cost.limit), cost.success


def _worse_assumptions(scenario: Scenario) -> dict[str, object]:
    """Return by key a value that is worse by a plausible step."""
    isolation_db = scenario.hardware.isolation_db
    worse: dict[str, object] = {
        "hardware.tag_switch_s": max(10 * scenario.hardware.tag_switch_s, 1e-4),
        "channel.kappa_db": scenario.channel.kappa_db - 5,
        "clutter.scr_db": scenario.clutter.scr_db - 10,
    }
    if isolation_db is not None:
        worse["hardware.isolation_db"] = isolation_db - 10
    if scenario.clutter.target_rcs_dbsm is None:
        worse["clutter.target_rcs_dbsm"] = 0.0
    if scenario.link.reflection_loss_db < 9:
        worse["link.reflection_loss_db"] = 9.0
    return worse


def gain_of_tuning(evaluator: Evaluator, chosen: Evaluation) -> float:
    """Return the success that the tuning's best start clearly adds, or 0."""
    combination, bs_width, tag_width = chosen.candidate
    starts = starting_candidates(combination)
    starts += [Candidate(start.combination, bs_width, tag_width) for start in starts]
    if evaluator.by_width:  # a broader BS beam is then no better design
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

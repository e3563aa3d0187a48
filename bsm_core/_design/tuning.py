"""`design.tune`: choosing the timing and the other settings that cost no hardware.

The settings work together: short frames pay only with scanned beams, for one. So the search
starts from a few whole sets of values, and climbs from the best, a few settings at a time.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from bsm_core._design.candidates import Candidate, Combination
from bsm_core._design.evaluator import Effort, Evaluator
from bsm_core._design.width_search import few_widths
from bsm_core._design.widths import BS_WIDTH, TAG_WIDTH, free_widths, thinned
from bsm_core._report import may_break_p_fa
from bsm_core._settings import SPECS, TUNABLE, Scenario, idle_settings

FRAME, DWELL, ILLUMINATION, DISCOVERY_WIDTH, OVERSAMPLING = TUNABLE[:5]
GUARD_BINS, DOPPLER_SEARCH, HOPPING, HOP_FRAMES = TUNABLE[5:]
_WINDOWS = 13
"""Frames and dwells last 1, 2, 4, ... periods of the tag, in this many sizes."""
_OVERSAMPLINGS = 1, 2, 3, 4
_GUARD_BINS = 0, 1, 3, 7, 15
_MOST_ROUNDS = 5
_SINGLE_MOVES_KEPT = 3
_SMALLEST_GAIN = 0.002

_Changes = dict[str, Any]


def starting_points(combination: Combination) -> list[Combination]:
    """Return the combination with the tunable keys' defaults, and with values that often win."""
    scenario, defaults = combination.scenario, {key: SPECS[key].default for key in TUNABLE}
    windows_s, guard_bins = _windows_s(scenario), _guard_bins(scenario)
    shared = defaults | {
        OVERSAMPLING: _OVERSAMPLINGS[-1],
        GUARD_BINS: guard_bins[-1 if may_break_p_fa(scenario) else len(guard_bins) // 2],
        DOPPLER_SEARCH: scenario.motion.speed_mps,
        HOPPING: "cycle",
    }
    sets = [
        defaults,
        shared,
        shared | {FRAME: windows_s[6], DWELL: windows_s[4]},
        shared | {FRAME: windows_s[0], DWELL: windows_s[0], ILLUMINATION: "scan"},
        shared | {FRAME: windows_s[2], DWELL: windows_s[2], ILLUMINATION: "scan"},
    ]
    starts = (next(_that_fit(combination, values), None) for values in sets)
    return list(dict.fromkeys(filter(None, starts))) or [combination]


def _that_fit(combination: Combination, values: _Changes) -> Iterator[Combination]:
    """Yield the start with these values, or smaller ones, if it has the tones and beam slots."""
    scenario, slots = combination.scenario, combination.scenario.hardware.bs_beam_slots
    smaller = {
        GUARD_BINS: [x for x in reversed(_GUARD_BINS) if x <= values[GUARD_BINS]],
        DISCOVERY_WIDTH: _discovery_widths(scenario) if slots else [None],
        OVERSAMPLING: range(values[OVERSAMPLING], 0, -1),
    }
    smaller = {key: x for key, x in smaller.items() if key in combination.tunable}
    for each in itertools.product(*smaller.values()):
        own = {key: values[key] for key in combination.tunable}
        own |= dict(zip(smaller, each, strict=True))
        start = combination.changed(own | _one_hop_a_scan(combination, own))
        counts = (c.stored_codewords() for c in few_widths(start)[:2]) if start else ()
        if start and (not slots or any((count or 0) <= slots for count in counts)):
            yield start


def _discovery_widths(scenario: Scenario) -> list[float | None]:
    narrowest, sector = scenario.array.bs.narrowest, scenario.array.sector
    return [None, min(2 * narrowest, sector), min(4 * narrowest, sector), sector]


def starting_candidates(combination: Combination) -> list[Candidate]:
    return [c for start in starting_points(combination) for c in few_widths(start)[:2]]


class Tuner:
    """Tunes each combination, and goes on from its last result when a solve moves the link."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self._last: dict[int, Candidate] = {}

    def best(self, combinations: Sequence[Combination], effort: Effort) -> Candidate:
        """Tune the settings and widths of every combination, and return the best candidate."""
        for combination in combinations:
            starts = starting_candidates(combination)
            if last := self._last.get(combination.number):
                starts += filter(None, [last.changed(dict(combination.changes))])
            leader = self.evaluator.rank(starts, Effort.SURVEY)[0].candidate
            self._last[combination.number] = self._climb(leader, effort)
        tuned = [self._last[combination.number] for combination in combinations]
        return self.evaluator.rank(tuned, effort)[0].candidate

    def tuned(self, combination: Combination) -> Combination:
        """Return the combination with its last tuning's values, if it has any that can run."""
        last = self._last.get(combination.number)
        changes = {key: last.scenario.get(key) for key in combination.tunable} if last else {}
        return combination.changed(changes) or combination

    def _climb(self, current: Candidate, effort: Effort) -> Candidate:
        for _ in range(_MOST_ROUNDS):
            moves = {moved: move for move in _moves(current) if (moved := current.changed(move))}
            ranked = self.evaluator.rank(moves, Effort.SURVEY)
            level = self.evaluator.rank([current], Effort.SURVEY)[0].value
            singles = [result.candidate for result in ranked[:_SINGLE_MOVES_KEPT]]
            joint = _accumulated([moves[r.candidate] for r in ranked if r.value > level])
            together = filter(None, map(current.changed, joint))
            finalists = [current, *singles, *together]
            leader = self.evaluator.rank(finalists, effort)[0]
            if leader.value <= self.evaluator.rank([current], effort)[0].value + _SMALLEST_GAIN:
                break
            current = leader.candidate
        return current


def without_idle_values(candidate: Candidate) -> Candidate:
    """Reset to their defaults the tuned keys that have no effect on this design."""
    idle = idle_settings(candidate.scenario).keys() & candidate.combination.tunable
    return candidate.changed({key: SPECS[key].default for key in idle}) or candidate


def _moves(candidate: Candidate) -> Iterator[_Changes]:
    """Yield each change `{key: value}` of one tunable setting or free width to a nearby value."""
    combination, scenario = candidate.combination, candidate.scenario
    beams = _scanned_beams(scenario, {})
    ladders: dict[str, Sequence[Any]] = {
        FRAME: _windows_s(scenario),
        DWELL: _windows_s(scenario),
        GUARD_BINS: _guard_bins(scenario),
        HOP_FRAMES: sorted({1, 2, 4, 16, *(max(beams * halves // 2, 1) for halves in (1, 2, 4))}),
        BS_WIDTH: thinned(combination.bs_widths, 1.15),
        TAG_WIDTH: combination.tag_widths,
    }
    nearby: dict[str, Sequence[object]] = {
        key: _beside(ladder, scenario.get(key)) for key, ladder in ladders.items()
    }
    nearby[DISCOVERY_WIDTH] = _discovery_widths(scenario)
    nearby[ILLUMINATION] = ["sector", "scheduled", "scan"]
    nearby[OVERSAMPLING] = _OVERSAMPLINGS  # only 1 saves the refinement, however far that is
    nearby[HOPPING] = ["random", "cycle"]
    nearby[DOPPLER_SEARCH] = [0.0, scenario.motion.speed_mps]
    idle = idle_settings(scenario).keys() - {DOPPLER_SEARCH}  # its need depends on its own value
    for key in *combination.tunable, *free_widths(scenario):
        values = () if key in idle else dict.fromkeys(nearby[key])
        for move in ({key: x} for x in values if x != scenario.get(key)):
            is_another_scan = _scanned_beams(scenario, move) != beams
            yield move | _one_hop_a_scan(combination, move) if is_another_scan else move


def _scanned_beams(scenario: Scenario, changes: _Changes) -> int:
    """Count the BS's codewords in discovery, after these changes."""
    how, width = (changes.get(key, scenario.get(key)) for key in (ILLUMINATION, DISCOVERY_WIDTH))
    return 1 if how == "sector" else scenario.array.bs.count(width or scenario.array.bs.narrowest)


def _one_hop_a_scan(combination: Combination, changes: _Changes) -> _Changes:
    """Let the tag keep each codeword for a whole scan, which then tries every pair once."""
    if HOP_FRAMES not in combination.tunable:
        return {}
    return {HOP_FRAMES: _scanned_beams(combination.scenario, changes)}


def _beside(ladder: Sequence[float], value: float) -> list[float]:
    return [x for x in ladder if x < value][-2:] + [x for x in ladder if x > value][:2]


def _accumulated(moves: list[_Changes]) -> list[_Changes]:
    """Merge the moves of the first two keys, of three, and of all. A key's first move wins."""
    first_by_key: _Changes = {}
    for move in moves:
        first_by_key |= {key: x for key, x in move.items() if key not in first_by_key}
    items = list(first_by_key.items())
    return [dict(items[:count]) for count in (2, 3, len(items))]


def _windows_s(scenario: Scenario) -> list[float]:
    """List the lengths in seconds for a frame or a dwell: 1, 2, 4, ... 4096 tag periods."""
    period_s = scenario.waveform.period / scenario.protocol.sample_rate_hz
    return [period_s * 2**doublings for doublings in range(_WINDOWS)]


def _guard_bins(scenario: Scenario) -> Sequence[int]:
    """Only 0, unless a moving target, phase noise or drifting clutter lies near the carrier."""
    moving_target = scenario.clutter.target_rcs_dbsm is not None and scenario.motion.speed_mps
    noisy_carrier = scenario.hardware.phase_noise_dbc_hz is not None
    return _GUARD_BINS if moving_target or noisy_carrier or scenario.clutter.drift_hz else (0,)

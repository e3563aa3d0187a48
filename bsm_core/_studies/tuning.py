"""The study that gives each protocol its own timing, tag width and orders at each point of a sweep.

All get the same search, one direction at a time, in doublings. It has no grid whose edge could
stop it: it ends where no step helps, or at a value that the scenario refuses. Every step is
screened on a few draws, and only the most promising get all of the search's.
"""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bsm_core._numerics import QUANTITIES, Estimate
from bsm_core._report import check
from bsm_core._settings import SPECS, InputError, Sampling, Scenario, idle_settings
from bsm_core._studies.table import (
    Cases,
    Column,
    Results,
    Simulate,
    Sweep,
    Table,
    axis,
    interval_columns,
)

_NUMBERS = "codebook.tag_width", "protocol.frame_s", "protocol.dwell_s", "protocol.hop_frames"
_ORDERS = _ILLUMINATION, _HOPPING = "protocol.illumination", "protocol.tag_hopping"
_WIDTH, _FRAME, _DWELL, _HOP_FRAMES = _NUMBERS
_TIMINGS = "fixed", "tuned"
_DOUBLINGS, _WIDTH_DOUBLINGS = 2, 5
"""The longest step. Broad beams ripple, so success can have a peak at each end of the widths."""
_SCREENED_SHARE, _FEWEST_SCREENED = 8, 128
_FINALISTS = 2
_SCREENING_SLACK = 0.01
"""A step that is this far behind in the screening may still be a finalist."""
_HOPELESS = 0.05
"""Below this `p_link` the screening decides, since trials that fail are the slowest to run."""
_SMALLEST_GAIN = 0.002
_MOST_PAIRED = 2**14
_OURS = "guided"
_REPORTED = ("p_link", "p_e2e", "time_to_lock_s")
_NOT_RUN = Estimate(math.nan, math.nan, math.nan)

_Changes = dict[str, Any]
_Direction = Callable[[Scenario], Iterable[_Changes]]


def _scaling(*keys: str) -> _Direction:
    """The direction that scales these keys together by powers of 2. It starts with no change."""
    most = _WIDTH_DOUBLINGS if _WIDTH in keys else _DOUBLINGS

    def steps(scenario: Scenario) -> Iterator[_Changes]:
        for doublings in sorted(range(-most, most + 1), key=abs):
            scaled = {key: scenario.get(key) * 2.0**doublings for key in keys}
            yield {key: math.ceil(x) if key == _HOP_FRAMES else x for key, x in scaled.items()}

    return steps


def _period_s(scenario: Scenario) -> float:
    return scenario.waveform.period / scenario.protocol.sample_rate_hz


def _scan_frames(scenario: Scenario) -> int:
    panel = scenario.array.bs
    return panel.count(scenario.codebook.discovery_width or panel.narrowest)


def _orders(scenario: Scenario) -> Iterator[_Changes]:
    """Other orders at either end. A whole scan takes the place of a frame from one element."""
    for hopping in "cycle", "random", "fixed":
        yield {_HOPPING: hopping}
    protocol, frames = scenario.protocol, _scan_frames(scenario)
    periods = protocol.frame_s * protocol.hop_frames / _period_s(scenario)
    for illumination, hop_frames in ("sector", 1), ("scan", frames), ("scheduled", frames):
        frame_s = _period_s(scenario) * 2 ** max(round(math.log2(periods / hop_frames)), 0)
        yield {_ILLUMINATION: illumination, _FRAME: frame_s, _HOP_FRAMES: hop_frames}


def _starts(scenario: Scenario) -> Iterator[_Changes]:
    """Whole sets of values that often win, since no single step leads from one to another."""
    period_s, sector = _period_s(scenario), scenario.array.sector
    for width in scenario.array.tag.narrowest, sector / 4, sector:
        shared = {_WIDTH: width, _DWELL: period_s, _HOPPING: "cycle"}
        for periods in 1, 8:
            yield shared | {_ILLUMINATION: "sector", _FRAME: periods * period_s, _HOP_FRAMES: 1}
        scan = shared | {_ILLUMINATION: "scan", _HOP_FRAMES: _scan_frames(scenario)}
        for periods in 1, 2:
            yield scan | {_FRAME: periods * period_s, _DWELL: periods * period_s}


_TUNED = (
    _scaling(_DWELL),
    _scaling(_FRAME),
    _orders,
    _scaling(_WIDTH, _FRAME),  # a wider tag beam needs a longer frame
    _scaling(_WIDTH),
    _scaling(_HOP_FRAMES),
)


class _Search:
    """One scheme's search at one point. `best` is the scenario with the highest `p_link` so far.

    `screened` is its `p_link` on the screening's draws.
    """

    def __init__(self, start: Scenario) -> None:
        self.best, self.p_link, self.screened = start, -math.inf, -math.inf
        self._asked: set[tuple[Any, ...]] = set()
        self._tried: set[tuple[Any, ...]] = set()

    def untried_steps(self, direction: _Direction) -> Iterator[Scenario]:
        """Yield the steps from `best` that differ from all so far in a setting that has effect."""
        for changes in direction(self.best):
            asked = tuple(changes.get(key, self.best.get(key)) for key in (*_NUMBERS, *_ORDERS))
            if asked not in self._asked:
                self._asked.add(asked)
                with contextlib.suppress(InputError):
                    step = self.best.replace(changes)
                    if (in_effect := tuple(_settings_in_effect(step).items())) not in self._tried:
                        self._tried.add(in_effect)
                        check(step)
                        yield step

    def finalists(self, screened: list[tuple[Scenario, Results]]) -> list[tuple[Scenario, float]]:
        """The best few that come near `best`, with their `p_link`. Of equals, the quicker wins."""

        def rank(found: Results) -> tuple[float, float]:
            time_s = found.estimates.get("time_to_lock_s", _NOT_RUN).value
            return -_p_link(found), np.nan_to_num(time_s, nan=math.inf)

        best_few = sorted(screened, key=lambda pair: rank(pair[1]))[:_FINALISTS]
        least = self.screened - _SCREENING_SLACK
        return [(step, p) for step, x in best_few if (p := _p_link(x)) > 0 and p >= least]


def _p_link(found: Results) -> float:
    return float(found.estimates["p_link"].value)


def tuning(sweep: Sweep, sampling: Sampling, *, schemes: Cases) -> Table:
    """Tune every scheme for `p_link` at every point of a sweep, and report it on other draws.

    Args:
        sweep: The conditions. Each needs `link.required_snr_db`.
        sampling: The draws to report on. The search uses a quarter as many, from the next seed.
        schemes: By name, the settings that make each scheme, such as `{"protocol": "guided"}`.

    Returns:
        `scheme_p_link`, `scheme_p_e2e` and `scheme_time_to_lock_s` with their intervals, and the
        chosen `scheme_tag_width`, `scheme_frame_s`, `scheme_dwell_s`, `scheme_hop_frames`,
        `scheme_illumination` and `scheme_tag_hopping`, over the sweep's dimensions, `scheme` and
        `timing`. Under `timing="fixed"` only the tag width is tuned. A scheme that refuses a point
        is NaN there. `wins` counts those of the first `paired_trials` in which a tuned `scheme`
        succeeds and a `rival` fails, if both come near `guided`. `ceiling` is each point's
        `p_ceiling`, `period_s` its shortest frame and dwell, and `bs_change_s` and `tag_change_s`
        its switching times.

    Raises:
        InputError: If a point has no required SNR, or a scheme refuses every point.
    """
    if any(scenario.link.required_snr_db is None for scenario in sweep.scenarios):
        raise InputError("study.name=tuning maximises p_link, so it needs link.required_snr_db.")
    if taken := {"scheme", "timing", "rival"} & sweep.sizes.keys():
        raise InputError(f"sweep.{taken.pop()}: study.name=tuning uses that name. Choose another.")
    searches = _start_searches(sweep.scenarios, schemes)
    search_draws = Sampling(trials=max(sampling.trials // 4, 1), seed=sampling.seed + 1)
    report_draws = Sampling(trials=sampling.trials, seed=sampling.seed)

    everyone = list(searches.values())
    while _step(everyone, _scaling(_WIDTH), sweep.simulate, search_draws):
        pass
    chosen = {(*place, 0): search.best for place, search in searches.items()}
    _step(everyone, _starts, sweep.simulate, search_draws)
    while sum(_step(everyone, direction, sweep.simulate, search_draws) for direction in _TUNED):
        pass

    chosen |= {(*place, 1): search.best for place, search in searches.items()}
    paired = dataclasses.replace(report_draws, keep=min(sampling.trials, _MOST_PAIRED))
    wins = np.full((len(sweep.scenarios), len(schemes), len(schemes)), np.nan)
    results: dict[tuple[int, int, int], Mapping[str, Estimate]] = {}
    for point, own_wins in enumerate(wins):  # one at a time, since kept trials take memory
        own = {column: x for (row, column), x in searches.items() if row == point}
        near = _near_ours(own, search_draws.trials)
        summaries = sweep.simulate([own[column].best for column in near], paired)
        results |= {(point, n, 1): x.estimates for n, x in zip(near, summaries, strict=True)}
        own_wins[np.ix_(near, near)] = _wins(summaries)
    rest = [place for place in chosen if place not in results]
    summaries = sweep.simulate([chosen[place] for place in rest], report_draws)
    results |= {place: found.estimates for place, found in zip(rest, summaries, strict=True)}
    ceilings = [scenario.replace({"measure": "ceiling"}) for scenario in sweep.scenarios]
    ceiling = [x.estimates["p_ceiling"].value for x in sweep.simulate(ceilings, report_draws)]

    dims, shape = (*sweep.sizes, "scheme", "timing"), (*sweep.sizes.values(), len(schemes), -1)
    places = list(np.ndindex(len(sweep.scenarios), len(schemes), len(_TIMINGS)))
    table = axis("scheme", schemes, "Scheme") | axis("timing", _TIMINGS, "Frame and dwell")
    table |= axis("rival", schemes, "Rival")
    for name in _REPORTED:
        ends = np.transpose([results.get(place, {}).get(name, _NOT_RUN) for place in places])
        estimates = Estimate(*(end.reshape(shape) for end in ends))
        table |= interval_columns(f"scheme_{name}", dims, estimates, *QUANTITIES[name])
    settings = [_settings_in_effect(chosen[place]) if place in chosen else {} for place in places]
    for key in *_NUMBERS, *_ORDERS:
        values = [one.get(key, "-" if key in _ORDERS else math.nan) for one in settings]
        table[f"scheme_{key.partition('.')[2]}"] = Column(
            dims, np.reshape(values, shape), f"The chosen {key}", SPECS[key].unit or "1"
        )
    for end in "bs", "tag":
        times_s = np.reshape(
            [x.get(f"hardware.{end}_switch_s") for x in sweep.scenarios], shape[:-2]
        )
        table[f"{end}_change_s"] = Column(dims[:-2], times_s, f"hardware.{end}_switch_s", "s")
    periods_s = list(map(_period_s, sweep.scenarios))
    return table | {
        "wins": Column((*dims[:-1], "rival"), wins.reshape(shape), "Trials won against the rival"),
        "paired_trials": Column((), paired.keep, "Trials behind the wins"),
        "period_s": Column(dims[:-2], np.reshape(periods_s, shape[:-2]), "The tag's period", "s"),
        "ceiling": Column(dims[:-2], np.reshape(ceiling, shape[:-2]), *QUANTITIES["p_ceiling"]),
        "tuning_trials": Column((), search_draws.trials, "Trials behind each step of the search"),
    }


def _near_ours(searches: dict[int, _Search], trials: int) -> list[int]:
    """The schemes that only pairing may tell from `guided`. Keeping all would fill the store."""
    ours = [x.p_link for x in searches.values() if x.best.protocol.name == _OURS]
    reach = 2.5 / math.sqrt(trials)
    return [n for n, x in searches.items() if any(abs(x.p_link - p) <= reach for p in ours)]


def _wins(summaries: Sequence[Results]) -> Any:
    """[i, j]: the trials that i wins and j loses. NaN unless each kept trial has one outcome."""
    outcomes = [found.kept.get("outcome", 0) for found in summaries]
    if not outcomes or any(np.ndim(outcome) != 1 for outcome in outcomes):
        return math.nan
    won = (np.array(outcomes) == 0).astype(float)
    return won @ (1 - won).T


def _start_searches(
    scenarios: Sequence[Scenario], schemes: Cases
) -> dict[tuple[int, int], _Search]:
    """Return a search by the indices (point, scheme), wherever the scheme can run."""
    searches = {}
    for column, (name, changes) in enumerate(schemes.items()):
        refusals = []
        for row, scenario in enumerate(scenarios):
            try:
                check(start := scenario.replace(changes))
                searches[row, column] = _Search(start)
            except InputError as error:
                refusals.append(error)
        if len(refusals) == len(scenarios):
            raise InputError(f"study.schemes.{name}: {refusals[0]}")
        if refusals:
            share = f"{len(refusals)} of {len(scenarios)} points"
            warnings.warn(f"{name} is left out at {share}: {refusals[0]}", stacklevel=1)
    return searches


def _step(
    searches: Sequence[_Search], direction: _Direction, simulate: Simulate, sampling: Sampling
) -> bool:
    """Move each search to its best step in this direction, if that helps. Tell if any had a step.

    The searches advance together, so that one call of `simulate` has work for a whole cluster.
    """
    few = min(max(sampling.trials // _SCREENED_SHARE, _FEWEST_SCREENED), sampling.trials)
    steps = [list(search.untried_steps(direction)) for search in searches]
    everything = [step for own in steps for step in own]
    screened = iter(simulate(everything, dataclasses.replace(sampling, trials=few)))
    finalists = [
        (search, *finalist)
        for search, own in zip(searches, steps, strict=True)
        for finalist in search.finalists([(step, next(screened)) for step in own])
    ]
    results = iter(simulate([step for _, step, p in finalists if p >= _HOPELESS], sampling))
    for search, step, p_screened in finalists:
        p_link = _p_link(next(results)) if p_screened >= _HOPELESS else p_screened
        if p_link > search.p_link + _SMALLEST_GAIN:
            search.best, search.p_link, search.screened = step, p_link, p_screened
    return bool(everything)


def _settings_in_effect(scenario: Scenario) -> dict[str, Any]:
    idle = idle_settings(scenario)
    return {key: scenario.get(key) for key in (*_NUMBERS, *_ORDERS) if key not in idle}

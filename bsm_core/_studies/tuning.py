"""The study that gives each protocol its own tag width, frame and dwell at each point of a sweep.

All get the same search, one direction at a time, in doublings. It has no grid whose edge could
stop it: it ends where no step helps, or at a value that the scenario refuses.
"""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bsm_core._estimate import Simulate
from bsm_core._numerics import QUANTITIES, Estimate
from bsm_core._report import check
from bsm_core._settings import SPECS, InputError, Sampling, Scenario, idle_settings
from bsm_core._studies.table import Cases, Column, Table, axis, interval_columns

_KEYS = _WIDTH, _FRAME, _DWELL = "codebook.tag_width", "protocol.frame_s", "protocol.dwell_s"
_DIRECTIONS: dict[str, list[tuple[str, ...]]] = {
    "fixed": [(_WIDTH,)],
    "tuned": [(_DWELL,), (_FRAME,), (_WIDTH, _FRAME), (_WIDTH,)],
}
"""By `timing`, the keys that a step scales together. A wider tag beam needs a longer frame."""
_DOUBLINGS, _WIDTH_DOUBLINGS = 2, 5
"""The longest step. Broad beams ripple, so success can have a peak at each end of the widths."""
_REPORTED = ("p_link", "p_e2e", "time_to_lock_s")
_NOT_RUN = Estimate(math.nan, math.nan, math.nan)


class Sweep(NamedTuple):
    """A run's points, in row-major order of the swept dimensions, whose lengths are `sizes`."""

    sizes: dict[str, int]
    scenarios: Sequence[Scenario]
    simulate: Simulate


class _Search:
    """One scheme's search at one point. `best` is the scenario with the highest `p_link` so far."""

    def __init__(self, start: Scenario) -> None:
        self.best, self.p_link = start, -math.inf
        self._tried: set[tuple[float, ...]] = set()

    def untried_steps(self, keys: Sequence[str]) -> Iterator[Scenario]:
        """Yield `best` with `keys` scaled together by powers of 2, and mark each as tried."""
        most = _WIDTH_DOUBLINGS if _WIDTH in keys else _DOUBLINGS
        for doublings in sorted(range(-most, most + 1), key=abs):
            factor = 2.0**doublings
            values = tuple(self.best.get(key) * (factor if key in keys else 1) for key in _KEYS)
            if values not in self._tried:
                self._tried.add(values)
                with contextlib.suppress(InputError):
                    step = self.best.replace(dict(zip(_KEYS, values, strict=True)))
                    check(step)
                    yield step


def tuning(sweep: Sweep, sampling: Sampling, *, schemes: Cases) -> Table:
    """Tune every scheme for `p_link` at every point of a sweep, and report it on other draws.

    Args:
        sweep: The conditions. Each needs `link.required_snr_db`.
        sampling: The draws to report on. The search uses a quarter as many, from the next seed.
        schemes: By name, the settings that make each scheme, such as `{"protocol": "guided"}`.

    Returns:
        `scheme_p_link`, `scheme_p_e2e` and `scheme_time_to_lock_s` with their intervals, and the
        chosen `scheme_tag_width`, `scheme_frame_s` and `scheme_dwell_s`, over the sweep's
        dimensions, `scheme` and `timing`. Under `timing="fixed"` only the tag width is tuned. A
        scheme that refuses a point is NaN there. `ceiling` is each point's `p_ceiling`, and
        `period_s` its shortest frame and dwell.

    Raises:
        InputError: If a point has no required SNR, or a scheme refuses every point.
    """
    if any(scenario.link.required_snr_db is None for scenario in sweep.scenarios):
        raise InputError("study.name=tuning maximises p_link, so it needs link.required_snr_db.")
    if taken := {"scheme", "timing"} & sweep.sizes.keys():
        raise InputError(f"sweep.{taken.pop()}: study.name=tuning uses that name. Choose another.")
    searches = _start_searches(sweep.scenarios, schemes)
    search_draws = Sampling(trials=max(sampling.trials // 4, 1), seed=sampling.seed + 1)
    report_draws = dataclasses.replace(sampling, rel_error=None)

    chosen: dict[tuple[int, ...], Scenario] = {}
    for timing, directions in enumerate(_DIRECTIONS.values()):
        _climb(list(searches.values()), directions, sweep.simulate, search_draws)
        chosen |= {(*place, timing): search.best for place, search in searches.items()}
    summaries = sweep.simulate([*chosen.values()], report_draws)
    results = {place: found.estimates for place, found in zip(chosen, summaries, strict=True)}
    ceilings = [scenario.replace({"measure": "ceiling"}) for scenario in sweep.scenarios]
    ceiling = [x.estimates["p_ceiling"].value for x in sweep.simulate(ceilings, report_draws)]

    dims, shape = (*sweep.sizes, "scheme", "timing"), (*sweep.sizes.values(), len(schemes), -1)
    places = list(np.ndindex(len(sweep.scenarios), len(schemes), len(_DIRECTIONS)))
    table = axis("scheme", schemes, "Scheme") | axis("timing", _DIRECTIONS, "Frame and dwell")
    for name in _REPORTED:
        ends = np.transpose([results.get(place, {}).get(name, _NOT_RUN) for place in places])
        estimates = Estimate(*(end.reshape(shape) for end in ends))
        table |= interval_columns(f"scheme_{name}", dims, estimates, *QUANTITIES[name])
    settings = [_settings_in_effect(chosen[place]) if place in chosen else {} for place in places]
    for key in _KEYS:
        values = np.reshape([one.get(key, math.nan) for one in settings], shape)
        table[f"scheme_{key.partition('.')[2]}"] = Column(
            dims, values, f"The chosen {key}", SPECS[key].unit or "1"
        )
    periods_s = [x.waveform.period / x.protocol.sample_rate_hz for x in sweep.scenarios]
    return table | {
        "period_s": Column(dims[:-2], np.reshape(periods_s, shape[:-2]), "The tag's period", "s"),
        "ceiling": Column(dims[:-2], np.reshape(ceiling, shape[:-2]), *QUANTITIES["p_ceiling"]),
        "tuning_trials": Column((), search_draws.trials, "Trials behind each step of the search"),
    }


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


def _climb(
    searches: Sequence[_Search],
    directions: Sequence[Sequence[str]],
    simulate: Simulate,
    sampling: Sampling,
) -> None:
    """Raise each search's `best` and `p_link` in place, until none has a step left to try.

    A direction is the keys that a step scales together. The searches advance together, so that one
    call of `simulate` has work for a whole cluster.
    """
    has_steps = True
    while has_steps:
        has_steps = False
        for keys in directions:
            steps = [(search, step) for search in searches for step in search.untried_steps(keys)]
            results = simulate([step for _, step in steps], sampling)
            for (search, step), found in zip(steps, results, strict=True):
                has_steps = True
                if (p_link := found.estimates["p_link"].value) > search.p_link:
                    search.best, search.p_link = step, p_link


def _settings_in_effect(scenario: Scenario) -> dict[str, Any]:
    idle = idle_settings(scenario)
    return {key: scenario.get(key) for key in _KEYS if key not in idle}

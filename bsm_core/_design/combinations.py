"""The combinations of `design.search`, each checked before any trial."""

import itertools
import math
from collections.abc import Callable, Collection, Mapping

from bsm_core._closed_forms import design_law as law
from bsm_core._design.assessment import trials_to_confirm
from bsm_core._design.candidates import Combination
from bsm_core._design.scale import stand_in
from bsm_core._design.widths import without_widths
from bsm_core._numerics import binomial
from bsm_core._report import check
from bsm_core._settings import (
    PAPER_MODELS,
    SPECS,
    TUNABLE,
    WIDTHS,
    DesignSettings,
    InputError,
    Sampling,
    Scenario,
    for_one_tag,
    idle_settings,
)

Build = Callable[[Mapping[str, object]], Scenario]
"""Returns the scenario with these keys changed."""

MAX_COMBINATIONS = 1000
_NOT_A_CHOICE = (
    "measure",
    "model",
    "protocol.p_req",
    "protocol.deadline_s",
    "link.required_snr_db",
)


def combinations_of(
    build: Build, settings: DesignSettings, sampling: Sampling, kept: Collection[str] = ()
) -> list[Combination]:
    """Build each combination of `design.search`; raise `InputError` if one is not valid."""
    _check_search(settings)
    combinations = []
    for number, values in enumerate(itertools.product(*settings.search.values())):
        choices = dict(zip(settings.search, values, strict=True))
        try:
            scenario = _checked(without_widths(build(choices)), settings, sampling)
            combinations.append(_combination(number, choices, scenario, settings, kept))
        except InputError as error:
            if not choices:
                raise
            which = " ".join(f"{key}={value}" for key, value in choices.items())
            raise InputError(f"{error}\nIn design.search, at {which}") from None
    if settings.solve:
        idle = [
            idle_settings(combination.scenario).get(settings.solve) for combination in combinations
        ]
        if all(idle) and (need := idle[0]):
            raise InputError(f"design.solve: {settings.solve} has no effect {need.reason}.")
    return combinations


def _check_search(settings: DesignSettings) -> None:
    for key in settings.search:
        if key in WIDTHS:
            raise InputError(f"design.search: got {key}, but a design tries the widths itself.")
        if key in _NOT_A_CHOICE or key.startswith(Sampling.prefix):
            raise InputError(
                f"design.search: got {key}, which says how a design is judged, expected "
                "something to build. `bsm design -m` gives a design for each value."
            )
    if (count := math.prod(map(len, settings.search.values()))) > MAX_COMBINATIONS:
        raise InputError(
            f"design.search: got {count:,} combinations, expected at most {MAX_COMBINATIONS:,}."
        )


def _checked(scenario: Scenario, settings: DesignSettings, sampling: Sampling) -> Scenario:
    """Return the scenario, with a placeholder for a solved key; refuse one unfit for a design."""
    if settings.solve:
        scenario = _solvable(scenario, settings.solve)
    check(scenario)
    if settings.solve == "tags.count":
        check(scenario.replace({"tags.count": 2}))
    law.budgets(scenario, settings)
    if scenario.measure != "end_to_end":
        raise InputError(f"measure: got {scenario.measure}, but a design is for end_to_end.")
    if settings.verify:
        _check_verifiable(scenario, sampling)
    criterion = for_one_tag(settings.criterion_for(scenario), scenario)
    if settings.solve == "link.required_snr_db" and criterion != "p_link":
        raise InputError(f"design.solve: link.required_snr_db has no effect on {criterion}.")
    return scenario


def _combination(
    number: int,
    choices: dict[str, object],
    scenario: Scenario,
    settings: DesignSettings,
    kept: Collection[str],
) -> Combination:
    criterion = for_one_tag(settings.criterion_for(scenario), scenario)
    free = [key for key in TUNABLE if scenario.get(key) == SPECS[key].default]
    if settings.tuned is not None:
        free = settings.tuned.split()
    tunable = tuple(key for key in free if key not in kept and key not in choices)
    fewest_beams = 1 if criterion == "p_link" else 2
    combination = Combination(number, choices, scenario, fewest_beams, tunable)
    if not combination.bs_widths:
        raise InputError(
            f"array.sector: one BS beam covers {scenario.array.sector:g}, and by {criterion} a "
            "single beam is always right. Give the BS more elements, or set link.required_snr_db "
            "and judge by p_link."
        )
    return combination


def _solvable(scenario: Scenario, key: str) -> Scenario:
    """Give the solved key a placeholder, or else keep the user's value, so that checks can run."""
    value = stand_in(key, scenario.flat())
    try:
        return scenario.replace({key: value})
    except InputError as error:
        if scenario.get(key) not in (None, SPECS[key].default):
            return scenario
        raise InputError(f"design.solve={key}: {error}") from None


def _check_verifiable(scenario: Scenario, sampling: Sampling) -> None:
    p_req = scenario.protocol.p_req
    if binomial(sampling.trials, sampling.trials).low < p_req:
        halfway = (1 + p_req) / 2
        raise InputError(
            f"sampling.trials: got {sampling.trials}, too few to confirm protocol.p_req = {p_req}. "
            f"That takes {trials_to_confirm(p_req):,} if all succeed, and about "
            f"{trials_to_confirm(p_req, halfway):,} for a design that delivers {halfway:.10g}."
        )
    if scenario.model in PAPER_MODELS:
        raise InputError(
            f"model: got {scenario.model}, expected geometric or sampled to verify a design. "
            "design.verify=false gives the paper's law alone."
        )

"""Writes the notes on a plan's settings that have no effect, and on points that must be equal."""

import hashlib
from collections.abc import Hashable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from bsm_core._report import notes
from bsm_core._settings import OBJECT_KEYS, SPECS, Need, idle_settings
from pipeline._config.keys import DEFAULTS, FILE_KEYS
from pipeline._plan import Plan, Point, spelled

_MOST_PAIRS = 8


class _PointEffects(NamedTuple):
    """A point's settings, those without effect (`idle`), and a hash of all that has one."""

    settings: dict[str, Any]
    idle: dict[str, Need]
    identity: bytes


def plan_notes(plan: Plan, *, for_design: bool = False) -> list[str]:
    """Return the distinct notes on the points' settings, then on points that must be equal.

    With `for_design`, a key that may matter at other widths, or to the goal, counts as effective.
    """
    swept = {f"{a.key}.name" if f"{a.key}.name" in SPECS else a.key for a in plan.axes}
    already_noted = () if for_design else swept
    found = [note for point in plan.points for note in notes(point.scenario, already_noted)]
    pairs = list(dict.fromkeys(_equal_point_notes(plan, set(already_noted), for_design=for_design)))
    if len(pairs) > _MOST_PAIRS + 1:
        pairs[_MOST_PAIRS:] = [f"So must {len(pairs) - _MOST_PAIRS} more pairs."]
    return [*dict.fromkeys(found), *pairs]


def _point_effects(point: Point, for_design: bool) -> _PointEffects:
    """Return the point's settings, those without effect, and a hash of what decides its result.

    With `for_design`, only keys with an `exact` need that is not `quiet` count as without effect.
    """
    scenario, settings = point.scenario, point.settings()
    settings["codebook.bs_width"] = scenario.bs_width
    idle = idle_settings(scenario)
    if for_design:
        idle = {key: need for key, need in idle.items() if need.exact and not need.quiet}
    objects = [getattr(scenario.get(key), "digest", None) for key in OBJECT_KEYS]
    # A key without effect could as well be at its default, and a file counts by its content.
    deciding = [
        (key, value)
        for key, value in settings.items()
        if key not in idle and value != DEFAULTS[key]
        if key not in FILE_KEYS or value in FILE_KEYS[key].words
    ]
    identity = hashlib.sha256(repr((deciding, objects)).encode()).digest()
    return _PointEffects(settings, idle, identity)


def _equal_point_notes(plan: Plan, already_noted: set[str], *, for_design: bool) -> Iterator[str]:
    """Yield a note for each point that must give an earlier one's result, a neighbour's if any.

    A pair is skipped if it differs on one axis only, in a key of `already_noted`.
    """
    if not plan.axes:
        return
    labels_by_point = [tuple(map(spelled, labels.values())) for labels in plan.changes()]
    first: dict[Hashable, int] = {}
    effects_at = lru_cache(4096)(lambda index: _point_effects(plan.points[index], for_design))
    for index, labels in enumerate(labels_by_point):
        this = effects_at(index)
        # Neighbours along an axis agree in their labels on all the other axes.
        lines = [(this.identity, n, labels[:n] + labels[n + 1 :]) for n in range(len(labels))]
        earlier = {first.setdefault(line, index) for line in lines} - {index}
        anywhere = {first.setdefault(this.identity, index)} - {index}
        for other in sorted(earlier or anywhere):
            steps = zip(plan.axes, labels_by_point[other], labels, strict=True)
            apart = [(axis.key, a, b) for axis, a, b in steps if a != b]
            before = effects_at(other)
            idle = before.idle | this.idle
            differing = [key for key in idle if before.settings[key] != this.settings[key]]
            if len(apart) == 1 and already_noted.intersection(differing):
                continue  # the swept key has its own note
            ends = [" ".join(f"{x[0]}={x[side]}" for x in apart) for side in (1, 2)]
            yield f"{ends[0]} and {ends[1]} must be equal: {_reason_for_equality(differing, idle)}."


def _reason_for_equality(differing: list[str], idle: dict[str, Need]) -> str:
    """Return the clause that says why the `differing` keys have no effect."""
    by_reason: dict[str, list[str]] = {}
    for key in differing:
        by_reason.setdefault(idle[key].reason, []).append(key.removesuffix(".name"))
    clauses = [
        f"{', '.join(names)} {'have' if names[1:] else 'has'} no effect {reason}"
        for reason, names in by_reason.items()
    ]
    return "; ".join(clauses) or "they come to the same settings"

"""The notes on a whole sweep: those of its points, and which points must be equal."""

import hashlib
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from bsm_core._receiver import budget_rows
from bsm_core._report.notes import Description, notes
from bsm_core._report.text import aligned, spelled
from bsm_core._settings import OBJECT_KEYS, SPECS, Need, Sampling, Scenario, idle_settings

_MOST_PAIRS = 8
_SLOTS = "hardware.bs_beam_slots"
_SPECS = SPECS | Sampling.specs_by_key()
_Points = Sequence[tuple[Scenario, Sampling]]
_Labels = Sequence[Mapping[str, object]]


class _Effects(NamedTuple):
    """A point's settings, those without effect (`idle`), and a hash of all that has one."""

    settings: dict[str, object]
    idle: dict[str, Need]
    identity: bytes


def sweep_notes(
    points: _Points, labels: _Labels, *, for_design: bool, descriptions: bool
) -> list[str]:
    """Return the distinct notes on the points' settings, then on points that must be equal.

    `labels` has each point's label by axis, or one empty mapping if there are no axes. With
    `for_design`, a key that may matter at other widths, or to the goal, counts as effective.
    """
    swept = {f"{axis}.name" if f"{axis}.name" in SPECS else axis for axis in labels[0]}
    slots = {_SLOTS for scenario, _ in points if scenario.get(_SLOTS)}
    noted = () if for_design else swept | slots
    found = dict.fromkeys(note for scenario, _ in points for note in notes(scenario, noted))
    pairs = list(dict.fromkeys(_equal_points(points, labels, noted, for_design))) if swept else []
    if len(pairs) > _MOST_PAIRS + 1:
        pairs[_MOST_PAIRS:] = [f"So must {len(pairs) - _MOST_PAIRS} more pairs."]
    return [note for note in found if descriptions or not isinstance(note, Description)] + pairs


def _effects(scenario: Scenario, sampling: Sampling, for_design: bool) -> _Effects:
    settings = scenario.flat() | {f"sampling.{name}": x for name, x in vars(sampling).items()}
    settings["codebook.bs_width"] = scenario.bs_width
    idle = idle_settings(scenario)
    if for_design:
        idle = {key: need for key, need in idle.items() if need.exact and not need.quiet}
    objects = [getattr(held, "digest", id(held)) for held in map(scenario.get, OBJECT_KEYS)]
    # A key without effect could as well be at its default, and a file counts by its content.
    deciding = [
        (key, value)
        for key, value in settings.items()
        if key not in idle and value != _SPECS[key].default
        if not _SPECS[key].built_in or value in _SPECS[key].built_in
    ]
    return _Effects(settings, idle, hashlib.sha256(repr((deciding, objects)).encode()).digest())


def _equal_points(
    points: _Points, labels: _Labels, noted: Collection[str], for_design: bool
) -> Iterator[str]:
    """Yield a note for each point that must give an earlier one's result, a neighbour's if any."""
    places = [tuple(map(spelled, label.values())) for label in labels]
    first: dict[Hashable, int] = {}
    effects_at = lru_cache(4096)(lambda index: _effects(*points[index], for_design=for_design))
    for index, place in enumerate(places):
        this = effects_at(index)
        # Neighbours along an axis agree in their labels on all the other axes.
        lines = [(this.identity, n, place[:n] + place[n + 1 :]) for n in range(len(place))]
        earlier = {first.setdefault(line, index) for line in lines} - {index}
        anywhere = {first.setdefault(this.identity, index)} - {index}
        for other in sorted(earlier or anywhere):
            steps = zip(labels[index], places[other], place, strict=True)
            apart = [(axis, a, b) for axis, a, b in steps if a != b]
            before = effects_at(other)
            idle = before.idle | this.idle
            differing = [key for key in idle if before.settings[key] != this.settings[key]]
            if len(apart) == 1 and any(key in noted for key in differing):
                continue  # the swept key has its own note
            one = " ".join(f"{axis}={a}" for axis, a, _ in apart)
            another = " ".join(f"{axis}={b}" for axis, _, b in apart)
            yield f"{one} and {another} must be equal: {_reason_for_equality(differing, idle)}."


def _reason_for_equality(differing: list[str], idle: dict[str, Need]) -> str:
    by_reason: dict[str, list[str]] = {}
    for key in differing:
        by_reason.setdefault(idle[key].reason, []).append(key.removesuffix(".name"))
    clauses = [
        f"{', '.join(names)} {'have' if names[1:] else 'has'} no effect {reason}"
        for reason, names in by_reason.items()
    ]
    return "; ".join(clauses) or "they come to the same settings"


def sweep_budget(scenarios: Mapping[str, Scenario]) -> str:
    """Return one point's link budget as text, or "" if none, by label, sets a transmit power.

    It is the first that sets the most of dynamic range, isolation and tag sensitivity.
    """

    def hardware_in(label: str) -> int:
        hardware = scenarios[label].hardware
        parts = hardware.dynamic_range_db, hardware.isolation_db, hardware.tag_sensitivity_dbm
        return sum(part is not None for part in parts)

    budgeted = (label for label, x in scenarios.items() if x.link.has_budget)
    if (label := max(budgeted, key=hardware_in, default=None)) is None:
        return ""
    scenario, which = scenarios[label], f" at {label}" if label else ""
    which += " for the median link" if scenario.channel.absolute_gains else ""
    rows = [["", name, f"{value + 0.0:+8.2f}"] for name, value in budget_rows(scenario).items()]
    return f"Link budget in dB{which}:\n{aligned(rows)}"

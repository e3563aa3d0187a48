"""What a search chooses among: combinations of settings, each at a pair of widths."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from bsm_core._design.tables import Tables
from bsm_core._design.widths import (
    BS_WIDTH,
    TAG_WIDTH,
    bs_beams,
    bs_widths,
    tag_widths,
    with_widths,
)
from bsm_core._report import check
from bsm_core._settings import InputError, Scenario

_SHAPE_THE_TABLES = (
    *("protocol.name", "protocol.illumination", "hardware.bs_chains"),
    *("codebook.discovery_width", "codebook.oversampling"),
)


@dataclass(frozen=True)
class Combination:
    """One value for each key of `design.search`, and the scenario that they give.

    `number` is its place in the search. `changes` holds what a solve or the tuning has set on top
    of `choices`, and `tunable` the keys that the tuning may set.
    """

    number: int
    choices: Mapping[str, object] = field(compare=False)
    scenario: Scenario = field(compare=False)
    fewest_beams: int = 1
    tunable: tuple[str, ...] = ()
    changes: frozenset[tuple[str, object]] = frozenset()
    stored: dict[tuple[object, ...], int] = field(default_factory=dict, compare=False)
    """The BS's codewords by `_SHAPE_THE_TABLES`. Every changed copy shares this cache."""

    def changed(self, changes: Mapping[str, object]) -> "Combination | None":
        """Return the combination with these keys changed, or None if that cannot run."""
        try:
            scenario = self.scenario.replace(changes)
            check(scenario)
        except InputError:
            return None
        merged = frozenset({**dict(self.changes), **changes}.items())
        return replace(self, scenario=scenario, changes=merged)

    @cached_property
    def bs_widths(self) -> list[float]:
        """The BS widths that give at least `fewest_beams` beams, narrowest first."""
        widths = bs_widths(self.scenario)
        return [width for width in widths if bs_beams(self.scenario, width) >= self.fewest_beams]

    @cached_property
    def tag_widths(self) -> list[float]:
        """The tag widths to choose among, narrowest first."""
        return tag_widths(self.scenario)

    def grid(self, bs: Iterable[float], tag: Sequence[float]) -> list["Candidate"]:
        return [Candidate(self, bs_width, tag_width) for bs_width in bs for tag_width in tag]


class Candidate(NamedTuple):
    """One possible design: a combination at a pair of widths."""

    combination: Combination
    bs_width: float
    tag_width: float

    @property
    def scenario(self) -> Scenario:
        return with_widths(self.combination.scenario, self.bs_width, self.tag_width)

    @property
    def beams(self) -> int:
        return bs_beams(self.combination.scenario, self.bs_width)

    def stored_codewords(self, *, recount: bool = False) -> int | None:
        """Count the BS's codewords, which takes a short run, if the beam slots cap them."""
        scenario, known = self.combination.scenario, self.combination.stored
        if scenario.hardware.bs_beam_slots is None:
            return None
        kind = self.bs_width, *map(scenario.get, _SHAPE_THE_TABLES)
        if recount or kind not in known:
            known[kind] = Tables(self.scenario).stored_bs_codewords
        return known[kind]

    def changed(self, changes: Mapping[str, Any]) -> "Candidate | None":
        """Return the candidate with these keys or widths changed, or None if that cannot run."""
        others = dict(changes)
        widths = others.pop(BS_WIDTH, self.bs_width), others.pop(TAG_WIDTH, self.tag_width)
        combination = self.combination.changed(others)
        return Candidate(combination, *widths) if combination else None

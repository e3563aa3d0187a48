"""The widths that a design chooses among. Only this file knows how widths make beams."""

import math
from dataclasses import replace

import numpy as np

from bsm_core._settings import WIDTHS, Panel, Scenario, traits_of

BS_WIDTH, TAG_WIDTH = WIDTHS
_TAG_STEPS_PER_OCTAVE = 2.5


def free_widths(scenario: Scenario) -> tuple[str, ...]:
    """Return the keys of the widths that the protocol does not fix itself."""
    return tuple(key for key in WIDTHS if key not in traits_of(scenario).ignores)


def without_widths(scenario: Scenario) -> Scenario:
    """Return the scenario with both widths reset to their defaults, which fit any array."""
    unset = replace(scenario.codebook, bs_width=None, tag_width_is_set=False)
    return replace(scenario, codebook=unset)


def with_widths(scenario: Scenario, bs_width: float, tag_width: float) -> Scenario:
    """Return the scenario with these widths, except any that its protocol fixes."""
    widths = {BS_WIDTH: bs_width, TAG_WIDTH: tag_width}
    return scenario.replace({key: widths[key] for key in free_widths(scenario)})


def bs_beams(scenario: Scenario, width: float) -> int:
    return scenario.array.bs.count(width)


def bs_widths(scenario: Scenario) -> list[float]:
    """List, for each number of BS beams from most to fewest, the narrowest width that gives it.

    Widths are in direction cosine. If the protocol fixes the width, only the narrowest is listed.
    """
    panel = scenario.array.bs
    if BS_WIDTH not in free_widths(scenario):
        return [panel.narrowest]
    up, across = panel.grid(panel.narrowest)
    exact = [panel.span / count for count in range(1, across)]
    exact += [panel.vertical_span * panel.rows / panel.columns / count for count in range(1, up)]
    fitting = sorted((w for w in [*exact, panel.narrowest] if w <= panel.sector), reverse=True)
    return sorted({panel.count(width): width for width in fitting or [panel.sector]}.values())


def tag_widths(scenario: Scenario) -> list[float]:
    """List about 16 widths for the tag's broad codebook, in direction cosine, narrowest first."""
    span, narrowest = scenario.array.tag.span, scenario.array.tag.narrowest
    if TAG_WIDTH not in free_widths(scenario):
        return [span]
    most = max(span / narrowest, 1)
    ladder = np.geomspace(1, most, 1 + round(_TAG_STEPS_PER_OCTAVE * math.log2(most)))
    # Part of a step keeps the number of codewords and widens them, which can fill their holes.
    counts = {*np.rint(ladder).tolist(), 1.25, 1.5, 1.75, 2.5}
    return sorted({min(max(span / count, narrowest), span) for count in counts})


def thinned(widths: list[float], ratio: float) -> list[float]:
    """Keep the first and last of rising widths, and between them those at least `ratio` apart."""
    kept = widths[:1]
    for width in widths[1:]:
        if width >= kept[-1] * ratio * 0.999 or width == widths[-1]:
            kept.append(width)
    return kept


def from_the_paper(scenario: Scenario, paper: Scenario) -> tuple[float, float]:
    """Return the (BS, tag) widths that give these arrays about as many beams as `paper`."""

    def nearest(panel: Panel, line: Panel, width: float, ladder: list[float]) -> float:
        if panel == line:
            return width
        return min(ladder, key=lambda ours: abs(math.log(panel.count(ours) / line.count(width))))

    return (
        nearest(scenario.array.bs, paper.array.bs, paper.bs_width, bs_widths(scenario)),
        nearest(
            scenario.array.tag, paper.array.tag, paper.codebook.tag_width, tag_widths(scenario)
        ),
    )

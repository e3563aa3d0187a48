"""The paper's beamwidth design law: the exact envelope, and the asymptotic rule."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bsm_core import theory
from bsm_core._channel import kappa_by_link
from bsm_core._closed_forms.models import alignment_time, probabilities
from bsm_core._numerics import Real
from bsm_core._radio import beam_count, snr_by_link
from bsm_core._settings import DesignSettings, InputError, Scenario

_ZOOMS = (65, 17, 17, 17, 17, 17)


@dataclass(frozen=True)
class LawPoint:
    """A BS codebook with its best tag width: `p_e2e` is the envelope Ψ(Θa)."""

    beams: int
    bs_width: float
    tag_width: float
    p_e2e: float


@dataclass(frozen=True)
class AsymptoticRule:
    """The narrowest Θa at which the bounds on Θd overlap, and the budgets behind them."""

    p_trig: float
    p_align: float
    bs_width: float
    tag_width: float
    tag_width_lower: float
    tag_width_upper: float


def as_in_the_paper(scenario: Scenario) -> Scenario:
    """The scenario under `theory` and `end_to_end`, without what the formulas cannot represent.

    The sector is widened to the narrowest beam of the paper's tag, 2/N, if it is narrower.
    """
    # A tag with wider spacing resolves a sector that one beam of the paper's more than covers.
    sector = max(scenario.array.sector, 2 / scenario.array.tag_elements)
    paper = {"model": "theory", "measure": "end_to_end", "array.sector": sector}
    return scenario.replace(scenario.beyond_paper() | paper)


def _bs_widths(scenario: Scenario) -> dict[int, float]:
    """For each number of beams K, most first, the narrowest width that gives it."""
    sector, narrowest = scenario.array.sector, 2 / scenario.array.bs_elements
    most = int(beam_count(narrowest, sector))
    return {beams: max(sector / beams, narrowest) for beams in range(most, 0, -1)}


def envelope(scenario: Scenario) -> list[LawPoint]:
    """Return, for each number of BS beams from most to fewest, the best tag width and its `p_e2e`.

    That is the paper's envelope Ψ, which is not monotone. On a site it is the mean over links.
    """
    scenario = as_in_the_paper(scenario)
    points = []
    for beams, width in _bs_widths(scenario).items():
        low = min(2 / scenario.array.tag_elements, scenario.array.sector)
        high = scenario.array.sector
        for size in _ZOOMS:
            grid = np.geomspace(low, high, size)
            values = probabilities(scenario, width, grid)["p_e2e"].mean(axis=-1)
            best = int(values.argmax())
            low, high = grid[max(best - 1, 0)], grid[min(best + 1, size - 1)]
        points.append(LawPoint(beams, width, float(grid[best]), float(values[best])))
    return points


def at_the_required_snr(scenario: Scenario, point: LawPoint) -> LawPoint:
    """The point with `p_link` as its `p_e2e`, so that only locks at the required SNR count."""
    p_link = probabilities(scenario, point.bs_width, point.tag_width)["p_link"].mean()
    return replace(point, p_e2e=float(p_link))


def exact_law(points: list[LawPoint], p_req: float) -> LawPoint:
    """The first point, and so the narrowest BS beam, that reaches `p_req`, or else the best."""
    return next((p for p in points if p.p_e2e >= p_req), max(points, key=lambda p: p.p_e2e))


def tag_width_bounds(
    scenario: Scenario, bs_width: ArrayLike, p_trig: ArrayLike, p_align: ArrayLike
) -> tuple[Real, Real]:
    """Return the lower and the upper bound on the tag's width, in direction cosine.

    The lower gives a timely lock with probability `p_trig`, and the upper the right BS beam with
    `p_align`. Arguments broadcast. A site enters through its median κ and SNR.
    """
    protocol, sector = scenario.protocol, scenario.array.sector
    lower = theory.tag_width_lower_bound(
        p_trig=p_trig,
        align_s=alignment_time(scenario, bs_width, continuous=True),
        frame_s=protocol.frame_s,
        mean_coherence_s=protocol.coherence_s,
        sector=sector,
    )
    upper = theory.tag_width_upper_bound(
        p_align=p_align,
        snr=np.median(snr_by_link(scenario)),
        dwell_samples=scenario.dwell_samples,
        kappa=np.median(kappa_by_link(scenario)),
        bs_width=bs_width,
        sector=sector,
    )
    return lower, upper


def asymptotic_rule(scenario: Scenario, settings: DesignSettings) -> AsymptoticRule | None:
    """Return the narrowest BS width, to 0.1%, at which some tag width fits both bounds, or None.

    The rule takes the widest such tag beam, and the split of `p_req` that leaves the most room.
    """
    sector, narrowest = scenario.array.sector, 2 / scenario.array.bs_elements
    p_trig, p_align = budgets(scenario, settings)
    widths = np.geomspace(narrowest, sector, 2 + int(1000 * np.log(sector / narrowest)))
    lower, upper = tag_width_bounds(scenario, widths[:, None], p_trig, p_align)
    room = np.minimum(upper, sector) / np.maximum(lower, 2 / scenario.array.tag_elements)
    feasible = np.flatnonzero(room.max(axis=1) >= 1)
    if not feasible.size:
        return None
    at = feasible[0], room[feasible[0]].argmax()
    chosen = min(upper[at], sector)
    values = p_trig[at[1]], p_align[at[1]], widths[at[0]], chosen, lower[at], upper[at]
    return AsymptoticRule(*map(float, values))


def budgets(scenario: Scenario, settings: DesignSettings) -> tuple[Real, Real]:
    """The splits of `p_req` to try, as the arrays (p_trig, p_align): the user's one, or 401."""
    p_req, given = scenario.protocol.p_req, (settings.p_trig, settings.p_align)
    known = [p for p in given if p is not None]
    if not known:
        share = 1 / (1 + np.exp(-np.linspace(-10, 10, 401)))
        return p_req**share, p_req ** (1 - share)
    p_trig, p_align = (p_req / known[0] if p is None else p for p in given)
    if max(p_trig, p_align) >= 1 or p_trig * p_align < p_req * (1 - 1e-12):
        raise InputError(
            f"design.p_trig and design.p_align: got {given[0]} and {given[1]}, expected budgets "
            f"above protocol.p_req = {p_req} whose product reaches it."
        )
    return np.array([p_trig]), np.array([p_align])

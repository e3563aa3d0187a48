"""How many of a site's links meet the requirement, and whether their trials can tell."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bsm_core._numerics import Estimate

_WIDEST_HALF = 0.1
"""A link whose 95% interval reaches further than this, each way, has too few trials."""
_ENOUGH_TRIALS = 200
"""For each link. Trials fall on links at random, and 104 of them give that half-width."""


class Coverage(NamedTuple):
    """Counts of links: all, those with a trial, and those that meet the requirement.

    `met` goes by each link's estimate, `surely` by its lower bound and `possibly` by its upper.
    """

    links: int
    tried: int
    met: int
    surely: int
    possibly: int

    @classmethod
    def of(cls, by_link: Estimate, p_req: float) -> Coverage:
        """Count the links against `p_req`, from a probability's estimates as arrays over the links.

        A link with no trial has the value NaN, and counts only in `links` and `possibly`.
        """
        value, low, high = map(np.asarray, by_link)
        untried = np.isnan(value)
        flags = ~untried, value >= p_req, ~untried & (low >= p_req), untried | (high >= p_req)
        return cls(value.size, *(int(np.count_nonzero(x)) for x in flags))

    @property
    def share(self) -> Estimate:
        """The share of tried links that meet the requirement, or NaN if none was tried.

        Its low and high ends are the shares of all links that surely and that possibly do.
        """
        if not self.tried:
            return Estimate(np.nan, np.nan, np.nan)
        return Estimate(self.met / self.tried, self.surely / self.links, self.possibly / self.links)


def coverage_sentence(name: str, by_link: Estimate, p_req: float) -> str:
    """The share of links whose probability `name` reaches `p_req`, in words."""
    found = Coverage.of(by_link, p_req)
    if not found.tried:
        return f"No link has a value of {name}."
    among = f"{found.tried:,} links" + " with a trial" * (found.tried < found.links)
    percent = round(100 * found.met / found.tried, 1)
    if 0 < found.met < found.tried:  # 0% and 100% are for none and all
        percent = min(max(percent, 0.1), 99.9)
    text = f"{found.met:,} of {among} ({percent:g}%) meet the requirement {name} ≥ {p_req:g}."
    if undecided := found.possibly - found.surely:
        text += (
            f" By their 95% intervals: {found.surely:,} surely, "
            f"{found.links - found.possibly:,} surely not, {undecided:,} undecided."
        )
    return text


def few_trials_warning(by_link: Estimate) -> str | None:
    """Return a warning if some link has no trial, or is known to worse than ±0.1; else None."""
    untried, vague = poorly_sampled_links(by_link)
    if not (untried or vague):
        return None
    links = np.size(by_link.value)
    faults = [f"{untried:,} with no trial"] * bool(untried)
    faults += [f"{vague:,} known to worse than ±{_WIDEST_HALF}"] * bool(vague)
    return (
        f"Warning: too few trials to judge each of {links:,} links: {', '.join(faults)}. "
        f"The site's mean holds. For results by link, use sampling.trials={links * _ENOUGH_TRIALS}"
        " or more, without sampling.rel_error."
    )


def poorly_sampled_links(by_link: Estimate) -> tuple[int, int]:
    """Count the links with no trial, and the others whose 95% interval is wider than ±0.1."""
    value, low, high = map(np.asarray, by_link)
    untried = np.isnan(value)
    return int(untried.sum()), int((~untried & (high - low > 2 * _WIDEST_HALF)).sum())

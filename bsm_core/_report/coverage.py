"""How many of a site's links meet the requirement, and whether their trials can tell."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bsm_core._numerics import Estimate
from bsm_core._report.notes import warn

_WIDEST_HALF = 0.1
"""A link whose 95% interval reaches further than this, each way, has too few trials."""
_ENOUGH_TRIALS = 200
"""For each link. Trials fall on links at random, and 104 of them give that half-width."""


class Coverage(NamedTuple):
    """Counts of links: all, those with a trial, and those that meet the requirement.

    `met` goes by each link's estimate, `surely` by its lower bound and `possibly` by its upper.
    The `vague` ones have trials, but too few.
    """

    links: int
    tried: int
    met: int
    surely: int
    possibly: int
    vague: int

    @classmethod
    def of(cls, by_link: Estimate, p_req: float) -> Coverage:
        """Count the links against `p_req`, from a probability's estimates as arrays over the links.

        A link with no trial has the value NaN, and counts only in `links` and `possibly`.
        """
        value, low, high = map(np.asarray, by_link)
        untried = np.isnan(value)
        flags = ~untried, value >= p_req, ~untried & (low >= p_req), untried | (high >= p_req)
        vague = ~untried & (high - low > 2 * _WIDEST_HALF)
        return cls(value.size, *(int(np.count_nonzero(x)) for x in (*flags, vague)))

    @property
    def share(self) -> Estimate:
        """The share of tried links that meet the requirement, or NaN if none was tried.

        Its low and high ends are the shares of all links that surely and that possibly do.
        """
        if not self.tried:
            return Estimate(np.nan, np.nan, np.nan)
        return Estimate(self.met / self.tried, self.surely / self.links, self.possibly / self.links)

    @property
    def poorly_sampled(self) -> int:
        """The number of links with no trial, or too few."""
        return self.links - self.tried + self.vague

    def sentence(self, name: str, p_req: float) -> str:
        """Say what share of the links meets the requirement on the probability `name`."""
        if not self.tried:
            return f"No link has a value of {name}."
        among = "links" if self.tried == self.links else "links with a trial"
        percent = round(100 * self.met / self.tried, 1)
        if 0 < self.met < self.tried:  # 0% and 100% are for none and all
            percent = min(max(percent, 0.1), 99.9)
        text = (
            f"{self.met:,} of {self.tried:,} {among} ({percent:g}%) meet the requirement "
            f"{name} ≥ {p_req:g}."
        )
        if undecided := self.possibly - self.surely:
            text += (
                f" By their 95% intervals: {self.surely:,} surely, "
                f"{self.links - self.possibly:,} surely not, {undecided:,} undecided."
            )
        return text

    def few_trials_warning(self) -> str | None:
        """Return a warning if any link is poorly sampled, and else None."""
        if not self.poorly_sampled:
            return None
        counts = {
            "with no trial": self.links - self.tried,
            f"known to worse than ±{_WIDEST_HALF}": self.vague,
        }
        faults = ", ".join(f"{count:,} {fault}" for fault, count in counts.items() if count)
        return (
            f"Warning: too few trials to judge each of {self.links:,} links: {faults}. "
            "The site's mean holds. For results by link, use "
            f"sampling.trials={self.links * _ENOUGH_TRIALS} or more, without sampling.rel_error."
        )

    def warn_of_few_trials(self, stacklevel: int = 1) -> None:
        """Issue that warning, if there is one, as a `ResultWarning`."""
        if message := self.few_trials_warning():
            warn(message, stacklevel + 1)

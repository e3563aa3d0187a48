"""Counts and sums that add across shards, and the estimates that follow from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special


class Quantity(NamedTuple):
    """How a result is labelled. Names that start with `p_` are probabilities."""

    long_name: str
    units: str = "1"


QUANTITIES = {
    "p_d": Quantity("Probability that one frame triggers"),
    "p_out": Quantity("Probability of a wrong BS beam"),
    "p_trigger": Quantity("Probability of a timely lock"),
    "p_not_found": Quantity("Probability that no frame triggers in time"),
    "p_late": Quantity("Probability of a trigger in time, but a lock too late"),
    "p_e2e": Quantity("Probability of a timely lock on the right BS beam"),
    "p_usable": Quantity("Probability of a timely lock within 3 dB of the right pair"),
    "p_link": Quantity("Probability of a timely lock at the required SNR"),
    "p_all": Quantity("Probability that every tag succeeds"),
    "p_last": Quantity("Probability of being the last tag that is locked in time"),
    "p_ceiling": Quantity("Probability that some pair of beams reaches the required SNR"),
    "locked_snr_db": Quantity("Mean locked SNR per sample", "dB"),
    "spectral_efficiency": Quantity("Mean locked spectral efficiency", "bit/s/Hz"),
    "angle_error_deg": Quantity("RMS angle error of the locked BS beam", "degree"),
    "time_to_lock_s": Quantity("Mean time to lock", "s"),
    "inventory_time_s": Quantity("Mean time to the last lock, where every tag succeeds", "s"),
    "switching_s": Quantity("Mean time that a lock waits for changes of codeword", "s"),
    "frames": Quantity("Mean frames up to the trigger"),
    "dwells": Quantity("Mean dwells after the trigger"),
    "commands": Quantity("Mean billed commands to the tag"),
    "beams": Quantity("BS beams in the locked codebook, before oversampling"),
    "continuous_p_out": Quantity("Lemma 2 with K = Ω/Θa not rounded up"),
}
_ROOT_MEAN_SQUARE = ("angle_error_deg",)
_TAIL = 0.025
_Z = float(special.ndtri(1 - _TAIL))


class Outcome(NamedTuple):
    """The trials in which a quantity was observed, and its values there."""

    trials: NDArray[np.int64]
    values: NDArray[Any]


Outcomes = dict[str, Outcome]
Record = Mapping[str, NDArray[Any]]
"""Single trials: by name, an array with a value for each."""


class Estimate(NamedTuple):
    """A value with its 95% interval. For a closed form all three are equal.

    Attributes:
        value: The estimate, in the quantity's unit.
        low: The interval's lower end: Clopper-Pearson for a probability, else Student's.
        high: Its upper end.
    """

    value: Any
    low: Any
    high: Any


def binomial(hits: ArrayLike, trials: ArrayLike) -> Estimate:
    """The rate with its Clopper-Pearson interval, which never covers less than 95%.

    >>> round(float(binomial(0, 1000).high), 5)
    0.00368
    """
    k, n = np.asarray(hits, float), np.asarray(trials, float)
    with np.errstate(invalid="ignore"):
        value = k / n
    low = np.where(k > 0, special.betaincinv(k, n - k + 1, _TAIL), 0.0)
    high = np.where(k < n, special.betaincinv(k + 1, n - k, 1 - _TAIL), 1.0)
    return Estimate(value[()], low[()], high[()])


def precise(hits: ArrayLike, trials: ArrayLike, rel_error: float) -> NDArray[np.bool_]:
    """Whether each rate's 95% half-width is within `rel_error` · min(p, 1 - p)."""
    k, n = np.asarray(hits, float), np.asarray(trials, float)
    rarer = np.minimum(k, n - k)
    # The exact interval is slow, and with many events it is no narrower than the normal one.
    far = (rarer >= 100) & (0.999 * _Z**2 * k * (n - k) > n * (rel_error * rarer) ** 2)
    met = np.zeros(k.shape, bool)
    if not far.all():
        value, low, high = binomial(k[~far], n[~far])
        met[~far] = (high - low) / 2 <= rel_error * np.minimum(value, 1 - value)
    return met


def fewest_trials(hits: float, trials: float, rel_error: float) -> float:
    """The trials before which a rate is unlikely to be `precise`, given these counts so far.

    It is z²(1 − p)/(p·rel_error²), at the p in the interval that needs the fewest.

    >>> round(fewest_trials(0, 0, 0.01))
    38415
    """
    _, low, high = binomial(hits, trials)
    rarer = min(high, 1 - low, 0.5)
    return float((_Z / max(rel_error, 1e-9)) ** 2 * (1 - rarer) / rarer)


@dataclass(frozen=True, eq=False)
class Tally:
    """What some trials gave. `Tally()` is the empty one.

    `sums[name]` is (observations, their sum, the sum of their squares). On a traced site,
    `links[name]` has shape (2, links): observations and hits of a probability, link by link.
    `kept` is the record of the first trials, if any are kept.
    Sums of floats round, so add shards in index order to repeat a result bit for bit.
    """

    trials: int = 0
    sums: Mapping[str, tuple[int, float, float]] = field(default_factory=dict)
    links: Mapping[str, NDArray[np.int64]] = field(default_factory=dict)
    kept: Record = field(default_factory=dict)

    @classmethod
    def of(cls, trials: int, observations: Mapping[str, NDArray[Any]]) -> "Tally":
        """The tally of each quantity's observed values, which are boolean for a probability.

        With several tags those may have the shape (tags, trials). The squares are then those of
        each trial's hits, which show how far the tags of one trial fail together.
        """
        sums: dict[str, tuple[int, float, float]] = {}
        for name, values in observations.items():
            if values.dtype == bool:
                hits = int(np.count_nonzero(values))
                squares = int(np.square(values.sum(axis=0)).sum()) if values.ndim == 2 else hits
                sums[name] = (values.size, hits, squares)
            else:
                values = values.astype(float) ** (2 if name in _ROOT_MEAN_SQUARE else 1)
                sums[name] = (values.size, float(values.sum()), float(np.square(values).sum()))
        return cls(trials, sums)

    def __add__(self, other: "Tally") -> "Tally":
        sums, links = dict(self.sums), dict(self.links)
        for name, (count, total, squares) in other.sums.items():
            mine = sums.get(name, (0, 0, 0))
            sums[name] = (mine[0] + count, mine[1] + total, mine[2] + squares)
        for name, counts in other.links.items():
            links[name] = links.get(name, 0) + counts
        kept = self.kept or other.kept
        if self.kept and other.kept:
            kept = {name: np.concatenate([x, other.kept[name]]) for name, x in self.kept.items()}
        return Tally(self.trials + other.trials, sums, links, kept)

    def __eq__(self, other: object) -> bool:
        """Whether the counts and sums are equal, whichever trials are kept."""
        return (
            isinstance(other, Tally)
            and (self.trials, self.sums) == (other.trials, other.sums)
            and self.links.keys() == other.links.keys()
            and all(np.array_equal(self.links[name], other.links[name]) for name in self.links)
        )

    def estimate(self, name: str) -> Estimate:
        """One quantity's rate, mean or root mean square. What too few values cannot give is NaN."""
        count, total, squares = self.sums[name]
        if name.startswith("p_"):
            excess = self._excess_variance(name)
            return Estimate(*map(float, binomial(total / excess, count / excess)))
        if count < 2:
            only = math.sqrt(total) if name in _ROOT_MEAN_SQUARE else total
            return Estimate(only if count else math.nan, math.nan, math.nan)
        mean = total / count
        variance = max(squares / count - mean**2, 0.0) / (count - 1)
        half = float(special.stdtrit(count - 1, 1 - _TAIL)) * math.sqrt(variance)
        estimate = Estimate(mean, mean - half, mean + half)
        if name in _ROOT_MEAN_SQUARE:
            return Estimate(*(math.sqrt(max(x, 0.0)) for x in estimate))
        return estimate

    def _excess_variance(self, name: str) -> float:
        """A rate's variance over that of independent tags (its design effect), and at least 1."""
        count, hits, squares = self.sums[name]
        if squares == hits or hits == count:
            return 1.0
        return max((squares - hits**2 / self.trials) / (hits * (1 - hits / count)), 1.0)

    def is_precise(self, name: str, rel_error: float) -> bool:
        count, hits, _ = self.sums[name]
        return bool(precise(hits, count, rel_error))

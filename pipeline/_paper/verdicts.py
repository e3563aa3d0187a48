"""Turns data into verdicts: where a claim holds, where it fails, and where that changes.

An outcome is HOLDS, FAILS or, where the 95% intervals overlap, LEVEL.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pipeline._paper.pages import joined

HOLDS, LEVEL, FAILS = 1, 0, -1
_OPENINGS = {HOLDS: "Holds", FAILS: "Fails", LEVEL: "Too close to call"}
_LEVEL_RATIO = 1.001
"""Closed forms have no interval. Within this ratio, two of them are level."""


class Verdict(NamedTuple):
    """One word for a whole claim, such as Partly, and sentences that say `where` it holds."""

    word: str
    where: str = ""

    def adding(self, sentence: str) -> "Verdict":
        return Verdict(self.word, f"{self.where} {sentence}".strip())


ASSUMED = Verdict("Assumed")


class Finding(NamedTuple):
    """A claim's verdicts under the paper's assumptions and in simulation.

    `evidence` is Markdown for the page, and `numbers` go into the metrics.
    """

    paper: Verdict
    simulated: Verdict
    evidence: str
    numbers: Mapping[str, float | None] = {}


class Claim(NamedTuple):
    """What the paper claims, and how that is tested.

    Attributes:
        name: Its key in the metrics.
        text: Its heading on the page.
        source: Where the paper makes it.
        rule: When it counts as holding, in the page's words.
        judge: Takes the datasets of `sweeps`, in their order.
        sweeps: The experiments that it needs.
        why: The paragraph that explains the finding.
    """

    name: str
    text: str
    source: str
    rule: str
    judge: Callable[..., Finding]
    sweeps: tuple[str, ...]
    why: str


class Scale(NamedTuple):
    """The symbol and the unit with which a swept key is written."""

    symbol: str
    unit: str = ""

    def span(self, values: Sequence[float] | NDArray[Any]) -> str:
        """Return neighbouring values of the grid in words, as "κ from -3 to 6 dB"."""
        if len(values) == 1:
            return f"{self.symbol} = {values[0]:.3g}{self.unit}"
        return f"{self.symbol} from {values[0]:.3g} to {values[-1]:.3g}{self.unit}"


KAPPA_SCALE, SNR_SCALE = Scale("κ", " dB"), Scale("SNR", " dB")


def compared(first: xr.Dataset, second: xr.Dataset, name: str) -> xr.DataArray:
    """Return, point by point, HOLDS (1) where `name` is clearly higher in `first` than in `second`.

    It is FAILS (-1) where it is clearly lower, and LEVEL (0) where the 95% intervals overlap, come
    within 0.1% of each other, or are NaN.
    """
    above = first[f"{name}_low"] > _LEVEL_RATIO * second[f"{name}_high"]
    below = second[f"{name}_low"] > _LEVEL_RATIO * first[f"{name}_high"]
    return above.astype(int) - below.astype(int)


def as_outcome(held: Any) -> Any:
    return 2 * held - 1


def overall_word(outcomes: Iterable[Any]) -> str:
    """Return "Holds" or "Fails" if all outcomes but the LEVEL ones agree, and else "Partly".

    If all are LEVEL, or there are none, it is "Unclear".
    """
    seen = {int(outcome) for outcome in outcomes} - {LEVEL}
    return "Partly" if len(seen) == 2 else _OPENINGS[seen.pop()] if seen else "Unclear"


def _sentences(regions: Mapping[int, Sequence[str]], link: str = "for") -> str:
    """Return a sentence such as "Holds for A and B." for each outcome that has regions."""
    return " ".join(
        f"{opening} {link} {joined(regions[outcome])}."
        for outcome, opening in _OPENINGS.items()
        if regions.get(outcome)
    )


def over_cases(outcomes: Mapping[str, Any], link: str = "for") -> Verdict:
    """Return the verdict from {case's name: HOLDS, FAILS or LEVEL}.

    `link` is the word before the names in its sentences, as in "Holds for A and B."
    """
    regions = {o: [case for case in outcomes if int(outcomes[case]) == o] for o in _OPENINGS}
    return Verdict(overall_word(outcomes.values()), _sentences(regions, link))


def spans(outcomes: xr.DataArray, scale: Scale) -> dict[int, list[str]]:
    """Return, for each outcome in a 1-D array, its stretches as text like "κ from -3 to 6 dB"."""
    ordered, regions = outcomes.sortby(outcomes.dims[0]), dict[int, list[str]]()
    pairs = zip(ordered[ordered.dims[0]].values, ordered.values, strict=True)
    for outcome, run in itertools.groupby(pairs, key=lambda pair: int(pair[1])):
        regions.setdefault(outcome, []).append(scale.span([value for value, _ in run]))
    return regions


def over_grid(outcomes: xr.DataArray, scale: Scale) -> Verdict:
    """Return the verdict from a 1-D array of HOLDS, FAILS or LEVEL, with the ranges of each."""
    return Verdict(overall_word(outcomes.values), _sentences(spans(outcomes, scale)))


def crossover(first: xr.Dataset, second: xr.Dataset, name: str) -> float | None:
    """Return the key's value where two curves of `name` cross, or None unless each clearly leads.

    It is interpolated in the logarithm of the ratio, at the first change of the clear lead. If
    noise makes the curves cross several times there, the median counts.
    """
    outcomes = compared(first, second, name)
    if overall_word(outcomes.values) != "Partly":
        return None
    x, clear = outcomes[outcomes.dims[0]].values, np.flatnonzero(outcomes.values)
    turn = np.flatnonzero(np.diff(outcomes.values[clear]))[0]
    at = np.arange(clear[turn], clear[turn + 1])
    gap = np.log(np.maximum(first[name].values, 1e-300) / np.maximum(second[name].values, 1e-300))
    at = at[(gap[at] > 0) != (gap[at + 1] > 0)]
    return float(np.median(x[at] + (x[at + 1] - x[at]) * gap[at] / (gap[at] - gap[at + 1])))

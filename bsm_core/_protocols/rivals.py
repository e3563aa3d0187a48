"""Well-known searches, and the strongest simple schemes, which the paper does not compare with."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from bsm_core._air import Air, Trigger
from bsm_core._numerics import Index, Real, energy
from bsm_core._protocols.aiming import Aiming
from bsm_core._protocols.base import Lock, Protocol, first_codeword, register
from bsm_core._radio import Beams, Pick
from bsm_core._settings import Panel

Measure = Callable[[Pick, float | None], Real]
"""A function that dwells on these codewords of one end, each this long, and gives the energies."""

_VAN_ATTA = "a Van Atta tag"


class _SameSearchAtBothEnds(Protocol):
    """The base of protocols that run one search, `search`, first at the BS and then at the tag."""

    def choose_bs(self, air: Air, trigger: Trigger) -> Pick:
        def measure(pick: Pick, dwell_s: float | None) -> Real:
            return air.energies(trigger.trials, pick, dwell_s=dwell_s)

        return self.search(air, len(trigger.trials), air.bs_codebook(), measure, is_tag=False)

    def choose_tag(self, air: Air, trigger: Trigger, bs: Pick) -> Pick:
        def measure(pick: Pick, dwell_s: float | None) -> Real:
            return air.energies(trigger.trials, bs, pick, dwell_s=dwell_s)

        return self.search(
            air, len(trigger.trials), air.narrow_tag_codebook(), measure, is_tag=True
        )

    @abstractmethod
    def search(
        self, air: Air, trials: int, beams: Beams, measure: Measure, *, is_tag: bool
    ) -> Pick:
        """Choose one of `beams` for each of this many trials, from the energies of `measure`."""


@register("hierarchical", "more commands", commands=True, lines_only=True)
class Hierarchical(_SameSearchAtBothEnds):
    """A binary search: each end tries two broad beams, then the two halves of the better."""

    candidates = 2

    def search(
        self, air: Air, trials: int, beams: Beams, measure: Measure, *, is_tag: bool
    ) -> Pick:
        codebook, span = (
            (air.tag_codebook, air.array.tag.span)
            if is_tag
            else (air.bs_codebook, air.array.sector)
        )
        levels = [beams]
        while len(levels[-1]) > self.candidates:
            levels.append(codebook(span / math.ceil(len(levels[-1]) / 2)))
        direction, rows = np.zeros(trials), np.arange(trials)
        for level in reversed(levels):
            count = min(self.candidates, len(level))
            first = np.rint((direction / span + 0.5) * len(level) - count / 2).astype(np.int64)
            words = np.clip(first, 0, len(level) - count)[:, None] + np.arange(count)
            best = words[rows, measure(level[words], None).argmax(axis=1)]
            direction = level.centres[best]
        return beams[best]


@register("hierarchical_wide", "more commands", commands=True, lines_only=True)
class HierarchicalWide(Hierarchical):
    """A binary search that tries the four nearest beams at each level, to forgive a near miss."""

    candidates = 4


@register("halving", "more commands; dwells as short as one tag period", commands=True)
class SequentialHalving(_SameSearchAtBothEnds):
    """Each end tries its beams briefly, keeps the better half by summed energy, and repeats.

    The rounds share the time of the paper's sweep equally, their commands included.
    """

    def search(
        self, air: Air, trials: int, beams: Beams, measure: Measure, *, is_tag: bool
    ) -> Pick:
        survivors = [len(beams)]
        while survivors[-1] > 1:
            survivors.append(math.ceil(survivors[-1] / 2))
        left_s = len(beams) * air.settings.dwell_s
        if is_tag:
            left_s -= (len(survivors) - 2) * air.settings.command_s
        words: Index = np.tile(np.arange(len(beams)), (trials, 1))
        total = np.zeros(words.shape)
        for done, (count, kept) in enumerate(itertools.pairwise(survivors)):
            dwell_s = max(left_s / (len(survivors) - 1 - done) / count, air.shortest_dwell_s())
            left_s -= count * dwell_s
            total += measure(beams[words], dwell_s) * dwell_s  # a longer dwell is worth more
            better = np.argsort(-total, axis=1, kind="stable")[:, :kept]
            words = np.take_along_axis(words, better, 1)
            total = np.take_along_axis(total, better, 1)
        return beams[words[:, 0]]


@register("van_atta", _VAN_ATTA, bs_sweep=True, steers_tag=False, broad_tag=False)
class VanAtta(Protocol):
    """An ideal Van Atta tag returns every path at full gain, so it needs no sweep of its own."""

    ignores = ("codebook.tag_width", "hardware.tag_phase_bits")

    def default_tag(self, air: Air) -> Beams:
        return _van_atta_codebook(air.array.tag)

    def choose_tag(self, air: Air, trigger: Trigger, bs: Pick) -> Pick:
        return first_codeword(self.default_tag(air), trigger)


@lru_cache(maxsize=8)
def _van_atta_codebook(panel: Panel) -> Beams:
    weights, origin = np.ones((1, panel.elements), complex), np.zeros(1)
    return Beams(weights, origin, 2.0, mirrored=True, verticals=origin, name="tag_van_atta")


@register("aoa_sweep", commands=True, in_beams=True, digital_only=True)
class AoaSweep(Protocol):
    """The BS aims where the trigger's echo came from, and the tag sweeps as in the paper.

    If the sweep's strongest echo comes from elsewhere, the BS aims there and the tag sweeps again.
    """

    def discover(self, air: Air) -> Trigger:
        return air.discover(in_beams=True)

    def align(self, air: Air, trigger: Trigger) -> Lock:
        aiming, narrow, trials = Aiming(air), air.narrow_tag_codebook(), trigger.trials
        aim, echo = aiming.strongest(trigger.observation[:, None]), trigger.observation.copy()
        word, rows = np.zeros(len(trials), np.int64), np.arange(len(trials))
        for _ in range(2):
            outputs = air.listen(trials[rows], aiming.beams[aim[rows]], narrow)
            word[rows] = energy(outputs).argmax(axis=1)
            echo[rows] = outputs[np.arange(len(rows)), word[rows]]
            lobe = aiming.receive.main_lobe(aim[rows])
            aim[rows] = aiming.strongest(echo[rows, None])
            rows = rows[(lobe != aim[rows, None]).all(axis=1)]
        arrival = aiming.arrival(echo, aim)
        return Lock(aiming.cell(air.bs_codebook(), arrival.u, arrival.v), narrow[word])


@register(
    "van_atta_aoa", _VAN_ATTA, steers_tag=False, broad_tag=False, in_beams=True, digital_only=True
)
class VanAttaAoa(VanAtta):
    """A Van Atta tag, and two dwells, each aimed where the last echo came from."""

    def discover(self, air: Air) -> Trigger:
        return air.discover(self.default_tag(air), in_beams=True)

    def choose_bs(self, air: Air, trigger: Trigger) -> Pick:
        aiming, outputs = Aiming(air), trigger.observation[:, None]
        for _ in range(2):
            outputs = air.listen(trigger.trials, aiming.beams[aiming.strongest(outputs)])
        arrival = aiming.arrival(outputs[:, 0], aiming.strongest(outputs))
        return aiming.cell(air.bs_codebook(), arrival.u, arrival.v)

"""Finding the tag's narrow codeword under one BS beam, with commands that may be missed."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsm_core._air import Air
from bsm_core._echoes import rows_of
from bsm_core._numerics import ROUNDING, Complex, Index, Mask, Real, contiguous, kernel
from bsm_core._protocols.aiming import Aiming
from bsm_core._protocols.guided.direction_fit import ABOVE_NOISE, fit_direction, gain_table
from bsm_core._radio import Beams, Pick, known_pick

_FIRST_PROBES = 3
_FIT_DWELLS, _FIT_COMMANDS, _FIT_COMMANDS_ONE_PATH = 6, 3, 1.5
"""What a fit is taken to cost after its survey."""
_FIT_MARGIN = 8
"""The time that its mistakes are taken to be worth, in dwells without their waits."""
_QUICK_COMMAND, _QUICK_CHANGE = 4, 30
"""The most dwells that a command and a change may last, for a check that is rarely needed."""
_ALIKE, _ALIKE_SHARE = 2.5, 0.1
"""Amplitudes within this much noise, and this share of the largest, could be one codeword's."""
_REPEATS = 2
_HELD = 0.7
"""The share of its earlier amplitude that shows a codeword to be held."""


class Pointing(NamedTuple):
    """Some trials, and the codeword on which the BS sends in each."""

    trials: Index
    bs: Pick

    def rows(self, which: Index) -> "Pointing":
        return Pointing(self.trials[which], known_pick(self.bs.beams, self.bs.index[which]))


class Dwells(NamedTuple):
    """What some dwells measured. The first two axes are (trials, dwells)."""

    outputs: Complex
    """Each antenna's output. A search by energy keeps none, and the last axis is then empty."""
    amplitudes: Real
    """The echo's amplitude along the aimed path, as far as the BS can tell paths apart."""
    totals: Real
    """Its amplitude along all paths, which is what a link gets."""


class BestCodeword(NamedTuple):
    """For each trial, the tag's narrow codeword that gave the strongest echo."""

    word: Index
    total: Real
    """Its amplitude along all paths."""
    echo: Complex
    """The outputs of its dwell."""
    peak_amplitude: Real
    """What a codeword centred on the tag's direction would give, up to a common factor."""
    is_held: Mask
    """Whether it was the last of a list that the tag was seen to follow."""

    @classmethod
    def before_any(cls, trials: int, outputs: int) -> "BestCodeword":
        """Return a record that any dwell improves on."""
        total, peak = np.full((2, trials), -1, np.float32)
        word, echo = np.zeros(trials, np.int64), np.empty((trials, outputs), np.complex64)
        return cls(word, total, echo, peak, np.zeros(trials, bool))


class TagSearch:
    """The search for the tag's narrow codeword. Each method takes any subset of the trials.

    With `aiming`, the BS sends on its beams and measures in the matching receive beams. Without,
    it sends on any codewords and measures energies.

    Attributes:
        narrow: The tag's narrowest codebook.
        sweeps: Whether the survey is a sweep of `narrow`, and so the whole search.
        surveyed: The codebook of the survey.
        has_quick_commands: Whether there is time for checks that take a command, and its wait.
    """

    def __init__(self, air: Air, aiming: Aiming | None, *, sweeps: bool) -> None:
        self._air, self._aiming, self.narrow = air, aiming, air.narrow_tag_codebook()
        self._command_dwells = _command_dwells(air)
        self.sweeps = sweeps
        self.surveyed = self.narrow if sweeps else renamed(_broad_codebook(air), "tag_survey")
        dwell_s = air.settings.dwell_s * (1 + ROUNDING)
        self.has_quick_commands = (
            air.settings.command_s <= _QUICK_COMMAND * dwell_s
            and max(air.switch_s()) <= _QUICK_CHANGE * dwell_s
        )

    def search(self, pointing: Pointing) -> Index:
        best = self.find(pointing, self.survey(pointing))
        self.hold(pointing, best)
        return best.word

    def survey(self, pointing: Pointing) -> Dwells:
        """Return a dwell on each codeword of `surveyed`, redone if the tag seems to miss them."""
        nothing = np.empty((len(pointing.trials), 0), np.float32)
        return self._measure_list(pointing, self.surveyed, nothing, expect_echo=True)

    def find(self, pointing: Pointing, survey: Dwells) -> BestCodeword:
        """Dwell on the narrow codewords that the survey suggests, until a direction fits well."""
        rows, cells, tried = np.arange(len(pointing.trials)), len(self.narrow), 0
        best = BestCodeword.before_any(len(rows), survey.outputs.shape[2])
        words = np.tile(np.arange(len(self.surveyed)), (len(rows), 1))
        if self.sweeps:
            _keep_strongest(best, rows, words, survey)
            return best
        table, amplitudes = gain_table(self.surveyed, self.narrow), survey.amplitudes
        while True:
            # Where commands are slow, a longer list is cheaper than the risk of another.
            wanted = max(_FIRST_PROBES, tried, round(self._command_dwells * (2 if tried else 0.5)))
            fit = fit_direction(table, words, amplitudes, cells, min(wanted, cells - tried))
            best.peak_amplitude[rows] = fit.amplitude
            is_done = fit.is_good
            if tried:  # a tag that nothing has moved gives one amplitude throughout
                is_stuck = np.logical_and(*_look_alike(amplitudes[:, :0], amplitudes))
                best.is_held[rows[is_stuck]], is_done = False, is_done | is_stuck
            going = np.flatnonzero(~is_done)
            if not going.size or tried == cells:
                return best
            rows, probes = rows[going], fit.next_words.take(going, 0)
            words, amplitudes = words.take(going, 0), amplitudes.take(going, 0)
            measured = self._measure_list(
                pointing.rows(rows), self.narrow[probes], amplitudes[:, -1:], expect_echo=not tried
            )
            _keep_strongest(best, rows, probes, measured)
            words = np.hstack([words, probes + len(self.surveyed)])
            amplitudes = np.hstack([amplitudes, measured.amplitudes])
            tried += probes.shape[1]

    def hold(self, pointing: Pointing, best: BestCodeword) -> None:
        """Command each tag onto its best codeword, and again while the echo is too weak."""
        if len(self.narrow) == 1 or not self.has_quick_commands:
            return
        rows = np.flatnonzero(~best.is_held)
        for _ in range(1 + _REPEATS):
            if not rows.size:
                break
            measured = self._measure(pointing.rows(rows), self.narrow[best.word[rows]])
            rows = rows[measured.totals[:, 0] < _HELD * best.total[rows] - 1]

    def _measure(self, pointing: Pointing, tag: Beams | Pick) -> Dwells:
        if self._aiming:
            outputs = self._air.listen(*pointing, tag, again=True)
            return Dwells(outputs, *self._aiming.amplitudes(outputs, pointing.bs.index))
        amplitudes = amplitudes_of(self._air, self._air.energies(*pointing, tag, again=True))
        return Dwells(np.empty((*amplitudes.shape, 0), np.complex64), amplitudes, amplitudes)

    def _measure_list(
        self, pointing: Pointing, tag: Beams | Pick, before: Real, *, expect_echo: bool
    ) -> Dwells:
        """Dwell on a list of codewords, and again where the tag seems to have missed the list.

        Such a tag gives the same echo throughout. `before` is the amplitude of the dwell before
        the list, shape (trials, 1 or 0). With `expect_echo`, a list without any is repeated once.
        """
        measured = self._measure(pointing, tag)
        if before.shape[1] + measured.amplitudes.shape[1] < 2:
            return measured
        alike, above_noise = _look_alike(before, measured.amplitudes)
        rows = np.flatnonzero(alike & (above_noise | expect_echo))
        for _ in range(_REPEATS):
            if not rows.size:
                break
            again = self._measure(pointing.rows(rows), rows_of(tag, rows))
            set_rows(measured, rows, again)
            rows = rows[np.logical_and(*_look_alike(before[rows], again.amplitudes))]
        return measured


def fit_saves_time(air: Air, *, has_one_path: bool = False) -> bool:
    """Whether a fit is quicker than a sweep, as it is not on a small tag or slow commands."""
    commands = _FIT_COMMANDS_ONE_PATH if has_one_path else _FIT_COMMANDS
    dwells = _FIT_DWELLS + _FIT_MARGIN * listening_share(air) + commands * _command_dwells(air)
    return len(_broad_codebook(air)) + dwells < len(air.narrow_tag_codebook())


def listening_share(air: Air) -> float:
    """The share of a tag sweep's time in which the BS listens, and does not wait for the tag."""
    return air.settings.dwell_s / (air.settings.dwell_s + air.switch_s()[1])


def _command_dwells(air: Air) -> float:
    """What it costs to begin a list of tag codewords, in further dwells of that list."""
    bs_s, tag_s = air.switch_s()
    return (air.settings.command_s + max(bs_s - tag_s, 0)) / (air.settings.dwell_s + tag_s)


def amplitudes_of(air: Air, energies: Real) -> Real:
    """Return the echo's amplitude in each energy, after taking off the noise's mean."""
    return np.sqrt(np.maximum(energies - air.chains.count, 0), dtype=np.float32)


@lru_cache(maxsize=8)
def renamed(beams: Beams, name: str) -> Beams:
    """Return a copy of the codebook with this `name`, which an exported design calls it by."""
    return replace(beams, name=name)


def _broad_codebook(air: Air) -> Beams:
    """Return the tag's codebook for a survey, with about √L codewords for L narrow ones."""
    panel, narrow = air.array.tag, air.narrow_tag_codebook()
    across = round((len(narrow) / 2 if panel.rows == 1 else narrow.grid[1]) ** 0.5)
    return air.tag_codebook(max(panel.span / max(across, 1), panel.narrowest))


def _look_alike(before: Real, amplitudes: Real) -> tuple[Mask, Mask]:
    """By trial, `before` included: (the amplitudes are about equal, one is above the noise)."""
    alike, above_noise = np.empty((2, len(amplitudes)), bool)
    _compare_amplitudes(contiguous(before), contiguous(amplitudes), alike, above_noise)
    return alike, above_noise


@kernel
def _compare_amplitudes(before: Any, amplitudes: Any, alike: Any, above_noise: Any) -> None:
    for i in range(len(amplitudes)):
        high = low = before[i, 0] if before.shape[1] else amplitudes[i, 0]
        for j in range(amplitudes.shape[1]):
            high, low = max(high, amplitudes[i, j]), min(low, amplitudes[i, j])
        alike[i], above_noise[i] = high - low < _ALIKE + _ALIKE_SHARE * high, high > ABOVE_NOISE


def _keep_strongest(best: BestCodeword, rows: Index, probes: Index, measured: Dwells) -> None:
    """Update these rows of `best` wherever one of the probed codewords was stronger."""
    outputs, echo = contiguous(measured.outputs).view(np.float32), best.echo.view(np.float32)
    floats = BestCodeword(best.word, best.total, echo, best.peak_amplitude, best.is_held)  # type: ignore[arg-type]
    _update_best(contiguous(rows), contiguous(probes), outputs, contiguous(measured.totals), floats)


@kernel
def _update_best(
    rows: Index, probes: Index, outputs: Real, totals: Real, best: BestCodeword
) -> None:
    """The loop of `_keep_strongest`, with complex values as pairs of floats."""
    (word, total, echo, _, is_held), last = best, probes.shape[1] - 1
    for i in range(len(rows)):
        row, top = rows[i], 0
        for j in range(1, last + 1):
            top = j if totals[i, j] > totals[i, top] else top
        is_held[row] = False
        if totals[i, top] > total[row]:
            word[row], total[row], is_held[row] = probes[i, top], totals[i, top], 0 < top == last
            for at in range(echo.shape[1]):
                echo[row, at] = outputs[i, top, at]


def set_rows(record: Iterable[NDArray[Any]], rows: Index, new: Iterable[NDArray[Any]]) -> None:
    """Write each array of `new` into these rows of the matching array of `record`."""
    for mine, theirs in zip(record, new, strict=True):
        mine[rows] = theirs

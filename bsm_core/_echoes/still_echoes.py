"""Quicker ways to the echoes of a still tag: on pairs of paths, or through H itself."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsm_core._channel import Scene, with_errors
from bsm_core._echoes.echoes import UNIT, Echoes
from bsm_core._echoes.kernels import (
    half_place_table,
    is_folded,
    matrix,
    overlap_table,
    path_pairs,
    pattern_table,
)
from bsm_core._echoes.windows import (
    AT_ONE_MOMENT,
    End,
    Instants,
    codebook_and_indices,
    dwell_count,
    rows_of,
)
from bsm_core._numerics import (
    WIDTH,
    Complex,
    Index,
    Real,
    empty_with_margin,
    energy,
    power,
    scratch,
    slices,
    turn_each,
)
from bsm_core._radio import Beams, Pick
from bsm_core._settings import TAG_SPACING, ArraySettings

_NO_GRAM = np.zeros((0, 0), np.float32)


class _TagSweep(NamedTuple):
    """The last sweep of a tag codebook under one BS codeword for each trial, with its energies."""

    trials: Index
    bs: Pick
    tag: Beams
    energies: Real


class PathPairEchoes(Echoes):
    """Computes sweeps of a still tag between two ideal lines. The cost grows as paths squared."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        size = scene.paths.gain.shape[1]
        self._last_tag_sweep: _TagSweep | None = None
        spare = path_pairs.SPARE_PATHS
        floats = 2 * (size**2 + spare), 2 * size * WIDTH, 2 * (size + spare) * WIDTH
        self._work = path_pairs.Work(*scratch(floats))

    @cached_property
    def _paths(self) -> path_pairs.LinePaths:
        paths, gain = self.scene.paths, _gain_between_middles(self.scene)
        return path_pairs.LinePaths(gain, paths.bs.u, paths.tag.u, paths.count)

    @cached_property
    def _gram(self) -> Real:
        """Each trial's overlaps a(u_p)ᴴ a(u_q) between its paths at the BS."""
        paths = self.scene.paths
        trials, size = paths.gain.shape
        gram = np.empty((trials, size * (size + 1) // 2), np.float32)
        path_pairs.overlaps(paths.bs.u, paths.count, overlap_table(self.array.bs_elements), gram)
        return gram

    def energies(self, trials: Index, bs: End, tag: End, when: Instants = AT_ONE_MOMENT) -> Real:
        is_worth_preparing = "_gram" in vars(self) or 8 * len(trials) >= len(self.scene.paths.gain)
        energies = self._sweep(trials, bs, tag, one_chain=False) if is_worth_preparing else None
        if energies is None:
            return super().energies(trials, bs, tag, when)
        if isinstance(bs, Pick) and isinstance(tag, Beams):
            self._last_tag_sweep = _TagSweep(
                trials, bs.beams[bs.index.copy()], tag, energies.copy()
            )
        if when is AT_ONE_MOMENT:
            return energies[..., None]
        return energies[..., None] * power(when.weights[:, 0])

    def one_chain_energies(self, trials: Index, bs: End, tag: End, receive: Beams) -> Real:
        is_reciprocal = receive is codebook_and_indices(bs)[0]
        found = self._sweep(trials, bs, tag, one_chain=True) if is_reciprocal else None
        return super().one_chain_energies(trials, bs, tag, receive) if found is None else found

    def one_chain_sweeps(self, trials: Index, bs: Beams, tag: End, receive: Beams) -> Real:
        if receive is not bs:
            return super().one_chain_sweeps(trials, bs, tag, receive)
        book, words = codebook_and_indices(tag)
        held = np.broadcast_to(words, (len(trials), words.shape[1])).T
        return np.stack([self.one_chain_energies(trials, bs, book[x], bs) for x in held], axis=1)

    def _sweep(self, trials: Index, bs: End, tag: End, *, one_chain: bool) -> Real | None:
        """The energies (trials, codewords) if one end sweeps and one holds, else None."""
        sign = np.float32(-1 if codebook_and_indices(tag)[0].mirrored else 1)
        for fill, swept, held in (path_pairs.bs_sweep, bs, tag), (path_pairs.tag_sweep, tag, bs):
            if isinstance(swept, Beams) and isinstance(held, Pick) and held.index.ndim == 1:
                table = pattern_table(swept, swept=True)
                out = np.empty((len(trials), len(table) * WIDTH), np.float32)
                other, word = pattern_table(held.beams, swept=False), np.array(held.index)
                sweep = path_pairs.Sweep(
                    trials, table, is_folded(swept), other, word, sign, one_chain
                )
                fill(self._paths, _NO_GRAM if one_chain else self._gram, sweep, self._work, out)
                return out[:, : len(swept)]
        return None

    def pair_energies(self, trials: Index, bs: Pick, tag: Pick, time_s: Real) -> Real:
        """Return the energy of one pair of codewords in each trial, reusing the last tag sweep."""
        last = self._last_tag_sweep
        if (
            last is None
            or not last.trials.size
            or (last.tag, last.bs.beams) != (tag.beams, bs.beams)
        ):
            return super().pair_energies(trials, bs, tag, time_s)
        row = np.zeros(len(self.scene.paths.gain), np.int64)
        row[last.trials] = np.arange(len(last.trials))
        row = row[trials]
        out = last.energies[row, tag.index]
        new = np.flatnonzero((last.trials[row] != trials) | (last.bs.index[row] != bs.index))
        bs, tag = (Pick(end.beams, end.index[new]) for end in (bs, tag))
        out[new] = super().pair_energies(trials[new], bs, tag, time_s[new])
        return out


class MatrixEchoes(Echoes):
    """Computes a still tag's echoes through H itself, which is cheaper with many paths."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        array, paths = scene.array, scene.paths
        trials, size = paths.gain.shape
        bs, tag = half_place_table(array.bs), half_place_table(array.tag)
        self._matrix = np.empty((trials, array.tag_elements, array.bs_elements), np.complex64)
        matrix.channel(
            (bs, paths.bs.u, paths.bs.v),
            (tag, paths.tag.u, paths.tag.v),
            _gain_between_middles(scene),
            paths.count,
            matrix.workspace(size, bs, tag),
            self._matrix.view(np.float32),
        )

    def vectors(
        self,
        trials: Index,
        bs: End,
        tag: End,
        when: Instants = AT_ONE_MOMENT,
        scale: Complex = UNIT,
    ) -> Complex:
        echo = self._echo(trials, bs, tag) * scale[..., None]
        out = empty_with_margin((*echo.shape[:2], len(when.weights), echo.shape[2]), np.complex64)
        return np.asarray(np.multiply(echo[:, :, None], when.weights, out=out))

    def energies(self, trials: Index, bs: End, tag: End, when: Instants = AT_ONE_MOMENT) -> Real:
        runs = slices(len(trials), dwell_count(bs, tag) * self.array.bs_elements, at_once=2**16)
        parts = [energy(self._echo(trials[r], rows_of(bs, r), rows_of(tag, r))) for r in runs]
        return np.concatenate(parts)[..., None] * power(when.weights[:, 0])

    @property
    def serves_one_chain(self) -> bool:
        return False

    def _echo(self, trials: Index, bs: End, tag: End) -> Complex:
        """Hᵀ Φ H w by matrix products, shape (trials, windows, M)."""
        bs_book, bs_words = codebook_and_indices(bs)
        tag_book, tag_words = codebook_and_indices(tag)
        is_run = len(trials) and (np.diff(trials) == 1).all()  # which needs no copy
        h = self._matrix[trials[0] : trials[-1] + 1] if is_run else self._matrix[trials]
        errors = self.scene.errors
        sent = with_errors(bs_book.weights.astype(np.complex64)[bs_words], errors.sending, trials)
        arrived = sent @ h.transpose(0, 2, 1)
        if tag_book.mirrored:
            arrived = arrived[..., ::-1]
        reflected = arrived * tag_book.weights.astype(np.complex64)[tag_words]
        return with_errors(
            with_errors(reflected, errors.reflecting, trials) @ h, errors.receiving, trials
        )


def _gain_between_middles(scene: Scene) -> Real:
    """The paths' gains, as pairs of floats, with phases referred to the middles of both arrays."""
    gain = scene.at_start.gain.view(np.float32)
    turns, out = np.zeros(scene.paths.gain.shape, np.float32), np.empty_like(gain)
    for panel, directions in (scene.array.bs, scene.paths.bs), (scene.array.tag, scene.paths.tag):
        turns -= (panel.columns - 1) / 2 * panel.spacing * directions.u
        if panel.rows > 1:
            turns -= (panel.rows - 1) / 2 * panel.spacing * directions.v
    turn_each(gain, turns, out)
    return out


def is_cheaper_on_paths(paths: int, array: ArraySettings) -> bool:
    """Whether working on this many paths is quicker than forming H."""
    return paths <= 32 or paths**2 <= array.bs_elements * array.tag_elements / 2


def fastest_echoes(scene: Scene, most_paths: int) -> Echoes:
    """The quickest engine for a scene whose channels have up to this many paths."""
    array = scene.array
    if not scene.is_still:
        return Echoes(scene)
    if not is_cheaper_on_paths(most_paths, array):
        return MatrixEchoes(scene)
    are_lines = array.bs_rows == array.tag_rows == 1 and array.tag_spacing == TAG_SPACING
    is_ideal = are_lines and all(factors is None for factors in scene.errors)
    return PathPairEchoes(scene) if is_ideal else Echoes(scene)

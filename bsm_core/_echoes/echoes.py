"""Noise-free echoes of a batch in single precision: the tag's Hᵀ Φ H w, and unmodulated returns.

`Echoes` serves every scene. `still_echoes` has quicker ways for some.
"""

import math
from functools import cached_property, partial

import numpy as np

from bsm_core._channel import (
    Clutter,
    Draws,
    ElementErrors,
    Paths,
    Scene,
    draw_clutter,
    draw_target,
    join_clutter,
)
from bsm_core._echoes.kernels import elements, paired, place_table, weight_table
from bsm_core._echoes.windows import AT_ONE_MOMENT, End, Instants, codebook_and_indices, dwell_count
from bsm_core._numerics import (
    WIDTH,
    Complex,
    Index,
    Real,
    add_noise,
    aligned,
    contiguous,
    empty_with_margin,
)
from bsm_core._radio import Beams, Directions, Pick, clutter_level, leakage_level
from bsm_core._settings import ArraySettings, Panel, Scenario

UNIT = np.ones((1, 1), np.complex64)
_STILL = np.zeros((0, 0), np.float32)
_NO_ERRORS = np.zeros((0, 1, 2, 2, WIDTH), np.float32)


class Echoes:
    """Computes echoes element by element, which serves any scene.

    Each method takes the trials, both ends' codewords, and the moments at which the tag is seen.
    """

    reflector = elements.STEERED

    def __init__(self, scene: Scene) -> None:
        self.scene, self.array = scene, scene.array
        self._scratches: dict[int, Real] = {}

    def vectors(
        self,
        trials: Index,
        bs: End,
        tag: End,
        when: Instants = AT_ONE_MOMENT,
        scale: Complex = UNIT,
    ) -> Complex:
        """Return the noise-free echo on each antenna times `scale`; (trials, windows, filters, M).

        The filters are the rows of `when.weights`, and `scale` broadcasts to (trials, windows).
        """
        shape = len(trials), dwell_count(bs, tag), len(when.weights), self.array.bs_elements
        out = empty_with_margin(shape, np.complex64)
        self._fill(out.view(np.float32), elements.VECTORS, trials, (bs, tag), when, scale)
        return out

    def energies(self, trials: Index, bs: End, tag: End, when: Instants = AT_ONE_MOMENT) -> Real:
        """The squared norms of `vectors`, shape (trials, windows, filters)."""
        out = np.empty((len(trials), dwell_count(bs, tag), len(when.weights)), np.float32)
        self._fill(out, elements.ENERGIES, trials, (bs, tag), when, UNIT)
        return out

    def one_chain_energies(self, trials: Index, bs: End, tag: End) -> Real | None:
        """|wᵀ Hᵀ Φ H w|² by (trials, windows), or None from an engine that has no shortcut."""
        return None

    def arriving(self, trials: Index, bs: End, time_s: Real | None = None) -> Complex:
        """Each path's amplitude on the tag's element 0, shape (trials, windows, paths)."""
        shape = len(trials), codebook_and_indices(bs)[1].shape[1], self.scene.paths.gain.shape[1]
        out = np.zeros(shape, np.complex64)
        self._fill(
            out.view(np.float32), elements.ARRIVING, trials, (bs, bs), Instants(time_s), UNIT
        )
        return out

    def pair_energies(self, trials: Index, bs: Pick, tag: Pick, time_s: Real) -> Real:
        """The energy of one pair of codewords in each trial at one moment, shape (trials,)."""
        return self.energies(trials, bs, tag, Instants(time_s[:, None]))[:, 0, 0]

    def _fill(
        self,
        out: Real,
        output: int,
        trials: Index,
        ends: tuple[End, End],
        when: Instants,
        scale: Complex,
    ) -> None:
        """Fill `out`, with complex values as pairs of floats. `ends` is (BS, tag)."""
        if not out.size:
            return
        scene, shape, (bs, tag) = self.scene, out.shape[:2], ends
        bs_book, bs_words = codebook_and_indices(bs)
        tag_book, tag_words = codebook_and_indices(tag)
        middle_s = when.middle_s
        if middle_s is None:
            middle_s = np.zeros((0, 0) if scene.is_still else shape)
        view, views = scene.at_start, trials
        if scene.motion.turn_rad_s is not None:  # each window gets a row and a view of its own
            trials, views = np.repeat(trials, shape[1]), np.arange(math.prod(shape))
            view = scene.turned(trials, middle_s.ravel())
            bs_words, tag_words = (
                np.broadcast_to(x, shape).reshape(-1, 1) for x in (bs_words, tag_words)
            )
            scale = np.broadcast_to(scale, shape).reshape(-1, 1)
            shape = len(trials), 1
        array, paths = self.array, scene.paths
        link = elements.Link(
            bs=_end_arrays(array.bs, paths.bs, bs_book, bs_words),
            tag=_end_arrays(array.tag, view.directions, tag_book, tag_words),
            gain=view.gain.view(np.float32),
            doppler_hz=self._doppler_hz,
            counts=paths.count,
            errors=self._errors,
        )
        rows = elements.Rows(
            trials=contiguous(trials),
            views=contiguous(views),
            windows=shape[1],
            scale=contiguous(scale),
            middle_s=contiguous(middle_s),
            offsets_s=when.offsets_s,
            weights=when.weights,
        )
        reflector = elements.MIRRORED if tag_book.mirrored else self.reflector
        has_panel = max(array.bs_rows, array.tag_rows) > 1
        task = elements.Task(output, reflector, array.bs_elements, has_panel)
        elements.echoes(link, rows, task, self._scratch(len(when.weights)), out.reshape(-1))

    @cached_property
    def _doppler_hz(self) -> Real:
        shifts = self.scene.motion.doppler_hz
        return _STILL if shifts is None else shifts.astype(np.float32)

    @cached_property
    def _errors(self) -> ElementErrors:
        return ElementErrors(*(_NO_ERRORS if x is None else paired(x) for x in self.scene.errors))

    def _scratch(self, filters: int) -> Real:
        if filters not in self._scratches:
            bs, tag = (
                place_table(end).shape[1] // WIDTH for end in (self.array.bs, self.array.tag)
            )
            size = elements.work_size(self.scene.paths.gain.shape[1], bs, tag, filters)
            self._scratches[filters] = aligned((size,))
        return self._scratches[filters]


def _end_arrays(panel: Panel, paths: Directions, book: Beams, words: Index) -> elements.EndArrays:
    places, weights = place_table(panel), weight_table(book)
    return elements.EndArrays(paths.u, paths.v, places, weights, contiguous(words))


class ClutterEchoes(Echoes):
    """Computes the clutter's echo H_sc w. No tag plays a part, so give the BS's end for both."""

    reflector = elements.SCATTERED

    @classmethod
    def of(cls, array: ArraySettings, clutter: Clutter, errors: ElementErrors) -> "ClutterEchoes":
        """Build it for scatterers whose gains already hold the element's pattern."""
        trials, scatterers = clutter.gain.shape
        count, where = np.full(trials, scatterers), clutter.directions
        paths = Paths(clutter.gain.astype(np.complex64), where, where, count, np.zeros_like(count))
        bare = ArraySettings(bs_elements=array.bs_elements, bs_rows=array.bs_rows, tag_elements=1)
        return cls(Scene(bare, paths, errors._replace(reflecting=None)))


class Returns:
    """The unmodulated returns of a batch, in units of the thermal noise's amplitude.

    They are drawn on first use, because most scenarios never see them.
    """

    def __init__(self, scenario: Scenario, scene: Scene, draws: Draws) -> None:
        self._scenario, self._scene, self._draws = scenario, scene, draws
        self.trials = len(scene.paths.gain)
        self.has_target = scenario.clutter.target_rcs_dbsm is not None
        self.has_echoes = self.has_target or scenario.clutter.scatterers > 0

    @cached_property
    def clutter(self) -> Clutter:
        scenario = self._scenario
        draw = partial(draw_clutter, scenario.array, scenario.clutter)
        drawn = self._draws.take("clutter", self.trials, draw, 4 * scenario.clutter.scatterers)
        return drawn._replace(gain=drawn.gain * clutter_level(scenario) ** 0.5)

    @cached_property
    def target(self) -> Clutter:
        """What carries the tag, as one scatterer. It needs `has_target`."""
        return draw_target(self._scenario, self._scene, self._draws)

    @cached_property
    def leakage(self) -> Complex:
        """What the whole transmit power leaks into each antenna, shape (trials, M)."""
        antennas, level = self._scenario.array.bs_elements, leakage_level(self._scenario)

        def draw(rng: np.random.Generator, count: int) -> Complex:
            leakage = add_noise(np.zeros((count, antennas), np.complex64), rng)
            leakage *= level**0.5
            return leakage

        return self._draws.take("leakage", self.trials, draw, antennas)

    @cached_property
    def clutter_echoes(self) -> Echoes:
        """The scatterers' echo H_sc w on each antenna."""
        return self._echoes_of(self.clutter)

    @cached_property
    def target_echoes(self) -> Echoes:
        """The target's echo on each antenna, at time 0."""
        return self._echoes_of(self.target)

    @cached_property
    def all_echoes(self) -> Echoes:
        """The scatterers' and the target's echoes together. It needs `has_echoes`."""
        if not self.has_target:
            return self.clutter_echoes
        return self._echoes_of(join_clutter(self.clutter, self.target))

    def _echoes_of(self, scatterers: Clutter) -> Echoes:
        return ClutterEchoes.of(self._scenario.array, scatterers, self._scene.errors)

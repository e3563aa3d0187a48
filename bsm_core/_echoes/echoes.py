"""Noise-free echoes of a batch in single precision: the tag's Hᵀ Φ H w, and unmodulated returns.

`Echoes` serves every scene. `still_echoes` has quicker ways for some.
"""

import math
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from bsm_core._channel import (
    Clutter,
    Draws,
    ElementErrors,
    Paths,
    Scene,
    TagView,
    draw_clutter,
    draw_target,
    join_clutter,
)
from bsm_core._echoes.kernels import (
    beam_table,
    elements,
    one_chain,
    paired,
    passes,
    place_table,
    weight_table,
)
from bsm_core._echoes.windows import AT_ONE_MOMENT, End, Instants, codebook_and_indices, dwell_count
from bsm_core._numerics import (
    WIDTH,
    Complex,
    Index,
    Real,
    add_noise,
    contiguous,
    empty_with_margin,
)
from bsm_core._radio import Beams, Directions, Pick, clutter_level, leakage_level
from bsm_core._settings import ArraySettings, Scenario

FEWEST_IN_LANES = 6
"""The codewords from which a sweep is quicker with those in the lanes."""
UNIT = np.ones((1, 1), np.complex64)
_STILL = np.zeros((0, 0), np.float32)
_NO_ERRORS = np.zeros((0, 1, 2, 2, WIDTH), np.float32)


class Echoes:
    """Computes echoes element by element, which serves any scene.

    Each method takes the trials, both ends' codewords, and the moments at which the tag is seen.
    """

    reflector = passes.STEERED

    def __init__(self, scene: Scene) -> None:
        self.scene, self.array = scene, scene.array
        self._has_panel = max(self.array.bs_rows, self.array.tag_rows) > 1
        self._places = place_table(self.array.bs), place_table(self.array.tag)
        bs, tag = (places.shape[1] // WIDTH for places in self._places)
        sizes = scene.paths.gain.shape[1], bs, tag
        self._scratch = cache(partial(elements.workspace, *sizes))
        self._one_chain_work = cache(partial(one_chain.workspace, *sizes))
        trials = len(scene.paths.gain)
        self._fields = lru_cache(2)(lambda *codebooks: one_chain.no_fields(trials, tag))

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

    @property
    def serves_one_chain(self) -> bool:
        """Whether the next three methods apply, which never form the antennas' outputs."""
        return self.scene.is_still

    def one_chain_energies(self, trials: Index, bs: End, tag: End, receive: Beams) -> Real:
        """|vᵀ Hᵀ Φ H w|² by (trials, windows). `receive` has a v for each w of the codebook."""
        if isinstance(bs, Beams) and len(bs) >= FEWEST_IN_LANES and dwell_count(tag, tag) == 1:
            return self.one_chain_sweeps(trials, bs, tag, receive)[:, 0]
        out = np.empty((len(trials), dwell_count(bs, tag)), np.float32)
        self._aim_one_chain(trials, (bs, tag, receive), out)
        return out

    def one_chain_arriving(self, trials: Index, bs: Pick, receive: Beams) -> Real:
        """The power on each tag's element 0. Windows under this codeword then cost little."""
        nothing = np.empty((len(trials), 0), np.float32)
        return self._aim_one_chain(trials, (bs, bs, receive), nothing).arriving[trials]

    def one_chain_sweeps(self, trials: Index, bs: Beams, tag: End, receive: Beams) -> Real:
        """The same for a sweep of `bs` on each of the tag's codewords; (trials, those, beams)."""
        return self._in_lanes(trials, (bs, tag, receive), dwell_count(tag, tag))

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
        middle_s = when.middle_s
        if middle_s is None:
            middle_s = np.zeros((0, 0) if scene.is_still else shape)
        view, views = scene.at_start, trials
        if scene.motion.turn_rad_s is not None:  # each window gets a row and a view of its own
            trials, views = np.repeat(trials, shape[1]), np.arange(math.prod(shape))
            view = scene.turned(trials, middle_s.ravel())
            bs, tag = (
                Pick(book, np.broadcast_to(words, shape).reshape(-1, 1))
                for book, words in map(codebook_and_indices, ends)
            )
            scale = np.broadcast_to(scale, shape).reshape(-1, 1)
            shape = len(trials), 1
        rows = elements.Rows(
            trials=contiguous(trials),
            views=contiguous(views),
            windows=shape[1],
            scale=contiguous(scale),
            middle_s=contiguous(middle_s),
            offsets_s=when.offsets_s,
            weights=when.weights,
        )
        task = elements.Task(output, self._reflector(tag), self.array.bs_elements, self._has_panel)
        work = self._scratch(len(when.weights))
        elements.echoes(self._link(view, bs, tag), rows, task, work, out.reshape(-1))

    def _aim_one_chain(
        self, trials: Index, ends: tuple[End, End, Beams], out: Real
    ) -> one_chain.Fields:
        """Fill `out` by `one_chain.windows` for (BS, tag, receive), and return what that keeps."""
        bs, tag, receive = ends
        link, task = (
            self._link(self.scene.at_start, bs, tag),
            self._task(trials, tag, weight_table(receive)),
        )
        fields = self._fields(codebook_and_indices(bs)[0], receive, task.reflector)
        one_chain.windows(link, task, self._one_chain_work(1), fields, out)
        return fields

    def _in_lanes(self, trials: Index, ends: tuple[Beams, End, Beams], lists: int) -> Real:
        """What `one_chain.sweeps` gives for (BS, tag, receive); shape (trials, lists, beams)."""
        bs, tag, receive = ends
        link, table = self._link(self.scene.at_start, bs, tag), beam_table(bs)
        link = link._replace(bs=link.bs._replace(book=table))
        out = np.empty((len(trials), lists, len(table) * WIDTH), np.float32)
        task = self._task(trials, tag, beam_table(receive))
        one_chain.sweeps(link, task, self._one_chain_work(len(bs)), out)
        return out[..., : len(bs)]

    def _link(self, view: TagView, bs: End, tag: End) -> passes.Link:
        return passes.Link(
            bs=_end_arrays(self._places[0], self.scene.paths.bs, bs),
            tag=_end_arrays(self._places[1], view.directions, tag),
            gain=view.gain.view(np.float32),
            doppler_hz=self._doppler_hz,
            counts=self.scene.paths.count,
            errors=self._errors,
        )

    def _task(self, trials: Index, tag: End, receive: Real) -> one_chain.Task:
        return one_chain.Task(contiguous(trials), receive, self._reflector(tag), self._has_panel)

    def _reflector(self, tag: End) -> int:
        return passes.MIRRORED if codebook_and_indices(tag)[0].mirrored else self.reflector

    @cached_property
    def _doppler_hz(self) -> Real:
        shifts = self.scene.motion.doppler_hz
        return _STILL if shifts is None else shifts.astype(np.float32)

    @cached_property
    def _errors(self) -> ElementErrors:
        return ElementErrors(*(_NO_ERRORS if x is None else paired(x) for x in self.scene.errors))


def _end_arrays(places: Real, paths: Directions, end: End) -> passes.EndArrays:
    book, words = codebook_and_indices(end)
    return passes.EndArrays(paths.u, paths.v, places, weight_table(book), contiguous(words))


class ClutterEchoes(Echoes):
    """Computes the clutter's echo H_sc w. No tag plays a part, so give the BS's end for both."""

    reflector = passes.SCATTERED

    @classmethod
    def of(cls, array: ArraySettings, clutter: Clutter, errors: ElementErrors) -> "ClutterEchoes":
        """Build it for scatterers whose gains already hold the element's pattern."""
        trials, scatterers = clutter.gain.shape
        count, where = np.full(trials, scatterers), clutter.directions
        paths = Paths(clutter.gain.astype(np.complex64), where, where, count, np.zeros_like(count))
        bare = ArraySettings(bs_elements=array.bs_elements, bs_rows=array.bs_rows, tag_elements=1)
        return cls(Scene(bare, paths, errors._replace(reflecting=None)))

    def on_one_chain(self, bs: Beams, receive: Beams) -> tuple[Complex, Real]:
        """Return vᵀ H_sc w, and the energy on all antennas, for each trial and each codeword."""
        parts = self._in_lanes(np.arange(len(self.scene.paths.gain)), (bs, bs, receive), 3)
        return parts[:, 0] + np.complex64(1j) * parts[:, 1], np.maximum(parts[:, 2], 0)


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
    def clutter_echoes(self) -> ClutterEchoes:
        """The scatterers' echo H_sc w on each antenna."""
        return self._echoes_of(self.clutter)

    @cached_property
    def target_echoes(self) -> Echoes:
        """The target's echo on each antenna, at time 0."""
        return self._echoes_of(self.target)

    @cached_property
    def all_echoes(self) -> ClutterEchoes:
        """The scatterers' and the target's echoes together. It needs `has_echoes`."""
        if not self.has_target:
            return self.clutter_echoes
        return self._echoes_of(join_clutter(self.clutter, self.target))

    def _echoes_of(self, scatterers: Clutter) -> ClutterEchoes:
        return ClutterEchoes.of(self._scenario.array, scatterers, self._scene.errors)

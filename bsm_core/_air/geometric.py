"""`model=geometric`: real codewords on drawn paths, and the filter's output drawn exactly.

A unit-norm filter turns white noise into CN(0, I) over the chains, and the tagged echo into
the same echo times a number. Being orthogonal to the downlink, it passes no static clutter.
A moving tag's echo is averaged over the window, once for each Doppler hypothesis.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.polynomial import chebyshev

from bsm_core._air.first_crossing import Scan, draw_first_crossings, saves_draws
from bsm_core._air.medium import Crossings, Medium, Streams
from bsm_core._channel import Paths
from bsm_core._echoes import AT_ONE_MOMENT, Instants, Windows, codebook_and_indices, quadrature
from bsm_core._numerics import (
    NORMALS_AT_ONCE,
    Complex,
    Index,
    Real,
    add_noise,
    aligned,
    energy,
    noisy_energy,
    phasor,
    power,
    seed_streams,
    slices,
)
from bsm_core._radio import (
    STEPS_PER_CHIP,
    Beams,
    Signatures,
    bin_centres,
    mixing_matrix,
    read_cyclic,
)
from bsm_core._receiver import (
    NO_SEARCH,
    FilterBank,
    FramesToWatch,
    FrameTest,
    Search,
    filter_bank,
    receive_beams,
    strongest_filter,
    watch_frames,
)
from bsm_core._settings import Scenario, Signalling

_Output = TypeVar("_Output", Real, Complex)


@lru_cache(maxsize=8)
def _filter_gain(tag: Signatures, bank: FilterBank) -> Complex:
    """Return the first filter's output for the tag's waveform, advanced by each time in a period.

    The shape is (signatures, points), with `STEPS_PER_CHIP` points a chip, for `read_cyclic`.
    """
    period, count = tag.settings.period, len(tag.sent)
    filters = np.array([bank.filters(signature)[0] for signature in range(count)])
    padded = np.pad(filters, [(0, 0), (0, -filters.shape[1] % period)])
    folded = np.fft.fft(padded.reshape(count, -1, period).sum(axis=1))
    curve = np.fft.fft(tag.curve.reshape(count, period, STEPS_PER_CHIP), axis=1)
    return np.fft.ifft(curve * folded.conj()[..., None], axis=1).reshape(count, -1)


@lru_cache(maxsize=16)
def _doppler_filters(
    echo_cycles: float, search: Search, samples: int
) -> tuple[Real, Complex, Real]:
    """Return the Doppler search's filters for an echo shifted by up to `echo_cycles` a window.

    The parts are the instants, as shares of the window from its middle; the weights at them, of
    shape (filters, instants); and the matrix that turns white noise into the filters' noise.
    """
    shifts = search.shifts(samples)
    mixing = mixing_matrix(np.sinc(shifts[:, None] - shifts)).astype(np.float32)
    if not echo_cycles:
        return np.zeros(1), np.sinc(shifts)[:, None].astype(np.complex64), mixing
    nodes, weights = quadrature(echo_cycles + shifts[-1])
    return (
        nodes,
        (weights * np.exp(-2j * np.pi * np.outer(shifts, nodes))).astype(np.complex64),
        mixing,
    )


class GeometricMedium(Medium):
    """The medium that draws each filter's output without its samples. `Medium` has the methods."""

    def __init__(
        self, scenario: Scenario, paths: Paths, signalling: Signalling, streams: Streams
    ) -> None:
        super().__init__(scenario, paths, signalling, streams)
        self._search = Search.of(scenario) if self.modulated else NO_SEARCH
        self._gains: dict[int, Complex] = {}
        is_nulled = self.modulated and not scenario.motion.speed_mps
        self._sees_target = self.returns.has_target and not is_nulled
        self._frames: dict[tuple[Beams, Beams], Real] = {}

    def frames_at_once(self, *, in_beams: bool) -> int:
        return 2**20 if in_beams and self.frames_repeat else 2**13

    @property
    def frames_repeat(self) -> bool:
        return self.scene.is_still and self.scenario.protocol.illumination == "sector"

    def energies(self, windows: Windows) -> Real:
        outputs, noise = self.front_end.chains.count, self.streams.noise
        if len(self._noise_mixing(windows)) > 1:
            return np.asarray(
                self._in_runs(windows, lambda run: energy(self._noisy(run)).max(axis=2))
            )
        dimensions = outputs * (windows.samples if self.signalling == "energy" else 1)
        repeat = windows.are_frames and self.frames_repeat
        clean = self._frame_energies(windows) if repeat else self._clean_energies(windows)
        if dimensions == 1 and self.front_end.chains.combines:  # quicker for a single output
            return power(add_noise(np.sqrt(clean).astype(np.complex64, order="C"), noise))
        return noisy_energy(clean, dimensions, noise)

    def vectors(self, windows: Windows) -> Complex:
        beams = receive_beams(self.front_end.chains.outputs)
        if self.front_end.chains.combines:  # the antennas' values need far more memory
            return self._in_runs(windows, lambda run: strongest_filter(self._noisy(run), beams))
        return strongest_filter(self._noisy(windows), beams)

    def first_in_beams(self, frames: Windows, test: FrameTest, most: Index) -> Crossings:
        assert test.beams is not None
        (count, length), outputs = frames.shape, self.front_end.chains.count
        (beams, indices), mixing = codebook_and_indices(frames.tag), self._noise_mixing(frames)
        if self.frames_repeat and length >= len(beams):  # each codeword's echo only once
            frames = frames._replace(bs=codebook_and_indices(frames.bs)[0], tag=beams)
        else:
            indices = np.broadcast_to(np.arange(length), (count, length))
        pool = NORMALS_AT_ONCE * (4 + 2 * mixing.shape[1] * outputs // NORMALS_AT_ONCE)
        source = *seed_streams(self.streams.noise), aligned((pool,))
        tables, work = test.beams.tables, test.beams.workspace()
        first, seen = np.empty(count, np.int64), np.empty((count, outputs), np.complex64)
        values = frames.shape[1] * len(mixing) * self.scenario.array.bs_elements
        for run in slices(count, values, at_once=2**20):
            clean = self._clean(frames.rows(run)).view(np.float32)
            slots = np.array(indices[run], order="C")
            watched = FramesToWatch(clean, slots, most[run], mixing, test.peak, test.energy)
            watch_frames(watched, tables, source, work, first[run], seen[run].view(np.float32))
        rows = np.flatnonzero(first >= 0)
        return Crossings(rows, first[rows], seen[rows])

    def can_skip_frames(self, test: FrameTest) -> bool:
        """Whether `skip_to_crossing` applies to this scenario, and saves work."""
        chains, filters = self.front_end.chains, self._search.shifts(self.scenario.frame_samples)
        applies = self.modulated and self.scene.is_still and len(filters) == 1
        return applies and chains.combines and saves_draws(test, chains.count)

    @property
    def cost_of_choice(self) -> float:
        """What each choice costs `skip_to_crossing`, in frames that are simulated one by one."""
        return 0.1 if self.has_one_output else 1.0

    def skip_to_crossing(
        self, choices: Windows, test: FrameTest, most: Index, scan: Scan
    ) -> tuple[Crossings, Index]:
        """Draw each row's first crossing in `most` frames, which take its `choices` by `scan`.

        The choices are a sweep of the BS on each of the tag's codewords in turn. Returns the
        crossings, and for each the index of the choice that crossed.
        """
        if test.beams is not None or not self._is_one_number(choices):
            clean = self._in_runs(choices, lambda run: self._clean(run)[:, :, 0])
            return draw_first_crossings(clean, test, most, self.streams.noise, scan)
        trials, bs = choices.trials, codebook_and_indices(choices.bs)[0]
        tag, words = codebook_and_indices(choices.tag)
        held, receive = tag[words[:, :: len(bs)]], self.front_end.chains.single_weights(bs)
        energies = self.echoes.one_chain_sweeps(trials, bs, held, receive)
        moduli = np.multiply(
            energies, self._single_scale(choices._replace(bs=bs))[:, None], order="C"
        )
        moduli = np.sqrt(moduli, out=moduli).reshape(*choices.shape, 1)
        return draw_first_crossings(moduli, test, most, self.streams.noise, scan)

    def _is_one_number(self, windows: Windows) -> bool:
        """Whether a window gives one output: of one filter, on a single chain, with no clutter."""
        is_plain = self.modulated and not self._search.doppler_cycles and windows.receive is None
        return is_plain and self.has_one_output

    def _single_scale(self, windows: Windows) -> Real:
        """What turns a single chain's echo energy into the filter's, over all its noise."""
        noise = self.front_end.single_noise(windows.trials, windows.bs)
        return np.divide(power(self._gain(windows)), noise, dtype=np.float32)

    def _in_runs(self, windows: Windows, measure: Callable[[Windows], _Output]) -> _Output:
        """Return `measure(windows)`, computed a few trials at a time to bound the memory."""
        (trials, each), filters = windows.shape, len(self._instants(windows.rows(slice(0))).weights)
        runs = slices(trials, each * filters * self.scenario.array.bs_elements)
        if len(runs) == 1:
            return measure(windows)
        return np.concatenate([measure(windows.rows(run)) for run in runs])

    def _frame_energies(self, frames: Windows) -> Real:
        """Return the frames' noise-free energies, (trials, frames). It needs `frames_repeat`."""
        (bs, _), (tag, indices) = codebook_and_indices(frames.bs), codebook_and_indices(frames.tag)
        if (bs, tag) not in self._frames:
            everyone = np.arange(len(self.delay))
            each = frames._replace(
                trials=everyone, bs=bs[0 * everyone], tag=tag, start_s=0.0 * everyone
            )
            self._frames[bs, tag] = self._clean_energies(each)
        return self._frames[bs, tag][frames.trials[:, None], indices]

    def _clean_energies(self, windows: Windows) -> Real:
        """Return the noise-free energy on all chains, over the noise; shape (trials, windows)."""
        if self._is_one_number(windows):
            echo = self.one_chain_energies(windows.trials, windows.bs, windows.tag)
            return np.multiply(echo, self._single_scale(windows))
        if not self.modulated or not self.front_end.is_transparent or self._sees_target:
            return np.asarray(
                self._in_runs(windows, lambda run: energy(self._clean(run)).sum(axis=2))
            )
        if self.scene.motion.turn_rad_s is not None:
            return self._in_runs(windows, self._echo_energies)
        return self._echo_energies(windows)

    def _echo_energies(self, windows: Windows) -> Real:
        """Return the tag's echo energy on all antennas, over the noise; shape (trials, windows)."""
        when = self._instants(windows)
        echo = self.echoes.energies(windows.trials, windows.bs, windows.tag, when)[..., 0]
        echo *= power(self._scale(windows))
        return echo

    def _noisy(self, windows: Windows) -> Complex:
        """Every filter's output with its noise, shape (trials, windows, filters, R)."""
        clean, mixing = self._clean(windows, coherent=True), self._noise_mixing(windows)
        if len(mixing) == 1:
            return add_noise(clean, self.streams.noise)
        white = np.zeros((*windows.shape, mixing.shape[1], clean.shape[3]), np.complex64)
        clean += (mixing @ add_noise(white, self.streams.noise).view(np.float32)).view(np.complex64)
        return clean

    def _clean(self, windows: Windows, *, coherent: bool = False) -> Complex:
        """Return every filter's output without noise, shape (trials, windows, filters, R).

        For an energy detector, the third axis holds the window's instants instead, unless
        `coherent`.
        """
        trials, bs, when = windows.trials, windows.bs, self._instants(windows, coherent=coherent)
        clean = self.echoes.vectors(trials, bs, windows.tag, when, self._scale(windows))
        if not self.modulated and self.scenario.clutter.scatterers:
            left = windows.samples * 10 ** (-self.scenario.clutter.cancellation_db / 10)
            scale = np.sqrt(left / self.front_end.noise(trials, bs)).astype(np.complex64)
            still = Instants(weights=when.weights.sum(axis=1, keepdims=True))
            clean += self.returns.clutter_echoes.vectors(trials, bs, bs, still, scale)
        if self._sees_target:
            clean += _filtered_target(self, windows, when)
        return self.front_end.outputs(clean, trials, bs, windows.receive)

    def _scale(self, windows: Windows) -> Complex:
        """What turns Hᵀ Φ H w into the filter's output over the noise; (trials, windows or 1)."""
        gain = self._gain(windows)
        if self.scenario.hardware.dynamic_range_db is None:
            return gain
        return gain * (self.front_end.noise(windows.trials, windows.bs) ** -0.5).astype(np.float32)

    def _gain(self, windows: Windows) -> Complex:
        """The same over the thermal noise alone; (trials, 1)."""
        samples = windows.samples
        if samples not in self._gains:
            kept: Complex | float = samples**0.5
            if self.modulated:
                curves = _filter_gain(self.tag, filter_bank(self.tag, NO_SEARCH, samples))
                kept = read_cyclic(curves, self.signature, -self.delay)
            self._gains[samples] = (kept * self.amplitude).astype(np.complex64)
        return self._gains[samples][windows.trials, None]

    def _instants(self, windows: Windows, *, coherent: bool = False) -> Instants:
        """When the echo is needed. An energy detector keeps moments apart, unless `coherent`."""
        if self.scene.is_still and not self._search.doppler_cycles:
            return AT_ONE_MOMENT
        length_s = windows.samples / self.scenario.protocol.sample_rate_hz
        cycles = self.scenario.doppler_hz(self.scenario.motion.speed_mps) * length_s
        nodes, weights, _ = _doppler_filters(cycles, self._search, windows.samples)
        if self.signalling == "energy" and not coherent:
            nodes, shares = quadrature(2 * cycles)
            weights = np.diag(np.sqrt(shares)).astype(np.complex64)
        return Instants(windows.middle_s, nodes * length_s, weights)

    def _noise_mixing(self, windows: Windows) -> Real:
        """The matrix that turns white noise into that of the Doppler search's filters."""
        return _doppler_filters(0.0, self._search, windows.samples)[2]


def _filtered_target(medium: Medium, windows: Windows, when: Instants) -> Complex:
    """Return the target's echo after each filter, over the noise; (trials, windows, filters, M).

    The tag's filter nulls a still echo. A moving one is a slow tone beside the carrier, and passes
    by the filter's response at its Doppler shift. `when` counts only for an unmodulated tag.
    """
    scenario, trials, bs, samples = medium.scenario, windows.trials, windows.bs, windows.samples
    shift_hz = medium.returns.target.doppler_hz[trials]
    if medium.modulated:
        most_hz = scenario.doppler_hz(scenario.motion.speed_mps)
        cycles = most_hz * samples / scenario.protocol.sample_rate_hz
        series = _response_series(medium.bank(samples), cycles)[:, medium.signature[trials]]
        in_window = chebyshev.chebval(shift_hz / most_hz, series, tensor=False)
    else:
        in_window = samples**0.5 * phasor(2 * np.pi * shift_hz * when.offsets_s) @ when.weights.T
    at_middle = phasor(2 * np.pi * shift_hz * windows.middle_s)
    at_middle *= medium.front_end.noise(trials, bs) ** -0.5
    passed = (at_middle[..., None] * in_window[:, None]).astype(np.complex64)
    return np.multiply(medium.returns.target_echoes.vectors(trials, bs, bs), passed[..., None])


@lru_cache(maxsize=8)
def _response_series(bank: FilterBank, cycles: float) -> Complex:
    """The filters' response to a tone of up to ± `cycles` a window, with phase 0 at its middle.

    It is a Chebyshev series in the tone's share of `cycles`; shape (terms, signatures, filters).
    """
    signatures, _, samples = bank.templates.shape
    filters = np.concatenate([bank.filters(signature) for signature in range(signatures)]).conj()
    radians = 2 * np.pi * cycles * bin_centres(samples, 1)
    shares = chebyshev.chebpts1(int(4 * cycles) + 16)
    responses = [filters @ phasor(share * radians) for share in shares]
    series = chebyshev.chebfit(shares, responses, len(shares) - 1)
    return np.asarray(series, complex).reshape(len(shares), signatures, -1)

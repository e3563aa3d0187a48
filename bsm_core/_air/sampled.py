"""`model=sampled`: every sample of Y = H_bsm w (α̃ ∘ x)ᵀ + H_sc w xᵀ + N, into a real receiver."""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import fft

from bsm_core._air.medium import Medium, Streams
from bsm_core._channel import Paths
from bsm_core._echoes import ExactClutter, ExactEchoes, Source, Windows, codebook_and_indices
from bsm_core._numerics import Complex, Index, Real, add_noise, energy, slices
from bsm_core._radio import (
    bin_centres,
    clutter_level,
    leakage_level,
    noise_amplitudes,
    noise_level,
    read_cyclic,
    round_trip_s,
    target_level,
)
from bsm_core._receiver import (
    FilterBank,
    NoiseEstimate,
    bank_of_signature,
    estimate_noise_ahead,
    listening_windows,
    measures_noise,
    receive_beams,
    strongest_filter,
)
from bsm_core._settings import Scenario, Signalling

_SUBCARRIERS, _PREFIX = 64, 16
_MOST_IN_SINGLE = 1e7
"""Clutter over noise, up to which single precision errs by under a hundredth of the noise."""
_RECORD_OVER_WINDOW = 4
"""Phase noise is drawn for longer than a window, so that it does not return to where it began."""
_LISTENING_STEP_S = 0.1
"""Listening windows lie this far apart, so that they see a moving target at all its phases."""


def downlink(kind: str, rng: np.random.Generator, windows: int, samples: int) -> Complex:
    """Draw the BS's signal x, QPSK or OFDM, with unit power a window; (windows, samples)."""
    if kind == "qpsk":
        return _qpsk(rng, (windows, samples))
    count = -(-samples // (_SUBCARRIERS + _PREFIX))
    symbols = np.fft.ifft(_qpsk(rng, (windows, count, _SUBCARRIERS)))
    x = np.concatenate([symbols[..., -_PREFIX:], symbols], axis=-1).reshape(windows, -1)[
        :, :samples
    ]
    return np.asarray(x / np.sqrt(energy(x) / samples)[:, None])


def _qpsk(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    return np.asarray(np.exp(0.25j * np.pi * np.arange(1, 8, 2))[rng.integers(4, size=shape)])


class SampledMedium(Medium):
    """The ground truth. Its echoes share no code with those of `geometric`.

    Samples are in single precision unless clutter or leakage is so strong that its rounding would
    show against the noise.

    Under phase noise, the receiver has listened to each pair of BS codewords before the attempt,
    with the tag silent. It whitens its windows by what it learnt then.
    """

    def __init__(
        self, scenario: Scenario, paths: Paths, signalling: Signalling, streams: Streams
    ) -> None:
        super().__init__(scenario, paths, signalling, streams)
        spread = streams.channel.take(
            "clock", len(self.delay), lambda rng, n: rng.uniform(-1, 1, n)
        )
        self._clock_error = 1e-6 * scenario.hardware.clock_ppm * spread
        self._measures_noise = measures_noise(scenario, signalling)
        strongest = clutter_level(scenario) + target_level(scenario).max() + leakage_level(scenario)
        is_faint = strongest * scenario.array.bs_elements < _MOST_IN_SINGLE
        self._learns_noise = self._measures_noise or self.front_end.has_phase_noise
        self.precision = np.complex64 if is_faint and not self._learns_noise else np.complex128
        self._learnt: dict[tuple[object, ...], NoiseEstimate] = {}

    def frames_at_once(self, *, in_beams: bool) -> int:
        return 1

    def energies(self, windows: Windows) -> Real:
        out = [energy(bank).max(axis=1) for bank in self._outputs(windows, self.signalling)]
        return np.concatenate([np.empty(0), *out]).reshape(windows.shape)

    def vectors(self, windows: Windows) -> Complex:
        panel = self.front_end.chains.outputs
        signalling = self.signalling if self.modulated else "carrier"
        out = [
            strongest_filter(bank, receive_beams(panel))
            for bank in self._outputs(windows, signalling)
        ]
        joined = np.concatenate([np.empty((0, panel.elements)), *out], dtype=np.complex64)
        return joined.reshape(*windows.shape, panel.elements)

    def _outputs(self, windows: Windows, signalling: Signalling) -> Iterator[Complex]:
        """Yield the receiver's outputs (windows, hypotheses, chains), a few windows at a time.

        An energy detector has no filter, so its last axis holds every sample of every chain.
        """
        for part, middle_s in self._parts(windows):
            owner, y, x = self._samples_of(part, middle_s)
            if self.front_end.has_phase_noise:
                yield self._whitened_outputs(part, y, x)
            elif self.modulated:
                bank = self.bank(windows.samples)
                outputs = bank.correlate(y, x, self.signature[owner])
                if self._measures_noise:
                    outputs /= np.sqrt(bank.noise_power(y, x, outputs))[:, None, None]
                yield outputs
            elif signalling == "carrier":
                matched = y @ x.conj().astype(y.dtype)[..., None]
                yield matched.transpose(0, 2, 1) / windows.samples**0.5
            else:
                yield y.reshape(len(y), 1, -1)

    def _whitened_outputs(self, part: Windows, y: Complex, x: Complex) -> Complex:
        """As `_outputs`. The noise is learnt once for each trial and pair of BS codewords."""
        assert part.receive is not None
        (bs, sent), (receive, heard) = map(codebook_and_indices, (part.bs, part.receive))
        owner = part.trials.repeat(part.shape[1])
        rows = np.stack([owner, sent.ravel(), heard.ravel()], axis=1)
        keys = [(bs, receive, part.samples, part.are_frames, *row) for row in rows.tolist()]
        outputs = np.empty((len(y), len(self.bank(part.samples).delay), y.shape[1]), complex)
        for signature in np.unique(self.signature[owner]):
            bank = bank_of_signature(self.bank(part.samples), signature)
            own = np.flatnonzero(self.signature[owner] == signature)
            if new := {keys[n]: n for n in own if keys[n] not in self._learnt}:
                learnt = self._listen(part, bank, rows[list(new.values())])
                self._learnt.update(zip(new, learnt, strict=True))
            noise = NoiseEstimate.joined([self._learnt[keys[n]] for n in own])
            outputs[own] = noise.outputs(bank, y[own], x[own] if len(x) > 1 else x)
        return outputs

    def _listen(self, like: Windows, bank: FilterBank, rows: Index) -> Iterator[NoiseEstimate]:
        """Learn the noise without the tag, for `rows` of (trial, sent word, receive word)."""
        assert like.receive is not None
        bs, receive = (codebook_and_indices(end)[0] for end in (like.bs, like.receive))
        repeats = listening_windows(self.scenario.waveform.period, like.samples)
        values = repeats * like.samples * max(self.front_end.chains.count, _RECORD_OVER_WINDOW)
        for some in slices(len(rows), values):
            trials, sent, heard = rows[some].T[..., None].repeat(repeats, axis=2)
            earlier = like._replace(trials=trials[:, 0], bs=bs[sent], receive=receive[heard])
            middle_s = np.broadcast_to(-_LISTENING_STEP_S * (1 + np.arange(repeats)), sent.shape)
            y, x = self._received(None, earlier, middle_s)
            yield from estimate_noise_ahead(bank, y, x, repeats).rows()

    def samples(self, windows: Windows) -> Iterator[tuple[Index, Complex, Complex]]:
        """Yield (each window's trial, Y, x) for a few windows at a time, as `_received` does."""
        return itertools.starmap(self._samples_of, self._parts(windows))

    def _parts(self, windows: Windows) -> Iterator[tuple[Windows, Real]]:
        """A few of the windows at a time, with each one's codewords, and their middles in time."""
        array, (trials, each) = self.scenario.array, windows.shape
        largest = max(array.bs_elements, array.tag_elements, self.paths.gain.shape[1])
        values, listening = windows.samples * largest, windows.receive
        if listening is None:
            listening = self.front_end.chains.listening(windows.bs)
        ends = [codebook_and_indices(end) for end in (windows.bs, windows.tag, listening)]
        middle_s = np.broadcast_to(windows.middle_s, windows.shape)
        for some in (
            itertools.product(slices(trials, each * values), slices(each, values)) if trials else ()
        ):
            bs, tag, receive = (
                beams[np.broadcast_to(indices, windows.shape)[some]] for beams, indices in ends
            )
            owner = windows.trials[some[0]]
            yield windows._replace(trials=owner, bs=bs, tag=tag, receive=receive), middle_s[some]

    def _samples_of(self, part: Windows, middle_s: Real) -> tuple[Index, Complex, Complex]:
        (bs, sent), (tag, held) = map(codebook_and_indices, (part.bs, part.tag))
        echo = self._tag_echo.source(
            part.trials,
            bs.weights[sent],
            tag.weights[held],
            middle_s,
            self._offsets_s(part.samples),
            mirrored=tag.mirrored,
        )
        chips = self._chips(part.trials, part.shape[1], part.samples)
        tagged = Source(
            echo.vectors * self.amplitude[part.trials, None, None, None],
            echo.signals * chips[:, :, None],
        )
        return part.trials.repeat(part.shape[1]), *self._received(tagged, part, middle_s)

    def _offsets_s(self, samples: int) -> Real:
        """The time of each sample from the middle of its window."""
        return bin_centres(samples, samples / self.scenario.protocol.sample_rate_hz)

    @cached_property
    def _tag_echo(self) -> ExactEchoes:
        return ExactEchoes(self.scene)

    @cached_property
    def _clutter_echo(self) -> ExactClutter:
        return ExactClutter(self.scene, self.returns.clutter)

    @cached_property
    def _target_echo(self) -> ExactClutter:
        return ExactClutter(self.scene, self.returns.target)

    def _chips(self, trials: Index, windows: int, samples: int) -> Complex:
        """The tag's waveform as the BS samples it, shape (trials, windows or 1, samples)."""
        if not self.modulated:
            return np.ones((len(trials), 1, samples), complex)
        delay = self.delay[trials, None]
        if self.scenario.hardware.clock_ppm:  # a free-running clock slips between windows
            delay = self.scenario.waveform.period * self.streams.noise.random(
                (len(trials), windows)
            )
        time = (1 + self._clock_error[trials, None, None]) * np.arange(samples) - delay[..., None]
        return read_cyclic(self.tag.curve, self.signature[trials, None, None], time)

    def _received(
        self, tagged: Source | None, windows: Windows, middle_s: Real
    ) -> tuple[Complex, Complex]:
        """Return samples Y (windows, chains, samples) and the downlink x (windows or 1, samples).

        `tagged` is the tag's echo, or None for a silent tag. The white noise has unit power, unless
        the receiver learns it. Without modulation, the clutter map and the leakage are subtracted.
        """
        scenario, rng, front_end = self.scenario, self.streams.noise, self.front_end
        bs, indices = codebook_and_indices(windows.bs)
        sent, offsets_s = bs.weights[indices], self._offsets_s(windows.samples)
        trials, each, antennas = sent.shape
        echoes = [self._clutter_echo.source(windows.trials, sent, offsets_s)]
        if self.returns.has_target:
            echoes.append(self._target_echo.source(windows.trials, sent, offsets_s, middle_s))
        x = np.ones((1, 1, windows.samples), complex)
        if windows.are_frames:
            x = downlink(scenario.protocol.downlink, rng, trials * each, windows.samples)
            x = x.reshape(trials, each, -1)
        unmodulated = np.concatenate([echo.vectors for echo in echoes], axis=3).sum(axis=3)
        radiated = np.broadcast_to(front_end.leaking_share(windows.bs), (trials, each))
        noise = noise_level(scenario, energy(unmodulated) / antennas, radiated)[..., None, None]

        leakage = []
        if not self.modulated:
            left = 10 ** (-scenario.clutter.cancellation_db / 20)
            echoes[0] = echoes[0]._replace(vectors=echoes[0].vectors * left)
        elif leakage_level(scenario):
            leaking = self.returns.leakage[windows.trials, None] * np.sqrt(radiated)[..., None]
            leakage.append(Source(leaking[..., None]))
        if front_end.has_phase_noise:
            of_leakage, of_echoes = self._carrier_with_noise(windows.trials, each, windows.samples)
            leakage = [Source(vectors, signals * of_leakage) for vectors, signals in leakage]
            echoes = [Source(vectors, signals * of_echoes) for vectors, signals in echoes]
        sources = ([] if tagged is None else [tagged]) + echoes + leakage
        for n, (vectors, signals) in enumerate(sources):
            combined = front_end.combine(vectors.swapaxes(2, 3), windows.bs, windows.receive)
            sources[n] = Source(combined.swapaxes(2, 3), signals)
        y = self._sum_of(sources, x, noise**-0.5)
        if self.precision is np.complex64:
            y = add_noise(y, rng)
        else:
            y += add_noise(np.zeros(y.shape, np.complex64), rng)
        if self._learns_noise:
            y *= np.sqrt(noise)
        return y.reshape(-1, *y.shape[2:]), x.reshape(-1, windows.samples)

    def _carrier_with_noise(self, trials: Index, each: int, samples: int) -> list[Complex]:
        """1 + jφ(t) on the leakage and on the echoes, each of shape (trials, each, 1, samples).

        Both are one real Gaussian process, filtered to the spectra of `noise_amplitudes`.
        """
        scenario, record = self.scenario, _RECORD_OVER_WINDOW * samples
        offset_hz = fft.rfftfreq(record, 1 / scenario.protocol.sample_rate_hz)[1:]
        delay_s = round_trip_s(scenario)[self.paths.link[trials], None, None, None]
        white = np.zeros((len(trials), each, 1, len(offset_hz)), np.complex64)
        white = add_noise(white, self.streams.noise)
        at_carrier = [(0, 0)] * 3 + [(1, 0)]
        spectra = (
            np.pad(white * a, at_carrier) for a in noise_amplitudes(scenario, offset_hz, delay_s)
        )
        return [1 + 1j * fft.irfft(one, norm="ortho")[..., :samples] for one in spectra]

    def _sum_of(self, sources: list[Source], x: Complex, scale: Real) -> Complex:
        """The sources' samples times `x` and `scale`; (trials, windows, chains, samples)."""
        vectors: Complex = (np.concatenate([s.vectors for s in sources], axis=3) * scale).astype(
            self.precision, order="C"
        )
        trials, distinct = len(vectors), max(x.shape[1], *(s.signals.shape[1] for s in sources))
        parts, real = vectors.shape[3], vectors.real.dtype
        signals: Complex = np.empty((trials, distinct, parts, 2, x.shape[2]), self.precision)
        ends = itertools.accumulate(s.vectors.shape[3] for s in sources)
        for source, end in zip(sources, ends, strict=True):
            signals[:, :, end - source.vectors.shape[3] : end, 0] = source.signals * x[:, :, None]
        np.multiply(signals[:, :, :, 0], 1j, out=signals[:, :, :, 1])
        shape = trials, distinct, -1, 2 * parts
        y = vectors.view(real).reshape(shape) @ signals.view(real).reshape(
            trials, distinct, 2 * parts, -1
        )
        return np.asarray(y.view(self.precision).reshape(*vectors.shape[:3], -1))

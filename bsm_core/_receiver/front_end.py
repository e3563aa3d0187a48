"""From the antennas to the receiver's outputs, in units of its noise.

Each chain sums the antennas of one rectangular tile with a receive codeword. The chains' noise has
the covariance n I + c cᴴ. The white level n rises with all that enters the receiver, and c is the
phase noise that rides on the unmodulated returns.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from bsm_core._echoes import (
    FEWEST_IN_LANES,
    End,
    Returns,
    codebook_and_indices,
    first_codewords,
    with_codebook,
)
from bsm_core._numerics import (
    WIDTH,
    Complex,
    Index,
    Real,
    contiguous,
    empty_with_margin,
    energy,
    kernel,
    load,
    peek,
    power,
    put,
    totals,
    zeros,
)
from bsm_core._radio import Beams, noise_level, quantise, radiated_shares, within_element_power
from bsm_core._settings import Panel, Scenario


@dataclass(frozen=True)
class Chains:
    """How the BS's antennas are wired to its receivers. Chains are numbered like the elements.

    Attributes:
        array: The BS's array.
        rows: The chains' tiles lie in this many rows.
        columns: And in this many columns.
        combines: False for a digital array, whose outputs are the antennas themselves.
        bits: The resolution of the phase shifters, or None.
    """

    array: Panel
    rows: int
    columns: int
    combines: bool
    bits: int | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> "Chains":
        """The scenario's chains.

        A BS with a chain for each antenna can undo its own receive phases. The built-in protocols
        do, so they get the digital array.
        """
        array, hardware = scenario.array.bs, scenario.hardware
        count, rows = hardware.bs_chains, hardware.bs_chain_rows
        if count is None or (count == array.elements and not scenario.protocol.plugin):
            return cls(array, array.rows, array.columns, combines=False)
        rows = array.rows if count == array.elements else rows  # the only way to tile them
        return cls(array, rows, count // rows, combines=True, bits=hardware.bs_phase_bits)

    @property
    def count(self) -> int:
        """R, the outputs of one measurement."""
        return self.rows * self.columns

    @property
    def tile(self) -> tuple[int, int]:
        """The rows and the columns of antennas behind one chain."""
        return self.array.rows // self.rows, self.array.columns // self.columns

    @cached_property
    def antennas(self) -> Index:
        """The antennas behind each chain, in rising order; shape (R, M/R)."""
        numbers = np.arange(self.array.elements).reshape(self.rows, self.tile[0], self.columns, -1)
        return numbers.transpose(0, 2, 1, 3).reshape(self.count, -1)

    @cached_property
    def outputs(self) -> Panel:
        """The outputs seen as an array, across which receive beams are formed.

        Between tiles, a direction's phase step is the tile's size times that between antennas, and
        counts from the receive codeword's direction. It can be any, whatever the sector.
        """
        if not self.combines:
            return self.array
        vertical_sector = 2.0 if self.rows > 1 else 0.0
        return Panel(rows=self.rows, columns=self.columns, vertical_sector=vertical_sector)

    def listening(self, bs: End) -> End:
        """Return the default receive codewords for `bs`: its phases, at unit norm on each tile."""
        return with_codebook(bs, self.sending_phases(codebook_and_indices(bs)[0]))

    def sending_phases(self, bs: Beams) -> Beams:
        """Receive codewords with which each tile listens with the phases that it sends in `bs`."""
        return _sending_phases(self, bs)

    @property
    def is_single(self) -> bool:
        """Whether one chain sums all antennas."""
        return self.combines and self.count == 1

    def single_weights(self, bs: Beams) -> Beams:
        """What a single chain applies under `bs`. It is `bs` itself where the two are equal."""
        return _single_weights(self, bs)

    def weights(self, receive: Beams) -> Complex:
        """The codewords as the chains apply them: rounded, and of unit norm on each tile; (K, M).

        A tile in which a codeword is all zero listens with its first antenna.
        """
        by_chain = receive.weights[:, self.antennas].astype(complex)
        by_chain[..., 0] += ~by_chain.any(axis=2)
        by_chain = np.abs(by_chain) * quantise(by_chain, self.bits)
        weights = np.empty(receive.weights.shape, complex)
        weights[:, self.antennas] = by_chain / np.sqrt(energy(by_chain))[..., None]
        return weights

    def combine(self, vectors: Complex, receive: End) -> Complex:
        """Return each chain's Σ v y / ‖v‖ over its tile. The weights v are not conjugated.

        (trials, windows or 1, parts, M) gives (..., parts, R). A digital array returns `vectors`.
        """
        if not self.combines:
            return vectors
        beams, indices = codebook_and_indices(receive)
        trials, windows, parts, _ = vectors.shape
        shape = trials, max(windows, indices.shape[1]), parts, self.count
        out, y = empty_with_margin(shape, np.complex64), contiguous(vectors, np.complex64)
        table = _weight_table(self, beams)
        _combine(y.view(np.float32), table, contiguous(indices), *self._runs, out.view(np.float32))
        return out

    @cached_property
    def _runs(self) -> tuple[Index, int]:
        """Where each chain's runs of adjoining antennas start, and their length, in floats."""
        length = self.antennas.shape[1] if self.columns == 1 else self.tile[1]
        return 2 * self.antennas[:, ::length], 2 * length


@lru_cache(maxsize=32)
def _sending_phases(chains: Chains, bs: Beams) -> Beams:
    phases = Beams(quantise(bs.weights, None) * (bs.weights != 0), bs.centres, bs.width)
    weights = chains.weights(phases)
    return Beams(weights, bs.centres, bs.width, verticals=bs.verticals, panel=bs.panel)


@lru_cache(maxsize=32)
def _single_weights(chains: Chains, bs: Beams) -> Beams:
    receive = chains.sending_phases(bs)
    return bs if np.allclose(receive.weights, bs.weights) else receive


@lru_cache(maxsize=32)
def _weight_table(chains: Chains, receive: Beams) -> Real:
    """What multiplies a vector's floats for a sum's real and imaginary part; (K, 2, 2M)."""
    weights = chains.weights(receive).conj()
    return np.stack([weights, 1j * weights], axis=1).astype(np.complex64).view(np.float32)


@kernel
def _combine(y: Any, table: Any, indices: Any, starts: Any, length: int, out: Any) -> None:
    """Write each chain's sum to `out`. `y` and `indices` broadcast over trials and windows."""
    trials, windows, parts, _ = out.shape
    size, whole, slot = y.shape[3], length - length % WIDTH, 0
    for i in range(trials):
        for j in range(windows):
            weights = 2 * size * indices[min(i, len(indices) - 1), min(j, indices.shape[1] - 1)]
            for part in range(parts):
                vector = ((i * y.shape[1] + min(j, y.shape[1] - 1)) * parts + part) * size
                for chain in range(len(starts)):
                    real_lanes, imag_lanes = zeros(), zeros()
                    real = imag = np.float32(0)
                    for run in range(starts.shape[1]):
                        first = starts[chain, run]
                        for at in range(first, first + whole, WIDTH):
                            values = load(y, vector + at)
                            real_lanes = real_lanes + values * load(table, weights + at)
                            imag_lanes = imag_lanes + values * load(table, weights + size + at)
                        for at in range(first + whole, first + length):
                            real += peek(y, vector + at) * peek(table, weights + at)
                            imag += peek(y, vector + at) * peek(table, weights + size + at)
                    sums = totals(real_lanes, imag_lanes)
                    put(out, slot, (real + sums[0], imag + sums[1]))
                    slot += 1


class _Noises(NamedTuple):
    """A single chain's noise over the thermal, by trial and BS codeword."""

    white: Real
    whole: Real


class FrontEnd:
    """The receivers of a batch. Its methods take BS codewords as `radiated` gives them.

    `phase_noise` is each trial's `noise_amplitudes` at its tag's tone, or None.
    """

    def __init__(
        self, scenario: Scenario, returns: Returns, phase_noise: tuple[Real, Real] | None
    ) -> None:
        self.scenario, self.returns, self.chains = scenario, returns, Chains.of(scenario)
        self._phase_noise, self.has_phase_noise = phase_noise, phase_noise is not None
        self.is_transparent = not (self.chains.combines or self.has_phase_noise)
        """Whether the outputs are the antennas themselves, so that their energy is the echo's."""
        self._last_vectors: tuple[Index, End, Complex] | None = None
        self._last_powers: dict[Beams, tuple[Index, Real]] = {}
        self._noises: dict[Beams, _Noises] = {}

    def radiated(self, beams: Beams) -> Beams:
        """The codewords as sent, which `hardware.per_element_power` may scale down."""
        return within_element_power(beams) if self.scenario.hardware.per_element_power else beams

    def leaking_share(self, bs: End) -> Real:
        """The share of the full leakage under each codeword; broadcasts to (trials, windows)."""
        if not self.scenario.hardware.per_element_power:
            return np.ones((1, 1))
        beams, indices = codebook_and_indices(bs)
        return radiated_shares(beams)[indices]

    def noise(self, trials: Index, bs: End) -> Real:
        """The white noise's power over the thermal; broadcasts to (trials, windows)."""
        if self.scenario.hardware.dynamic_range_db is None:
            return np.ones((1, 1))
        if (known := self._known_noises(bs)) is not None:
            return _looked_up(known.white, trials, bs)
        return noise_level(self.scenario, self._clutter_power(trials, bs), self.leaking_share(bs))

    def single_noise(self, trials: Index, bs: End) -> Real:
        """As `noise`, with the phase noise, for a single chain that listens as it sends."""
        if not self.has_phase_noise:
            return self.noise(trials, bs)
        if (known := self._known_noises(bs)) is not None:
            return _looked_up(known.whole, trials, bs)
        return self.noise(trials, bs) * (
            1 + power(self._carrier_noise(trials, bs, None))[..., 0, 0]
        )

    def combine(self, vectors: Complex, bs: End, receive: End | None = None) -> Complex:
        """As `Chains.combine`. Without `receive`, the chains listen with the phases of `bs`."""
        if not self.chains.combines:
            return vectors
        return self.chains.combine(
            vectors, self.chains.listening(bs) if receive is None else receive
        )

    def outputs(
        self, vectors: Complex, trials: Index, bs: End, receive: End | None = None
    ) -> Complex:
        """As `combine`, with any phase noise whitened. `vectors` may be overwritten."""
        outputs = self.combine(vectors, bs, receive)
        if not self.has_phase_noise:
            return outputs
        if receive is None and (known := self._known_noises(bs)) is not None:
            share = _looked_up(known.white, trials, bs) / _looked_up(known.whole, trials, bs)
            outputs *= np.sqrt(share)[..., None, None]
            return outputs
        c = self._carrier_noise(trials, bs, receive)
        root = np.sqrt(1 + energy(c))
        along = np.einsum("...r,...r->...", c.conj(), outputs) / (root * (root + 1))
        outputs -= c * along[..., None]
        return outputs

    def _known_noises(self, bs: End) -> _Noises | None:
        """A single chain's noise under every codeword, unless the codebook is tiny or fine."""
        beams = bs if isinstance(bs, Beams) else bs.beams
        is_new = self.chains.is_single and beams not in self._noises
        if is_new and FEWEST_IN_LANES <= len(beams) <= self.chains.array.elements:
            self._noises[beams] = self._noises_under(beams)
        return self._noises.get(beams)

    def _noises_under(self, bs: Beams) -> _Noises:
        returns, receive = self.returns, self.chains.single_weights(bs)
        share, shape = self.leaking_share(bs).astype(np.float32), (returns.trials, len(bs))
        heard, in_all = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
        if returns.has_echoes:
            heard, in_all = returns.all_echoes.on_one_chain(bs, receive)
        white = noise_level(self.scenario, in_all / self.chains.array.elements, share)
        if self._phase_noise is None:
            return _Noises(white, white)
        of_leakage, of_echoes = (x.astype(np.float32)[:, None] for x in self._phase_noise)
        leaked = returns.leakage @ (receive.weights.T * np.sqrt(share)).astype(np.complex64)
        leaked *= of_leakage
        heard *= of_echoes
        return _Noises(white, white + power(heard + leaked))

    def _carrier_noise(self, trials: Index, bs: End, receive: End | None) -> Complex:
        """The vector c over the white noise's amplitude; (trials, windows or 1, 1, R)."""
        assert self._phase_noise is not None
        scale = self.noise(trials, bs) ** -0.5
        of_leakage, of_echoes = (each[trials, None] * scale for each in self._phase_noise)

        def heard(vectors: Complex, amplitude: Real) -> Complex:
            return (
                self.combine(vectors, bs, receive) * amplitude.astype(np.float32)[..., None, None]
            )

        leakage = self.returns.leakage[trials, None, None]
        c = heard(leakage, of_leakage * np.sqrt(self.leaking_share(bs)))
        return c + heard(self._clutter(trials, bs), of_echoes) if self.returns.has_echoes else c

    def _clutter(self, trials: Index, bs: End) -> Complex:
        """Return the clutter's and the target's echo together; shape (trials, windows, 1, M)."""
        last = self._last_vectors
        if last is None or last[0] is not trials or last[1] is not bs:
            last = self._last_vectors = trials, bs, self.returns.all_echoes.vectors(trials, bs, bs)
        return last[2]

    def _clutter_power(self, trials: Index, bs: End) -> Real:
        """The mean power of clutter and target on an antenna; broadcasts to (trials, windows)."""
        if not self.returns.has_echoes:
            return np.zeros((1, 1))
        antennas = self.scenario.array.bs_elements
        if self.has_phase_noise:
            return np.asarray(energy(self._clutter(trials, bs))[..., 0] / antennas, float)

        def compute(trials: Index, bs: End) -> Real:
            in_all = self.returns.all_echoes.energies(trials, bs, bs)[..., 0]
            return np.asarray(in_all.astype(float) / antennas)

        beams, indices = codebook_and_indices(bs)
        if len(beams) > 1 and indices.shape[1] > 1:
            return compute(trials, bs)
        # Most calls ask again for the beam that a trial had last.
        if beams not in self._last_powers:
            count = self.returns.trials
            self._last_powers[beams] = np.full(count, -1), np.empty(count)
        (last, powers), index = self._last_powers[beams], first_codewords(bs, len(trials)).index
        if (new := last[trials] != index).any():
            last[trials[new]] = index[new]
            powers[trials[new]] = compute(trials[new], beams[index[new]])[:, 0]
        return powers[trials, None]


def _looked_up(table: Real, trials: Index, bs: End) -> Real:
    """The entries of `table` (all trials, codewords) for these windows."""
    if isinstance(bs, Beams):
        return table.take(trials, axis=0)
    return np.asarray(table.take(trials[:, None] * table.shape[1] + codebook_and_indices(bs)[1]))

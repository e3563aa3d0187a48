"""What both models of the air share: the hidden state of a batch, and the questions they answer."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bsm_core._channel import (
    Draws,
    Paths,
    Scene,
    draw_motion,
    errors_of,
    generator,
    most_paths,
)
from bsm_core._echoes import (
    Echoes,
    End,
    Instants,
    Returns,
    Windows,
    codebook_and_indices,
    fastest_echoes,
)
from bsm_core._numerics import Complex, Index, Mask, Real, energy, power
from bsm_core._radio import Pick, downlink_dbm, noise_amplitudes, round_trip_s, snr_by_link, tone_hz
from bsm_core._receiver import (
    FilterBank,
    FrameTest,
    FrontEnd,
    scenario_bank,
    tag_signatures,
)
from bsm_core._settings import MODULATED, Scenario, Signalling


class Streams(NamedTuple):
    """A batch's random streams, one for each purpose, so that runs share all that they can.

    `channel` has all that belongs to a trial's number. The generators serve the whole batch in the
    order in which the protocol asks, so what they give one trial depends on the others.
    """

    channel: Draws
    tag: np.random.Generator
    noise: np.random.Generator
    protocol: np.random.Generator
    commands: np.random.Generator

    @classmethod
    def of(cls, seed: int, first: int = 0) -> "Streams":
        """The streams of the batch that starts at trial number `first`."""
        return cls.around(Draws(seed, first))

    @classmethod
    def around(cls, channel: Draws) -> "Streams":
        purposes = cls._fields[1:]
        return cls(channel, *(generator(channel.seed, name, channel.first) for name in purposes))


class Crossings(NamedTuple):
    """The rows in which a window crossed, the first such window of each, and its observation."""

    rows: Index
    window: Index
    seen: Real | Complex

    @classmethod
    def first(cls, crossed: Mask, seen: Real | Complex) -> "Crossings":
        """Find each row's first crossing in `crossed` (rows, windows), and take it from `seen`."""
        rows, windows = np.divmod(np.flatnonzero(crossed), crossed.shape[1])
        first = np.flatnonzero(np.diff(rows, prepend=-1))
        return cls(rows[first], windows[first], seen[rows[first], windows[first]])


class Medium(ABC):
    """The channels, clutter and tags of a batch, as the BS receiver's outputs.

    Outputs have unit noise power on each chain. BS codewords come from `front_end.radiated`.
    """

    def __init__(
        self, scenario: Scenario, paths: Paths, signalling: Signalling, streams: Streams
    ) -> None:
        self.scenario, self.paths, self.streams = scenario, paths, streams
        self.signalling, self.modulated = signalling, signalling in MODULATED
        self.tag = tag_signatures(scenario, signalling)
        array = scenario.array
        trials = len(paths.gain)
        draws = streams.channel
        self.delay = scenario.waveform.period * draws.take(
            "delay", trials, np.random.Generator.random
        )
        self.signature = streams.tag.integers(len(self.tag.sent), size=trials)
        self.snr = snr_by_link(scenario)[paths.link] * scenario.link.tag_present
        self.amplitude = np.sqrt(self.snr / (array.bs_elements * array.tag_elements))
        errors = errors_of(scenario, draws, trials)
        self.scene = Scene(array, paths, errors, draw_motion(scenario, paths.tag, draws))
        self.returns = Returns(scenario, self.scene, draws)
        self.front_end = FrontEnd(scenario, self.returns, self._phase_noise())

    @cached_property
    def echoes(self) -> Echoes:
        """The tag's echoes, without noise."""
        return fastest_echoes(self.scene, most_paths(self.scenario))

    def _phase_noise(self) -> tuple[Real, Real] | None:
        """Each trial's `noise_amplitudes` at the tone of its tag, or None without phase noise."""
        scenario = self.scenario
        if scenario.hardware.phase_noise_dbc_hz is None:
            return None
        offset_hz = tone_hz(scenario, self.tag.nominal)[self.signature]
        return noise_amplitudes(scenario, offset_hz, round_trip_s(scenario)[self.paths.link])

    @property
    def has_one_output(self) -> bool:
        """Whether the BS has a single chain, and `one_chain_energies` applies."""
        return self.front_end.chains.is_single and self.echoes.serves_one_chain

    def one_chain_energies(self, trials: Index, bs: End, tag: End) -> Real:
        """The energy of Hᵀ Φ H w on a single chain that listens as it sends; (trials, windows)."""
        receive = self.front_end.chains.single_weights(codebook_and_indices(bs)[0])
        return self.echoes.one_chain_energies(trials, bs, tag, receive)

    def echo_energies(self, trials: Index, bs: Pick, tag: Pick, time_s: Real) -> Real:
        """The energy of Hᵀ Φ H w on the chains, (trials,), without the SNR or whitening."""
        if not self.front_end.chains.combines:
            return self.echoes.pair_energies(trials, bs, tag, time_s)
        if self.has_one_output:
            return self.one_chain_energies(trials, bs, tag)[:, 0]
        vectors = self.echoes.vectors(trials, bs, tag, Instants(time_s[:, None]))
        return energy(self.front_end.combine(vectors, bs))[:, 0, 0]

    def output_energies(
        self, trials: Index, bs: Pick, tag: End, time_s: Real | None = None
    ) -> Real:
        """The same after whitening any phase noise; (trials, tag codewords)."""
        when = Instants(None if time_s is None else time_s[:, None])
        if self.front_end.is_transparent:
            return self.echoes.energies(trials, bs, tag, when)[..., 0]
        if self.has_one_output:
            share = self.front_end.noise(trials, bs) / self.front_end.single_noise(trials, bs)
            return self.one_chain_energies(trials, bs, tag) * share
        vectors = self.echoes.vectors(trials, bs, tag, when)
        return energy(self.front_end.outputs(vectors, trials, bs))[..., 0]

    def hears(self, trials: Index, bs: Pick, time_s: Real) -> Mask:
        """Draw whether each tag gets a command that is sent at this time, on this codeword."""
        scenario = self.scenario
        heard = self.streams.commands.random(len(trials)) >= scenario.protocol.command_loss
        if (least_dbm := scenario.hardware.tag_sensitivity_dbm) is not None:
            if self.has_one_output:
                receive = self.front_end.chains.single_weights(bs.beams)
                gain = self.echoes.one_chain_arriving(trials, bs, receive)
            else:
                gain = power(self.echoes.arriving(trials, bs, time_s[:, None]).sum(axis=(1, 2)))
            heard &= gain >= 10 ** (
                (least_dbm - downlink_dbm(scenario)[self.paths.link[trials]]) / 10
            )
        return heard

    def bank(self, samples: int) -> FilterBank:
        return scenario_bank(self.scenario, self.signalling, samples)

    def first_in_beams(self, frames: Windows, test: FrameTest, most: Index) -> Crossings:
        """Return the rows in which a frame passes `test`, the first such frame, and its outputs.

        Row i needs only its first `most[i]` frames. A later crossing may or may not be returned.
        """
        seen = self.vectors(frames)
        return Crossings.first(test.crosses(seen), seen)

    @property
    def frames_repeat(self) -> bool:
        """Whether a frame's echo depends on the tag's codeword alone, and so is computed once."""
        return False

    @abstractmethod
    def frames_at_once(self, *, in_beams: bool) -> int:
        """How many frames are worth asking for in one call, though some may follow the trigger."""

    @abstractmethod
    def energies(self, windows: Windows) -> Real:
        """Draw the detector's noisy energy over all chains, shape (trials, windows).

        Where the receiver searches with several filters, it is the largest of theirs.
        """

    @abstractmethod
    def vectors(self, windows: Windows) -> Complex:
        """Draw the filter's noisy output on each chain, shape (trials, windows, R).

        Of several filters, it is the one with the highest peak over the receive beams.
        """

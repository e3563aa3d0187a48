"""The air as a protocol sees it: noisy measurements, each with its cost in time, and no channel."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from bsm_core._air.attempts import Attempts, Part, Trigger
from bsm_core._air.discovery import Discovery
from bsm_core._air.schedule import Measured
from bsm_core._echoes import (
    End,
    Windows,
    check_end,
    codebook_and_indices,
    dwell_count,
    with_codebook,
)
from bsm_core._numerics import ROUNDING, Complex, Index, Mask, Real
from bsm_core._radio import (
    Beams,
    Pick,
    bs_codebook,
    discovery_codebook,
    tag_codebook,
    with_oversampling,
)
from bsm_core._receiver import beam_test, energy_test

_Output = TypeVar("_Output", Real, Complex)


class Air:
    """What a protocol can do to a batch of independent attempts, which are numbered from 0.

    bsm hands it to a `Protocol`. Each measurement gives noisy outputs, in units of the noise, and
    is charged to its trial's time. So is every command that moves the tag, and every change of a
    codeword.

    Attributes:
        array: The `array` settings. `array.bs` and `array.tag` give each end's shape.
        settings: The `protocol` settings.
        chains: The receive chains: their `count` R, `rows`, `columns`, `tile` and `antennas`. A
            digital array has R = M, and `combines` is False.
        oversampling: `codebook.oversampling`.
        rng: A seeded generator. Draw only from it, or results will not repeat.
    """

    def __init__(self, attempts: Attempts) -> None:
        self._attempts, self._medium = attempts, attempts.medium
        self._scenario = scenario = attempts.medium.scenario
        self._triggered_by: Pick | None = None
        self.array, self.settings = scenario.array, scenario.protocol
        self.chains = self._medium.front_end.chains
        self.oversampling = scenario.codebook.oversampling
        self.rng = self._medium.streams.protocol

    def bs_codebook(self, width: float | None = None) -> Beams:
        """A codebook of the BS.

        Args:
            width: In direction cosine. By default `codebook.bs_width`.

        Returns:
            Its beams, which tile the sector.
        """
        return bs_codebook(self._scenario, width)

    def tag_codebook(self, width: float | None = None) -> Beams:
        """A codebook of the tag.

        Args:
            width: In direction cosine. By default `codebook.tag_width`.

        Returns:
            Its beams, which tile the sector.
        """
        return tag_codebook(self._scenario, width)

    def narrow_tag_codebook(self) -> Beams:
        """The tag's narrowest codebook.

        Returns:
            Its beams, which tile the sector.
        """
        return self.tag_codebook(self.array.tag.narrowest)

    def fine_codebook(self, beams: Beams) -> Beams:
        """The fine form of one of the codebooks above, which a lock may use.

        Args:
            beams: An ordinary codebook. Beams of one's own have no fine form.

        Returns:
            Beams of the same width with `oversampling` times as many centres along each axis, or
            `beams` itself if it has no fine form.
        """
        return with_oversampling(beams, self.oversampling)

    def phase_bits(self) -> tuple[int | None, int | None]:
        """The resolution of the phase shifters, for codewords of one's own.

        Returns:
            The bits of the BS and of the tag, each None for exact phases.
        """
        return self._scenario.hardware.bs_phase_bits, self._scenario.hardware.tag_phase_bits

    def switch_s(self) -> tuple[float, float]:
        """The time that each end needs to change its codeword. The air adds these waits itself.

        Returns:
            The seconds of the BS and of the tag.
        """
        return self._scenario.hardware.bs_switch_s, self._scenario.hardware.tag_switch_s

    def shortest_dwell_s(self) -> float:
        """The shortest dwell that can be asked for.

        Returns:
            One period of the tag's waveform, in seconds.
        """
        return self._scenario.waveform.period / self.settings.sample_rate_hz

    def energies(
        self,
        trials: ArrayLike,
        bs: End,
        tag: End | None = None,
        *,
        dwell_s: float | None = None,
        again: bool = False,
        receive: End | None = None,
    ) -> Real:
        """Dwell on some codewords, and sum the energy of the tag's filter over the chains.

        Each end is a whole codebook, which is swept, or `codebook[index]`, with one codeword or
        one row of them for each trial.

        Args:
            trials: The trials to measure, in rising order.
            bs: The BS's transmit codewords.
            tag: The tag's codewords. None leaves it on that of the frame that triggered, which
                the BS does not know. A tag can miss a command, and then keeps its codeword.
            dwell_s: The length of each dwell in seconds. By default `protocol.dwell_s`.
            again: Whether to send the command even if the tag was already told.
            receive: Receive codewords of M weights, of which each chain takes its tile's. They
                are rounded to the BS's phase bits. By default a tile listens with the phases with
                which it sends. A digital array combines nothing, and has no use for them.

        Returns:
            Energies of shape (trials, dwells). Noise alone has the mean R.
        """
        return self._dwell(self._medium.energies, trials, (bs, tag, receive), dwell_s, again=again)

    def listen(
        self,
        trials: ArrayLike,
        bs: End,
        tag: End | None = None,
        *,
        dwell_s: float | None = None,
        again: bool = False,
        receive: End | None = None,
    ) -> Complex:
        """Dwell as `energies` does, and keep the filter's output on each chain.

        Args:
            trials: The trials to measure, in rising order.
            bs: The BS's transmit codewords.
            tag: The tag's codewords, or None for that of the frame that triggered.
            dwell_s: The length of each dwell in seconds. By default `protocol.dwell_s`.
            again: Whether to send the command even if the tag was already told.
            receive: Receive codewords, or None for the phases of `bs`.

        Returns:
            Complex outputs of shape (trials, dwells, R), with noise of unit power on each.
        """
        return self._dwell(self._medium.vectors, trials, (bs, tag, receive), dwell_s, again=again)

    def discover(
        self, tag: Beams | None = None, *, in_beams: bool = False, energy_share: float = 0.0
    ) -> Trigger:
        """Watch downlink frames until one crosses the threshold of `p_fa`, or the time is up.

        Args:
            tag: The codebook over which the tag hops. By default its broad one.
            in_beams: Whether to test the strongest receive beam across the chains, instead of
                the energy.
            energy_share: With `in_beams`, the share of `p_fa` that goes to a test on the energy
                as well, which needs no calibration.

        Returns:
            The trials that triggered, with the energy of that frame or, `in_beams`, its outputs.
        """
        if not 0 <= energy_share < 1:
            raise ValueError(f"energy_share: got {energy_share}, expected a number in [0, 1)")
        scenario, signalling = self._scenario, self._medium.signalling
        downlink = discovery_codebook(scenario)
        hopping = self.tag_codebook() if tag is None else tag
        self._use(0, bs=downlink, tag=hopping)
        radiated = self._medium.front_end.radiated(downlink)
        if in_beams:
            test = beam_test(scenario, signalling, energy_share)
        else:
            test = energy_test(scenario, signalling, radiated, self.settings.p_fa)
        trigger, sent, held = self._start_discovery().in_frames(radiated, hopping, test)
        self._triggered_by = downlink[sent]
        self._attempts.commands.start_on(held)
        return trigger

    def downlink_codebook(self) -> Beams:
        """The BS codewords from which each frame of `discover` takes one.

        Returns:
            One codeword under `protocol.illumination=sector`, and else beams that tile the sector.
        """
        return discovery_codebook(self._scenario)

    def trigger_beams(self, trials: ArrayLike) -> Pick:
        """The BS codeword of the frame that triggered.

        Args:
            trials: Trials that `discover` found, in rising order.

        Returns:
            One codeword of the downlink's codebook for each. That codebook has only one under
            `protocol.illumination=sector`.
        """
        if self._triggered_by is None:
            raise ValueError("trigger_beams needs a tag that `discover` found")
        return self._triggered_by.beams[self._triggered_by.index[self._checked(trials)]]

    def poll(self, bs: Beams) -> Trigger:
        """Sweep the BS's beams until a power detector on one tag element crosses its threshold.

        This needs a tag that measures and reports, which the paper's does not. A sweep takes one
        dwell per codeword and holds `p_fa`. The report takes `feedback_s`. Meanwhile the tag holds
        a codeword as broad as the sector.

        Args:
            bs: The codebook to sweep.

        Returns:
            The trials that reported, with the detector's readings in that sweep.
        """
        waiting = self.tag_codebook(self.array.sector)
        self._use(0, bs=bs, tag=waiting)
        self._attempts.commands.start_on(waiting[np.zeros(len(self._attempts.limit_s), np.int64)])
        return self._start_discovery().by_report(self._medium.front_end.radiated(bs), waiting)

    def _start_discovery(self) -> Discovery:
        attempts = self._attempts
        if attempts.searched:
            raise ValueError("the tag is looked for only once in an attempt, in `discover`")
        attempts.searched = True
        return Discovery(self._medium, attempts.limit_s, attempts.schedule)

    def _dwell(
        self,
        measure: Callable[[Windows], _Output],
        numbers: ArrayLike,
        ends: tuple[End, End | None, End | None],
        dwell_s: float | None,
        *,
        again: bool,
    ) -> _Output:
        """Command the tags, charge the time and measure. `ends` is (BS, tag, receive)."""
        trials, (bs, asked, receive) = self._checked(numbers), ends
        schedule, commands = self._attempts.schedule, self._attempts.commands
        tag = commands.uncommanded(trials) if asked is None else asked
        self._use(len(trials), bs=bs, tag=tag)
        beams, indices = codebook_and_indices(bs)
        bs = with_codebook(bs, radiated := self._medium.front_end.radiated(beams))
        if receive is not None:  # the other ends stay while receive codewords are swept
            self._use_to_receive(len(trials), receive)
            dwell_count(receive, tag)
            bs = radiated[np.broadcast_to(indices, (len(trials), dwell_count(bs, receive)))]
        dwell_s, samples = self._length(dwell_s)
        told: Mask | bool = False
        parts = [Part(slice(None), tag)]
        if asked is not None:
            told, parts = commands.send(trials, bs, tag, again=again)
        phase, windows = schedule.place_dwells(
            Windows(trials, bs, tag, np.empty(0), dwell_s, samples, receive=receive), told
        )

        outputs: list[_Output] = []
        for rows, held in parts:
            real = windows.rows(rows)._replace(tag=held)
            outputs.append(measure(real))
            schedule.record(Measured(phase, real, outputs[-1]))
        if len(parts) == 1:
            return outputs[0]
        joined = np.empty((len(trials), *outputs[0].shape[1:]), outputs[0].dtype)
        for (rows, _), output in zip(parts, outputs, strict=True):
            joined[rows] = output
        return joined

    def _checked(self, numbers: ArrayLike) -> Index:
        trials, count = np.array(numbers, np.int64), len(self._attempts.limit_s)
        if trials.ndim != 1 or (trials[1:] <= trials[:-1]).any():
            raise ValueError("trials must be a list of trial numbers in rising order")
        if trials.size and not 0 <= trials[0] <= trials[-1] < count:
            raise ValueError(f"trials must lie between 0 and {count - 1}")
        return trials

    def _use(self, trials: int, *, bs: End, tag: End) -> None:
        """Check both ends' codewords for this many trials, and record their codebooks."""
        for name, end, panel in ("bs", bs, self.array.bs), ("tag", tag, self.array.tag):
            check_end(name, end, trials, panel)
            self._attempts.codebooks[codebook_and_indices(end)[0]] = name

    def _use_to_receive(self, trials: int, receive: End) -> None:
        check_end("receive", receive, trials, self.array.bs)
        if (beams := codebook_and_indices(receive)[0]) not in self._attempts.receive_codebooks:
            self._attempts.receive_codebooks.append(beams)

    def _length(self, dwell_s: float | None) -> tuple[float, int]:
        """A dwell's length as (seconds, whole samples)."""
        if dwell_s is None:
            return self.settings.dwell_s, self._scenario.dwell_samples
        if not self.shortest_dwell_s() * (1 - ROUNDING) <= dwell_s < math.inf:
            raise ValueError(
                f"dwell_s: got {dwell_s}, expected at least {self.shortest_dwell_s():g}"
            )
        return dwell_s, math.floor(dwell_s * self.settings.sample_rate_hz * (1 + 2 * ROUNDING))

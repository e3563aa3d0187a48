"""The paper's three ablations and four baselines. docs/protocols.md gives our reading of each."""

from functools import lru_cache

import numpy as np

from bsm_core._air import Air, Trigger
from bsm_core._numerics import Complex, energy, power
from bsm_core._protocols.aiming import Aiming
from bsm_core._protocols.base import Lock, Protocol, first_codeword, register, strongest_bs
from bsm_core._radio import Beams, Pick, bin_centres, bin_of, quantise, steering
from bsm_core._settings import InputError


@lru_cache(maxsize=8)
def _random_beams(count: int, elements: int, bits: int | None, scale: float, seed: int) -> Beams:
    phases = np.random.default_rng(seed).random((count, elements))
    return Beams(scale * quantise(np.exp(2j * np.pi * phases), bits), np.zeros(count), 2.0)


@register("no_modulation", bs_sweep=True)
class NoModulation(Protocol):
    """The tag does not modulate, so its echo and the clutter pass the same filter."""

    signalling = "carrier"


@register("fixed_narrow", bs_sweep=True)
class FixedNarrow(Protocol):
    """The BS always sweeps its narrowest beams."""

    ignores = ("codebook.bs_width",)

    def choose_bs(self, air: Air, trigger: Trigger) -> Pick:
        return strongest_bs(air, trigger, air.bs_codebook(air.array.bs.narrowest))


@register("no_beamforming", bs_sweep=True, steers_tag=False)
class NoBeamforming(Protocol):
    """The tag modulates but cannot steer: it keeps one codeword as broad as the sector."""

    ignores: tuple[str, ...] = ("codebook.tag_width",)

    def default_tag(self, air: Air) -> Beams:
        broadest = air.tag_codebook(air.array.sector)
        if len(broadest) > 1:
            raise InputError(
                f"protocol={air.settings.name} needs one codeword over the whole sector, but this "
                f"tag's broadest codebook has {len(broadest)}: it has too many rows for its "
                "columns."
            )
        return broadest

    def choose_tag(self, air: Air, trigger: Trigger, bs: Pick) -> Pick:
        return first_codeword(self.default_tag(air), trigger)


@register("energy_detection", steers_tag=False)
class EnergyDetection(NoBeamforming):
    """B1: a tag that neither modulates nor steers, an energy detector, and four broad BS beams."""

    signalling = "energy"
    ignores = ("codebook.bs_width", "codebook.tag_width")

    def choose_bs(self, air: Air, trigger: Trigger) -> Pick:
        width = max(air.array.sector / 4, air.array.bs.narrowest)
        return strongest_bs(air, trigger, air.bs_codebook(width))


@register("rssi_feedback", "a tag that measures power and reports it", polls=True, broad_tag=False)
class RssiFeedback(Protocol):
    """B2: the tag reports its strongest narrow BS beam; the BS picks the tag's by raw power."""

    signalling = "energy"
    ignores = ("codebook.bs_width", "codebook.tag_width")

    def discover(self, air: Air) -> Trigger:
        return air.poll(air.bs_codebook(air.array.bs.narrowest))

    def choose_bs(self, air: Air, trigger: Trigger) -> Pick:
        return air.bs_codebook(air.array.bs.narrowest)[trigger.observation.argmax(axis=1)]


@register("random_scan")
class RandomScan(Protocol):
    """B3: a random signature, and the paper's number of dwells on random pairs of beams."""

    signalling = "random_tone"

    def align(self, air: Air, trigger: Trigger) -> Lock:
        bs, tag, trials = air.bs_codebook(), air.narrow_tag_codebook(), trigger.trials
        shape, rows = (len(trials), len(bs) + len(tag)), np.arange(len(trials))
        bs_words, tag_words = (air.rng.integers(len(book), size=shape) for book in (bs, tag))
        best = air.energies(trials, bs[bs_words], tag[tag_words]).argmax(axis=1)
        return Lock(bs[bs_words[rows, best]], tag[tag_words[rows, best]])


@register(
    "compressed_sensing", "phase coherence between dwells", lines_only=True, digital_only=True
)
class CompressedSensing(Protocol):
    """B4: each end probes with random phases, half as often as a sweep, and recovers the angle."""

    def choose_bs(self, air: Air, trigger: Trigger) -> Pick:
        beams, elements = air.bs_codebook(), air.array.bs_elements
        probes = _random_beams(
            _probe_count(elements), elements, air.phase_bits()[0], elements**-0.5, 1
        )
        return _beam_of_strongest_path(air, air.listen(trigger.trials, probes), probes, beams)

    def choose_tag(self, air: Air, trigger: Trigger, bs: Pick) -> Pick:
        beams, elements = air.narrow_tag_codebook(), air.array.tag_elements
        probes = _random_beams(_probe_count(elements), elements, air.phase_bits()[1], 1.0, 2)
        return _beam_of_strongest_path(air, air.listen(trigger.trials, bs, probes), probes, beams)


def _probe_count(elements: int) -> int:
    return max(elements // 2, min(elements, 8))


def _beam_of_strongest_path(air: Air, outputs: Complex, probes: Beams, beams: Beams) -> Pick:
    """The codeword toward the first atom of a matching pursuit on a fine grid of directions."""
    aiming, panel = Aiming(air), beams.panel
    assert panel is not None
    amplitudes = (outputs @ aiming.receive.combiners[aiming.strongest(outputs), :, None])[..., 0]
    grid = bin_centres(8 * panel.elements, panel.span)
    atoms = steering(panel.elements, grid * panel.stretch) @ probes.weights.T
    atoms /= np.sqrt(energy(atoms))[:, None]
    match = power(amplitudes @ atoms.conj().T.astype(outputs.dtype))
    return beams[bin_of(grid[match.argmax(axis=1)], len(beams), panel.span)]

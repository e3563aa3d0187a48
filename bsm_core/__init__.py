"""The physics of blind beam alignment with a Backscatter-MIMO tag.

The names below, and the closed forms in `bsm_core.theory`, are the public interface. Modules that
start with an underscore are private.
"""

from bsm_core import theory
from bsm_core._air.air import Air, Trigger
from bsm_core._air.receiver import Detection, detect_tag
from bsm_core._arrays import beam_count, steering
from bsm_core._channels import channel_matrices
from bsm_core._clutter import clutter_matrices
from bsm_core._codebooks import Beams, Pick, bs_codebook, tag_codebook
from bsm_core._design import Assessment, Design, design
from bsm_core._fields import InputError
from bsm_core._protocols.base import Lock, Protocol
from bsm_core._scenario import Scenario
from bsm_core._settings import DesignSettings, Sampling, WaveformSettings
from bsm_core._site import Site
from bsm_core._summary import estimate
from bsm_core._tally import Estimate
from bsm_core._waveforms import optimal_sequence, tag_energy, tag_sequence

__all__ = [
    "Air",
    "Assessment",
    "Beams",
    "Design",
    "DesignSettings",
    "Detection",
    "Estimate",
    "InputError",
    "Lock",
    "Pick",
    "Protocol",
    "Sampling",
    "Scenario",
    "Site",
    "Trigger",
    "WaveformSettings",
    "beam_count",
    "bs_codebook",
    "channel_matrices",
    "clutter_matrices",
    "design",
    "detect_tag",
    "estimate",
    "optimal_sequence",
    "steering",
    "tag_codebook",
    "tag_energy",
    "tag_sequence",
    "theory",
]

"""The physics of blind beam alignment with a Backscatter-MIMO tag.

The names below, and the closed forms in `bsm_core.theory`, are the public interface. Modules that
start with an underscore are private.
"""

from bsm_core import theory
from bsm_core._air import Air, Trigger
from bsm_core._channel import ChannelDraw, ClutterDraw, channel_matrices, clutter_matrices
from bsm_core._design import Assessment, Design, design
from bsm_core._estimate import estimate
from bsm_core._numerics import Estimate
from bsm_core._protocols import Guided, Lock, Protocol
from bsm_core._radio import (
    Beams,
    Pick,
    beam_count,
    bs_codebook,
    optimal_sequence,
    steering,
    tag_codebook,
    tag_energy,
    tag_sequence,
)
from bsm_core._receiver import Detection, detect_tag
from bsm_core._settings import (
    DesignSettings,
    ElementPattern,
    InputError,
    Sampling,
    Scenario,
    Site,
    WaveformSettings,
)

__version__ = "0.4.0"

__all__ = [
    "Air",
    "Assessment",
    "Beams",
    "ChannelDraw",
    "ClutterDraw",
    "Design",
    "DesignSettings",
    "Detection",
    "ElementPattern",
    "Estimate",
    "Guided",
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

"""The settings of the protocol."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bsm_core._settings.fields import Settings, check_plugin, decibels, probability, setting
from bsm_core._settings.groups import _SAMPLED
from bsm_core._settings.hardware_groups import MAX_SPEED_MPS
from bsm_core._settings.needs import (
    BANDWIDTH,
    COMMANDS,
    DISCOVERY,
    DWELLS,
    FRAMES,
    MODULATION,
    PAST_DISCOVERY,
    PROTOCOL,
    PROTOCOLS,
    SEVERAL_SHIFTS,
    SIMULATED,
    TAG,
    WHOLE_ATTEMPT,
    Need,
    Setup,
)


def _has_broad_codewords(s: Setup) -> bool:
    """Whether the tag may have several. A line has only one if that is as wide as the sector."""
    is_narrower = s.number("codebook.tag_width") < s.number("array.sector")
    return s.protocol.steers_tag and (is_narrower or s.number("array.tag_rows") > 1)


_HOPS = (*FRAMES, TAG, Need(_has_broad_codewords, "on a tag with one broad codeword", exact=False))


def _seconds(default: float | None, doc: str, *needs: Need, **more: Any) -> Any:
    return setting(
        default, doc, kind=float, unit="s", needs=needs, **{"low": 1e-9, "high": 1e4} | more
    )


@dataclass(frozen=True, kw_only=True)
class ProtocolSettings(Settings):
    """The alignment protocol, its timing and its requirements.

    `plugin()`, if given, returns a `Protocol` to use instead of a named one.
    """

    prefix = "protocol."
    name: str = setting(
        "blind", "Protocol", choices=PROTOCOLS.keys(), models=SIMULATED, needs=(PROTOCOL,)
    )
    sample_rate_hz: float = setting(
        8e6,
        "Sample and chip rate",
        unit="Hz",
        low=1,
        high=1e11,
        needs=(
            Need(
                lambda s: PROTOCOL.holds(s) or s.has_budget, "on the ceiling at a fixed link.snr_db"
            ),
            BANDWIDTH,
        ),
    )
    frame_s: float = _seconds(128e-6, "Downlink frame", *FRAMES)
    dwell_s: float = _seconds(32e-6, "Dwell on one pair of beams", DWELLS)
    feedback_s: float = _seconds(250e-6, "Feedback and locking", WHOLE_ATTEMPT, low=0, harder=1)
    command_s: float = _seconds(
        32e-6,
        "Each command to the tag after the first",
        WHOLE_ATTEMPT,
        Need(
            lambda s: (
                s.protocol.commands
                or (s.protocol.steers_tag and s.number("codebook.oversampling") > 1)
            ),
            "under protocol={protocol}, which sends no further one",
        ),
        low=0,
    )
    mean_coherence_s: float | None = _seconds(
        25e-3,
        "Mean coherence time; null is a channel that stays, and needs a deadline",
        WHOLE_ATTEMPT,
        harder=-1,
        nullable=True,
    )
    deadline_s: float | None = _seconds(
        None, "The time within which a lock must complete", WHOLE_ATTEMPT, harder=-1
    )
    p_fa: float = probability(1e-4, "False-alarm probability per frame", needs=(DISCOVERY,))
    p_req: float = probability(
        0.9,
        "Required success probability",
        needs=(
            Need(
                lambda _: False,
                "on a result: designs and figures judge by it",
                quiet=True,
            ),
        ),
    )
    illumination: str = setting(
        "sector",
        "Downlink in discovery: one element, or in each frame a beam of discovery_width, at random "
        "(scheduled) or in turn (scan)",
        choices=("sector", "scheduled", "scan"),
        models=SIMULATED,
        needs=FRAMES,
    )
    tag_hopping: str = setting(
        "random",
        "The tag's broad codewords in discovery: at random, in turn (cycle), one kept throughout, "
        "or, as a diagnostic, random until found and then the one that faces the BS",
        choices=("random", "cycle", "fixed", "facing"),
        models=SIMULATED,
        needs=_HOPS,
    )
    hop_frames: int = setting(
        1,
        "The tag keeps each broad codeword for this many frames",
        low=1,
        high=10**6,
        models=SIMULATED,
        needs=(
            *_HOPS,
            PAST_DISCOVERY._replace(reason="under measure=discovery, which watches one frame"),
            Need(lambda s: s["protocol.tag_hopping"] != "fixed", "on a tag that does not hop"),
        ),
    )
    downlink: str = setting(
        "qpsk",
        "Downlink signal in discovery",
        choices=("qpsk", "ofdm"),
        models=_SAMPLED,
        needs=FRAMES,
    )
    rssi_gain_db: float = decibels(
        30.0,
        "SNR at the tag's power detector over link.snr_db",
        needs=(Need(lambda s: s.protocol.polls, "without protocol=rssi_feedback"),),
    )
    command_loss: float = setting(
        0.0,
        "The chance that the tag misses a command",
        low=0,
        high=1,
        models=SIMULATED,
        needs=COMMANDS,
        harder=1,
        imperfection=True,
    )
    doppler_search_mps: float = setting(
        0.0,
        "The receiver searches the Doppler shifts of speeds up to this",
        unit="m/s",
        low=0,
        high=MAX_SPEED_MPS,
        models=SIMULATED,
        needs=(*MODULATION, SEVERAL_SHIFTS),
    )
    plugin: Callable[[], object] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_plugin(self, self.plugin)

    @property
    def coherence_s(self) -> float:
        """The mean coherence time in seconds, which is infinite for a channel that stays."""
        return math.inf if self.mean_coherence_s is None else self.mean_coherence_s

"""Every setting, by group. The defaults are the reference scenario."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bsm_core._fields import InputError, Settings, setting
from bsm_core._site import MAX_PATHS, Site

MAX_ELEMENTS = 512
MAX_TRIALS = 10**11

PROTOCOLS = (
    "blind",
    "guided",
    "hierarchical",
    "halving",
    "van_atta",
    "no_modulation",
    "fixed_narrow",
    "no_beamforming",
    "energy_detection",
    "rssi_feedback",
    "random_scan",
    "compressed_sensing",
)


def _probability(default: float | None, doc: str) -> Any:
    return setting(default, doc, kind=float, low=0, high=1, exclusive=True)


def _decibels(default: float | None, doc: str, unit: str = "dB", low: float = -150) -> Any:
    return setting(default, doc, kind=float, unit=unit, low=low, high=150)


def _seconds(default: float, doc: str, low: float = 1e-9) -> Any:
    return setting(default, doc, unit="s", low=low, high=1e4)


def _check_plugin(settings: Settings, plugin: Any) -> None:
    if plugin is not None and not callable(plugin):
        raise InputError(
            f"{settings.prefix}plugin: got {plugin!r}, expected a class or a function."
        )
    if plugin is not None and (named := settings.changed("name")):
        raise InputError(
            f"{named[0].replace('.name', '')} and a plug-in of your own both choose it: give only "
            "one. To compare them, put its _target_ in a file of the config group."
        )


@dataclass(frozen=True, kw_only=True)
class ArraySettings(Settings):
    """The two uniform linear arrays."""

    prefix = "array."
    bs_elements: int = setting(32, "BS antennas M, λ/2 apart", low=1, high=MAX_ELEMENTS)
    tag_elements: int = setting(32, "Tag elements N, λ/4 apart", low=1, high=MAX_ELEMENTS)
    sector: float = setting(2.0, "Sector width Ω in direction cosine", low=1e-3, high=2)
    carrier_hz: float = setting(28e9, "Carrier frequency", unit="Hz", low=1e6, high=1e13)


@dataclass(frozen=True, kw_only=True)
class ChannelSettings(Settings):
    """The one-way channel from the BS to the tag. `site` holds the paths of `traced`."""

    prefix = "channel."
    name: str = setting("rician", "Channel", choices=("rician", "traced", "cdl_d", "cdl_e"))
    kappa_db: float = _decibels(5.0, "Rician factor κ")
    paths: int = setting(8, "Scattered paths P", low=0, high=MAX_PATHS - 1)
    absolute_gains: bool = setting(False, "Use a traced site's own path loss in the link budget")
    site: Site | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        traced = self.name == "traced"
        if not isinstance(self.site, Site | None):
            raise InputError(
                f"channel.site: got {self.site!r}, expected a Site, as from read_site."
            )
        if traced and self.site is None:
            raise InputError("channel.file: got nothing, but channel=traced needs a path table.")
        if not traced and (self.site is not None or self.absolute_gains):
            raise InputError(
                f"A site and channel.absolute_gains need channel=traced, got {self.name}."
            )
        if self.name != "rician" and (unused := self.changed("kappa_db", "paths")):
            raise InputError(f"{unused[0]} needs channel=rician: {self.name} has its own paths.")


@dataclass(frozen=True, kw_only=True)
class ClutterSettings(Settings):
    """Unmodulated scatterers around the BS."""

    prefix = "clutter."
    scr_db: float = _decibels(-30.0, "Signal-to-clutter ratio")
    scatterers: int = setting(8, "Clutter scatterers Q", low=0, high=64)
    drift_hz: float = setting(0.0, "RMS Doppler shift of the clutter", unit="Hz", low=0, high=1e6)


@dataclass(frozen=True, kw_only=True)
class CodebookSettings(Settings):
    """The beams of both ends.

    `plugin(elements=, width=, centres=)`, if given, returns one row of phasors per centre and
    is used instead of a named codebook.
    """

    prefix = "codebook."
    name: str = setting("spoiled", "Codebook", choices=("spoiled", "flat_top"))
    bs_width: float | None = setting(
        None, "BS beamwidth Θa, from 2/M (null) to Ω", kind=float, low=0, high=2
    )
    tag_width: float = setting(0.5, "Default tag beamwidth Θd, from 2/N to Ω", low=0, high=2)
    plugin: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_plugin(self, self.plugin)


@dataclass(frozen=True, kw_only=True)
class LinkSettings(Settings):
    """The echo's strength: `snr_db`, or a link budget once `tx_power_dbm` is set."""

    prefix = "link."
    snr_db: float = _decibels(-15.0, "SNR per sample before beamforming")
    tag_present: bool = setting(True, "Whether there is a tag; false measures false alarms")
    tx_power_dbm: float | None = _decibels(None, "Transmit power; turns the budget on", "dBm")
    distance_m: float | None = setting(
        None, "Distance from BS to tag", kind=float, unit="m", low=1e-2, high=1e6
    )
    bs_gain_dbi: float = _decibels(0.0, "Gain of one BS element", "dBi")
    tag_gain_dbi: float = _decibels(0.0, "Gain of one tag element", "dBi")
    noise_figure_db: float = _decibels(7.0, "BS noise figure", low=0)
    reflection_loss_db: float = _decibels(0.0, "Loss of one reflection at the tag", low=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        budget = self.changed(
            "distance_m", "bs_gain_dbi", "tag_gain_dbi", "noise_figure_db", "reflection_loss_db"
        )
        if self.tx_power_dbm is None and budget:
            raise InputError(f"{budget[0]} is part of the link budget: set link.tx_power_dbm too.")
        if self.tx_power_dbm is not None and (snr := self.changed("snr_db")):
            raise InputError(f"{snr[0]} and link.tx_power_dbm both set the SNR: give only one.")


@dataclass(frozen=True, kw_only=True)
class WaveformSettings(Settings):
    """The tag's cyclic sequence α and the pulse that shapes it."""

    prefix = "waveform."
    name: str = setting("optimal", "Waveform", choices=("optimal", "random", "basic", "eigen"))
    period: int = setting(64, "Chips in one period of the tag", low=2, high=1024)
    pulse: str = setting("triangle", "Chip pulse", choices=("triangle", "sinc", "rrc"))
    rolloff: float = setting(0.35, "Roll-off of the RRC pulse", low=0.01, high=1)
    two_tap: bool = setting(False, "Use the paper's adjacent-symbol approximation of the pulse")
    guard_bins: int = setting(0, "Bins each side of DC left to the clutter", low=0, high=16)
    seed: int = setting(0, "Seed of the random and basic sequences", low=0, high=2**32 - 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.period < 2 * self.guard_bins + 2:
            raise InputError(
                f"waveform.guard_bins: got {self.guard_bins}, expected at most "
                f"{self.period // 2 - 1}, so that a period of {self.period} keeps a free bin."
            )

    @property
    def is_tone(self) -> bool:
        """Whether a delay only turns the sequence's phase, so that it needs no search."""
        return self.name in ("optimal", "eigen")


@dataclass(frozen=True, kw_only=True)
class ProtocolSettings(Settings):
    """The alignment protocol, its timing and its requirements.

    `plugin()`, if given, returns a `Protocol` to use instead of a named one.
    """

    prefix = "protocol."
    name: str = setting("blind", "Protocol", choices=PROTOCOLS)
    sample_rate_hz: float = setting(8e6, "Sample and chip rate", unit="Hz", low=1, high=1e11)
    frame_s: float = _seconds(128e-6, "Downlink frame")
    dwell_s: float = _seconds(32e-6, "Dwell on one pair of beams")
    feedback_s: float = _seconds(250e-6, "Feedback and locking", low=0)
    command_s: float = _seconds(32e-6, "Each command to the tag after the first", low=0)
    mean_coherence_s: float = _seconds(25e-3, "Mean coherence time")
    p_fa: float = _probability(1e-4, "False-alarm probability per frame")
    p_req: float = _probability(0.9, "Required success probability")
    illumination: str = setting(
        "sector",
        "Downlink in discovery: one element, or a random narrow beam each frame",
        choices=("sector", "scheduled"),
    )
    tag_hopping: str = setting(
        "random",
        "Tag in discovery: a random broad codeword each frame, or one kept throughout",
        choices=("random", "fixed"),
    )
    downlink: str = setting("qpsk", "Downlink signal in discovery", choices=("qpsk", "ofdm"))
    rssi_gain_db: float = _decibels(30.0, "SNR at the tag's power detector over link.snr_db")
    plugin: Callable[[], Any] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_plugin(self, self.plugin)


@dataclass(frozen=True, kw_only=True)
class HardwareSettings(Settings):
    """Impairments. Each is off by default."""

    prefix = "hardware."
    bs_phase_bits: int | None = setting(None, "BS phase-shifter bits", kind=int, low=1, high=16)
    tag_phase_bits: int | None = setting(None, "Tag phase-shifter bits", kind=int, low=1, high=16)
    tag_states: int | None = setting(None, "States of the tag's switch", kind=int, choices=(2, 4))
    clock_ppm: float = setting(
        0.0,
        "Tag clock tolerance: each tag's error is uniform within ±",
        unit="ppm",
        low=0,
        high=1e5,
    )
    clock_search: bool = setting(True, "Whether the receiver searches for the clock error")


@dataclass(frozen=True, kw_only=True)
class Sampling(Settings):
    """How many trials to draw, and from which stream."""

    prefix = "sampling."
    trials: int = setting(100_000, "Trials per point, or their cap", low=1, high=MAX_TRIALS)
    seed: int = setting(0, "Seed of all draws", low=0, high=2**63 - 1)
    rel_error: float | None = _probability(None, "Stop at this relative half-width")


@dataclass(frozen=True, kw_only=True)
class DesignSettings(Settings):
    """What a design must meet, beyond `protocol.p_req`."""

    prefix = "design."
    verify: bool = setting(True, "Search the simulated protocol as well as the paper's law")
    criterion: str = setting("p_e2e", "What must reach p_req", choices=("p_e2e", "p_usable"))
    p_trig: float | None = _probability(None, "Asymptotic rule's trigger budget (null: best)")
    p_align: float | None = _probability(None, "Asymptotic rule's alignment budget (null: best)")

"""The settings of the channel, the clutter, the codebook, the link, the waveform and the draws."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from inspect import Parameter
from typing import Any

from numpy.typing import ArrayLike

from bsm_core._settings.fields import (
    InputError,
    Settings,
    check_plugin,
    decibels,
    probability,
    setting,
)
from bsm_core._settings.needs import (
    BROAD_BEAMS,
    CLUTTER,
    DRAWN,
    ECHO_HEARD,
    KAPPA,
    LOCKS,
    ON_PATHS,
    OWN_WAVEFORM,
    PAPER_MODELS,
    PROTOCOL,
    SCATTERERS,
    SCHEDULED,
    SIMULATED,
    STRENGTH,
    SWEEPS,
    TAG,
    TAG_OR_TARGET,
    TAG_SENDS,
    TAG_STRENGTH,
    TARGET,
    TONE,
    Need,
    equal,
)
from bsm_core._settings.site import MAX_PATHS, Site

MAX_TRIALS = 10**11
DEFAULT_TAG_WIDTH = 0.5
_BUDGET = ("link.tx_power_dbm",)
_PULSE = (*TONE, PROTOCOL._replace(exact=False), TAG_SENDS)
_SAMPLED = ("sampled",)
_NEEDS_A_SEARCH = (*PAPER_MODELS, "sampled")


def _budget_term(default: float, doc: str, unit: str = "dB", **more: Any) -> Any:
    return decibels(default, doc, unit, requires=_BUDGET, **{"needs": (STRENGTH,)} | more)


def _beamwidth(default: float | None, doc: str, **more: Any) -> Any:
    return setting(default, doc, kind=float, low=0, high=2, is_width=True, **more)


@dataclass(frozen=True, kw_only=True)
class ChannelSettings(Settings):
    """The one-way channel from the BS to the tag. `site` holds the paths of `traced`.

    `plugin`, if given, returns a `ChannelDraw` and is used instead of a named channel.
    """

    prefix = "channel."
    name: str = setting(
        "rician",
        "Channel",
        choices=("rician", "traced", "cdl_d", "cdl_e"),
        needs=(KAPPA._replace(exact=False), TAG_OR_TARGET),
    )
    kappa_db: float = decibels(5.0, "Rician factor κ", needs=(KAPPA, TAG_OR_TARGET), harder=-1)
    paths: int = setting(8, "Scattered paths P", low=0, high=MAX_PATHS - 1, needs=(ON_PATHS, TAG))
    absolute_gains: bool = setting(False, "Use a traced site's own path loss in the link budget")
    site: Site | None = None
    plugin: Callable[..., object] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_plugin(self, self.plugin)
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
    """Unmodulated scatterers around the BS. `plugin`, if given, draws them as a `ClutterDraw`."""

    prefix = "clutter."
    scr_db: float = decibels(
        -30.0, "Signal-to-clutter ratio", needs=(*CLUTTER, SCATTERERS), harder=-1
    )
    scatterers: int = setting(8, "Clutter scatterers Q", low=0, high=64, needs=CLUTTER)
    drift_hz: float = setting(
        0.0,
        "RMS Doppler shift of the clutter",
        unit="Hz",
        low=0,
        high=1e6,
        harder=1,
        imperfection=True,
        models=_SAMPLED,
        needs=(SCATTERERS, ECHO_HEARD, PROTOCOL),
    )
    cancellation_db: float = decibels(
        0.0,
        "What a stored clutter map removes, for a tag that does not modulate",
        low=0,
        harder=-1,
        models=SIMULATED,
        needs=(
            PROTOCOL,
            SCATTERERS,
            ECHO_HEARD,
            Need(lambda s: not s.modulated, "under protocol={protocol}, whose tag modulates"),
        ),
    )
    target_rcs_dbsm: float | None = decibels(
        None,
        "Radar cross-section of what carries the tag, its own structure included",
        "dBsm",
        harder=1,
        imperfection=True,
        models=SIMULATED,
        needs=TARGET,
    )
    plugin: Callable[..., object] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_plugin(self, self.plugin)


def supplied_to(settings: ChannelSettings | ClutterSettings) -> list[str]:
    """List the arguments that bsm gives to the group's plug-in: those on offer that it names."""
    assert settings.plugin is not None
    parameters, specs = inspect.signature(settings.plugin).parameters, settings.specs()
    keys = ["kappa_db", "paths"] if isinstance(settings, ChannelSettings) else ["scatterers"]
    for name in parameters.keys() & keys:
        if (default := parameters[name].default) not in (Parameter.empty, specs[name].default):
            raise InputError(
                f"The plug-in's argument `{name}` always gets {settings.prefix}{name}, so its "
                f"default of {default} would not be used. Remove that, and set the key."
            )
    takes_all = any(x.kind is Parameter.VAR_KEYWORD for x in parameters.values())
    return [name for name in ("rng", "trials", "array", *keys) if takes_all or name in parameters]


@dataclass(frozen=True, kw_only=True)
class CodebookSettings(Settings):
    """The beams of both ends.

    `plugin(elements=, width=, centres=)`, if given, returns one row of phasors per centre and
    is used instead of a named codebook.
    """

    prefix = "codebook."
    name: str = setting(
        "spoiled",
        "Codebook",
        choices=("spoiled", "flat_top"),
        models=SIMULATED,
        needs=(BROAD_BEAMS,),
    )
    bs_width: float | None = _beamwidth(
        None, "BS beamwidth Θa, from 2/columns (null) to Ω", needs=(SWEEPS,)
    )
    tag_width: float = _beamwidth(
        DEFAULT_TAG_WIDTH,
        "Default tag beamwidth Θd, from the narrowest to Ω; unless set, the nearest that fits",
        needs=(PROTOCOL, TAG),
    )
    discovery_width: float | None = _beamwidth(
        None,
        "BS beamwidth under protocol.illumination=scheduled or scan, from 2/columns (null) to Ω",
        models=SIMULATED,
        needs=SCHEDULED,
    )
    oversampling: int = setting(
        1,
        "The lock may use this many times as many codewords along each axis, at both ends",
        low=1,
        high=16,
        models=SIMULATED,
        needs=(LOCKS,),
    )
    tag_width_is_set: bool = field(default=False, compare=False, repr=False)
    fitted_tag_width: float | None = field(default=DEFAULT_TAG_WIDTH, compare=False, repr=False)
    plugin: Callable[..., ArrayLike] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_plugin(self, self.plugin)


@dataclass(frozen=True, kw_only=True)
class LinkSettings(Settings):
    """The echo's strength: `snr_db`, or a link budget once a power or its limit is set."""

    prefix = "link."
    snr_db: float = decibels(
        -15.0, "SNR per sample before beamforming", needs=(STRENGTH,), harder=-1
    )
    tag_present: bool = setting(
        True, "Whether there is a tag; false measures false alarms", models=SIMULATED
    )
    tx_power_dbm: float | None = decibels(
        None, "Transmit power; turns the budget on", "dBm", harder=-1
    )
    eirp_limit_dbm: float | None = decibels(
        None,
        "Limit on the narrowest beam's EIRP: the power is turned down to it, or else set by it",
        "dBm",
        harder=-1,
    )
    distance_m: float | None = setting(
        None,
        "Distance from BS to tag",
        kind=float,
        unit="m",
        low=1e-2,
        high=1e6,
        harder=1,
        requires=_BUDGET,
        needs=(STRENGTH,),
    )
    bs_gain_dbi: float = _budget_term(0.0, "Gain of one BS element at broadside", "dBi", harder=-1)
    tag_gain_dbi: float = _budget_term(
        0.0, "Gain of one tag element at broadside", "dBi", harder=-1, needs=(TAG_STRENGTH,)
    )
    noise_figure_db: float = _budget_term(7.0, "BS noise figure", low=0, harder=1)
    reflection_loss_db: float = _budget_term(
        0.0, "Loss of one reflection at the tag", low=0, harder=1, needs=(TAG_STRENGTH,)
    )
    required_snr_db: float | None = decibels(
        None,
        "The locked SNR per sample that the link needs",
        harder=1,
        needs=(LOCKS,),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.has_budget and (snr := self.changed("snr_db")):
            raise InputError(f"{snr[0]} and {power_key(self)} both set the SNR: give only one.")

    @property
    def has_budget(self) -> bool:
        """Whether the SNR comes from a link budget."""
        return self.tx_power_dbm is not None or self.eirp_limit_dbm is not None


def power_key(link: LinkSettings) -> str:
    """Return the key that turned the budget on."""
    return "link.eirp_limit_dbm" if link.tx_power_dbm is None else "link.tx_power_dbm"


@dataclass(frozen=True, kw_only=True)
class WaveformSettings(Settings):
    """The tag's cyclic sequence α and the pulse that shapes it."""

    prefix = "waveform."
    name: str = setting(
        "optimal",
        "Waveform",
        choices=("optimal", "random", "basic", "eigen"),
        models={"random": _NEEDS_A_SEARCH, "basic": _NEEDS_A_SEARCH},
        needs=(*TONE, OWN_WAVEFORM),
    )
    period: int = setting(64, "Chips in one period of the tag", low=2, high=1024, needs=TONE)
    pulse: str = setting(
        "triangle", "Chip pulse", choices=("triangle", "sinc", "rrc"), needs=_PULSE
    )
    rolloff: float = setting(
        0.35,
        "Roll-off of the RRC pulse",
        low=0.01,
        high=1,
        needs=(*_PULSE, equal("waveform.pulse", "rrc")),
    )
    two_tap: bool = setting(
        False,
        "Use the paper's adjacent-symbol approximation of the pulse",
        needs=(*_PULSE, equal("waveform.pulse", "sinc", "rrc")),
    )
    guard_bins: int = setting(
        0,
        "Bins each side of DC left to the clutter",
        low=0,
        high=16,
        needs=(
            *TONE,
            Need(
                lambda s: s.simulated or s["waveform.name"] in ("optimal", "basic"),
                "on this waveform under model={model}, which has no receiver",
            ),
        ),
    )
    seed: int = setting(
        0,
        "Seed of the random and basic sequences",
        low=0,
        high=2**32 - 1,
        needs=(*TONE, OWN_WAVEFORM, equal("waveform.name", "random", "basic")),
    )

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
class Sampling(Settings):
    """How many trials to draw at each point, and from which seed.

    The same scenario, seed and trials give the same result, however the work is distributed.

    Attributes:
        trials: The trials at each point. With `rel_error`, the most that are drawn.
        seed: The seed of all random draws. The points of a sweep share them.
        rel_error: If given, a point stops once the 95% interval of its main probability has this
            relative half-width.
        keep: `simulate` also returns this many of each point's trials, from the first, one by one.

    Raises:
        InputError: A value is outside its range.

    >>> Sampling(trials=2e4)
    Sampling(trials=20000, seed=0, rel_error=None, keep=0)
    """

    prefix = "sampling."
    trials: int = setting(
        100_000, "Trials per point, or their cap", low=1, high=MAX_TRIALS, needs=(DRAWN,)
    )
    seed: int = setting(0, "Seed of all draws", low=0, high=2**63 - 1, needs=(DRAWN,))
    rel_error: float | None = probability(None, "Stop at this relative half-width", needs=(DRAWN,))
    keep: int = setting(
        0, "Trials of each point to save in trials.nc", low=0, high=MAX_TRIALS, needs=(DRAWN,)
    )

"""Defines a scenario: all groups of settings, checked against each other."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bsm_core._numerics import ROUNDING
from bsm_core._settings.array_group import NAMED_PATTERNS, ArraySettings
from bsm_core._settings.fields import InputError, Settings, Spec, check_types, nearest, setting
from bsm_core._settings.groups import (
    DEFAULT_TAG_WIDTH,
    ChannelSettings,
    ClutterSettings,
    CodebookSettings,
    LinkSettings,
    WaveformSettings,
    power_key,
)
from bsm_core._settings.hardware_groups import (
    HardwareSettings,
    MotionSettings,
    TagsSettings,
    check_tiles,
)
from bsm_core._settings.needs import MODELS, PROTOCOLS, SIMULATED, Traits, plugin_traits
from bsm_core._settings.protocol_group import ProtocolSettings
from bsm_core._settings.site import check_passive
from bsm_core._settings.units import SPEED_OF_LIGHT

MAX_SAMPLES = 2**22
MAX_SAMPLED_VALUES = 2**22
MAX_FRAMES = 10**6
MAX_DOPPLER_CYCLES = 32
_ONE_PATH_LOSS = (
    "{} needs one path loss: link.distance_m or, on a traced site, "
    "channel.absolute_gains=true. Got {}."
)

GROUPS: dict[str, type[Settings]] = {
    "array": ArraySettings,
    "channel": ChannelSettings,
    "clutter": ClutterSettings,
    "codebook": CodebookSettings,
    "link": LinkSettings,
    "waveform": WaveformSettings,
    "protocol": ProtocolSettings,
    "hardware": HardwareSettings,
    "motion": MotionSettings,
    "tags": TagsSettings,
}
_PLUGIN_KEYS = ("codebook.plugin", "protocol.plugin", "channel.plugin", "clutter.plugin")
OBJECT_KEYS = ("channel.site", *_PLUGIN_KEYS, "array.bs_pattern_table", "array.tag_pattern_table")


@dataclass(frozen=True, kw_only=True)
class Scenario(Settings):
    """All that is simulated at one point: the arrays, the channel, the protocol and the radio.

    `Scenario()` is the reference scenario. It is frozen and checked when built: get another with
    `replace`, or from config files with `pipeline.load_scenario`. Widths and sectors are in
    direction cosine. A value may also be text with a unit, such as `"24GHz"` or `"30deg"`.

    Attributes:
        measure: What to estimate: a whole attempt, its discovery, the BS sweep's outage, or the
            ceiling of a perfect alignment.
        model: How: the paper's formulas (`theory`), draws of its statistics (`statistical`), drawn
            paths and codewords (`geometric`), or every baseband sample (`sampled`).
        array: The BS's and the tag's arrays, the sector and the carrier.
        channel: The paths from the BS to the tag.
        clutter: The echoes that the tag does not modulate.
        codebook: The beams of both ends.
        link: The echo's SNR or the link budget, and the SNR that the link needs.
        waveform: The tag's sequence and pulse.
        protocol: The alignment protocol, its timing and its requirements.
        hardware: What falls short of the ideal radio.
        motion: How the tag moves during an attempt.
        tags: How many tags the reader must lock.

    Raises:
        InputError: A value is outside its range, or two settings contradict each other.

    >>> Scenario().replace({"channel.kappa_db": 0}).channel.kappa_db
    0.0
    >>> Scenario().replace({"protocol.p_fa": 2})
    Traceback (most recent call last):
    bsm_core._settings.fields.InputError: protocol.p_fa: got 2, expected a number in (0, 1).
    """

    measure: str = setting(
        "end_to_end", "What to measure", choices=("end_to_end", "discovery", "outage", "ceiling")
    )
    model: str = setting("geometric", "Model", choices=MODELS)
    array: ArraySettings = field(default_factory=ArraySettings)
    channel: ChannelSettings = field(default_factory=ChannelSettings)
    clutter: ClutterSettings = field(default_factory=ClutterSettings)
    codebook: CodebookSettings = field(default_factory=CodebookSettings)
    link: LinkSettings = field(default_factory=LinkSettings)
    waveform: WaveformSettings = field(default_factory=WaveformSettings)
    protocol: ProtocolSettings = field(default_factory=ProtocolSettings)
    hardware: HardwareSettings = field(default_factory=HardwareSettings)
    motion: MotionSettings = field(default_factory=MotionSettings)
    tags: TagsSettings = field(default_factory=TagsSettings)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_types(**{name: (getattr(self, name), group) for name, group in GROUPS.items()})
        self._fit_tag_width()
        self._check_widths()
        self._check_timing()
        self._check_requirements()
        self._check_budget()
        self._check_model()
        self._check_panels()
        check_tiles(self.hardware, self.array.bs)

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """Return a copy with some settings changed, all at once, and checked.

        Args:
            changes: The new values by dotted key. A number may be text with a unit. A group's
                name alone stands for its `name`, and reads no config file. `channel.site` takes a
                `Site`, `array.bs_pattern` and `array.tag_pattern` an `ElementPattern`, and
                the `plugin` of `protocol`, `codebook`, `channel` or `clutter` your own class or
                function.

        Returns:
            The new scenario.

        Raises:
            InputError: A key is unknown, or the new scenario is not valid.

        >>> changed = Scenario().replace({"protocol": "guided", "protocol.deadline_s": "20ms"})
        >>> changed.protocol.name, changed.protocol.deadline_s
        ('guided', 0.02)
        """
        top: dict[str, Any] = {}
        nested: dict[str, dict[str, Any]] = {}
        for key, value in changes.items():
            key = f"{key}.name" if f"{key}.name" in SPECS else key
            if key not in SPECS and key not in OBJECT_KEYS:
                raise InputError(f"{key}: unknown setting.{nearest(key, SPECS)}")
            group, _, name = key.rpartition(".")
            (nested.setdefault(group, {}) if group else top)[name] = value
        if "codebook.tag_width" in changes:
            nested["codebook"]["tag_width_is_set"] = True
        for side in "bs", "tag":  # another pattern replaces a file's
            if changes.get(f"array.{side}_pattern") in NAMED_PATTERNS:
                nested["array"].setdefault(f"{side}_pattern_table", None)
        for group, values in nested.items():
            top[group] = dataclasses.replace(getattr(self, group), **values)
        return dataclasses.replace(self, **top)

    def get(self, key: str) -> Any:
        """Return one setting.

        Args:
            key: Its dotted key, such as `link.snr_db`.

        Returns:
            Its value, in the key's own unit.
        """
        group, _, name = key.rpartition(".")
        return getattr(getattr(self, group) if group else self, name)

    def flat(self) -> dict[str, Any]:
        """Return every plain setting.

        Returns:
            The values by dotted key. A site, pattern tables and plug-ins are not among them.
        """
        return {key: self.get(key) for key in SPECS}

    @property
    def bs_width(self) -> float:
        """The BS's beamwidth Θa in direction cosine: `codebook.bs_width`, or the narrowest."""
        width = self.codebook.bs_width
        return self.array.bs.narrowest if width is None else width

    @property
    def frame_samples(self) -> int:
        """The number of samples in one downlink frame."""
        return self._samples(self.protocol.frame_s)

    @property
    def dwell_samples(self) -> int:
        """The number of samples in one dwell."""
        return self._samples(self.protocol.dwell_s)

    def doppler_hz(self, speed_mps: float) -> float:
        """Return the largest Doppler shift of a moving tag's echo, over the round trip.

        Args:
            speed_mps: The tag's speed, in m/s.

        Returns:
            The shift at this scenario's carrier, in Hz.
        """
        return 2 * speed_mps * self.array.carrier_hz / SPEED_OF_LIGHT

    def beyond_paper(self) -> dict[str, Any]:
        """Return the changed settings that the paper's formulas cannot represent.

        Returns:
            Their defaults by dotted key, so that `replace` takes them away.
        """
        unsupported = self._unsupported_by("theory")
        return {key: SPECS[key].default if key in SPECS else None for key in unsupported}

    def _unsupported_by(self, model: str) -> dict[str, tuple[str, ...]]:
        """Return the keys that `model` cannot represent, each with the models that can."""
        able = {key: spec.models_for(self.get(key)) for key, spec in SPECS.items()}
        able |= {key: SIMULATED for key in OBJECT_KEYS[1:] if self.get(key)}
        return {key: models for key, models in able.items() if model not in models}

    def _samples(self, duration_s: float) -> int:
        return math.floor(duration_s * self.protocol.sample_rate_hz * (1 + ROUNDING))

    def _fit_tag_width(self) -> None:
        """Set `codebook` to the default tag width, or the nearest that fits, unless one was given.

        `dataclasses.replace` sets no flag, so a width that is not the fitted one counts as given.
        """
        codebook = self.codebook
        if codebook.tag_width_is_set or codebook.fitted_tag_width not in (None, codebook.tag_width):
            codebook = dataclasses.replace(codebook, tag_width_is_set=True, fitted_tag_width=None)
        else:
            width = min(max(DEFAULT_TAG_WIDTH, self.array.tag.narrowest), self.array.sector)
            codebook = dataclasses.replace(codebook, tag_width=width, fitted_tag_width=width)
        object.__setattr__(self, "codebook", codebook)

    def _check_widths(self) -> None:
        sector = self.array.sector
        for key, width, whose, panel in (
            ("codebook.bs_width", self.bs_width, "BS", self.array.bs),
            ("codebook.discovery_width", self.codebook.discovery_width, "BS", self.array.bs),
            ("codebook.tag_width", self.codebook.tag_width, "tag", self.array.tag),
        ):
            if sector < panel.narrowest * (1 - ROUNDING):
                raise InputError(
                    f"array.sector: got {sector}, expected at least the {whose}'s narrowest beam, "
                    f"{panel.narrowest:.10g}."
                )
            least, most = panel.narrowest * (1 - ROUNDING), sector * (1 + ROUNDING)
            if width is not None and not least <= width <= most:
                raise InputError(
                    f"{key}: got {width}, expected a width from the {whose}'s narrowest beam to "
                    f"the sector, in direction cosine: [{panel.narrowest:.10g}, {sector:g}]."
                )

    def _check_panels(self) -> None:
        site, name = self.channel.site, self.protocol.name
        for rows in self.array.changed("bs_rows", "tag_rows"):
            if site is not None and not site.has_elevation:
                raise InputError(
                    f"{rows} needs each path's elevation, but the path table has only aod_deg and "
                    "aoa_deg. Import the site again, with aod_az_deg, aod_el_deg, aoa_az_deg and "
                    "aoa_el_deg."
                )
            if PROTOCOLS[name].lines_only and self.measure != "ceiling":
                raise InputError(f"protocol={name} works on lines of elements only, got {rows}.")

    def _check_timing(self) -> None:
        protocol, period = self.protocol, self.waveform.period
        fastest = max(self.motion.speed_mps, protocol.doppler_search_mps)
        most = MAX_SAMPLES
        if self.model == "sampled":
            most = MAX_SAMPLED_VALUES // self.array.bs_elements
        for key in "protocol.frame_s", "protocol.dwell_s":
            samples = self._samples(self.get(key))
            got = f"{key}: got {self.get(key)} ({samples} samples)"
            if samples < period:
                raise InputError(
                    f"{got}, expected at least the tag's period of {period} samples "
                    f"({period / protocol.sample_rate_hz:g} s)."
                )
            if self.doppler_hz(fastest) * self.get(key) > MAX_DOPPLER_CYCLES:
                raise InputError(
                    f"{got}, expected at most {MAX_DOPPLER_CYCLES} cycles of the Doppler shift at "
                    f"{fastest:g} m/s ({MAX_DOPPLER_CYCLES / self.doppler_hz(fastest):.3g} s)."
                )
            if samples > most:
                raise InputError(f"{got}, expected at most {most} samples for model={self.model}.")
        self._check_time_limit()

    def _check_time_limit(self) -> None:
        protocol, most_s = self.protocol, MAX_FRAMES * self.protocol.frame_s
        limits = "protocol.mean_coherence_s", "protocol.deadline_s"
        given = [key for key in limits if self.get(key) is not None]
        if self.tags.count > 1:  # the reader searches on for a tag whose channel has changed
            given = [key for key in given if key == "protocol.deadline_s"]
        if given and self.model != "theory" and self.get(key := min(given, key=self.get)) > most_s:
            raise InputError(
                f"{key}: got {self.get(key)}, expected at most {MAX_FRAMES} frames of "
                f"{protocol.frame_s:g} s ({most_s:g} s)."
            )

    def _check_budget(self) -> None:
        link, absolute = self.link, self.channel.absolute_gains
        if link.has_budget and absolute and link.distance_m is not None:
            raise InputError(_ONE_PATH_LOSS.format(power_key(link), "both"))
        if absolute and self.channel.site is not None:
            check_passive(self.channel.site)

    def _check_requirements(self) -> None:
        """Refuse a changed setting whose required key is null, unless a design may solve for it."""
        awaits_power = _has_path_loss(self)
        for key, spec in SPECS.items():
            other = self.get(key) != spec.default and spec.missing(self.get)
            if other and not (awaits_power and other == "link.tx_power_dbm"):
                raise InputError(f"{key}={self.get(key)} needs more: set {other} too.")

    def _check_model(self) -> None:
        for key, models in self._unsupported_by(self.model).items():
            what = f"{key.removesuffix('.name')}={self.get(key)}" if key in SPECS else key
            able = next(model for model in SIMULATED if model in models)
            raise InputError(f"model={self.model} cannot represent {what}: use model={able}.")
        if self.measure == "ceiling" and self.link.required_snr_db is None:
            raise InputError("measure=ceiling needs an SNR to reach: set link.required_snr_db.")
        if self.measure == "outage" and not PROTOCOLS[self.protocol.name].bs_sweep:
            raise InputError(
                f"measure=outage runs the paper's BS sweep alone, which protocol="
                f"{self.protocol.name} does not have: use measure=end_to_end, which gives p_out."
            )


SPECS: dict[str, Spec] = Scenario.specs_by_key()


def check_complete(scenario: Scenario) -> None:
    """Refuse to run without the power, the distance or the deadline that other settings need.

    A scenario may be built without one of those, so that a design can solve for it.
    """
    link, protocol = scenario.link, scenario.protocol
    if link.has_budget and not _has_path_loss(scenario):
        raise InputError(_ONE_PATH_LOSS.format(power_key(link), "neither"))
    if not link.has_budget and scenario.channel.absolute_gains:
        raise InputError("channel.absolute_gains=true needs link.tx_power_dbm.")
    if not link.has_budget and link.distance_m is not None:
        raise InputError(
            f"link.distance_m={link.distance_m} needs more: set link.tx_power_dbm too."
        )
    if protocol.deadline_s is not None or scenario.measure != "end_to_end":
        return
    if scenario.tags.count > 1:
        raise InputError(
            f"tags.count={scenario.tags.count} needs more: set protocol.deadline_s too, as in 20ms."
        )
    if protocol.mean_coherence_s is None:
        raise InputError(
            "protocol.mean_coherence_s=null is a channel that stays, so a search would never "
            "give up: set protocol.deadline_s too."
        )


def _has_path_loss(scenario: Scenario) -> bool:
    return scenario.link.distance_m is not None or scenario.channel.absolute_gains


def traits_of(scenario: Scenario) -> Traits:
    """Return what is known of the scenario's protocol, a named one or a plug-in."""
    protocol = scenario.protocol
    return plugin_traits(protocol.plugin) if protocol.plugin else PROTOCOLS[protocol.name]

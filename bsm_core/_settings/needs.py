"""The conditions under which a setting has an effect, and the protocol's traits that they read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, cast

from bsm_core._settings.units import SPEED_OF_LIGHT

PAPER_MODELS = ("theory", "statistical")
SIMULATED = ("geometric", "sampled")
MODELS = (*PAPER_MODELS, *SIMULATED)
POWER_KEYS = ("link.tx_power_dbm", "link.eirp_limit_dbm")
"""Either one gives a transmit power, and so turns the link budget on."""
SHIFTS_A_CYCLE = 3
"""Doppler hypotheses for each cycle a window. One between two of them loses at most 0.4 dB."""

Signalling = Literal["designed", "random_tone", "carrier", "energy"]
"""What the BS listens for: the configured waveform, a tone dealt at random, or an unmodulated
tag, either by correlating with the downlink or by its plain energy."""

MODULATED = ("designed", "random_tone")


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What the settings need to know of a protocol. Each declares it beside its class.

    `build()` returns the protocol. `ignores` holds the keys that it fixes or has no use for.
    """

    build: Callable[[], object]
    signalling: Signalling
    ignores: tuple[str, ...]
    bs_sweep: bool = False
    """It has the paper's BS sweep, which `measure=outage` runs alone."""
    commands: bool = False
    """It may send more commands than the free one."""
    polls: bool = False
    """It finds the tag by the tag's own power detector, in place of frames."""
    steers_tag: bool = True
    """The tag has several codewords, so that commands matter."""
    broad_tag: bool = True
    """The tag uses codewords broader than the narrowest."""
    in_beams: bool = False
    """It detects in receive beams."""
    lines_only: bool = False
    """It refuses panels."""
    digital_only: bool = False
    """It reads directions from every antenna's phase, and so refuses fewer receive chains."""
    needs: str = ""
    """In words, its receivers and whatever else it needs beyond the paper's hardware."""
    is_plugin: bool = False
    """Nothing is known of it but its class attributes, so it may use any other setting."""


PROTOCOLS: dict[str, Traits] = {}
"""By the name that `protocol=` takes. Importing the protocols fills it."""


def plugin_traits(plugin: Callable[[], object]) -> Traits:
    """Call a user's protocol class once, and return its traits.

    `signalling` and `ignores` are those that it declares. The others take the safest values.
    """
    made = plugin()
    return Traits(
        build=plugin,
        signalling=getattr(made, "signalling", "designed"),
        ignores=tuple(getattr(made, "ignores", ())),
        bs_sweep=True,
        commands=True,
        in_beams=True,
        is_plugin=True,
    )


@dataclass(frozen=True)
class Setup:
    """A scenario's plain settings, read as `setup[key]`, and its protocol."""

    values: Mapping[str, object]
    protocol: Traits

    def __getitem__(self, key: str) -> object:
        return self.values[key]

    def number(self, key: str) -> float:
        return cast(float, self[key])

    @property
    def longest_window_s(self) -> float:
        return max(self.number("protocol.frame_s"), self.number("protocol.dwell_s"))

    def measures(self, *names: str) -> bool:
        return self["measure"] in names

    @property
    def simulated(self) -> bool:
        """Whether the model is `geometric` or `sampled`, which draw paths and codewords."""
        return self["model"] in SIMULATED

    @property
    def modulated(self) -> bool:
        return self.protocol.signalling in MODULATED

    @property
    def has_front_end(self) -> bool:
        """Whether a dynamic range or phase noise is set, so that clutter and leakage add noise."""
        return self["hardware.dynamic_range_db"] is not None or self.has_phase_noise

    @property
    def has_phase_noise(self) -> bool:
        return self["hardware.phase_noise_dbc_hz"] is not None

    @property
    def has_target(self) -> bool:
        """Whether what carries the tag has an echo of its own."""
        return self["clutter.target_rcs_dbsm"] is not None

    @property
    def has_budget(self) -> bool:
        """Whether the SNR comes from a link budget."""
        return any(self[key] is not None for key in POWER_KEYS)


class Need(NamedTuple):
    """Unless `holds`, a setting has no effect. `reason` ends the sentence "KEY has no effect".

    An `exact` need leaves every bit of a shard as it is, so the setting also leaves the store's
    key. Otherwise only the distribution stays. A `quiet` need is mentioned for swept keys only.
    """

    holds: Callable[[Setup], object]
    reason: str
    exact: bool = True
    quiet: bool = False


def equal(key: str, *values: object) -> Need:
    """Return the need that the setting `key` has one of these values."""
    spelled = " or ".join(map(str, values))
    return Need(lambda s: s[key] in values, f"without {key.removesuffix('.name')}={spelled}")


def given(*keys: str) -> Need:
    """Return the need that at least one of these settings is neither null nor 0."""
    return Need(lambda s: any(s[key] for key in keys), f"without {' or '.join(keys)}")


_UNDER_MEASURE = "under measure={measure}, which "

DRAWN = Need(lambda s: s["model"] != "theory", "under model=theory, which draws nothing")
ON_PATHS = Need(lambda s: s.simulated, "under model={model}, which draws no paths and no clutter")
WHOLE_ATTEMPT = Need(lambda s: s.measures("end_to_end"), _UNDER_MEASURE + "does not time a lock")
LOCKS = Need(lambda s: s.measures("end_to_end", "ceiling"), _UNDER_MEASURE + "locks nothing")
DISCOVERY = Need(
    lambda s: s.measures("end_to_end", "discovery"), _UNDER_MEASURE + "has no discovery"
)
FRAMES = (
    DISCOVERY,
    Need(lambda s: not s.protocol.polls, "under protocol={protocol}, which watches no frames"),
)
SCHEDULED = (*FRAMES, equal("protocol.illumination", "scheduled", "scan"))
PROTOCOL = Need(lambda s: not s.measures("ceiling"), _UNDER_MEASURE + "runs no protocol")
PAST_DISCOVERY = Need(lambda s: not s.measures("discovery"), _UNDER_MEASURE + "ends at the trigger")
SWEEPS = Need(lambda s: s.measures("end_to_end", "outage"), _UNDER_MEASURE + "sweeps no beams")
DWELLS = Need(lambda s: SWEEPS.holds(s) or s.protocol.polls, SWEEPS.reason)
BS_CODEWORDS = Need(
    lambda s: PAST_DISCOVERY.holds(s) or s.protocol.polls or s["protocol.illumination"] != "sector",
    PAST_DISCOVERY.reason,
)
ECHO_HEARD = Need(
    lambda s: PAST_DISCOVERY.holds(s) or not s.protocol.polls,
    "on the discovery of protocol={protocol}, which uses no echo",
)
TAG = Need(
    lambda s: s["link.tag_present"] or s.measures("end_to_end"), "without a tag", exact=False
)
TAG_SENDS = TAG._replace(holds=lambda s: s["link.tag_present"])
"""For what shapes the tag's signal. Its codewords need only `TAG`: a lock is scored without it."""
MODULATION = (
    PROTOCOL,
    Need(lambda s: s.modulated, "under protocol={protocol}, whose tag does not modulate"),
    Need(
        lambda s: s.simulated or DISCOVERY.holds(s),
        "on the paper's outage, which assumes a perfect waveform",
    ),
)
TONE = (Need(lambda s: PROTOCOL.holds(s) or s.has_phase_noise, PROTOCOL.reason), *MODULATION[1:])
"""For the settings that decide the tag's tone, which phase noise also brings into the ceiling."""
TAG_OR_TARGET = TAG._replace(holds=lambda s: TAG.holds(s) or s.has_target)
OWN_WAVEFORM = Need(
    lambda s: s.protocol.signalling != "random_tone",
    "under protocol={protocol}, which deals the tag a random tone",
)
KAPPA = Need(
    lambda s: s.simulated or SWEEPS.holds(s), "on the paper's {measure}, which has no multipath"
)

_NULLED = (
    "here: the tag modulates, so the receiver's filter passes no static clutter, and "
    "neither hardware.dynamic_range_db nor phase noise is set"
)
STEERED = Need(
    lambda s: s.protocol.steers_tag, "under protocol={protocol}, whose tag has one codeword"
)
COMMANDS = (Need(lambda s: s.measures("end_to_end"), _UNDER_MEASURE + "sends no command"), STEERED)
CLUTTER = (
    ON_PATHS,
    Need(lambda s: PROTOCOL.holds(s) or s.has_front_end, PROTOCOL.reason),
    ECHO_HEARD,
    Need(lambda s: not s.modulated or s.has_front_end or s["model"] == "sampled", _NULLED),
    Need(
        lambda s: not s.modulated or s.has_front_end or s["clutter.drift_hz"], _NULLED, exact=False
    ),
)
SCATTERERS = Need(lambda s: s["clutter.scatterers"], "without scatterers")
TARGET = (
    *CLUTTER[:3],
    Need(
        lambda s: not s.modulated or s.has_front_end or s["motion.speed_mps"], _NULLED, exact=False
    ),
)
RETURNS = Need(
    lambda s: (
        s["clutter.scatterers"]
        or s.has_target
        or s["hardware.isolation_db"] is not None
        or (s["model"] == "sampled" and s.modulated and PROTOCOL.holds(s))  # it learns the noise
    ),
    "without clutter, a target or leakage",
    exact=False,
)


def hears_target(s: Setup) -> bool:
    """Whether what carries the tag has an echo that reaches the receiver's outputs or its noise."""
    return s.has_target and all(need.holds(s) for need in TARGET)


TAG_STRENGTH = Need(
    lambda s: s["link.tag_present"] or all(need.holds(s) for need in (*CLUTTER, SCATTERERS)),
    "without a tag, unless clutter reaches the receiver",
    exact=False,
)
"""For what scales the tag's echo, and with it the clutter, whose level is given against it."""
STRENGTH = TAG_STRENGTH._replace(holds=lambda s: TAG_STRENGTH.holds(s) or hears_target(s))
"""For what scales the target's echo too."""


def _has_broad_beams(s: Setup) -> object:
    """Return a true value if `spoiled` and `flat_top` may differ in a codeword that is used.

    They may in a beam that is broader than the narrowest, and wherever phases are quantised.
    """
    if s["hardware.bs_phase_bits"] or s["hardware.tag_phase_bits"]:
        return True  # flat_top rounds in its own way
    in_sweep = (
        s["codebook.bs_width"] and SWEEPS.holds(s) and "codebook.bs_width" not in s.protocol.ignores
    )
    in_frames = s["codebook.discovery_width"] and all(need.holds(s) for need in SCHEDULED)
    at_tag = (PROTOCOL.holds(s) and s.protocol.broad_tag) or s["protocol.command_loss"]
    return in_sweep or in_frames or at_tag


BROAD_BEAMS = Need(
    _has_broad_beams, "on the narrowest codewords, which are the same in both", exact=False
)
PHASES = Need(
    lambda s: BS_CODEWORDS.holds(s) or s.protocol.in_beams,
    "on a discovery that sends from one element and detects by energy",
    exact=False,
)


def _bandwidth_counts(s: Setup) -> bool:
    """Whether the sample rate changes the result, other than through the SNR of one sample."""
    sums_raw_energy = s.protocol.signalling == "energy" and ECHO_HEARD.holds(s)
    meets_leakage = (s.has_front_end or s.has_target) and ECHO_HEARD.holds(s)
    return bool(
        not s.has_budget or s.measures("end_to_end", "ceiling") or sums_raw_energy or meets_leakage
    )


BANDWIDTH = Need(
    _bandwidth_counts,
    "on {measure} under a link budget: more samples bring as much more noise",
    exact=False,
)
TURNING = Need(
    lambda s: ECHO_HEARD.holds(s) or s["array.tag_pattern"] != "isotropic",
    ECHO_HEARD.reason,
    exact=False,
)


def _has_several_shifts(s: Setup) -> bool:
    """Whether the Doppler search is off, or needs more than one filter in a frame or dwell."""
    shift_hz = (
        2 * s.number("protocol.doppler_search_mps") * s.number("array.carrier_hz") / SPEED_OF_LIGHT
    )
    return not 0 < SHIFTS_A_CYCLE * 2 * shift_hz * s.longest_window_s <= 1


def _has_several_clocks(s: Setup) -> bool:
    """Whether the search for the clock error may need more than one filter in a frame or dwell.

    It is always True unless the tag sends the designed `optimal` tone, without `two_tap`.
    """
    if (
        s["waveform.name"] != "optimal"
        or s["waveform.two_tap"]
        or s.protocol.signalling != "designed"
    ):
        return True
    tone_hz = (
        (s.number("waveform.guard_bins") + 1)
        / s.number("waveform.period")
        * s.number("protocol.sample_rate_hz")
    )
    return 4e-6 * s.number("hardware.clock_ppm") * tone_hz * s.longest_window_s > 1


_ONE_FILTER = "at so small a {}: one filter covers it"
SEVERAL_SHIFTS = Need(_has_several_shifts, _ONE_FILTER.format("speed"), exact=False)
SEVERAL_CLOCKS = Need(_has_several_clocks, _ONE_FILTER.format("clock error"), exact=False)

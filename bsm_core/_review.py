"""What can be said of a scenario before any trial: refusals, notes, and what decides its result."""

from functools import lru_cache
from typing import Any

import numpy as np

from bsm_core._air.receiver import MODULATED, filter_bank, tag_signatures
from bsm_core._air.thresholds import SMALLEST_CALIBRATED_P_FA
from bsm_core._arrays import Mask, bin_of
from bsm_core._codebooks import bs_codebook, tag_codebook
from bsm_core._fields import InputError
from bsm_core._protocols import protocol_of
from bsm_core._scenario import SPECS, Scenario
from bsm_core._site import Site

_NARROWBAND = 0.2
"""The round trip's RMS delay spread, in samples, up to which the channel counts as flat."""


def check(scenario: Scenario) -> None:
    """Raise `InputError` for what only the protocol, the receiver or a plug-in can tell."""
    signalling, p_fa = protocol_of(scenario).signalling, scenario.protocol.p_fa
    if scenario.codebook.plugin:
        bs_codebook(scenario), tag_codebook(scenario)
    if signalling not in MODULATED:
        if scenario.clutter.scatterers and p_fa < SMALLEST_CALIBRATED_P_FA:
            raise InputError(
                f"protocol.p_fa: got {p_fa}, expected at least {SMALLEST_CALIBRATED_P_FA} for an "
                "unmodulated tag, whose threshold is calibrated on drawn clutter."
            )
    elif scenario.model == "sampled":
        for samples in scenario.frame_samples, scenario.dwell_samples:
            filter_bank(tag_signatures(scenario, signalling), scenario.hardware, samples)


def deciding_settings(scenario: Scenario) -> dict[str, Any]:
    """The plain settings that can change a shard. Scenarios that agree on them share their shards.

    Outside `sampled`, a modulated tag's filter passes no clutter at all, so none is drawn.
    """
    protocol = protocol_of(scenario)
    idle = ("protocol.p_req", *protocol.ignores)
    if scenario.model != "sampled" and protocol.signalling in MODULATED:
        idle += ("clutter.scr_db", "clutter.scatterers")
    settings = scenario.flat() | {"codebook.bs_width": scenario.bs_width}
    return {key: value for key, value in settings.items() if key not in idle}


def in_sector(site: Site, sector: float) -> Mask:
    """Whether each link's reference path lies in the sector at both ends."""
    bs, tag = (bin_of(x[site.first], 1, sector) for x in (site.bs_direction, site.tag_direction))
    return (bs >= 0) & (tag >= 0)


def notes(scenario: Scenario) -> list[str]:
    """What a user should know about how the scenario is treated."""
    site, protocol = scenario.channel.site, scenario.protocol
    needs = {
        "array.carrier_hz": ("link.distance_m", scenario.link.distance_m is not None),
        "waveform.rolloff": ("waveform.pulse=rrc", scenario.waveform.pulse == "rrc"),
        "waveform.seed": ("waveform=random or basic", not scenario.waveform.is_tone),
        "protocol.rssi_gain_db": ("protocol=rssi_feedback", protocol.name == "rssi_feedback"),
        "hardware.clock_search": ("hardware.clock_ppm", scenario.hardware.clock_ppm > 0),
    }
    found = [
        f"{key} has no effect without {what}."
        for key, (what, used) in needs.items()
        if not used and scenario.get(key) != SPECS[key].default
    ]
    if ignored := protocol_of(scenario).ignores:
        found.append(
            f"protocol={protocol.name} fixes its own beams: no effect from {' or '.join(ignored)}."
        )
    if site is None:
        return found
    if scenario.model in ("theory", "statistical"):
        found.append(
            f"model={scenario.model} uses each link's own κ (its reference path over the rest), "
            "averages over the links, and knows nothing of their directions."
        )
    return [*found, *_site_notes(site, scenario.array.sector, protocol.sample_rate_hz)]


@lru_cache(maxsize=4)
def _site_notes(site: Site, sector: float, sample_rate_hz: float) -> list[str]:
    links, blocked, outside = len(site), (~site.has_los).sum(), (~in_sector(site, sector)).sum()
    sight = f"{blocked} with no line of sight" + " (the strongest path stands in)" * bool(blocked)
    if not site.flags_los:
        sight = "no los column (each link's strongest path is its reference)"
    found = [f"The site has {links} links: {sight}, {outside} outside the sector of {sector:g}."]
    spread = np.nan_to_num(site.delay_spread_s) * 2**0.5 * sample_rate_hz
    if wide := (spread > _NARROWBAND).sum():
        found.append(
            f"Warning: on {wide} of {links} links the round trip's delay spread exceeds "
            f"{_NARROWBAND} samples (at worst {spread.max():.2g}), which breaks the narrowband "
            "model. A lower protocol.sample_rate_hz restores it."
        )
    return found

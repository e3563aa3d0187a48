"""What a user should know about how a scenario is treated."""

import math
import warnings
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import cast

import numpy as np

from bsm_core._channel import pilot_powers
from bsm_core._numerics import Mask
from bsm_core._radio import cell_of, eirp_dbm, site_directions, transmit_power_dbm
from bsm_core._receiver import gain_from_leakage_db, side_lobe_loss_db
from bsm_core._report.false_triggers import false_trigger_notes
from bsm_core._settings import (
    PAPER_MODELS,
    SPECS,
    SPEED_OF_LIGHT,
    ArraySettings,
    ElementPattern,
    Panel,
    Scenario,
    Side,
    Site,
    free_space_warning,
    idle_settings,
)

_SHORT_S = 16e-6
_NOTABLE_DB = 1.0
_NARROWBAND = 0.2
"""The round trip's RMS delay spread, in samples, up to which the channel counts as flat."""


class Description(str):
    """A note that only describes the scenario. `simulate` makes a warning of every other note."""

    __slots__ = ()


class ResultWarning(UserWarning):
    """A result may not be what the user meant. The command prints `prefix` before the message."""

    prefix = "Warning: "


def warn(note: str, stacklevel: int = 1) -> None:
    """Issue a note as a `ResultWarning`, without the "Warning: " that Python would repeat."""
    warnings.warn(note.removeprefix(ResultWarning.prefix), ResultWarning, stacklevel=stacklevel + 1)


def notes(scenario: Scenario, swept: Collection[str] = ()) -> list[str]:
    """Return the notes and warnings for the user on how this scenario is treated.

    They cover settings without effect that are changed or in `swept`, the radio, the link budget,
    the near field and the site. One that only describes is a `Description`.
    """
    site, values = scenario.channel.site, scenario.flat()
    found = [
        f"{key.removesuffix('.name')} has no effect {need.reason}."
        for key, need in idle_settings(scenario).items()
        if key in swept or (key in values and values[key] != SPECS[key].default and not need.quiet)
    ]
    found += [*_radio_notes(scenario), *_budget_notes(scenario), *_near_field_notes(scenario)]
    found += _power_notes(scenario)
    found += _phase_noise_notes(scenario)
    found += false_trigger_notes(scenario)
    if site is None:
        return found
    warning = scenario.channel.absolute_gains and free_space_warning(
        site, scenario.array.carrier_hz
    )
    if warning:
        found.append(f"Warning: {warning} Check array.carrier_hz, and how the site was traced.")
    if scenario.model in PAPER_MODELS:
        found.append(
            Description(
                f"model={scenario.model} uses each link's own κ (its reference path over the "
                "rest), averages over the links, and knows nothing of their directions."
            )
        )
    return [*found, *_site_notes(site, scenario.array, scenario.protocol.sample_rate_hz)]


def _power_notes(scenario: Scenario) -> Iterator[str]:
    """Notes on a channel or clutter whose power is not what the user may take it for."""
    channel, clutter, site = scenario.channel, scenario.clutter, scenario.channel.site
    if site and not channel.absolute_gains and (span_db := np.ptp(10 * np.log10(site.power))) > 0.1:
        yield (
            f"The site's links differ in power by {span_db:.1f} dB, but each is scaled to 1. To "
            "keep the differences, use channel.absolute_gains=true or a channel of your own."
        )
    for group, key in (channel, "the SNR"), (clutter, "clutter.scr_db"):
        if not group.plugin:
            continue
        if group is clutter and "clutter.scr_db" in (idle := idle_settings(scenario)):
            yield f"Your own clutter has no effect {idle['clutter.scr_db'].reason}."
            continue
        powers = pilot_powers(scenario.array, group).powers
        mean, error = powers.mean(), powers.std() / len(powers) ** 0.5
        if abs(mean - 1) > 0.1 + 4 * error:
            yield (
                f"Warning: your own {group.prefix[:-1]} has a mean total power of {mean:.3g}, and "
                f"is not rescaled. What is given as {key} holds for a power of 1."
            )


def in_sector(site: Site, array: ArraySettings) -> Mask:
    """Whether each link's reference path lies in the sector at both ends."""
    sights = (end[site.first] for end in site_directions(site))
    bs, tag = (
        cell_of(panel, (1, 1), d.u, d.v)
        for panel, d in zip((array.bs, array.tag), sights, strict=True)
    )
    return (bs >= 0) & (tag >= 0)


@lru_cache(maxsize=4)
def _site_notes(site: Site, array: ArraySettings, sample_rate_hz: float) -> list[str]:
    links, blocked, outside = len(site), (~site.has_los).sum(), (~in_sector(site, array)).sum()
    sight = f"{blocked} with no line of sight"
    if not site.flags_los:
        sight = "no los column (each link's strongest path is its reference)"
    elif blocked:
        sight += " (the strongest path stands in)"
    summary = f"{links} links: {sight}, {outside} outside the sector of {array.sector:g}"
    found: list[str] = [Description(f"The site has {summary}.")]
    spread = np.nan_to_num(site.delay_spread_s) * 2**0.5 * sample_rate_hz
    if wide := (spread > _NARROWBAND).sum():
        found.append(
            f"Warning: on {wide} of {links} links the round trip's delay spread exceeds "
            f"{_NARROWBAND} samples (at worst {spread.max():.2g}), which breaks the narrowband "
            "model. A lower protocol.sample_rate_hz restores it."
        )
    for side, directions in zip(("bs", "tag"), site_directions(site), strict=True):
        pattern = array.pattern(cast(Side, side))
        if pattern != "isotropic":
            found.append(
                Description(
                    f"array.{side}_pattern weighs the paths, so the trace must be for isotropic "
                    "antennas."
                )
            )
        if isinstance(pattern, ElementPattern) and (
            beyond := (~pattern.covers(*directions.degrees())).sum()
        ):
            found.append(
                f"Warning: {beyond} paths lie outside array.{side}_pattern's table, and take its "
                "edge's gain."
            )
    return found


def _switching_notes(scenario: Scenario, idle: Collection[str]) -> Iterator[str]:
    protocol, array = scenario.protocol, scenario.array
    if scenario.model in PAPER_MODELS or scenario.measure != "end_to_end":
        return
    keys = {"BS": "hardware.bs_switch_s", "tag": "hardware.tag_switch_s"}
    instant = {end: key for end, key in keys.items() if key not in idle and not scenario.get(key)}
    times = "protocol.frame_s", "protocol.dwell_s"
    if instant and any(scenario.get(key) <= _SHORT_S for key in times if key not in idle):
        who = "Both ends are" if len(instant) > 1 else f"The {next(iter(instant))} is"
        yield Description(
            f"{who} taken to change beams at once, which flatters frames or dwells this short: "
            f"set {' and '.join(instant.values())}."
        )
    is_ordered = (protocol.illumination, protocol.tag_hopping) == ("scan", "cycle")
    if is_ordered and "protocol.tag_hopping" not in idle:
        beams = array.bs.count(scenario.codebook.discovery_width or array.bs.narrowest)
        cycle = protocol.hop_frames * array.tag.count(scenario.codebook.tag_width)
        if (share := protocol.hop_frames / math.gcd(beams, cycle)) < 1:
            yield (
                f"Warning: the scan and the tag's cycle run in step, so they try only {share:.0%} "
                f"of the pairs of their codewords. protocol.hop_frames={beams} tries them all."
            )


def _radio_notes(scenario: Scenario) -> Iterator[str]:
    protocol, idle = scenario.protocol, idle_settings(scenario)
    antennas = scenario.array.bs_elements
    from_one = protocol.illumination == "sector" and "protocol.illumination" not in idle
    if scenario.hardware.per_element_power and from_one and antennas > 1:
        yield (
            f"Warning: discovery sends from one element, which has 1/{antennas} of the power "
            f"({-10 * math.log10(antennas):.0f} dB) under hardware.per_element_power. Scanning "
            "uses all elements, and usually does better: try protocol.illumination=scan with short "
            "frames such as protocol.frame_s=8e-6, or let bsm design choose with design.tune=true."
        )
    yield from _switching_notes(scenario, idle)
    hardware = scenario.hardware
    has_delay = hardware.leakage_delay_s is not None and "hardware.leakage_delay_s" not in idle
    if has_delay and hardware.isolation_db is None:
        yield Description(
            "Without hardware.isolation_db nothing leaks, so hardware.leakage_delay_s only says "
            "that there is one oscillator: its size has no effect."
        )
    if not scenario.link.tag_present:
        yield Description(
            "There is no tag, so no link reaches an SNR, and every trigger is a false alarm. The "
            "thresholds hold protocol.p_fa whatever the beams and the noise, so only an echo that "
            "moves or drifts can raise that rate."
        )
    moves = scenario.motion.speed_mps and "motion.speed_mps" not in idle
    if moves and scenario.clutter.target_rcs_dbsm is None:
        yield Description(
            "The echo of what carries the tag is left out. While it moves it can raise false "
            "alarms: set clutter.target_rcs_dbsm to see."
        )


def _phase_noise_notes(scenario: Scenario) -> Iterator[str]:
    """Yield a warning where a result owes over a decibel to an ideal receiver of phase noise."""
    hardware, idle = scenario.hardware, idle_settings(scenario)
    if hardware.phase_noise_dbc_hz is None or "hardware.phase_noise_dbc_hz" in idle:
        return
    if gain_from_leakage_db(scenario) > _NOTABLE_DB:
        yield (
            "Warning: the leakage helps here: it shows the chains the "
            "phase noise, which they then cancel on the target's echo. Better isolation can make "
            "this link worse. Check it with hardware.isolation_db=null."
        )
    windows = {"frame_s": scenario.frame_samples, "dwell_s": scenario.dwell_samples}
    used = [samples for name, samples in windows.items() if f"protocol.{name}" not in idle]
    if used and side_lobe_loss_db(scenario, min(used)) > _NOTABLE_DB:
        yield (
            "Warning: with one oscillator and hardware.phase_noise_slope_db below 20, the noise "
            "rises above the tag's tone, and leaks into frames or dwells this short. "
            "model=geometric leaves that out and is too good; model=sampled has it. Longer "
            "windows bring them together."
        )


def _budget_notes(scenario: Scenario) -> Iterator[str]:
    """Notes on gains in the link budget that the arrays cannot have."""
    link, array, hardware = scenario.link, scenario.array, scenario.hardware
    if not link.has_budget:
        if hardware.dynamic_range_db is not None:
            yield Description(
                "Without a link budget (link.tx_power_dbm) the front end meets clutter alone: "
                "there is no leakage, and the tag hears at any power."
            )
        return
    if (limit_dbm := link.eirp_limit_dbm) is not None:
        yield _eirp_note(scenario, limit_dbm)
    ends: list[tuple[Side, Panel, float]] = [
        ("bs", array.bs, link.bs_gain_dbi),
        ("tag", array.tag, link.tag_gain_dbi),
    ]
    for side, panel, gain_dbi in ends:
        most_dbi = 10 * math.log10(4 * math.pi * panel.spacing**2)
        if panel.rows > 1 and gain_dbi > most_dbi + 0.05:  # the limit as rounded is allowed
            yield (
                f"Warning: link.{side}_gain_dbi={gain_dbi:g} exceeds the {most_dbi:.1f} dBi that "
                f"an element of a panel can have at a spacing of {panel.spacing:g} wavelengths, "
                f"so the budget is {2 * (gain_dbi - most_dbi):.1f} dB too good."
            )
        pattern = array.pattern(side)
        file_dbi = pattern.broadside_dbi if isinstance(pattern, ElementPattern) else None
        if file_dbi is not None and abs(gain_dbi - file_dbi) > 0.25:  # more than rounding
            verdict = "good" if gain_dbi > file_dbi else "poor"
            yield (
                f"Warning: link.{side}_gain_dbi={gain_dbi:g} is the gain at broadside, where "
                f"array.{side}_pattern has {file_dbi:.2f} dBi, so the budget is "
                f"{2 * abs(gain_dbi - file_dbi):.1f} dB too {verdict}."
            )
    gain = array.tag_elements * min(1, 10 ** (link.tag_gain_dbi / 10))
    if array.tag_rows == 1 and (directivity := _line_directivity(array.tag)) < 0.9 * gain:
        loss_db = 10 * math.log10(array.tag_elements / directivity)
        yield Description(
            f"The budget gives the tag the gain of {array.tag_elements} elements. A line of that "
            f"many truly isotropic ones, {array.tag_spacing:g} wavelengths apart, has a "
            f"directivity of only {directivity:.0f}, which is "
            f"{2 * loss_db:.0f} dB less over the round trip. For such a tag, set "
            f"link.tag_gain_dbi={-loss_db:.1f}."
        )


def _eirp_note(scenario: Scenario, limit_dbm: float) -> str:
    """Say whether the limit or the amplifier sets the power."""
    given_dbm, sent_dbm = scenario.link.tx_power_dbm, transmit_power_dbm(scenario)
    limit = f"link.eirp_limit_dbm={limit_dbm:g}"
    if given_dbm is None:
        return Description(f"{limit} sets the transmit power, at {sent_dbm:.1f} dBm.")
    if sent_dbm < given_dbm:
        return (
            f"{limit}, and not the amplifier, sets the power: link.tx_power_dbm={given_dbm:g} is "
            f"turned down to {sent_dbm:.1f} dBm."
        )
    return Description(f"{limit} has no effect: the EIRP is only {eirp_dbm(scenario):.1f} dBm.")


def _line_directivity(line: Panel) -> float:
    """The linear directivity at broadside of a line of isotropic elements."""
    place = np.arange(line.elements) * line.spacing
    return float(line.elements**2 / np.sinc(2 * (place[:, None] - place)).sum())


def _near_field_notes(scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each array within whose near field, 2D²/λ, the tag or a link lies."""
    site, array, distance_m = scenario.channel.site, scenario.array, scenario.link.distance_m
    if distance_m is None and site is None:
        return
    ranges_m = np.array([distance_m]) if site is None or distance_m else site.range_m
    for whose, panel in ("BS", array.bs), ("tag", array.tag):
        aperture = panel.spacing * math.hypot(panel.rows - 1, panel.columns - 1)
        far_m = 2 * aperture**2 * SPEED_OF_LIGHT / array.carrier_hz
        if near := (ranges_m < far_m).sum():
            which = (
                f"link.distance_m={distance_m:g} is"
                if distance_m
                else f"{near} of {len(ranges_m)} links are"
            )
            yield (
                f"Warning: {which} in the near field of the {whose}'s array, which ends at "
                f"{far_m:.3g} m at array.carrier_hz={array.carrier_hz:g}. The model's plane waves "
                "overstate the gain there."
            )

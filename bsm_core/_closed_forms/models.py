"""The paper's two models on a scenario, link by link.

`model=theory` applies its closed forms, and `model=statistical` draws the random variables that
its appendices assume.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from bsm_core import theory
from bsm_core._channel import Draws, generator, kappa_by_link, links_of, time_limits
from bsm_core._numerics import ROUNDING, Index, Mask, Outcome, Outcomes, Real
from bsm_core._radio import (
    beam_count,
    bin_centres,
    cfar_threshold,
    mean_tag_energy,
    offset_quadrature,
    snr_by_link,
    tag_energy,
    tag_sequence,
)
from bsm_core._settings import Scenario, WaveformSettings

_OFFSETS = np.linspace(0, 1, 513)
_FRAMES_AT_ONCE = 2**14


@lru_cache(maxsize=16)
def _waveform_terms(settings: WaveformSettings) -> dict[str, ArrayLike]:
    """The waveform's keyword arguments for `theory.discovery_probability`."""
    sequence = tag_sequence(settings)
    if settings.name == "optimal":
        return {"tag_energy": mean_tag_energy(sequence, settings)}
    offsets, weights = offset_quadrature()
    return {"tag_energy": tag_energy(sequence, settings, offsets), "offset_weights": weights}


def alignment_time(scenario: Scenario, bs_width: ArrayLike, *, continuous: bool = False) -> Real:
    """T_align, the seconds from the trigger to the lock: both sweeps and the feedback."""
    return np.asarray(
        theory.alignment_time(
            bs_width=bs_width,
            tag_elements=scenario.array.tag_elements,
            dwell_s=scenario.protocol.dwell_s,
            feedback_s=scenario.protocol.feedback_s,
            sector=scenario.array.sector,
            continuous=continuous,
        )
    )


def probabilities(scenario: Scenario, bs_width: ArrayLike, tag_width: ArrayLike) -> dict[str, Real]:
    """Return the paper's probabilities by name at these widths, which broadcast against each other.

    A last axis holds the links, or has length 1. `continuous_p_out` leaves the number of beams
    unrounded, and without a required SNR `p_link` is `p_e2e`.
    """
    array, protocol = scenario.array, scenario.protocol
    bs, tag = np.asarray(bs_width)[..., None], np.asarray(tag_width)[..., None]
    snr, beams = snr_by_link(scenario), beam_count(bs, array.sector)
    p_d = theory.discovery_probability(
        snr=snr if np.ptp(snr) else snr[:1],
        frame_samples=scenario.frame_samples,
        tag_width=tag,
        bs_elements=array.bs_elements,
        p_fa=protocol.p_fa,
        sector=array.sector,
        **_waveform_terms(scenario.waveform),
    )
    sinr = theory.alignment_sinr(
        snr=snr,
        dwell_samples=scenario.dwell_samples,
        kappa=kappa_by_link(scenario),
        bs_width=bs,
        tag_width=tag,
        sector=array.sector,
    )
    p_trigger = theory.trigger_probability(
        p_d=p_d,
        align_s=alignment_time(scenario, bs),
        frame_s=protocol.frame_s,
        mean_coherence_s=protocol.coherence_s,
    )
    if protocol.deadline_s is not None:
        p_trigger = p_trigger * (1 - _continues(scenario, p_d) ** _most_frames(scenario, bs))
    p_e2e = p_trigger * np.exp(theory.log_alignment_probability(sinr, beams))
    p_found = _found_in_time(scenario, p_d)
    return {
        "p_d": p_d,
        "p_out": theory.outage_probability(sinr=sinr, beams=beams),
        "continuous_p_out": theory.outage_probability(sinr=sinr, beams=array.sector / bs),
        "p_trigger": p_trigger,
        "p_not_found": np.maximum(1 - p_found, 0),
        "p_late": np.maximum(p_found - p_trigger, 0),
        "p_e2e": p_e2e,
        "p_link": p_e2e * meets_requirement(scenario, bs),
        "p_ceiling": meets_requirement(scenario, 2 / array.bs_elements).astype(float),
    }


def meets_requirement(scenario: Scenario, bs_width: ArrayLike) -> Mask:
    """Whether the right beams give each link `link.required_snr_db`; True if that is not set."""
    required_db = scenario.link.required_snr_db
    required = 0 if required_db is None else 10 ** (required_db / 10) * (1 - ROUNDING)
    return locked_snr(scenario, bs_width) >= required


def _continues(scenario: Scenario, p_d: Real) -> Real:
    """The chance that a frame does not trigger and the channel stays: Proposition 1's ratio."""
    protocol = scenario.protocol
    return np.asarray((1 - p_d) * np.exp(-protocol.frame_s / protocol.coherence_s))


def _found_in_time(scenario: Scenario, p_d: Real) -> Real:
    """The chance of a trigger within the time limit. The first frame counts whatever the limit."""
    protocol, ratio = scenario.protocol, _continues(scenario, p_d)
    by_a_frames_end = theory.trigger_probability(
        p_d=p_d, align_s=0, frame_s=protocol.frame_s, mean_coherence_s=protocol.coherence_s
    )
    later = ratio
    if protocol.deadline_s is not None:
        later = ratio - ratio ** max(np.floor(protocol.deadline_s / protocol.frame_s + ROUNDING), 1)
    return np.asarray(p_d + by_a_frames_end * later)


def _most_frames(scenario: Scenario, bs_width: ArrayLike) -> Real:
    """The most whole frames, 0 or more, that discovery may take for a lock by the deadline."""
    assert scenario.protocol.deadline_s is not None
    spare_s = scenario.protocol.deadline_s - alignment_time(scenario, bs_width)
    return np.asarray(np.maximum(np.floor(spare_s / scenario.protocol.frame_s + ROUNDING), 0))


def predict(scenario: Scenario) -> tuple[dict[str, float], dict[str, Real]]:
    """The measure's closed forms by name: their means, and the probabilities link by link."""
    by_link = probabilities(scenario, scenario.bs_width, scenario.codebook.tag_width)
    names = {
        "discovery": ["p_d"],
        "outage": ["p_out", "continuous_p_out"],
        "end_to_end": ["p_d", "p_out", "p_trigger", "p_not_found", "p_late", "p_e2e"],
        "ceiling": ["p_ceiling"],
    }[scenario.measure]
    if scenario.measure == "end_to_end" and scenario.link.required_snr_db is not None:
        names.append("p_link")
    by_link = dict(zip(by_link, np.broadcast_arrays(*by_link.values()), strict=True))
    values = {name: float(by_link[name].mean()) for name in names}
    if scenario.measure == "end_to_end":
        values |= _locked_link(scenario, by_link["p_d"], by_link["p_trigger"])
    return values, {name: by_link[name] for name in names if name.startswith("p_")}


def locked_snr(scenario: Scenario, bs_width: ArrayLike) -> Real:
    """Return each link's linear SNR per sample on the right beams, with the tag's narrowest."""
    narrowest = 2 / scenario.array.tag_elements
    snr = snr_by_link(scenario)
    return np.asarray(theory.locked_snr(snr=snr, bs_width=bs_width, tag_width=narrowest))


def _locked_link(scenario: Scenario, p_d: Real, p_trigger: Real) -> dict[str, float]:
    """Means over the attempts that lock in time, so `p_trigger` weighs the links."""
    protocol, sector = scenario.protocol, scenario.array.sector
    weights = p_trigger + np.finfo(float).tiny
    step = protocol.frame_s / protocol.coherence_s
    by_link = 1 / (p_d * np.exp(-step) - np.expm1(-step))
    if protocol.deadline_s is not None:  # the mean of a geometric law that is cut off
        most = np.maximum(_most_frames(scenario, scenario.bs_width), 1)
        beyond = _continues(scenario, p_d) ** most
        by_link = by_link - most * beyond / (1 - beyond)
    frames = np.average(by_link, weights=weights)
    align_s = alignment_time(scenario, scenario.bs_width)
    snr = locked_snr(scenario, scenario.bs_width)
    return {
        "locked_snr_db": float(np.average(10 * np.log10(snr), weights=weights)),
        "spectral_efficiency": float(np.average(theory.spectral_efficiency(snr), weights=weights)),
        "angle_error_deg": _bin_error_deg(int(beam_count(scenario.bs_width, sector)), sector),
        "time_to_lock_s": float(frames * protocol.frame_s + align_s),
        "frames": float(frames),
        "beams": int(beam_count(scenario.bs_width, sector)),
        "dwells": round(float(align_s - protocol.feedback_s) / protocol.dwell_s),
    }


@lru_cache(maxsize=64)
def _bin_error_deg(beams: int, sector: float) -> float:
    """The RMS angle from a beam's centre to a direction cosine that is uniform in its cell."""
    offsets, weights = offset_quadrature()
    centres = bin_centres(beams, sector)[:, None]
    error = np.arcsin(centres + (offsets - 0.5) * sector / beams) - np.arcsin(centres)
    return float(np.rad2deg(np.sqrt((error**2 @ weights).mean())))


def statistical_trials(scenario: Scenario, draws: Draws, trials: int) -> tuple[Index, Outcomes]:
    """Draw the paper's random variables. Return each trial's link, and the outcomes.

    `time_limit_s` and `found_frames`, which counts late trials too, are only for kept trials.
    """
    protocol, everyone = scenario.protocol, np.arange(trials)
    link, rng = links_of(scenario, draws, trials), generator(draws.seed, "noise", draws.first)
    snr, kappa = snr_by_link(scenario)[link], kappa_by_link(scenario)[link]
    if scenario.measure == "ceiling":
        reaches = meets_requirement(scenario, 2 / scenario.array.bs_elements)
        return link, {"p_ceiling": Outcome(everyone, reaches[link])}
    if scenario.measure == "outage":
        return link, {"p_out": Outcome(everyone, _wrong_beam(scenario, rng, snr, kappa))}
    if scenario.measure == "discovery":
        frames = _first_trigger(scenario, rng, snr, np.ones(trials))
        return link, {"p_d": Outcome(everyone, frames == 1)}

    coherence_s = time_limits(scenario, draws, trials)
    wrong = _wrong_beam(scenario, rng, snr, kappa)
    frames = _first_trigger(scenario, rng, snr, coherence_s / protocol.frame_s)
    time_s = frames * protocol.frame_s + alignment_time(scenario, scenario.bs_width)
    in_time = time_s <= coherence_s
    found = (frames == 1) | (frames * protocol.frame_s <= coherence_s)
    locked = np.flatnonzero(in_time)
    outcomes: Outcomes = {}
    if scenario.link.required_snr_db is not None:
        reaches = meets_requirement(scenario, scenario.bs_width)
        outcomes["p_link"] = Outcome(everyone, in_time & ~wrong & reaches[link])
    return link, outcomes | {
        "p_d": Outcome(everyone, frames == 1),
        "p_out": Outcome(everyone, wrong),
        "p_trigger": Outcome(everyone, in_time),
        "p_not_found": Outcome(everyone, ~found),
        "p_late": Outcome(everyone, found & ~in_time),
        "p_e2e": Outcome(everyone, in_time & ~wrong),
        "time_to_lock_s": Outcome(locked, time_s[locked]),
        "frames": Outcome(locked, frames[locked]),
        "found_frames": Outcome(np.flatnonzero(found), frames[found]),
        "time_limit_s": Outcome(everyone, coherence_s),
    }


def _first_trigger(scenario: Scenario, rng: np.random.Generator, snr: Real, horizon: Real) -> Real:
    """Return the number, from 1, of each trial's first frame that triggers, or infinity for none.

    At least `horizon` frames are tried, so a number may exceed it. Each frame draws its
    illumination, its timing offset and the detector's noise anew.
    """
    antennas, width = scenario.array.bs_elements, scenario.codebook.tag_width
    threshold = cfar_threshold(antennas, scenario.protocol.p_fa)
    energies = tag_energy(tag_sequence(scenario.waveform), scenario.waveform, _OFFSETS)
    first, waiting, done = np.full(len(snr), np.inf), np.arange(len(snr)), 0
    while waiting.size:
        shape = waiting.size, min(max(done, 1), max(_FRAMES_AT_ONCE // waiting.size, 1))
        lit = rng.random(shape) < width / scenario.array.sector
        kept = np.interp(rng.random(shape), _OFFSETS, energies)
        rho = 4 * scenario.frame_samples * snr[waiting, None] * kept / width
        crossed = lit & (rng.noncentral_chisquare(2 * antennas, rho) > 2 * threshold)
        hit = crossed.any(axis=1)
        first[waiting[hit]] = done + 1 + crossed[hit].argmax(axis=1)
        done += shape[1]
        waiting = waiting[~hit & (horizon[waiting] > done)]
    return first


def _wrong_beam(scenario: Scenario, rng: np.random.Generator, snr: Real, kappa: Real) -> Mask:
    """Draw whether each trial's sweep picks a wrong BS beam. `snr` and `kappa` are linear.

    It does if one of K - 1 exponential false peaks tops the line of sight's mean energy.
    """
    sector = scenario.array.sector
    scale = 4 * scenario.dwell_samples * snr / (scenario.bs_width * (kappa + 1))
    rivals = int(beam_count(scenario.bs_width, sector)) - 1
    peaks = rng.standard_exponential((len(snr), rivals)).max(axis=1, initial=0)
    return np.asarray(peaks * (1 + scale / sector) > scale * kappa / scenario.codebook.tag_width)

"""`model=statistical`: the random variables that the paper's appendices assume, drawn."""

import numpy as np

from bsm_core._channel import kappa_by_link, time_limits
from bsm_core._closed_forms.predictions import alignment_time, meets_requirement
from bsm_core._numerics import Index, Mask, Outcome, Outcomes, Real
from bsm_core._radio import beam_count, cfar_threshold, snr_by_link, tag_energy, tag_sequence
from bsm_core._settings import Scenario

_OFFSETS = np.linspace(0, 1, 513)
_FRAMES_AT_ONCE = 2**14


def statistical_trials(
    scenario: Scenario, rng: np.random.Generator, trials: int
) -> tuple[Index, Outcomes]:
    """Draw the paper's random variables, and return each trial's link index and the outcomes.

    Links are drawn uniformly. The outcomes are the quantities of the scenario's measure, by name.
    """
    protocol, everyone = scenario.protocol, np.arange(trials)
    link = rng.integers(len(kappa_by_link(scenario)), size=trials)
    snr, kappa = snr_by_link(scenario)[link], kappa_by_link(scenario)[link]
    if scenario.measure == "ceiling":
        reaches = meets_requirement(scenario, 2 / scenario.array.bs_elements)
        return link, {"p_ceiling": Outcome(everyone, reaches[link])}
    if scenario.measure == "outage":
        return link, {"p_out": Outcome(everyone, _wrong_beam(scenario, rng, snr, kappa))}
    if scenario.measure == "discovery":
        frames = _first_trigger(scenario, rng, snr, np.ones(trials))
        return link, {"p_d": Outcome(everyone, frames == 1)}

    coherence_s = time_limits(scenario, rng, trials)
    wrong = _wrong_beam(scenario, rng, snr, kappa)
    frames = _first_trigger(scenario, rng, snr, coherence_s / protocol.frame_s)
    time_s = frames * protocol.frame_s + alignment_time(scenario, scenario.bs_width)
    in_time = time_s <= coherence_s
    locked = np.flatnonzero(in_time)
    outcomes: Outcomes = {}
    if scenario.link.required_snr_db is not None:
        reaches = meets_requirement(scenario, scenario.bs_width)
        outcomes["p_link"] = Outcome(everyone, in_time & ~wrong & reaches[link])
    return link, outcomes | {
        "p_d": Outcome(everyone, frames == 1),
        "p_out": Outcome(everyone, wrong),
        "p_trigger": Outcome(everyone, in_time),
        "p_e2e": Outcome(everyone, in_time & ~wrong),
        "time_to_lock_s": Outcome(locked, time_s[locked]),
        "frames": Outcome(locked, frames[locked]),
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

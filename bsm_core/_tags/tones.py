"""Deals each tag a tone that no other tag's filter passes, and refuses what would mix them."""

import dataclasses
from functools import lru_cache

import numpy as np

from bsm_core._radio import DealtWaveform, signatures
from bsm_core._settings import SPECS, InputError, Scenario, traits_of

_BREAK_THE_QUEUE = {
    "motion.turn_deg_s": "a tag would turn on while it waits",
    "hardware.clock_ppm": "the tones would drift into each other",
    "protocol.downlink": "only a constant envelope keeps the tones apart",
    "waveform.name": "each tag needs a tone of its own",
}


def tag_count(scenario: Scenario) -> int:
    """The tags in one trial. Only a whole attempt has several."""
    return scenario.tags.count if scenario.measure == "end_to_end" else 1


def tag_tones(scenario: Scenario) -> tuple[int, ...]:
    """All tones that tags can have at once, in cycles a period. Tag j takes number j."""
    waveform = scenario.waveform
    return _free_tones(waveform.period, waveform.guard_bins, scenario.hardware.tag_states)


@lru_cache(maxsize=32)
def _free_tones(period: int, guard_bins: int, states: int | None) -> tuple[int, ...]:
    """Take +1, -1, +2, -2, ... past the guard bins, but none that meets another's harmonics."""
    tones: list[int] = []
    is_taken = np.zeros(period, bool)
    for tone in (sign * k for k in range(guard_bins + 1, period // 2 + 1) for sign in (1, -1)):
        if is_taken[tone]:
            continue
        sent = signatures(DealtWaveform(period=period, tone=tone), states, False).sent[0]
        harmonics = np.abs(np.fft.fft(sent)) > 1e-6
        if not harmonics[tones].any():
            tones.append(tone)
            is_taken |= harmonics
    return tuple(tones)


def single_tags(scenario: Scenario) -> list[Scenario]:
    """The scenario as each tag meets it, on its own tone."""
    shared = dataclasses.asdict(scenario.waveform)
    return [
        dataclasses.replace(scenario, waveform=DealtWaveform(**shared, tone=tone))
        for tone in tag_tones(scenario)[: scenario.tags.count]
    ]


def check_tags(scenario: Scenario) -> None:
    """Refuse tags that do not fit, or that a queue of single tags cannot stand for."""
    if (count := tag_count(scenario)) == 1:
        return
    several = f"tags.count={count}"
    if traits_of(scenario).signalling != "designed":
        whose = (
            "your own protocol"
            if scenario.protocol.plugin
            else f"protocol={scenario.protocol.name}"
        )
        raise InputError(
            f"{several} needs a tone of its own for each tag, which {whose} does not have. Choose "
            "another, such as protocol=guided."
        )
    for key, reason in _BREAK_THE_QUEUE.items():
        if (got := scenario.get(key)) != (default := SPECS[key].default):
            raise InputError(f"{key}: got {got}, expected {default} with {several}: {reason}.")
    period = scenario.waveform.period
    spacing_hz = scenario.protocol.sample_rate_hz / period
    if len(tag_tones(scenario)) < count:
        raise InputError(_too_many(scenario))
    for key, samples in ("frame_s", scenario.frame_samples), ("dwell_s", scenario.dwell_samples):
        if samples % period:
            raise InputError(
                f"protocol.{key}: got {samples} samples, expected whole periods of {period} "
                f"({1 / spacing_hz:g} s) with {several}, so that the tones stay apart."
            )
    speed_mps = max(scenario.motion.speed_mps, scenario.protocol.doppler_search_mps)
    if scenario.doppler_hz(speed_mps) >= spacing_hz / 2:
        raise InputError(
            f"{several}: the Doppler shift at {speed_mps:g} m/s reaches halfway to the next tag's "
            f"tone, {spacing_hz:g} Hz away. Shorten waveform.period."
        )


def _too_many(scenario: Scenario) -> str:
    count, waveform, states = scenario.tags.count, scenario.waveform, scenario.hardware.tag_states
    why = f", with the harmonics of hardware.tag_states={states}" if states else ""
    start = (
        f"tags.count: got {count}, expected at most {len(tag_tones(scenario))}, the tones that "
        f"waveform.period={waveform.period} has{why}."
    )
    period = 1 << waveform.period.bit_length()
    while period <= SPECS["waveform.period"].high:
        if len(_free_tones(period, waveform.guard_bins, states)) >= count:
            windows = f"frames and dwells of {period / scenario.protocol.sample_rate_hz:g} s"
            return f"{start} Set waveform.period={period}, with {windows} or more."
        period *= 2
    return f"{start} No longer one has enough: take fewer tags, or hardware.tag_states=null."

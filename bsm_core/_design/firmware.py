"""All that a reader and a tag need to play a design, in the layout of docs/firmware.md."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bsm_core._air import Air, Attempts, Measured, Streams
from bsm_core._echoes import End, codebook_and_indices
from bsm_core._numerics import Complex, power
from bsm_core._protocols import protocol_of
from bsm_core._radio import Beams, transmit_power_dbm, within_element_power
from bsm_core._receiver import Chains, Search, tag_signatures
from bsm_core._settings import MODULATED, Panel, Scenario, traits_of
from bsm_core._tags import single_tags, tag_count
from bsm_core._trials import make_medium

SCHEMA_VERSION = 1
_Entry = dict[str, Any]


def firmware_record(
    scenario: Scenario, codebooks: Mapping[str, Beams], uses: Mapping[str, str], stored: int
) -> _Entry:
    """Return the content of firmware.json as plain data. The arguments are those of `Tables`."""
    array, protocol, hardware = scenario.array, scenario.protocol, scenario.hardware
    tables = {name: _table(scenario, beams, uses[name]) for name, beams in codebooks.items()}
    chains = Chains.of(scenario).antennas.tolist()
    singles = single_tags(scenario) if tag_count(scenario) > 1 else [scenario]
    return {
        "schema_version": SCHEMA_VERSION,
        "protocol": None if protocol.plugin else protocol.name,
        "carrier_hz": array.carrier_hz,
        "sample_rate_hz": protocol.sample_rate_hz,
        "tx_power_dbm": transmit_power_dbm(scenario) if scenario.link.has_budget else None,
        "frame_samples": scenario.frame_samples,
        "dwell_samples": scenario.dwell_samples,
        "deadline_s": protocol.deadline_s,
        "waits": {
            "bs_switch_s": hardware.bs_switch_s,
            "tag_switch_s": hardware.tag_switch_s,
            "command_s": protocol.command_s,
            "feedback_s": protocol.feedback_s,
        },
        "receiver": {
            "listens_for": traits_of(scenario).signalling,
            "guard_bins": scenario.waveform.guard_bins,
            "doppler_search_mps": protocol.doppler_search_mps,
            "clock_search_ppm": Search.of(scenario).clock_ppm,
        },
        "discovery": _discovery(scenario, tables),
        "bs": _end(array.bs, hardware.bs_phase_bits, chains=chains, stored_codewords=stored),
        "tag": _end(array.tag, hardware.tag_phase_bits, states=hardware.tag_states),
        "tags": [entry for single in singles for entry in _waveforms(single)],
        "tables": tables,
    }


def _end(panel: Panel, bits: int | None, **more: object) -> _Entry:
    shape = {"rows": panel.rows, "columns": panel.columns, "spacing_wavelengths": panel.spacing}
    return shape | {"phase_bits": bits} | more


def _discovery(scenario: Scenario, tables: Mapping[str, _Entry]) -> _Entry | None:
    """The tables, orders and thresholds of the search, as the air plays them for one frame."""
    settings, protocol = scenario.protocol, protocol_of(scenario)
    attempts = Attempts(make_medium(scenario, protocol, Streams.of(0), 1), np.zeros(1))
    attempts.schedule.log = []
    protocol.discover(Air(attempts))
    if (search := attempts.schedule.search) is None:
        return None

    def name_of(end: End, use: str) -> str | None:
        wanted = _table(scenario, codebook_and_indices(end)[0], use)
        return next((name for name, table in tables.items() if table == wanted), None)

    measured = (x for x in attempts.schedule.log if isinstance(x, Measured))
    frame = next(x.windows for x in measured if x.phase == "discovery")
    test, beams, polls = search.test, search.test.beams, search.orders is None
    scan = "cycle" if polls or settings.illumination == "scan" else "random"
    hops = "fixed" if polls else settings.tag_hopping
    return {
        "detector": "tag" if polls else "bs",
        "scan": {"table": name_of(frame.bs, "bs"), "order": scan},
        "hops": {"table": name_of(frame.tag, "tag"), "order": hops, "frames": settings.hop_frames},
        "p_fa": settings.p_fa,
        "energy_threshold": test.energy if test.energy < math.inf else None,
        "beam_threshold": test.peak if beams else None,
        "receive_beams": beams and {"u": beams.horizontal.tolist(), "v": beams.vertical.tolist()},
    }


def _waveforms(scenario: Scenario) -> list[_Entry]:
    """The tone and one period of the chips of each waveform that one tag may be given."""
    signalling, period = traits_of(scenario).signalling, scenario.waveform.period
    if signalling not in MODULATED:
        return []
    tags, entries = tag_signatures(scenario, signalling), []
    for nominal, sent in zip(tags.nominal, tags.sent, strict=True):
        cycles = round(float(np.angle(nominal[1])) / (2 * math.pi) * period)
        tone = {"bin": cycles, "hz": cycles * scenario.protocol.sample_rate_hz / period}
        chips = _phases(sent, scenario.hardware.tag_states)
        entries.append({"tone": tone if tags.are_tones else None, "waveform": chips})
    return entries


def _table(scenario: Scenario, beams: Beams, use: str) -> _Entry:
    """One codebook as it is sent. An amplitude of 1 is an element's even share."""
    hardware, chains = scenario.hardware, Chains.of(scenario)
    if use == "bs" and hardware.per_element_power:
        beams = within_element_power(beams)
    bits = hardware.tag_phase_bits if use == "tag" else hardware.bs_phase_bits
    sharing = {"tag": 1, "bs": chains.array.elements, "receive": math.prod(chains.tile)}
    amplitudes = np.sqrt(power(beams.weights) * sharing[use])
    return {
        "use": use,
        "width": beams.width,
        "grid": beams.grid,
        "u": np.ravel(beams.centres).tolist(),
        "v": [0.0] * len(beams) if beams.verticals is None else np.ravel(beams.verticals).tolist(),
        "mirrored": beams.mirrored,
        **_phases(beams.weights, bits and 2**bits),
        "amplitudes": None if np.allclose(amplitudes, 1) else amplitudes.round(9).tolist(),
    }


def _phases(values: Complex, states: int | None) -> _Entry:
    """The phases as codes from 0 to `states` - 1, or in degrees if they are not all such states."""
    degrees = np.where(values == 0, 0, np.angle(values.astype(complex), deg=True)).round(9) % 360
    steps = degrees * (states or 0) / 360
    if states and np.allclose(steps, steps.round(), rtol=0, atol=1e-2):
        return {"codes": (steps.round().astype(int) % states).tolist()}
    return {"phases_deg": degrees.tolist()}

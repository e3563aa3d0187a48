"""Judges the claims on what is prepared offline: the beams and the tag's waveform."""

import xarray as xr

from pipeline._paper.pages import joined, listed, page_table
from pipeline._paper.panels import WAVEFORM_WORDS
from pipeline._paper.verdicts import (
    ASSUMED,
    Claim,
    Finding,
    Scale,
    as_outcome,
    compared,
    over_cases,
    over_grid,
)

_WIDTH = Scale("Θ")
_PULSES = {"triangle": "the triangle", "sinc": "the sinc", "rrc": "the RRC"}


def beamwidth(data: xr.Dataset) -> Finding:
    beams = data.sel(codebook="spoiled")
    power = 10 ** (beams["bs_gain_db"] / 10)
    inside = power.where(abs(beams["offset"]) <= beams["width"] / 2).sum("offset")
    share = inside / power.sum("offset")
    verdict = over_grid(as_outcome(abs(beams["realised"] / beams["width"] - 1) <= 0.25), _WIDTH)
    by_power = f"At least {float(share.min()):.0%} of the power lies inside every asked width."
    rows = {
        "3 dB width": (beams["realised"], ".2g"),
        "Share of the power inside the asked width": (share, ".0%"),
        "Worst gain in the bin against 2/Θ (dB)": (beams["floor_db"], ".1f"),
    }
    return Finding(
        ASSUMED,
        verdict.adding(by_power),
        page_table(
            ["Asked width Θ", *(f"{width:g}" for width in beams["width"].values)],
            ([name, *(f"{x:{form}}" for x in row.values)] for name, (row, form) in rows.items()),
        ),
    )


def grating_lobe(data: xr.Dataset) -> Finding:
    half, quarter = (data["grating_db"].sel(spacing=spacing) for spacing in (0.5, 0.25))
    both = over_grid(as_outcome((half > -1) & (quarter < -10)), _WIDTH)
    return Finding(
        both,
        both,
        f"Against the peak, the strongest far lobe is at {round(float(half.min()))} dB at λ/2, "
        f"and at most {float(quarter.max()):.0f} dB at λ/4.",
    )


def worst_offset(data: xr.Dataset) -> Finding:
    worst = data["energy"].min("offset")
    ours = worst.sel(waveform="optimal", drop=True)
    rivals = worst.drop_sel(waveform="optimal").max("waveform")
    held = as_outcome((ours >= 0.95) & (ours > rivals))
    pulses = data["pulse"].values
    paper, simulated = (
        over_cases({f"{_PULSES[p]} pulse": held.sel(taps=taps, pulse=p) for p in pulses})
        for taps in ("two_tap", "exact")
    )
    others = listed(rivals.sel(taps="exact"), ".2f")
    return Finding(
        paper,
        simulated,
        f"At its worst offset it keeps at least {float(ours.min()):.2f} of the nominal energy. "
        f"With all taps, the best other waveform keeps {others} under those pulses.",
    )


def detection(data: xr.Dataset) -> Finding:
    ours, others = data.sel(waveform="optimal", drop=True), data.drop_sel(waveform="optimal")
    held = compared(ours, others, "p_d").min("waveform")
    peaks = data["p_d"].sel(source="sampled").max("tag_width")
    chances = [
        f"{float(peaks.sel(waveform=w)):.3f} for {WAVEFORM_WORDS[w]}"
        for w in peaks["waveform"].values
    ]
    return Finding(
        over_grid(held.sel(source="theory"), Scale("Θd")),
        over_grid(held.sel(source="sampled"), Scale("Θd")),
        f"Simulated, each at its best width, one frame finds the tag with probability "
        f"{joined(chances)}.",
    )


OFFLINE_CLAIMS = (
    Claim(
        "beamwidth",
        "The asked beamwidth is realised",
        "Section IV-A",
        "Holds where the 3 dB width is within 25% of the asked one.",
        beamwidth,
        ("patterns",),
        "The paper calls its width formula approximate, and does not define the width by 3 dB. "
        "The formula measures a chirp's spread of frequencies, so the power's share is the kinder "
        "reading. Both lemmas, though, use the gain 2/Θ across the whole bin.",
    ),
    Claim(
        "grating_lobe",
        "λ/4 removes the grating lobe",
        "Remark 2",
        "Holds where a far lobe that is within 1 dB of the peak at λ/2 is 10 dB down at λ/4.",
        grating_lobe,
        ("patterns",),
        "The round trip doubles the phase across the tag. The elements are ideal and uncoupled.",
    ),
    Claim(
        "waveform_offset",
        "The waveform keeps its energy at any timing offset",
        "Section IV-B",
        "Holds for a pulse if, at its worst offset, the waveform keeps 95% of the nominal energy "
        "and more than any other keeps at its own worst.",
        worst_offset,
        ("tag_energy",),
        "The proposed waveform is a slow tone, so a delay only turns its phase. The paper assumes "
        "two taps, and the simulation has the whole pulse.",
    ),
    Claim(
        "waveform_detection",
        "The waveform detects best",
        "Section VI-B",
        "Holds at a tag width if the waveform finds the tag clearly more often than every other.",
        detection,
        ("discovery_waveform",),
        "It loses no energy to the offset. Simulated, a random sequence also pays for the search "
        "over its delay, which a tone does not need. The pulse is the triangle, and the other "
        "waveforms are our reading of one line each.",
    ),
)

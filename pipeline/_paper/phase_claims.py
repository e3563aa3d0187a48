"""Judges the claims on single phases: discovery, and the outage of the BS sweep."""

import xarray as xr

from pipeline._config import flatten
from pipeline._paper.pages import joined, listed, page_table
from pipeline._paper.verdicts import (
    ASSUMED,
    FAILS,
    HOLDS,
    KAPPA_SCALE,
    SNR_SCALE,
    Claim,
    Finding,
    Verdict,
    as_outcome,
    compared,
    crossover,
    over_cases,
    over_grid,
    overall_word,
    spans,
)
from pipeline._results import config_of

_MODELS = ("theory", "geometric")


def clutter(data: xr.Dataset) -> Finding:
    first, config = data.isel(case=0), config_of(data)
    case = flatten(config["study"]["cases"][first["case"].item()])
    scr_db = case.get("clutter.scr_db", config["clutter"]["scr_db"])
    raw, tagged = float(first["raw_right"]), float(first["tagged_right"])
    return Finding(
        ASSUMED,
        over_cases(
            {f"static clutter at an SCR of {scr_db:g} dB": as_outcome(raw < 0.2 < 0.8 < tagged)}
        ),
        f"At high SNR the spectrum peaks on the tag in {raw:.0%} of raw frames, and in "
        f"{tagged:.0%} after the tag's filter.",
    )


def false_peaks(data: xr.Dataset) -> Finding:
    held = compared(data.isel(tag_width=-1), data.isel(tag_width=0), "p_out")
    outage = data["p_out"].sel(model="geometric")
    table = page_table(
        ["Tag width", *(f"κ = {kappa:g} dB" for kappa in data["kappa_db"].values)],
        (
            [f"{width:g}", *(f"{x:.3f}" for x in outage.sel(tag_width=width).values)]
            for width in data["tag_width"].values[[0, -1]]
        ),
    )
    paper, simulated = (over_grid(held.sel(model=model), KAPPA_SCALE) for model in _MODELS)
    snr_db = config_of(data)["link"]["snr_db"]
    return Finding(
        paper, simulated, f"The simulated outage, at an SNR of {snr_db:g} dB:\n\n{table}"
    )


def discovery(data: xr.Dataset) -> Finding:
    place = data["p_d"].argmax("tag_width")
    best, ends = data.isel(tag_width=place), data.isel(tag_width=[0, -1]).rename(tag_width="end")
    inner = (place > 0) & (place < data.sizes["tag_width"] - 1)
    held = compared(best, ends, "p_d").min("end").where(inner, FAILS)
    paper, simulated = (over_grid(held.sel(model=model), SNR_SCALE) for model in _MODELS)
    formula, found = (listed(best["tag_width"].sel(model=model), ".3g") for model in _MODELS)
    return Finding(
        paper,
        simulated,
        f"At SNRs of {listed(data['snr_db'], 'g')} dB the best width is {formula} by the formula, "
        f"and {found} simulated.",
    )


def _verdict_word_below_0_db(held: xr.DataArray) -> str:
    """Return the verdict's word for the outcomes at κ < 0 dB, where scattering dominates."""
    return overall_word(held.sel(kappa_db=held["kappa_db"] < 0).values.flat)


def _worse_range_cell(first: xr.Dataset, second: xr.Dataset) -> str:
    """Say, for a table, at which κ `first` has clearly more outage, and where the two cross."""
    held = spans(compared(first, second, "p_out"), KAPPA_SCALE).get(HOLDS, ["nowhere"])
    at = crossover(first, second, "p_out")
    return joined(held) + ("" if at is None else f"; crossover {at:.1f} dB")


def _large_and_small(data: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    return data.sel(bs_elements=64, drop=True), data.sel(bs_elements=8, drop=True)


def array_size(data: xr.Dataset, by_paths: xr.Dataset) -> Finding:
    large, small = _large_and_small(data)
    held = compared(large, small, "p_out")
    paper, simulated = (
        over_grid(one, KAPPA_SCALE)._replace(word=_verdict_word_below_0_db(one))
        for one in (held.sel(model=model) for model in _MODELS)
    )
    at = crossover(large.sel(model="geometric"), small.sel(model="geometric"), "p_out")
    if at is not None:
        simulated = simulated.adding(_crossover_sentence(at, data, by_paths))
    drawn = by_paths.sel(model="geometric")
    rows = (
        [str(paths), _worse_range_cell(*_large_and_small(drawn.sel(paths=paths)))]
        for paths in drawn["paths"].values
    )
    table = page_table(["Scattered paths", "Simulated, the larger array is worse for"], rows)
    evidence = (
        f"[Figure 10a](figures.md#figure-10a-outage-by-array-size) has the outages.\n\n{table}"
    )
    return Finding(paper, simulated, evidence, {"crossover_kappa_db": at})


def _crossover_sentence(at_db: float, data: xr.Dataset, by_paths: xr.Dataset) -> str:
    """Return a sentence on `at_db`, the κ at which 64 and 8 antennas have the same outage.

    It gives the number of scattered paths, and the crossover at the fewest paths in `by_paths`.
    """
    paths = config_of(data)["channel"]["paths"]
    sentence = f"The crossover is at {at_db:.1f} dB with {paths} scattered paths"
    if (fewest := int(by_paths["paths"].min())) != paths:
        drawn = by_paths.sel(model="geometric", paths=fewest)
        other_db = crossover(*_large_and_small(drawn), "p_out")
        if other_db is not None:
            sentence += f", and at about {other_db:.0f} dB with {fewest}"
    return f"{sentence}."


def broadening(data: xr.Dataset) -> Finding:
    narrow, broad = data.sel(bs_sweep="narrow", drop=True), data.drop_sel(bs_sweep="narrow")
    held, ways = compared(narrow, broad, "p_out"), broad["bs_sweep"].values
    paper, simulated = (
        Verdict(
            _verdict_word_below_0_db(one),
            " ".join(f"With {way}: {_region_clause(one.sel(bs_sweep=way))}" for way in ways),
        )
        for one in (held.sel(model=model) for model in _MODELS)
    )
    narrow, broad = (part.sel(model="geometric") for part in (narrow, broad))
    pairs = {
        (snr_db, way): (narrow.sel(snr_db=snr_db), broad.sel(snr_db=snr_db, bs_sweep=way))
        for snr_db in data["snr_db"].values
        for way in ways
    }
    table = page_table(
        ["SNR (dB)", *(f"With {way}" for way in ways)],
        (
            [f"{s:g}", *(_worse_range_cell(*pairs[s, way]) for way in ways)]
            for s in data["snr_db"].values
        ),
    )
    highest = data["snr_db"].values.max()
    return Finding(
        paper,
        simulated,
        f"Simulated, the broad beams have less outage for:\n\n{table}",
        {"crossover_kappa_db_at_high_snr": crossover(*pairs[highest, ways[0]], "p_out")},
    )


def _region_clause(held: xr.DataArray) -> str:
    """Say for which κ or SNR a claim always holds, and within which ranges it fails."""
    if (held == HOLDS).all():
        return "holds throughout."
    strips = [
        f"at every {across.symbol} for {span}"
        for dim, across, along in (
            ("snr_db", SNR_SCALE, KAPPA_SCALE),
            ("kappa_db", KAPPA_SCALE, SNR_SCALE),
        )
        for span in spans(held.min(dim), along).get(HOLDS, [])
    ]
    holds = joined(strips) or f"at {int((held == HOLDS).sum())} of {held.size} points"
    failed = held.where(held == FAILS, drop=True)
    if not failed.size:
        return f"holds {holds}, and never clearly fails."
    box = KAPPA_SCALE.span(failed["kappa_db"].values), SNR_SCALE.span(failed["snr_db"].values)
    share = f"{int(failed.count())} of {held.size} points"
    return f"holds {holds}; fails at {share}, within {joined(box)}."


PHASE_CLAIMS = (
    Claim(
        "clutter",
        "The tag shows through clutter",
        "Section VI-A",
        "Holds if the tag's filter takes the share of right peaks from under 20% to over 80%.",
        clutter,
        ("spectra",),
        "Static clutter is a copy of the downlink, and the receiver projects it off. The receiver "
        "has no limit to its dynamic range here.",
    ),
    Claim(
        "false_peaks",
        "The retro-directional beam suppresses false peaks",
        "Abstract, and Section VI-A",
        "Holds for a κ if the BS sweep has clearly less outage under the tag's narrowest beam "
        "than under one as wide as the sector.",
        false_peaks,
        ("false_peaks",),
        "This is the paper's central claim. The beam favours the line of sight over the paths "
        "that reach the tag from elsewhere. The tag faces the BS, as Lemma 2 assumes.",
    ),
    Claim(
        "discovery",
        "Discovery peaks at a middle width",
        "Section VI-B",
        "Holds where the best width is clearly better than both the narrowest and the widest, and "
        "fails where one of those is best.",
        discovery,
        ("discovery_resource",),
        "A wide beam faces the BS more often, and a narrow one returns more. On a weak link the "
        "peak moves to the narrowest beam that the tag can form. Lemma 1 leaves out side lobes, "
        "scattered paths and the line of sight's share of the power.",
    ),
    Claim(
        "array_size",
        "Larger arrays raise the outage where scattering dominates",
        "Abstract, and Section VI-B",
        "Holds for a κ if 64 antennas have clearly more outage than 8. The verdict's word is for "
        "κ below 0 dB, where the paper makes the claim.",
        array_size,
        ("outage_array", "outage_paths"),
        "Where a scattered path often outshines the line of sight, more beams are more ways to be "
        "wrong, as the paper says. Where it seldom does, narrower beams part the line of sight "
        "from its neighbours, and that wins. Lemma 2 has only the first effect: it gives every "
        "wrong beam an independent false peak with the full array gain on all the scattered "
        "power, while P paths light about P beams with a P-th each. The SNR per sample is held, "
        "which leaves out the gain of a larger receive array.",
    ),
    Claim(
        "broadening",
        "Broader beams lower the outage where scattering dominates",
        "Section VI-B",
        "Holds where beams of width 0.25 have clearly less outage than the narrowest. The "
        "verdict's word is for κ below 0 dB.",
        broadening,
        ("broadening",),
        "Fewer bins are fewer ways to be wrong, which decides under strong scattering, or in "
        "noise. Otherwise a broad beam loses, as the paper too allows: its gain ripples and spills "
        "over its bin, where Lemma 2 takes it as flat, and it gathers more scattered paths. "
        "Lemma 2 keeps the dwell, while Section VI-A lets broad beams dwell longer, so both are "
        "tested. A broad bin is an easier target, and gives a weaker link.",
    ),
)

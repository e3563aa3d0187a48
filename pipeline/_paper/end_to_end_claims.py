"""Judges the claims on the whole protocol: its formula, its design law and its feasible region."""

import numpy as np
import xarray as xr

from bsm_core._for_pipeline import PROTOCOLS
from pipeline._paper.pages import joined, page_table
from pipeline._paper.panels import p_req_of
from pipeline._paper.success_figures import (
    READING_WORDS,
    SCHEME_WORDS,
    best_over_widths,
    repeats_along_clutter,
)
from pipeline._paper.verdicts import (
    HOLDS,
    KAPPA_SCALE,
    Claim,
    Finding,
    Verdict,
    as_outcome,
    over_cases,
    over_grid,
    overall_word,
    spans,
)
from pipeline._results import config_of

_TOLERANCE = 0.03
TAG_WORDS = {"geometric": READING_WORDS["hopping"], "facing": READING_WORDS["facing"]}
_GOOD_DB = 3
_NOT_RIVALS = ("theory", "theory_narrow", "statistical", "blind", "facing", "facing_narrow")

Maps = dict[str, xr.Dataset]
"""By scheme, its cells over clutter and κ."""


def _closest_simulation(data: xr.Dataset) -> str:
    """Return the `model` label nearest to what the paper assumes: "facing", or else "geometric"."""
    return "facing" if "facing" in data["model"] else "geometric"


def at_kappa(data: xr.Dataset) -> str:
    return KAPPA_SCALE.span([config_of(data)["channel"]["kappa_db"]])


def _within_tolerance(data: xr.Dataset) -> xr.DataArray:
    """Return the outcome at each pair of widths: whether the formula is near the simulation."""
    success = data["p_e2e"]
    gap = success.sel(model=_closest_simulation(data)) - success.sel(model="theory", drop=True)
    return xr.DataArray(as_outcome(abs(gap) <= _TOLERANCE))


def proposition_on_grid(data: xr.Dataset) -> Finding:
    formula = data["p_e2e"].sel(model="theory", drop=True)
    inside = (data["p_e2e_low"] <= formula) & (formula <= data["p_e2e_high"])
    share, gap = float(inside.sel(model="statistical").mean()), data["p_e2e"] - formula
    close = _within_tolerance(data)
    simulated = Verdict(
        overall_word(close.values.flat),
        f"At {at_kappa(data)} it holds for {int((close == HOLDS).sum())} of {close.size} pairs of "
        "widths, and fails for the others.",
    )
    errors = [
        f"{gap.sel(model=m).values.min():+.2f} to {gap.sel(model=m).values.max():+.2f} "
        f"if the tag {words}"
        for m, words in TAG_WORDS.items()
        if m in data["model"]
    ]
    return Finding(
        over_cases({f"the grid of widths at {at_kappa(data)}": as_outcome(share >= 0.9)}),
        simulated,
        f"With the appendices' random variables, the formula is inside the interval at {share:.0%} "
        f"of {formula.size} points. The simulated success less the formula's runs from "
        f"{', and from '.join(errors)}.",
    )


def proposition(data: xr.Dataset, readings: xr.Dataset) -> Finding:
    found = proposition_on_grid(data)
    miss = abs(readings["delivered"].sel(reading="facing") - readings["promised"])
    along = as_outcome(miss <= _TOLERANCE)
    simulated = Verdict(
        overall_word([*along.values, *_within_tolerance(data).values.flat]),
        f"At the law's widths: {over_grid(along, KAPPA_SCALE).where} {found.simulated.where}",
    )
    return found._replace(simulated=simulated)


def bounds(data: xr.Dataset) -> Finding:
    reciprocals = (
        np.interp(data["bs_width"], data["bound_bs_width"], 1 / data[name])
        for name in ("lower_bound", "upper_bound")
    )
    lower, upper = (1 / xr.DataArray(values, dims="bs_width") for values in reciprocals)
    between = (lower <= data["tag_width"]) & (data["tag_width"] <= upper)
    verdicts, counts = [], []
    for model in "theory", _closest_simulation(data):
        feasible = data["p_e2e_high"].sel(model=model) >= p_req_of(data)
        kept, total = int((feasible & between).sum()), int(feasible.sum())
        parts = (
            {"a sufficient condition": as_outcome(kept == between.sum())} if between.any() else {}
        )
        parts |= {"a necessary one": as_outcome(kept == total)} if total else {}
        verdict = over_cases(parts, "as")
        verdicts.append(verdict._replace(where=f"At {at_kappa(data)}: {verdict.where}"))
        counts.append(f"{kept} of them and {total - kept} others")
    best = float(data["p_e2e"].sel(model=model).max())
    return Finding(
        verdicts[0],
        verdicts[1],
        f"{int(between.sum())} points of the grid lie between the bounds. By the formula, "
        f"{counts[0]} are feasible. Simulated with a tag that {TAG_WORDS[model]}, "
        f"{counts[1]} are, and the best success is {best:.3f}.",
    )


def requirement(readings: xr.Dataset) -> Finding:
    p_req = p_req_of(readings)
    aligns = readings["bs_width"] < config_of(readings)["array"]["sector"]
    designs = readings.sel(kappa_db=(readings["promised"] >= p_req) & aligns)
    facing = designs.sel(reading="facing")
    met_at = 1 * (facing["delivered_low"] >= p_req) - 1 * (facing["delivered_high"] < p_req)
    simulated = over_grid(met_at, KAPPA_SCALE)
    if near := spans(as_outcome(facing["delivered"] >= p_req - _TOLERANCE), KAPPA_SCALE).get(HOLDS):
        worst = p_req - float(facing["delivered"].min())
        simulated = simulated.adding(
            f"With a tag that faces the BS it is within {_TOLERANCE} for {joined(near)}, and never "
            f"more than {max(worst, 0):.2f} short."
        )
    numbers = {}
    if 0 in readings["kappa_db"]:
        at_zero = readings.sel(kappa_db=0)
        numbers = {"promised_at_0_db": float(at_zero["promised"])} | {
            f"{name}_at_0_db": float(at_zero["delivered"].sel(reading=name))
            for name in READING_WORDS
        }
    return Finding(
        over_grid(as_outcome(designs["promised"] >= p_req), KAPPA_SCALE),
        simulated,
        f"For a required success of {p_req:g}:\n\n{_promised_and_delivered_table(readings)}",
        numbers,
    )


def _promised_and_delivered_table(readings: xr.Dataset) -> str:

    def row(one: xr.Dataset) -> list[str]:
        chances = [one["promised"], *one["delivered"].sel(reading=list(READING_WORDS))]
        return [f"{float(one['kappa_db']):g}", *(f"{float(x):.3f}" for x in chances)]

    return page_table(
        ["κ (dB)", "Promised", *(f"The tag {words}" for words in READING_WORDS.values())],
        (row(readings.sel(kappa_db=kappa)) for kappa in readings["kappa_db"].values),
    )


def largest_region(ablations: xr.Dataset, baselines: xr.Dataset, widths: xr.Dataset) -> Finding:
    best = [best_over_widths(data) for data in (ablations, baselines)]
    maps = {s: one.sel(scheme=s, drop=True) for one in best for s in one["scheme"].values}
    pairs = {rival: "blind" for rival in maps if rival not in _NOT_RIVALS}
    pairs |= {"facing_narrow": "facing"} if "facing" in maps else {}
    simulated = _verdict_against(maps, pairs)
    if "facing" in maps:
        polling = [rival for rival in pairs if rival in PROTOCOLS and PROTOCOLS[rival].polls]
        for rival in polling:  # it uses no broad codeword, so facing would not help it
            if _lead_sign(maps, "facing", rival) > 0 >= _lead_sign(maps, "blind", rival):
                simulated = simulated.adding(f"With a facing tag it holds against `{rival}` too.")
    needs_broad, shorter = _shorter_sweep_sentences(widths)
    size = maps["blind"].sizes
    cluttered = [f"`{scheme}`" for scheme in maps if not repeats_along_clutter(maps[scheme])]
    return Finding(
        _verdict_against(maps, {"theory_narrow": "theory"}),
        simulated.adding(needs_broad),
        f"The mean coherence time is {_coherence_words(ablations)}. A map has {size['scr_db']} "
        f"rows of clutter and {size['kappa_db']} columns of κ. Clutter changes the maps of "
        f"{joined(cluttered) or 'no scheme'}; in the others a column is one result.\n\n"
        f"{_feasible_cells_table(maps, pairs)}\n\n{shorter}",
    )


def _good_cell_count(maps: Maps, scheme: str, other: str) -> int:
    """Count the cells where `scheme` is feasible, and at most `_GOOD_DB` weaker than `other`."""
    own, theirs = maps[scheme]["feasible_snr_db"], maps[other]["feasible_snr_db"].fillna(-np.inf)
    return int((own >= theirs - _GOOD_DB).sum())


def _lead_sign(maps: Maps, ours: str, rival: str) -> int:
    """Return 1 if `ours` has a higher `_good_cell_count` than `rival`, -1 if lower, and else 0."""
    return int(np.sign(_good_cell_count(maps, ours, rival) - _good_cell_count(maps, rival, ours)))


def _verdict_against(maps: Maps, pairs: dict[str, str]) -> Verdict:
    """Return the verdict over `pairs` of {rival: our scheme}. A tie is named, and is no lead."""
    leads = {f"`{rival}`": _lead_sign(maps, ours, rival) for rival, ours in pairs.items()}
    decided = over_cases({rival: lead for rival, lead in leads.items() if lead}, "against")
    verdict = Verdict(overall_word(as_outcome(lead > 0) for lead in leads.values()), decided.where)
    ties = [rival for rival, lead in leads.items() if not lead]
    return verdict.adding(f"Ties with {joined(ties)}.") if ties else verdict


def _feasible_cells_table(maps: Maps, pairs: dict[str, str]) -> str:
    """Tabulate each scheme's feasible cells, how far they reach, and a rival's good cells."""

    def row(scheme: str) -> list[str]:
        met = (
            maps[scheme]["feasible_snr_db"]
            .dropna("kappa_db", how="all")
            .dropna("scr_db", how="all")
        )
        least = (f"{met[dim].values.min():g}" if met.size else "" for dim in ("kappa_db", "scr_db"))
        good = ""
        if ours := pairs.get(scheme):
            good = f"{_good_cell_count(maps, scheme, ours)}; "
            good += f"`{ours}` {_good_cell_count(maps, ours, scheme)}"
        name = f"{SCHEME_WORDS.get(scheme, scheme)} (`{scheme}`)"
        return [name, str(int(met.count())), *least, good]

    head = ["Scheme", "Feasible cells", "Least κ (dB)", "Least SCR (dB)", "Good cells"]
    return page_table(head, map(row, sorted(maps, key=[*SCHEME_WORDS, *maps].index)))


def _coherence_words(data: xr.Dataset) -> str:
    return f"{1e3 * config_of(data)['protocol']['mean_coherence_s']:g} ms"


def _shorter_sweep_sentences(widths: xr.Dataset) -> tuple[str, str]:
    """Return what broad BS beams gain by their shorter sweep: a verdict's sentence, and evidence.

    The sentence is empty unless only broad beams meet the requirement on this grid of widths.
    """
    model, p_req = _closest_simulation(widths), p_req_of(widths)
    best = widths[["p_e2e", "p_e2e_low", "p_e2e_high"]].sel(model=model).max("tag_width")
    narrow, success = best.sel(bs_width=best["bs_width"].min()), best["p_e2e"]
    case = (
        f"{at_kappa(widths)} and a coherence time of {_coherence_words(widths)}, with a tag that "
        f"{TAG_WORDS[model]}"
    )
    only_broad = bool(narrow["p_e2e_high"] < p_req <= best["p_e2e_low"].max())
    return (
        f"At {case}, it holds against fixed narrow beams." if only_broad else "",
        f"Broad BS beams also shorten the sweep. At {case}, the narrowest reach "
        f"{float(narrow['p_e2e']):.3f}. The best of a finer grid of widths, "
        f"{float(success.idxmax()):.3g}, reaches {float(success.max()):.3f}, and {p_req:g} is "
        "required.",
    )


END_TO_END_CLAIMS = (
    Claim(
        "proposition",
        "Proposition 1 gives the success probability",
        "Section V-C",
        "Under its assumptions, holds if the formula is inside the 95% interval at 90% of the "
        "grid's points. Simulated, holds where it is within 0.03, with a tag that faces the BS.",
        proposition,
        ("feasible_region", "readings"),
        "The proposition follows from the two lemmas, and so inherits their assumptions. They err "
        "both ways: Lemma 2 overrates the false peaks under a wide tag beam, and knows no errors "
        "at the edge of a bin.",
    ),
    Claim(
        "bounds",
        "The bounds bracket the feasible region",
        "Sections V-D and VI-C",
        "Two parts: the grid's points between the bounds are feasible, and no others are. The "
        "second is left out where no point is feasible.",
        bounds,
        ("feasible_region",),
        "The bounds are asymptotic, and rest on Proposition 1. Each is necessary for its own share "
        "of the requirement. The paper does not give the shares, so these are the best ones, and "
        "one split for all widths marks an inner region.",
    ),
    Claim(
        "requirement",
        "The design meets its requirement",
        "Section V-D",
        "Holds for a κ if the law's widths clearly reach the requirement, with a tag that faces "
        "the BS. A κ for which the law finds no design, or a single BS beam, is left out.",
        requirement,
        ("readings",),
        "Lemma 2 takes the tag's broad beam to face the BS, but the paper gives the tag no way to "
        "do so. The first reading grants it (`protocol.tag_hopping=facing`). The second is our "
        "default: the tag tries a random codeword each frame, and may be found through a side "
        "lobe or a reflection. In the third it never changes its codeword. Only the gap from the "
        "promise to the first measures the law. Much of it is the ripple of broad BS beams, which "
        "`codebook=flat_top` reduces.",
    ),
    Claim(
        "largest_region",
        "The scheme has the largest high-quality feasible region",
        "Section VI-C",
        "Holds against a rival that has fewer good cells. A cell is good if the scheme meets the "
        "requirement there, at a locked SNR no more than 3 dB under the other's.",
        largest_region,
        ("ablations", "baselines", "feasible_region"),
        "A lead over fixed narrow beams needs a κ at which broader beams lower the outage and the "
        "requirement can still be met, or a coherence time that the narrow sweep strains. "
        "The rivals are our reading of one line each. The "
        "unmodulated ones have no clutter map here; one that removes 20 dB moves their regions "
        "down by as much.",
    ),
)

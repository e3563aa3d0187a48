"""Writes the page that compares the protocols, and its metrics."""

import math
from typing import Any

import xarray as xr

from bsm_core import InputError
from bsm_core._for_pipeline import PROTOCOLS
from pipeline._config import KEYS, flatten
from pipeline._paper.pages import joined, listed, page_table, paragraph
from pipeline._paper.ranking import (
    WITH_MAP,
    Ranking,
    condition_curves,
    rank,
    reference_conditions,
)
from pipeline._results import config_of

_OURS = "guided"
_RIVALS = ("blind", "aoa_sweep")
"""The schemes over which the page gives our lead: the paper's, and the best with the same tag."""
_TAG_SWITCH = "hardware.tag_switch_s"
_TOO_WEAK = 0.5
"""A protocol that loses this much success to the required SNR gets a sentence."""
_SHARED_HARDWARE = (
    "Unless a condition says otherwise, the BS is the paper's: it has a receiver on every antenna, "
    "and can put all its power through one element. See [what fewer chains cost]"
    "(figures.md#receive-chains), and [what is free](protocols.md#what-every-protocol-gets-free)."
)
_CRITERIA = {
    "p_link": "Success is `p_link`: the lock is in time, and its true SNR reaches the required "
    "one{margin}.",
    "p_e2e": "Success is `p_e2e`: the lock is in time, and on the right BS beam. This sweep has no "
    "required SNR, so a lock counts even if it is too weak to use.",
}


def comparison_page(data: xr.Dataset) -> str:
    """Return the page, as Markdown, for a result that `rank` takes. Refuse any other."""
    ranking = _checked_ranking(data)
    experiment, how_chosen = "tuned_comparison", _tuning_paragraph
    if ranking.fixed_timing is None:
        experiment, how_chosen = "comparison", _width_sweep_paragraph
    parts = [
        "# The protocols compared",
        f"`bsm compare` computes this page from `bsm run experiment={experiment}`.\n"
        "[Protocols](protocols.md) describes each protocol.",
        paragraph(_measure_paragraph(data, ranking)),
        paragraph(how_chosen(data, ranking)),
        *_ranking_section(data, ranking),
        f"![Every protocol's success in every condition](figures/{experiment}.png)",
        *_lead_section(ranking),
        *_losses_section(ranking),
        *_clutter_map_section(data, ranking),
        *_needs_section(ranking),
    ]
    return "\n\n".join(parts) + "\n"


def comparison_metrics(data: xr.Dataset) -> dict[str, Any]:
    """Return each scheme's mean success, and in how many conditions `guided` is clearly beaten."""
    ranking = _checked_ranking(data)
    means = ranking.means()
    beaten = sum(ranking.clearly_above(name, _OURS) for name in means)
    return {
        f"mean_{ranking.criterion}": {name: round(x, 3) for name, x in means.items()},
        f"conditions_where_{_OURS}_loses": int(xr.DataArray(beaten).astype(bool).sum()),
    }


def _checked_ranking(data: xr.Dataset) -> Ranking:
    ranking = rank(data)
    if _OURS not in ranking.best["scheme"]:
        raise InputError(
            f"Got a sweep without protocol={_OURS}, which the others are compared with."
        )
    if data["failed"].any():
        raise InputError("Got a sweep with failed points. Run it again first.")
    if not ranking.common_conditions:
        raise InputError("Got a sweep with no condition in which every scheme runs.")
    return ranking


def _number_cell(value: Any, form: str = ".2f") -> str:
    return "-" if math.isnan(value) else f"{float(value):{form}}"


def _shown_conditions(data: xr.Dataset, ranking: Ranking) -> list[str]:
    """Return the conditions that get a column: the reference first, then the hardest ones.

    In a tuned comparison, those are the other switching times, the hardest of the rest, and any
    that a scheme refuses. In a sweep of the tag width, they are the hardest for each key that
    varies, and the other channels' references.
    """
    mean = ranking.success.mean("scheme")
    if ranking.fixed_timing is not None:
        conditions, common = list(mean["condition"].values), ranking.common_conditions
        cases = config_of(data)["sweep"]["condition"]
        switching = [c for c in conditions if _TAG_SWITCH in flatten(cases.get(c, {}))]
        rest = [c for c in common if c not in switching] or common
        hardest = str(mean.sel(condition=rest).idxmin().item())
        refused = [c for c in conditions if c not in common]
        return list(dict.fromkeys([common[0], *switching, hardest, *refused]))
    curves = condition_curves(data)
    references = reference_conditions(curves)
    lowest = [
        str(mean.sel(condition=list(cases)).idxmin().item())
        for (channel, _), cases in curves.items()
        if channel == next(iter(references), channel)
    ]
    cases = list(references.values())
    return list(dict.fromkeys([*cases[:1], *lowest, *cases[1:]]))


def _settings_cell(one: xr.Dataset) -> str:
    scales = {"tag_width": 1, "frame_s": 1e6, "dwell_s": 1e6}
    cell = "/".join(
        _number_cell(scale * one[name], "g") for name, scale in scales.items() if name in one
    )
    orders = [str(one[name].item()) for name in ("illumination", "tag_hopping") if name in one]
    if (frames := float(one.get("hop_frames", 1))) > 1:
        orders[-1] += f" every {frames:g}"
    return ", ".join([cell, *(order for order in orders if order != "-")])


def _ranking_section(data: xr.Dataset, ranking: Ranking) -> list[str]:
    shown, means = _shown_conditions(data, ranking), ranking.means()
    first, common = ranking.best.sel(condition=shown[0]), ranking.common_conditions
    names = [name for name in means if name + WITH_MAP not in means]  # else only with its map
    rows = []
    if ranking.ceiling is not None:
        values = ranking.ceiling.sel(condition=common).mean(), *ranking.ceiling.sel(condition=shown)
        rows.append(["The ceiling", *map(_number_cell, values), "", ""])
    for name in names:
        values = means[name], *ranking.success.sel(scheme=name, condition=shown)
        one = first.sel(scheme=name)
        time_ms = _number_cell(1e3 * one["time_to_lock_s"], ".1f")
        rows.append([_scheme_words(name), *map(_number_cell, values), time_ms, _settings_cell(one)])
    settings = "Tag width" if ranking.fixed_timing is None else "Tag width/frame/dwell (µs)"
    if "illumination" in first:
        settings += ", downlink, hops"
    notes = [
        f"The mean is over the {len(common)} conditions in which all run, and depends on our "
        f"choice of them. The last two columns are for {shown[0]}."
    ]
    if ranking.ceiling is not None:
        notes.append(
            "The ceiling is the share of links on which some pair of the lock's codewords reaches "
            "the required SNR. It does not bound a Van Atta tag, which returns every path at once."
        )
    for name in names:
        if (one := first.sel(scheme=name))["p_e2e"] - one[ranking.criterion] > _TOO_WEAK:
            notes.append(f"{_scheme_words(name)} finds the right BS beam, but locks too weakly.")
    head = ["Protocol", "Mean", *shown, "Time to lock (ms)", settings]
    return ["## The ranking", page_table(head, rows), paragraph(" ".join(notes))]


def _lead_section(ranking: Ranking) -> list[str]:
    rivals = [name for name in _RIVALS if name in ranking.best["scheme"]]
    if ranking.fixed_timing is None or not rivals:
        return []
    success = xr.concat([ranking.fixed_timing, ranking.success], "timing")
    leads = success.sel(scheme=_OURS, drop=True) - success.sel(scheme=rivals)

    def change(lead: xr.DataArray) -> str:
        if lead.isnull().any():
            return "-"
        return " → ".join(f"{round(float(x), 2) + 0.0:+.2f}" for x in lead)

    sentences = []
    for rival in rivals:
        lead = leads.sel(scheme=rival).dropna("condition")
        before, after = lead.mean("condition").values
        ahead, behind = ranking.clearly_above(_OURS, rival), ranking.clearly_above(rival, _OURS)
        sentences.append(
            f"Over `{rival}` its mean lead goes from {before:.3f} to {after:.3f}: it is then "
            f"clearly ahead in {int(ahead.sum())} of {lead.sizes['condition']} conditions, and "
            f"behind in {int(behind.sum())}."
        )
    rows = (
        [case, *(change(leads.sel(condition=case, scheme=rival)) for rival in rivals)]
        for case in leads["condition"].values
    )
    return [
        f"## What tuning leaves of `{_OURS}`'s lead",
        paragraph(" ".join(["First only the tag width is tuned, then all the rest.", *sentences])),
        page_table(["Condition", *(f"Over `{rival}`" for rival in rivals)], rows),
    ]


def _losses_section(ranking: Ranking) -> list[str]:
    lines, ours = [], ranking.success.sel(scheme=_OURS, drop=True)
    for name in ranking.means():
        lead = (ranking.success.sel(scheme=name, drop=True) - ours).dropna("condition")
        cases = lead["condition"].values
        ahead = ranking.clearly_above(name, _OURS).sel(condition=cases).values
        if not ahead.any():
            continue
        where = "; ".join(cases[ahead])
        if ahead.sum() > len(cases) / 2:
            where = "all" if ahead.all() else f"all but {'; '.join(cases[~ahead])}"
        lines.append(
            f"- To {_scheme_words(name)}, clearly in {ahead.sum()} of {len(cases)} conditions and "
            f"by up to {float(lead.max()):.3f}: {where}."
        )
    bullets = "\n".join(paragraph(line, "  ") for line in lines)
    return [f"## Where `{_OURS}` loses", bullets or "Nowhere clearly."]


def _clutter_map_section(data: xr.Dataset, ranking: Ranking) -> list[str]:
    means, config = ranking.means(), config_of(data)
    names = [name for name in means if name + WITH_MAP in means]
    if not names:
        return []
    schemes = config.get("study", {}).get("schemes") or config["sweep"]["scheme"]
    removed_db = flatten(schemes[names[0] + WITH_MAP])["clutter.cancellation_db"]
    conditions = config["sweep"]["condition"]
    own_scr = [name for name, case in conditions.items() if "clutter.scr_db" in flatten(case)]
    shown = list(dict.fromkeys([_shown_conditions(data, ranking)[0], *own_scr]))

    def row(name: str) -> list[str]:
        pair = ranking.success.sel(scheme=[name, name + WITH_MAP])
        changes = (" → ".join(map(_number_cell, pair.sel(condition=case))) for case in shown)
        return [_scheme_words(name), *changes]

    return [
        "## With and without a clutter map",
        paragraph(
            "Where the tag does not modulate, clutter enters every measurement of the echo. "
            f"A stored map that removes {removed_db:g} dB of it gives:"
        ),
        page_table(["Protocol", *shown], map(row, names)),
    ]


def _needs_section(ranking: Ranking) -> list[str]:
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(scheme.removesuffix(WITH_MAP) for scheme in ranking.means()):
        if name in PROTOCOLS:
            groups.setdefault(PROTOCOLS[name].needs, []).append(f"`{name}`")
    rows = ([joined(group), needs[0].upper() + needs[1:]] for needs, group in groups.items())
    return [
        "## What each needs",
        paragraph(_SHARED_HARDWARE),
        page_table(["Protocol", "Needs"], rows),
    ]


def _scheme_words(scheme: str) -> str:
    name = f"`{scheme.removesuffix(WITH_MAP)}`"
    return f"{name} with a clutter map" if scheme.endswith(WITH_MAP) else name


def _measure_paragraph(data: xr.Dataset, ranking: Ranking) -> str:
    best, name = ranking.best, ranking.criterion
    half = float((best[f"{name}_high"] - best[f"{name}_low"]).max()) / 2
    clearly = "two do not overlap"
    if ranking.wins is not None:
        clearly = "the interval of the paired difference, on the same channels, excludes 0"
    return (
        f"{_CRITERIA[name].format(margin=_margin_clause(data))} All protocols see the same "
        f"{int(data['trials'].max()):,} channels in each of {best.sizes['condition']} conditions, "
        "which differ from the reference scenario as named. The 95% intervals are at most "
        f'±{half:.3f}, and "clearly" means that {clearly}.'
    )


def _margin_clause(data: xr.Dataset) -> str:
    config = config_of(data)
    shared = {"link.snr_db": KEYS["link.snr_db"].default} | flatten({"link": config["link"]})
    cases = [shared | flatten(case) for case in config["sweep"]["condition"].values()]
    margins = {
        case["link.required_snr_db"] - case["link.snr_db"]
        for case in cases
        if case.get("link.required_snr_db") is not None
    }
    if len(margins) == 1:
        return f", which is {margins.pop():g} dB above `link.snr_db`"
    return ", which varies with the condition"


def _tuning_paragraph(data: xr.Dataset, ranking: Ranking) -> str:
    period_s = data["period_s"]
    periods = ranking.best[["frame_s", "dwell_s"]].to_dataarray().min("variable") / period_s
    at_floor = float((periods < 2).sum() / periods.count())
    tuned = "tag width, frame and dwell"
    if "hop_frames" in ranking.best:
        tuned = "tag width, frame, dwell, downlink, order of hops and frames between hops"
    first = data.isel(condition=0)
    bs_us, tag_us = (1e6 * float(first.get(f"{end}_change_s", 0)) for end in ("bs", "tag"))
    changes = "Beams change at once and at no cost, which favours short ones."
    if bs_us or tag_us:
        changes = (
            f"Unless named, a change of beam takes {bs_us:g} µs at the BS and {tag_us:g} µs at the "
            "tag. [Slower tags](figures.md#the-tags-switching-time) have a figure of their own."
        )
    return (
        f"In each condition, every protocol gets the same search for its {tuned}, on "
        f"{ranking.tuning_trials:,} other channels. It doubles and halves the numbers until no "
        "step helps. No frame or dwell can be shorter than the tag's period "
        f"({1e6 * float(period_s.median()):g} µs unless named), which {at_floor:.0%} of the "
        f"choices reach. {changes}"
    )


def _width_sweep_paragraph(data: xr.Dataset, ranking: Ranking) -> str:
    array, widths = config_of(data)["array"], data["tag_width"].values
    draws = "those same draws, which flatters each a little"
    if ranking.tuning_trials:
        draws = f"{ranking.tuning_trials:,} other channels"
    text = (
        "All have the same frame and dwell. In each condition, a protocol takes the best of the "
        f"tag widths {listed(widths, 'g')}, chosen on {draws}."
    )
    limits = 2 * array.get("tag_rows", 1) / array["tag_elements"], array["sector"]
    ends = zip((widths.min(), widths.max()), limits, strict=True)
    open_ends = [end for end, limit in ends if not math.isclose(end, limit)]
    names = [
        _scheme_words(name)
        for name in ranking.means()
        if ranking.best["tag_width"].sel(scheme=name).isin(open_ends).any() and _uses_width(name)
    ]
    if names:
        text += f" **The grid is too narrow:** {joined(names)} chose its end, and may gain beyond."
    return text


def _uses_width(scheme: str) -> bool:
    traits = PROTOCOLS.get(scheme.removesuffix(WITH_MAP))
    return traits is None or "codebook.tag_width" not in traits.ignores

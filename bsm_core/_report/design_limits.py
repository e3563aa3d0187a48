"""The sections of a design's report that say what limits the link, and what to try."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from bsm_core._numerics import Estimate
from bsm_core._report.false_triggers import TOLERATED
from bsm_core._report.text import indented, listed, overrides, paragraph, spelled, with_interval
from bsm_core._settings import SPECS, Scenario, idle_settings, imperfections

Entry = dict[str, Any]
"""A design's record, which design.json stores, or a part of it."""

ALL_TOGETHER = "all of them"
COST_NAMES = {
    "protocol.mean_coherence_s": "the coherence time",
    "protocol.deadline_s": "the deadline",
    "codebook.oversampling": "the beam grid",
    ALL_TOGETHER: "all flaws of the radio and the motion",
}
TOP = 3
"""The limits, and the risks, that the short report and the picture show."""
BROKEN = {
    "protocol.p_fa": f"triggers without a tag at over {TOLERATED} times protocol.p_fa",
    "hardware.bs_beam_slots": "needs more codewords than hardware.bs_beam_slots",
}
"""What a design does that this key rules out."""
RISKS = {
    "hardware.isolation_db": ("10 dB less isolation", "the isolation of receiver from transmitter"),
    "clutter.target_rcs_dbsm": ("0 dBsm behind the tag", "the echo of what carries the tag"),
    "link.reflection_loss_db": ("9 dB of reflection loss", "the tag's reflection loss"),
    "hardware.tag_switch_s": ("a slower tag", "the tag's switching time"),
    "channel.kappa_db": ("5 dB more scattering", "the channel's Rician factor"),
    "clutter.scr_db": ("10 dB more clutter", "the clutter"),
}
"""By key: the wrong assumption in words, and what to measure against it."""
_MOST_RIVALS = 15
_ASSUMPTIONS = (
    "protocol.mean_coherence_s",
    "channel.kappa_db",
    "channel.paths",
    "clutter.scr_db",
    "array.carrier_hz",
    "array.sector",
    "hardware.bs_chains",
    "protocol.sample_rate_hz",
    "protocol.feedback_s",
    "protocol.command_s",
    "hardware.bs_switch_s",
    "hardware.tag_switch_s",
)
"""Keys that describe the user's world or radio, so that their defaults are only guesses."""
_BUDGET_ASSUMPTIONS = (
    "link.bs_gain_dbi",
    "link.tag_gain_dbi",
    "link.noise_figure_db",
    "link.reflection_loss_db",
)


def estimate_in(entry: Entry, name: str) -> Estimate:
    return Estimate(entry[name], entry[f"{name}_low"], entry[f"{name}_high"])


def short_width(entry: Entry, end: str) -> str:
    width = entry[f"{end}_width"]
    return "fixed" if width is None else f"{width:.6g}"


def on_the_grid(ceiling: Entry) -> str:
    return f"at codebook.oversampling={ceiling['oversampling']}"


def limited_by(entry: Entry) -> str:
    losses = ", ".join(f"{share:.3f} to {cause}" for cause, share in entry["losses"].items())
    return f"limited by {entry['limited_by']} (it loses {losses})"


def why_not(record: Entry, scenario: Scenario) -> str:
    """Say where an infeasible design loses attempts, whether it lacks power, and what to try."""
    verified, ceiling = record["verified"], record.get("ceiling")
    if verified["verdict"] != "infeasible" or verified["ruled_out_by"]:
        return ""
    sentences, remedy = [f"It is {limited_by(verified)}."], _remedy(record, scenario)
    if ceiling and verified["criterion"] == "p_link":
        finest = ceiling["finer"] or ceiling
        if verified["p_link_low"] > finest["p_ceiling_high"]:
            sentences.append("It locks beams of its own, which no grid's ceiling bounds.")
        else:
            sentences.append(_power(scenario, ceiling))
            remedy = "" if _lacks_power(scenario, finest) else remedy
    return paragraph(" ".join([*sentences, remedy]))


def _lacks_power(scenario: Scenario, ceiling: Entry) -> bool:
    """Tell whether the shortfall exceeds the most that a lone path loses between a grid's beams.

    Each steered axis counts once at the tag, and twice at the BS, which sends and receives.
    """
    bs, tag = scenario.array.bs, scenario.array.tag
    axes = 2 * ((bs.rows > 1) + (bs.columns > 1)) + (tag.rows > 1) + (tag.columns > 1)
    grid_loss_db = -20 * axes * math.log10(np.sinc(0.5 / ceiling["oversampling"]))
    return bool(ceiling["shortfall_db"] > grid_loss_db)


def _power(scenario: Scenario, ceiling: Entry) -> str:
    """Say whether the link has the power: on its own grid, on a finer one, or on none."""
    finest = ceiling["finer"] or ceiling
    lacks_power = _lacks_power(scenario, finest)
    reach = (
        f"{on_the_grid(finest)}, some pair of beams reaches {scenario.link.required_snr_db:g} dB "
        f"with probability {with_interval(*estimate_in(finest, 'p_ceiling'))}"
    )
    if not lacks_power and finest["p_ceiling"] < scenario.protocol.p_req:
        return (
            f"The link is at the edge of its power: {reach}. Still finer beams may gain a little."
        )
    if not ceiling["shortfall_db"]:
        return (
            f"The link has the power: {reach}, so a protocol could succeed if it found that pair "
            "often enough, and in time."
        )
    if not lacks_power:
        return f"The link has the power, but needs finer beams than its grid's: {reach}."
    lack = "More power would not change that."
    if math.isfinite(finest["shortfall_db"]):
        lack = f"They need at least {finest['shortfall_db']:.1f} dB more locked SNR."
    return (
        f"The link lacks power: even {reach}, so no protocol that locks those can succeed. {lack}"
    )


def _remedy(record: Entry, scenario: Scenario) -> str:
    """Suggest cures for the largest loss, less those that the design or a rival has."""
    verified, costs = record["verified"], record["imperfections"]

    def untried(group: str, name: str) -> list[str]:
        tried = scenario.get(f"{group}.name"), *(rival[group] for rival in record["rivals"])
        return [] if name in tried else [f"{group}={name}"]

    guided, flat_top = untried("protocol", "guided"), untried("codebook", "flat_top")
    frame = [] if "protocol.frame_s" in record["tuned"] else ["a longer frame"]
    is_tuned = "protocol.dwell_s" in record["tuned"]
    shorter, longer = ([], []) if is_tuned else (["shorter dwells"], ["longer dwells"])
    remedies = {
        "discovery": ["more SNR", *frame],
        "time": [*shorter, "shorter feedback", *guided],
        "false peaks": [*guided, *flat_top, *longer, "a lower protocol.p_fa"],
        "weak locks": [*guided, *flat_top, "more SNR", *longer],
    }[verified["limited_by"]]
    missing = record["p_req"] - verified[verified["criterion"]]
    if costs and costs[0]["success"] >= missing / 2:
        remedies.insert(0, f"a better {costs[0]['label']}")
    return f"Try {listed(remedies, 'or')}."


def ranked_limits(record: Entry) -> list[Entry]:
    """List what limits the link, the most first: by the new limit in a solve, else by success."""
    harder = SPECS[record["limit"]["key"]].harder if "limit" in record else 0

    def rank(cost: Entry) -> tuple[bool, float, float]:
        reach = -math.inf if cost["limit"] is None else harder * cost["limit"]
        return cost["label"] != ALL_TOGETHER, reach, cost["success"]

    return sorted(record["imperfections"] + record["constraints"], key=rank, reverse=True)


def what_limits(record: Entry, most: int | None = None) -> str:
    """Tabulate what the design gains without each thing that limits it, or the first few."""
    if not (ranked := ranked_limits(record)[:most]):
        return ""
    criterion, limit = record["verified"]["criterion"], record.get("limit")
    rows = [["Without", *([limit["key"]] if limit else []), criterion, "locked SNR", "trials"]]
    for cost in ranked:
        snr_db = cost["locked_snr_db"]
        snr = f"{snr_db:+z.1f} dB" if math.isfinite(snr_db) else "-"
        reach = [_reach(limit, cost["limit"])] if limit else []
        gain = _broken(cost) or f"{cost['success']:+z.3f}"
        rows.append([cost["name"], *reach, gain, snr, f"{cost['trials']:,}"])
    title, chance = "What limits the link:", _chance(record, ranked[0])
    if limit and _hardly_moves(limit, ranked[0]["limit"]):
        title += " none of these moves the limit much."
    elif ranked[0]["success"] > chance:
        title += f" most of all, {ranked[0]['name']}."
    if most:
        return f"{title}\n{indented([row[:-1] for row in rows])}"
    notes = (
        f"All rows share their draws. On {ranked[0]['trials']:,} trials, a gain in {criterion} "
        f"within ±{chance:.3f} may be chance."
    )
    for cost in ranked:
        if cost in record["constraints"]:
            notes += f" Without {cost['name']} means {' '.join(overrides(cost['changes']))}."
    return "\n".join([title, indented(rows), paragraph(notes)])


def risks(record: Entry, most: int | None = None) -> str:
    """Tabulate what the design gives under each wrong assumption, or under the worst few."""
    if not (ranked := record["risks"][:most]):
        return ""
    limit = record.get("limit") if record["verified"]["feasible"] else None
    rows = [["With", "", record["verified"]["criterion"], *([limit["key"]] if limit else [])]]
    for number, risk in enumerate(ranked):
        reach = []
        if limit and risk["limit"] is not None:
            reach = [in_its_unit(limit["key"], risk["limit"])]
        elif limit:
            is_lost = risk["probability"] < record["p_req"]
            was_sought = number < TOP and is_lost and -risk["success"] > _chance(record, risk)
            reach = ["none found" if was_sought else "-"]
        gives = _broken(risk) or f"{risk['probability']:.2f}"
        rows.append([risk["name"], *overrides(risk["changes"]), gives, *reach])
    advice = "None of these costs much."
    if -ranked[0]["success"] > _chance(record, ranked[0]):
        advice = f"Measure first {RISKS[ranked[0]['label']][1]}."
    else:
        top = [x for x in ranked_limits(record)[:1] if x in record["imperfections"]]
        if top and top[0]["success"] > _chance(record, top[0]):
            advice += f" Measure first {top[0]['label']}."
    return f"What if it is worse? {advice}\n{indented(rows)}"


def van_atta(record: Entry) -> str:
    if not (other := record["van_atta"]):
        return ""
    gives = f"gives {record['verified']['criterion']} = {other['probability']:.2f}"
    if other["ruled_out_by"]:
        gives = BROKEN[other["ruled_out_by"]]
    if other["limit"] is not None:
        gives += f", and its limit is {in_its_unit(record['limit']['key'], other['limit'])}"
    return f"An ideal Van Atta tag of this size, on this timing, {gives}."


def slide_rows(record: Entry) -> list[Entry]:
    """List the greatest limits and risks, and Van Atta, each with its `label` and its `result`."""
    chosen = [("limit", f"without {x['name']}", x) for x in ranked_limits(record)[:TOP]]
    chosen += [("risk", f"with {x['name']}", x) for x in record["risks"][:TOP]]
    chosen += [("van_atta", "a Van Atta tag", x) for x in [record["van_atta"]] if x]
    rows = []
    for kind, label, cost in chosen:
        result = _broken(cost) or f"{cost['probability']:.2f}"
        if cost["limit"] is not None:
            result += f"; {in_its_unit(record['limit']['key'], cost['limit'])}"
        numbers = {name: cost[name] for name in ("success", "probability")}
        rows.append({"kind": kind, "label": label, "result": result} | numbers)
    return rows


def _broken(cost: Entry) -> str:
    return f"breaks {cost['ruled_out_by'].partition('.')[2]}" if cost["ruled_out_by"] else ""


def _chance(record: Entry, cost: Entry) -> float:
    """The difference from the design that chance alone may give on this row's trials."""
    p, trials = record["verified"][record["verified"]["criterion"]], cost["trials"]
    return 1.96 * math.sqrt(2 * max(p * (1 - p), 1 / trials) / trials)


def in_its_unit(key: str, value: float) -> str:
    return f"{float(f'{value:.3g}'):g} {_unit(key)}".rstrip()


def _unit(key: str) -> str:
    if key == "tags.count":
        return "tags"
    return "" if SPECS[key].unit == "1" else SPECS[key].unit


def _hardly_moves(limit: Entry, moved_to: float | None) -> bool:
    if limit["value"] is None or moved_to is None:
        return False
    little = 0.5 if SPECS[limit["key"]].unit.startswith("dB") else 0.03 * limit["value"]
    return bool(abs(moved_to - limit["value"]) <= little)


def _reach(limit: Entry, moved_to: float | None) -> str:
    """Spell the limit without one flaw, and its change from the design's, in the key's unit."""
    if moved_to is None:
        return "-"
    if moved_to == limit["value"]:
        return "no gain seen"
    unit, reach = _unit(limit["key"]), in_its_unit(limit["key"], moved_to)
    if limit["value"] is None:
        return reach
    gain = moved_to - limit["value"]
    change = f"{float(f'{gain:.2g}'):+zg} {'dB' if 'dB' in unit else unit}"
    return f"{reach} ({change.rstrip()})"


def tuning_hint(record: Entry) -> str:
    if not (gain := record["tuning_gain"]):
        return ""
    return paragraph(
        "design.tune=true is likely to help: it chooses the timing, the illumination and the beam "
        f"grid, and a first try of those raised {record['verified']['criterion']} by {gain:.3f}."
    )


def defaults(scenario: Scenario, chosen: Collection[str]) -> str:
    """List the assumptions that have an effect and stand at their defaults."""
    has_budget = scenario.link.has_budget
    keys = [*_ASSUMPTIONS, *(_BUDGET_ASSUMPTIONS if has_budget else ["link.snr_db"])]
    unused = {*chosen, *idle_settings(scenario)}
    if scenario.channel.name != "rician":
        unused |= {"channel.kappa_db", "channel.paths"}
    values = {key: scenario.get(key) for key in keys if key not in unused}
    left = {key: value for key, value in values.items() if value == SPECS[key].default}
    if not left:
        return ""
    return paragraph(
        f"The answer leans on these defaults. Check that they fit: {' '.join(overrides(left))}"
    )


def flaws(scenario: Scenario, chosen: Collection[str]) -> str:
    """List the values of the radio's flaws, which a preset may have set unseen."""
    keys = [key for key in imperfections(scenario) if key.startswith("hardware.")]
    oscillators = ""
    if "hardware.phase_noise_dbc_hz" in keys:
        keys += ["hardware.phase_noise_slope_db", "hardware.leakage_delay_s"]
        if scenario.hardware.leakage_delay_s is not None:
            oscillators = " (one oscillator both sends and receives)"
    if not (values := {key: scenario.get(key) for key in keys if key not in chosen}):
        return ""
    spelled_out = " ".join(overrides(values))
    return paragraph(f"Check the radio too, if a preset filled it in: {spelled_out}{oscillators}")


def other_combinations(rivals: Sequence[Entry]) -> str:
    """Tabulate how far each other combination of `design.search` is behind the design."""
    if not rivals:
        return ""
    criterion, trials = rivals[0]["criterion"], rivals[0]["trials"]
    rows = [[*rivals[0]["choices"], "BS beams", "tag width", f"{criterion} less the design's"]]
    for rival in rivals[:_MOST_RIVALS]:
        _, low, high = estimate_in(rival, criterion)
        margin = "level" if abs(rival["margin"]) <= (high - low) / 2 else f"{rival['margin']:+.3f}"
        widths = str(rival["beams"]), short_width(rival, "tag")
        rows.append([*map(spelled, rival["choices"].values()), *widths, margin])
    hidden = len(rivals) - _MOST_RIVALS
    more = f"\n  ... and {hidden} more in design.json" if hidden > 0 else ""
    title = f"The other combinations, against the design on {trials:,} shared trials"
    return f"{title}\n{indented(rows)}{more}"

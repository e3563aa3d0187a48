"""A design's report, from its record. Each section is empty where it has nothing to say."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from bsm_core._radio import Beams
from bsm_core._receiver import budget_rows
from bsm_core._report import design_limits
from bsm_core._report.design_limits import Entry, estimate_in, limited_by, on_the_grid, short_width
from bsm_core._report.text import indented, listed, overrides, paragraph, spelled, with_interval
from bsm_core._settings import LIMIT_SIGMAS, SPECS, WIDTHS, Scenario, idle_settings


def design_report(
    record: Entry, scenario: Scenario, codebooks: Mapping[str, Beams], *, too_close: bool
) -> str:
    """Write the answer, what limits it, the budget, the paper's law and a word on the tables.

    `scenario` is the one to build. `too_close` is as in `Assessment`, and is not in the record.
    """
    if verified := record.get("verified"):
        sections = [
            _answer(record, scenario),
            _site(verified),
            _undecided(record, too_close),
            design_limits.why_not(record, scenario),
            design_limits.what_limits(record),
            design_limits.tuning_hint(record),
            design_limits.defaults(scenario, record["settings"]),
            design_limits.flaws(scenario, record["settings"]),
            design_limits.other_combinations(record["rivals"]),
            _more_beams(verified["best_sweeping"]),
        ]
    else:
        verdict = "feasible" if record["theory"]["feasible"] else "not feasible"
        sections = [
            f"Unverified: nothing was simulated (design.verify=false). By the law it is {verdict}."
        ]
    sections += [
        _budget(scenario, verified or {}),
        _law(record["theory"], record["p_req"]),
        "\n".join(_about_the_tables(scenario, record["settings"], codebooks)),
    ]
    return "\n\n".join(filter(None, sections))


def _answer(record: Entry, scenario: Scenario) -> str:
    """State the verdict, the design, and the requirement that it was held to."""
    verified, limit = record["verified"], record.get("limit")
    not_shown = {*WIDTHS, *idle_settings(scenario)}
    chosen = {key: x for key, x in record["settings"].items() if key not in not_shown}
    rows = [["" if n else "Settings", x] for n, x in enumerate(overrides(chosen))]
    rows += _details(verified)
    if ceiling := record.get("ceiling"):
        reach = with_interval(*estimate_in(ceiling, "p_ceiling"))
        rows.append(["Ceiling", f"{reach} for the best pair of beams {on_the_grid(ceiling)}"])
    requirement = _requirement(verified["criterion"], scenario)
    lines = [paragraph(_verdict(verified, limit)), indented(rows), paragraph(requirement)]
    if limit and verified["feasible"]:
        lines.append(paragraph(_beyond_the_limit(limit["key"], record["near_limit"])))
    return "\n".join(lines)


def _verdict(verified: Entry, limit: Entry | None) -> str:
    gave = f"{_success(verified)} on {verified['trials']:,} fresh trials:"
    if verified["verdict"] == "infeasible":
        where = f" at any {limit['key']}" if limit else ""
        return f"No design is feasible{where}. The best one found gave {gave}"
    if verified["verdict"] == "undecided" and limit:
        return (
            "Undecided. At its best, success lies flat along the requirement, so these trials can "
            f"place no limit on {limit['key']}. The best design found gave {gave}"
        )
    if verified["verdict"] == "undecided":
        return f"Undecided, since the interval holds the requirement. The best design gave {gave}"
    if limit:
        way = "up" if SPECS[limit["key"]].harder > 0 else "down"
        return (
            f"Feasible {way} to {limit['key']}={spelled(limit['value'])}. "
            f"Use this design, which there gave {gave}"
        )
    return f"Feasible. Use this design, which gave {gave}"


def _requirement(criterion: str, scenario: Scenario) -> str:
    protocol, required_db = scenario.protocol, scenario.link.required_snr_db
    within = []
    if protocol.deadline_s is not None:
        within.append(f"the deadline of {1e3 * protocol.deadline_s:g} ms")
    if protocol.mean_coherence_s is not None:
        within.append(f"a coherence time of {1e3 * protocol.mean_coherence_s:g} ms on average")
    what = {
        "p_e2e": "on the right BS beam",
        "p_usable": "within 3 dB of the right beams",
        "p_link": f"at an SNR of {spelled(required_db)} dB or more",
    }[criterion]
    text = f"Required: with probability {protocol.p_req:g}, a lock {what}, within {listed(within)}."
    if required_db is None:
        text += " No SNR is required of the lock: link.required_snr_db asks for one."
    return text


def _beyond_the_limit(key: str, near_limit: Entry) -> str:
    if near_limit["fails_at"] is None:
        return f"{key} can be no harder, so it does not limit this link."
    text = (
        f"A limit must clear that by {LIMIT_SIGMAS} standard errors, and "
        f"{spelled(near_limit['fails_at'])} does not."
    )
    if near_limit["flat"]:
        text += (
            " Success lies almost flat along the requirement here, so harder values are undecided, "
            "and more sampling.trials would move the limit."
        )
    return text


def _success(entry: Entry) -> str:
    return f"{entry['criterion']} = {with_interval(*estimate_in(entry, entry['criterion']))}"


def _details(entry: Entry) -> list[list[str]]:
    """Return an assessment's widths, times, locked SNR and ambiguity as [label, text] rows."""
    beams, snr_db = entry["beams"], entry.get("locked_snr_db", math.nan)
    times = [
        f"{phase.replace('_', ' ').replace('bs', 'BS')} {1e3 * seconds:.2f}"
        for phase, seconds in entry["time_budget_s"].items()
        if math.isfinite(seconds)
    ]
    rows = [
        ["BS width", f"{_width(entry, 'bs')}, {beams} {'beam' if beams == 1 else 'beams'}"],
        ["Tag width", _width(entry, "tag")],
        ["Time in ms", ", ".join(times)],
        ["Locked SNR", f"{snr_db:z.1f} dB" if math.isfinite(snr_db) else "no lock"],
    ]
    if entry["ambiguity_deg"] is not None:
        plane = ", in azimuth" if "bs_vertical_width" in entry else ""
        rows.append(["Ambiguity", f"{entry['ambiguity_deg']:.2f} deg RMS at broadside{plane}"])
    return rows


def _width(entry: Entry, end: str) -> str:
    if entry[f"{end}_width"] is None:
        return "fixed by the protocol"
    text = f"{entry[f'{end}_width']:.6g} ({entry[f'{end}_width_deg']:.1f} deg)"
    height = entry.get(f"{end}_vertical_width")
    return f"{text} across, and {height:.6g} up" if height else text


def _site(verified: Entry) -> str:
    if "links" not in verified:
        return ""
    lines = ["That probability is over all links of the site.", *verified["links"]["notes"]]
    return "\n".join(map(paragraph, lines))


def _undecided(record: Entry, too_close: bool) -> str:
    """Say what would decide an undecided design."""
    verified, p_req = record["verified"], record["p_req"]
    if verified["verdict"] != "undecided":
        return ""
    if (needed := verified.get("trials_needed")) is None:
        return f"Its estimate does not exceed {p_req:g}. More sampling.trials would decide."
    lack = "its lower bound does not"
    if too_close:
        lack = f"a limit must clear it by {LIMIT_SIGMAS} standard errors"
    return paragraph(
        f"Its estimate reaches {p_req:g}, but {lack}. "
        f"About {float(f'{needed:.2g}'):,.0f} sampling.trials would confirm a rate like this one."
    )


def _more_beams(sweeping: Entry | None) -> str:
    if sweeping is None:
        return ""
    text = (
        "One BS beam covers the sector, so the lock tells no direction. "
        f"With two beams or more, this gave {_success(sweeping)}:"
    )
    return f"{paragraph(text)}\n{indented(_details(sweeping))}"


def _budget(scenario: Scenario, verified: Entry) -> str:
    if not scenario.link.has_budget:
        return ""
    which = " for the median link" if scenario.channel.absolute_gains else ""
    rows = [[name, f"{value:+z8.2f}"] for name, value in budget_rows(scenario).items()]
    lines = [f"Link budget in dB{which}:", indented(rows)]
    if math.isfinite(locked_db := verified.get("locked_snr_db", math.nan)):
        lines.append(f"In simulation the mean locked SNR is {locked_db:z.1f} dB.")
    return "\n".join(lines)


def _law(law: Entry, p_req: float) -> str:
    """Say what the paper's law promises, and what its widths deliver."""
    if "delivered" in law and not law["applies"]:
        return "The paper's law does not cover these arrays or this protocol."
    if law["feasible"]:
        promise = f"The paper's law promises {_success(law)} ({p_req:g} is required) with:"
    else:
        promise = (
            f"The paper's law finds no design with two beams or more that reaches {p_req:g}. "
            f"It comes nearest with {_success(law)}, {limited_by(law)}:"
        )
    remarks = []
    if law["left_out"]:
        remarks.append(
            "The law is for the paper's protocol on ideal lines, so it leaves out these "
            f"settings: {', '.join(law['left_out'])}."
        )
    if "delivered" in law:
        remarks.append(_delivery(law, p_req))
    remarks.append(_asymptotic(law["asymptotic"]))
    return "\n".join([paragraph(promise), indented(_details(law)), *map(paragraph, remarks)])


def _delivery(law: Entry, p_req: float) -> str:
    delivered, which = law["delivered"], "those widths"
    bs, tag = short_width(delivered, "bs"), short_width(delivered, "tag")
    if (bs, tag) != (short_width(law, "bs"), short_width(law, "tag")):
        which = f"the nearest widths here (BS {bs}, tag {tag})"
    verdict = f"meets {p_req:g}."
    if delivered[delivered["criterion"]] < p_req:
        verdict = f"does not meet {p_req:g}. The largest loss is to {delivered['limited_by']}."
    elif not delivered["feasible"]:
        verdict = f"does not confirm {p_req:g}, since its lower bound decides."
    return f"Simulated, {which} deliver {_success(delivered)}, which {verdict}"


def _asymptotic(rule: Entry | None) -> str:
    if rule is None:
        return "The asymptotic rule's two bounds never overlap."
    return (
        "Its asymptotic rule, which assumes that a lit tag is always detected, gives a BS width "
        "of {bs_width:.4g} and a tag width of {tag_width:.4g} (its bounds are "
        "{tag_width_lower:.4g} and {tag_width_upper:.4g}), "
        "for p_trig = {p_trig:.4f} and p_align = {p_align:.4f}."
    ).format_map(rule)


def _about_the_tables(
    scenario: Scenario, changes: Mapping[str, object], codebooks: Mapping[str, Beams]
) -> Iterator[str]:
    """Yield the tables' exact settings, and what a builder must know of odd codewords."""
    exact = [f"{k}={repr(x) if isinstance(x, float) else spelled(x)}" for k, x in changes.items()]
    yield f"The tables are for {' '.join(exact) or 'the settings as given'}"
    discovery, elements = codebooks.get("bs_discovery_codebook"), scenario.array.bs_elements
    if discovery is not None and elements > 1 and np.count_nonzero(discovery.weights) == 1:
        if scenario.hardware.per_element_power:
            yield paragraph(
                f"The discovery codeword is one element, so it radiates only 1/{elements} of the "
                "power. protocol.illumination=scan uses all elements."
            )
        else:
            yield paragraph(
                "The discovery codeword is one element, and that element needs the whole transmit "
                "power. If each element has a small amplifier of its own, set "
                "hardware.per_element_power=true."
            )
    counts = {
        name: np.count_nonzero(np.hypot(beams.centres, beams.verticals) > 1)
        for name, beams in codebooks.items()
        if beams.verticals is not None
    }
    if beyond := [f"{count} of {name}" for name, count in counts.items() if count]:
        yield paragraph(
            f"Some codewords have no centre_deg (NaN): {listed(beyond)}. They serve corner "
            "cells of the sector whose centres lie beyond the horizon. Load them like the "
            "others; centre and vertical_centre give their direction cosines."
        )

"""A design's two reports, from its record. Each section is empty where it has nothing to say."""

import math
import textwrap
from collections.abc import Iterator, Mapping

import numpy as np

from bsm_core._radio import Beams, transmit_power_dbm
from bsm_core._report import design_limits
from bsm_core._report.design_limits import (
    BROKEN,
    TOP,
    Entry,
    estimate_in,
    in_its_unit,
    limited_by,
    on_the_grid,
    short_width,
)
from bsm_core._report.text import indented, listed, overrides, paragraph, spelled, with_interval
from bsm_core._settings import LIMIT_SIGMAS, SPECS, WIDTHS, Scenario, idle_settings

_MOST_LINES = 29
"""Of the short report. With the command's notes and its last lines, a terminal gets about 35."""
_SETTINGS_COLUMNS = 82
_NOT_COVERED = "The paper's law does not cover these arrays or this protocol."


def design_summary(record: Entry, scenario: Scenario) -> Entry:
    """Return the record's summary in words: the `answer`, and a slide's `title` and `rows`."""
    rows = design_limits.slide_rows(record) if "verified" in record else []
    return {"answer": _answer(record, scenario), "title": _title(record), "rows": rows}


def _title(record: Entry) -> str:
    if not (verified := record.get("verified")):
        return "Unverified: the paper's law alone"
    name, limit = verified["criterion"], record.get("limit") or {}
    text = str(verified["verdict"]).capitalize()
    if limit.get("value") is not None:
        text += f" {_way(limit['key'])} to {in_its_unit(limit['key'], limit['value'])}"
    text += f": {name} = {verified[name]:.3f}"
    if parked := verified["parked"]:
        text += f" ({parked[name]:.3f} parked)"
    if broken := verified["ruled_out_by"]:
        text += f", but it breaks {broken}"
    return f"{text}, EIRP {record['eirp_dbm']:z.0f} dBm" if "eirp_dbm" in record else text


def _way(key: str) -> str:
    return "up" if SPECS[key].harder > 0 else "down"


def _answer(record: Entry, scenario: Scenario) -> str:
    """Write the first paragraph of both reports: the verdict, the requirement and the EIRP."""
    if verified := record.get("verified"):
        lines = [
            _verdict(verified, record.get("limit")),
            _requirement(verified["criterion"], scenario),
        ]
    else:
        by_law = {True: "By the law it is feasible.", False: "By the law it is not feasible."}
        verdict = by_law.get(record["theory"]["feasible"], _NOT_COVERED)
        lines = [f"Unverified: nothing was simulated (design.verify=false). {verdict}"]
    return "\n".join(map(paragraph, filter(None, [*lines, _eirp(record, scenario)])))


def short_report(record: Entry, scenario: Scenario) -> str:
    """Write what a terminal gets. `scenario` is the one to build."""
    answer = record["summary"]["answer"]
    if not (verified := record.get("verified")):
        return f"{answer}\n\n{_law(record['theory'], record['p_req'])}"
    design = indented(_settings(record, scenario) + _in_brief(verified) + _checks(record, scenario))
    tables = design_limits.what_limits(record, TOP), design_limits.risks(record, TOP)
    limit = record.get("limit") or {}
    is_at_its_end = limit.get("value") is not None and record["near_limit"]["fails_at"] is None
    remarks = (
        _undecided(record),
        design_limits.why_not(record, scenario),
        _beyond_the_limit(limit["key"], record["near_limit"]) if is_at_its_end else "",
        _ruled_out(record),
        _site(verified),
        design_limits.tuning_hint(record),
    )
    report = "\n\n".join(filter(None, [answer, design, *tables])) + "\n"
    last = design_limits.van_atta(record)
    for remark in filter(None, remarks):  # the most important first
        if len(f"{report}\n{remark}\n{last}".splitlines()) <= _MOST_LINES:
            report += f"\n{remark}"
    return f"{report}\n{last}".rstrip()


def design_report(record: Entry, scenario: Scenario, codebooks: Mapping[str, Beams]) -> str:
    """Write report.txt: also every limit and risk, the budget, the paper's law and the tables."""
    sections = [record["summary"]["answer"]]
    if verified := record.get("verified"):
        sections += [
            _design(record, scenario),
            _ruled_out(record),
            _site(verified),
            _undecided(record),
            design_limits.why_not(record, scenario),
            design_limits.what_limits(record),
            design_limits.risks(record),
            design_limits.van_atta(record),
            design_limits.tuning_hint(record),
            design_limits.defaults(scenario, record["settings"]),
            design_limits.flaws(scenario, record["settings"]),
            design_limits.other_combinations(record["rivals"]),
            _more_beams(verified["best_sweeping"]),
        ]
    sections += [
        _budget(record, scenario),
        _law(record["theory"], record["p_req"]),
        "\n".join(_about_the_tables(record, scenario, codebooks)),
    ]
    return "\n\n".join(filter(None, sections))


def _design(record: Entry, scenario: Scenario) -> str:
    verified, limit = record["verified"], record.get("limit")
    rows = _settings(record, scenario) + _details(verified) + _checks(record, scenario)
    if ceiling := record.get("ceiling"):
        reach = with_interval(*estimate_in(ceiling, "p_ceiling"))
        rows.append(["Ceiling", f"{reach} for the best pair of beams {on_the_grid(ceiling)}"])
    if not (limit and verified["feasible"]):
        return indented(rows)
    return f"{indented(rows)}\n{paragraph(_beyond_the_limit(limit['key'], record['near_limit']))}"


def _settings(record: Entry, scenario: Scenario) -> list[list[str]]:
    """Return rows with the chosen settings that have an effect, but for tuned ones at a default."""
    chosen = record["settings"]
    not_shown = {*WIDTHS, *idle_settings(scenario), record.get("limit", {}).get("key")}
    not_shown |= {key for key in record["tuned"] if chosen.get(key) == SPECS[key].default}
    words = overrides({key: x for key, x in chosen.items() if key not in not_shown})
    lines = textwrap.wrap(" ".join(words), _SETTINGS_COLUMNS, break_on_hyphens=False)
    return [["" if number else "Settings", line] for number, line in enumerate(lines)]


def _in_brief(verified: Entry) -> list[list[str]]:
    """Return the rows of `_details` that matter most, in two."""
    rows = dict(_details(verified))
    rows |= {end: rows[end].replace(" across, and", " by") for end in ("BS width", "Tag width")}
    time_s = verified.get("inventory_time_s") or verified.get("time_to_lock_s") or math.nan
    which = " for the last tag" if "inventory_time_s" in verified else ""
    after = f", after {1e3 * time_s:.2f} ms on average{which}" if math.isfinite(time_s) else ""
    return [
        ["Widths", f"BS {rows['BS width']}; tag {rows['Tag width']}"],
        ["Locked SNR", rows["Locked SNR"] + after],
    ]


def _checks(record: Entry, scenario: Scenario) -> list[list[str]]:
    """Return rows on the BS's memory, and on what happens without a tag."""
    count, slots = record["stored_bs_codewords"], scenario.hardware.bs_beam_slots
    cap = "hardware.bs_beam_slots would cap them"
    if slots is not None:
        cap = f"{'within' if count <= slots else 'over'} hardware.bs_beam_slots={slots}"
    false = record["verified"]["false_triggers"]
    per_second = float(f"{false['per_second']:.2g}")
    share = f"{false['per_frame']:.1e} of the frames"
    share += (
        f", simulated (p_fa is {scenario.protocol.p_fa:g})" if false["simulated"] else " (p_fa)"
    )
    return [
        ["BS stores", f"{count:,} {'codeword' if count == 1 else 'codewords'}; {cap}"],
        ["No tag", f"{per_second:,g} false triggers a second, in {share}"],
    ]


def _verdict(verified: Entry, limit: Entry | None) -> str:
    gave = f"{_success(verified)} on {verified['trials']:,} fresh trials"
    if parked := verified["parked"]:
        gave += (
            f", and {_success(parked | {'criterion': verified['criterion']})} with the tag parked"
        )
    if broken := verified["ruled_out_by"]:
        gave += f", but it {BROKEN[broken]}"
    if verified["verdict"] == "infeasible":
        where = f" at any {limit['key']}" if limit else ""
        return f"No design is feasible{where}. The best one found gave {gave}."
    if verified["verdict"] == "undecided" and limit:
        return (
            "Undecided. At its best, success lies flat along the requirement, so these trials can "
            f"place no limit on {limit['key']}. The best design found gave {gave}."
        )
    if verified["verdict"] == "undecided":
        return f"Undecided, since the interval holds the requirement. The best design gave {gave}."
    if limit:
        return (
            f"Feasible {_way(limit['key'])} to {limit['key']}={spelled(limit['value'])}. "
            f"There the design gave {gave}."
        )
    return f"Feasible. The design gave {gave}."


def _eirp(record: Entry, scenario: Scenario) -> str:
    if "eirp_dbm" not in record:
        return ""
    eirp, limit_dbm = f"The EIRP is {record['eirp_dbm']:z.1f} dBm", scenario.link.eirp_limit_dbm
    if limit_dbm is None:
        return f"{eirp}. No limit was given (link.eirp_limit_dbm), so it may not be legal."
    sent_dbm = transmit_power_dbm(scenario)
    return f"{eirp}, within link.eirp_limit_dbm={limit_dbm:g}, at a power of {sent_dbm:z.1f} dBm."


def _ruled_out(record: Entry) -> str:
    """Say which rule decided against a better candidate, and where the design itself breaks one."""
    sentences = [f"A better candidate is out, since it {BROKEN[x]}." for x in record["ruled_out"]]
    limit = record.get("limit") or {}
    if limit.get("value") is not None and (broken := record["near_limit"]["breaks_p_fa_at"]):
        harder = SPECS[limit["key"]].harder
        if easier := [at for at in broken if harder * at < harder * limit["value"]]:
            nearest = max(easier, key=lambda at: harder * at)
            sentences.append(
                f"At {limit['key']}={nearest:g} this design {BROKEN['protocol.p_fa']}."
            )
    return paragraph(" ".join(sentences))


def _requirement(criterion: str, scenario: Scenario) -> str:
    protocol, required_db = scenario.protocol, scenario.link.required_snr_db
    within = []
    if protocol.deadline_s is not None:
        within.append(f"the deadline of {1e3 * protocol.deadline_s:g} ms")
    if protocol.mean_coherence_s is not None:
        within.append(f"a coherence time of {1e3 * protocol.mean_coherence_s:g} ms on average")
    what = "on the right BS beam"
    if criterion == "p_usable":
        what = "within 3 dB of the right beams"
    elif criterion != "p_e2e" and required_db is not None:
        what = f"at an SNR of {spelled(required_db)} dB or more"
    if (count := scenario.tags.count) > 1:
        what += f", for {'all' if criterion == 'p_all' else 'any one of'} {count} tags"
    text = f"Required: with probability {protocol.p_req:g}, a lock {what}, within {listed(within)}."
    if required_db is None:
        text += " No SNR is required of the lock: link.required_snr_db asks for one."
    return text


def _beyond_the_limit(key: str, near_limit: Entry) -> str:
    if near_limit["fails_at"] is None and key == "tags.count":
        return "No more tags have a tone. A longer waveform.period has more."
    if near_limit["fails_at"] is None:
        return f"{key} can be no harder, so it does not limit this link."
    text = (
        f"A limit must clear the requirement by {LIMIT_SIGMAS} standard errors, and "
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


def _undecided(record: Entry) -> str:
    """Say what would decide an undecided design."""
    verified, p_req = record["verified"], record["p_req"]
    if verified["verdict"] != "undecided":
        return ""
    if (needed := verified.get("trials_needed")) is None:
        return f"Its estimate does not exceed {p_req:g}. More sampling.trials would decide."
    lack = "its lower bound does not"
    if verified["too_close"]:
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


def _budget(record: Entry, scenario: Scenario) -> str:
    if "budget" not in record:
        return ""
    which = " for the median link" if scenario.channel.absolute_gains else ""
    rows = [[name, f"{value:+z8.2f}"] for name, value in record["budget"].items()]
    return f"Link budget in dB{which}:\n{indented(rows)}"


def _law(law: Entry, p_req: float) -> str:
    """Say what the paper's law promises, and what its widths deliver."""
    if "delivered" in law and not law["applies"]:
        return _NOT_COVERED
    if law["feasible"] is None:
        promise = f"For its own protocol on digital lines, the law gives {_success(law)} with:"
    elif law["feasible"]:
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
    record: Entry, scenario: Scenario, codebooks: Mapping[str, Beams]
) -> Iterator[str]:
    """Yield the tables' exact settings, and what a builder must know of odd codewords."""
    changes = record["settings"]
    exact = [f"{k}={repr(x) if isinstance(x, float) else spelled(x)}" for k, x in changes.items()]
    yield f"The tables are for {' '.join(exact) or 'the settings as given'}"
    discovery, elements = codebooks.get("bs_discovery_codebook"), scenario.array.bs_elements
    if discovery is not None and elements > 1 and np.count_nonzero(discovery.weights) == 1:
        if scenario.hardware.per_element_power:
            is_tuned = "protocol.illumination" in record["tuned"]
            yield paragraph(
                f"The discovery codeword is one element, so it radiates only 1/{elements} of the "
                f"power.{'' if is_tuned else ' protocol.illumination=scan uses all elements.'}"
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

"""The sections of a design's report, in plain words. Each is empty where it has nothing to say."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence

from bsm_core import theory
from bsm_core._design.assessment import LIMIT_SIGMAS, Assessment, trials_needed
from bsm_core._design.ceiling import Ceiling
from bsm_core._design.limit import Limit
from bsm_core._design.widths import BS_WIDTH, TAG_WIDTH, WIDTHS, free_widths
from bsm_core._radio import width_deg
from bsm_core._report import (
    Coverage,
    Rows,
    aligned,
    spelled,
    with_interval,
)
from bsm_core._settings import SPECS, Scenario, idle_settings


def answer(
    verified: Assessment,
    changes: Mapping[str, object],
    limit: Limit | None,
    ceiling: Ceiling | None,
) -> str:
    """State the verdict, the design, and the requirement that it was held to."""
    idle = idle_settings(verified.scenario)
    chosen = {key: x for key, x in changes.items() if key not in WIDTHS and key not in idle}
    rows = [["Settings" * (not n), x] for n, x in enumerate(overrides(chosen))]
    rows += details(verified)
    if ceiling:
        reach = with_interval(*ceiling.p_ceiling)
        rows.append(["Ceiling", f"{reach} for the best pair of beams {on_the_grid(ceiling)}"])
    lines = [wrapped(_verdict(verified, limit)), table(rows), wrapped(_requirement(verified))]
    if limit and verified.feasible:
        lines.append(wrapped(_beyond_the_limit(limit)))
    return "\n".join(lines)


def _verdict(verified: Assessment, limit: Limit | None) -> str:
    """Write the report's opening: the verdict, any limit, and the success on fresh draws."""
    gave = f"{success_of(verified)} on {verified.trials:,} fresh trials:"
    if verified.verdict == "infeasible":
        where = f" at any {limit.key}" if limit else ""
        return f"No design is feasible{where}. The best one found gave {gave}"
    if verified.verdict == "undecided" and limit:
        return (
            f"Undecided. At its best, success lies flat along the requirement, so these trials can "
            f"place no limit on {limit.key}. The best design found gave {gave}"
        )
    if verified.verdict == "undecided":
        return f"Undecided, since the interval holds the requirement. The best design gave {gave}"
    if limit:
        way = "up" if SPECS[limit.key].harder > 0 else "down"
        return (
            f"Feasible {way} to {limit.key}={spelled(limit.value)}. "
            f"Use this design, which there gave {gave}"
        )
    return f"Feasible. Use this design, which gave {gave}"


def _requirement(verified: Assessment) -> str:
    """Say what the design had to achieve, with the time limits by name."""
    protocol, required_db = verified.scenario.protocol, verified.scenario.link.required_snr_db
    within = []
    if protocol.deadline_s is not None:
        within.append(f"the deadline of {1e3 * protocol.deadline_s:g} ms")
    if protocol.mean_coherence_s is not None:
        within.append(f"a coherence time of {1e3 * protocol.mean_coherence_s:g} ms on average")
    what = {
        "p_e2e": "on the right BS beam",
        "p_usable": "within 3 dB of the right beams",
        "p_link": f"at an SNR of {spelled(required_db)} dB or more",
    }[verified.criterion]
    text = (
        f"Required: with probability {protocol.p_req:g}, a lock {what}, within "
        f"{' and '.join(within)}."
    )
    if required_db is None:
        text += " No SNR is required of the lock: link.required_snr_db asks for one."
    return text


def _beyond_the_limit(limit: Limit) -> str:
    """Say why the limit is no harder, and whether more trials would move it."""
    if limit.fails_at is None:
        return f"{limit.key} can be no harder, so it does not limit this link."
    text = (
        f"A limit must clear that by {LIMIT_SIGMAS} standard errors, and "
        f"{spelled(limit.fails_at)} does not."
    )
    if limit.flat:
        text += (
            " Success lies almost flat along the requirement here, so harder values are undecided, "
            "and more sampling.trials would move the limit."
        )
    return text


def details(assessment: Assessment) -> list[list[str]]:
    """Return a design's widths, times and locked SNR as [label, text] rows of a table.

    A row for the angular ambiguity follows, unless the protocol fixes the BS width.
    """
    scenario, beams = assessment.scenario, assessment.beams
    times = [
        f"{phase.replace('_', ' ').replace('bs', 'BS')} {1e3 * seconds:.2f}"
        for phase, seconds in assessment.time_budget_s().items()
        if math.isfinite(seconds)
    ]
    snr_db = assessment.mean("locked_snr_db")
    rows = [
        ["BS width", f"{_width_in_full(scenario, BS_WIDTH)}, {beams} beam{'s' * (beams != 1)}"],
        ["Tag width", _width_in_full(scenario, TAG_WIDTH)],
        ["Time in ms", ", ".join(times)],
        ["Locked SNR", f"{snr_db:z.1f} dB" if math.isfinite(snr_db) else "no lock"],
    ]
    if BS_WIDTH in free_widths(scenario):
        plane = ", in azimuth" * (scenario.array.bs_rows > 1)
        rows.append(["Ambiguity", f"{ambiguity_deg(scenario):.2f} deg RMS at broadside{plane}"])
    return rows


def ambiguity_deg(scenario: Scenario) -> float:
    """Return the RMS error in degrees, at broadside, of a direction told by the right BS beam."""
    return math.degrees(theory.angular_ambiguity(scenario.bs_width) ** 0.5)


def _width_in_full(scenario: Scenario, key: str) -> str:
    """Spell the width `key` in direction cosine and degrees, or say that the protocol fixes it.

    On a panel the beam's height follows, in direction cosine.
    """
    if key not in free_widths(scenario):
        return "fixed by the protocol"
    panel, width = (
        (scenario.array.bs, scenario.bs_width)
        if key == BS_WIDTH
        else (scenario.array.tag, scenario.codebook.tag_width)
    )
    upward = f" across, and {panel.vertical_width(width):.6g} up" if panel.rows > 1 else ""
    return f"{width:.6g} ({float(width_deg(width)):.1f} deg){upward}"


def width_of(scenario: Scenario, key: str) -> str:
    """Spell the BS or tag width `key` in direction cosine, or "fixed" if the protocol fixes it."""
    width = scenario.bs_width if key == BS_WIDTH else scenario.codebook.tag_width
    return f"{width:.6g}" if key in free_widths(scenario) else "fixed"


def site(verified: Assessment) -> str:
    """Say how many links of a traced site meet the requirement by themselves; "" without a site."""
    if verified.by_link is None:
        return ""
    lines = ["That probability is over all links of the site.", *site_notes(verified)]
    return "\n".join(map(wrapped, lines))


def site_notes(verified: Assessment) -> list[str]:
    """Return a sentence that counts the links that meet the requirement, and any trials warning.

    The warning is that some links have too few trials. The assessment must have `by_link`.
    """
    assert verified.by_link is not None
    p_req = verified.scenario.protocol.p_req
    coverage = Coverage.of(verified.by_link, p_req)
    sentence = coverage.sentence(verified.criterion, p_req)
    return list(filter(None, [sentence, coverage.few_trials_warning()]))


def undecided(verified: Assessment) -> str:
    """Say what would decide an undecided design; "" for any other verdict."""
    if verified.verdict != "undecided":
        return ""
    p_req = verified.scenario.protocol.p_req
    if (needed := trials_needed(verified)) is None:
        return wrapped(
            f"Its estimate does not exceed {p_req:g}. More sampling.trials would decide."
        )
    lack = (
        f"a limit must clear it by {LIMIT_SIGMAS} standard errors"
        if verified.too_close
        else "its lower bound does not"
    )
    return wrapped(
        f"Its estimate reaches {p_req:g}, but {lack}. "
        f"About {float(f'{needed:.2g}'):,.0f} sampling.trials would confirm a rate like this one."
    )


def more_beams(sweeping: Assessment | None) -> str:
    """Describe the best design with several BS beams, beside a one-beam design; "" for None."""
    if sweeping is None:
        return ""
    text = (
        "One BS beam covers the sector, so the lock tells no direction. "
        f"With two beams or more, this gave {success_of(sweeping)}:"
    )
    return f"{wrapped(text)}\n{table(details(sweeping))}"


def on_the_grid(ceiling: Ceiling) -> str:
    """Return the phrase "at codebook.oversampling=N" for the grid on which a ceiling holds."""
    return f"at codebook.oversampling={ceiling.oversampling}"


def success_of(assessment: Assessment) -> str:
    """Spell the criterion's probability with its 95% interval, as `p_e2e = value [low, high]`."""
    return f"{assessment.criterion} = {with_interval(*assessment.success)}"


def largest_loss(assessment: Assessment) -> str:
    """Return the cause to which most attempts are lost, as a key of `Assessment.losses`."""
    losses = assessment.losses()
    return max(losses, key=lambda cause: losses[cause])


def limited_by(assessment: Assessment) -> str:
    """Write the phrase that names the largest loss, and gives all of them."""
    losses = ", ".join(f"{share:.3f} to {cause}" for cause, share in assessment.losses().items())
    return f"limited by {largest_loss(assessment)} (it loses {losses})"


def overrides(settings: Mapping[str, object]) -> list[str]:
    """Return each setting as the text `key=value`, as it is typed on the command line."""
    return [f"{key}={spelled(value)}" for key, value in settings.items()]


def listed(items: Sequence[str], last: str = "and") -> str:
    """Join items as in a sentence.

    >>> listed(["a", "b", "c"], "or")
    'a, b or c'
    """
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def wrapped(text: str) -> str:
    """Break a paragraph into lines of 96 columns, but never inside `name = value [low, high]`."""
    tied = re.sub(r"\w+ = [\d.e+-]+( \[.*?\])?", lambda x: x[0].replace(" ", "\0"), text)
    return textwrap.fill(tied, 96, break_on_hyphens=False).replace("\0", " ")


def table(rows: Rows) -> str:
    """Lay rows out in indented columns."""
    return textwrap.indent(aligned(rows), "  ")

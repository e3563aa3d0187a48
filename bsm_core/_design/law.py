"""The paper's design law beside a design: its choice of widths, and its part of the report."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from bsm_core._closed_forms import design_law
from bsm_core._design.assessment import Assessment
from bsm_core._design.evaluator import Candidate, Combination
from bsm_core._design.report import (
    details,
    largest_loss,
    limited_by,
    success_of,
    table,
    width_of,
    wrapped,
)
from bsm_core._design.widths import BS_WIDTH, TAG_WIDTH, WIDTHS, from_the_paper
from bsm_core._estimate import estimate
from bsm_core._settings import DesignSettings

_ARRAYS_AND_PROTOCOL = (
    *("array.bs_rows", "array.tag_rows", "array.tag_spacing", "hardware.bs_chains"),
    *("protocol", "protocol.plugin"),
)


class LawChoice(NamedTuple):
    """The first four are as in `Design`. `candidate` has the law's widths on the user's arrays."""

    envelope: list[design_law.LawPoint]
    asymptotic: design_law.AsymptoticRule | None
    theory: Assessment
    left_out: list[str]
    candidate: Candidate


def choice_of_the_law(combination: Combination, settings: DesignSettings) -> LawChoice:
    """Return what the paper's law chooses for the nearest scenario that it can represent.

    It chooses among codebooks of two or more BS beams, if there are any. Nothing is simulated.
    """
    scenario = combination.scenario
    paper = design_law.as_in_the_paper(scenario)
    criterion = "p_link" if settings.criterion_for(scenario) == "p_link" else "p_e2e"
    envelope = design_law.envelope(paper)
    sweeping = [point for point in envelope if point.beams > 1] or envelope
    if criterion == "p_link":
        sweeping = [design_law.at_the_required_snr(paper, point) for point in sweeping]
    point = design_law.exact_law(sweeping, paper.protocol.p_req)
    paper = paper.replace({BS_WIDTH: point.bs_width, TAG_WIDTH: point.tag_width})
    beyond = (key.removesuffix(".name").removesuffix("_table") for key in scenario.beyond_paper())
    bs_width, tag_width = from_the_paper(scenario, paper)
    return LawChoice(
        envelope,
        design_law.asymptotic_rule(paper, settings),
        Assessment(paper, criterion, estimate(paper)),
        list(dict.fromkeys(beyond)),
        Candidate(combination, min(bs_width, combination.bs_widths[-1]), tag_width),
    )


def law_applies(left_out: Collection[str]) -> bool:
    """Tell whether the paper's law covers the user's arrays and protocol.

    It does unless the keys `left_out` show a panel, another tag spacing, a set number of receive
    chains or another protocol.
    """
    return not any(key in left_out for key in _ARRAYS_AND_PROTOCOL)


def law_section(
    theory: Assessment,
    delivered: Assessment | None,
    asymptotic: design_law.AsymptoticRule | None,
    left_out: Sequence[str],
) -> str:
    """Return the report's text on what the paper's law promises, and what its widths deliver.

    If they were simulated (`delivered`) but the law does not apply, one line says only that.
    """
    if delivered and not law_applies(left_out):
        return "The paper's law does not cover these arrays or this protocol."
    p_req = theory.scenario.protocol.p_req
    if theory.feasible:
        promise = f"The paper's law promises {success_of(theory)} ({p_req:g} is required) with:"
    else:
        promise = (
            f"The paper's law finds no design with two beams or more that reaches {p_req:g}. "
            f"It comes nearest with {success_of(theory)}, {limited_by(theory)}:"
        )
    paragraphs = []
    if left_out:
        paragraphs.append(
            "The law is for the paper's protocol on ideal lines, so it leaves out these "
            f"settings: {', '.join(left_out)}."
        )
    if delivered:
        paragraphs.append(_delivery(delivered, theory))
    paragraphs.append(_asymptotic(asymptotic))
    return "\n".join([wrapped(promise), table(details(theory)), *map(wrapped, paragraphs)])


def _delivery(delivered: Assessment, theory: Assessment) -> str:
    """Say what the law's widths give in simulation."""
    widths, which = [width_of(delivered.scenario, key) for key in WIDTHS], "those widths"
    if widths != [width_of(theory.scenario, key) for key in WIDTHS]:
        which = f"the nearest widths here (BS {widths[0]}, tag {widths[1]})"
    p_req = theory.scenario.protocol.p_req
    verdict = f"meets {p_req:g}."
    if delivered.success.value < p_req:
        verdict = f"does not meet {p_req:g}. The largest loss is to {largest_loss(delivered)}."
    elif not delivered.feasible:
        verdict = f"does not confirm {p_req:g}, since its lower bound decides."
    return f"Simulated, {which} deliver {success_of(delivered)}, which {verdict}"


def _asymptotic(rule: design_law.AsymptoticRule | None) -> str:
    """Say which widths the paper's asymptotic rule gives or, for None, that it gives none."""
    if rule is None:
        return "The asymptotic rule's two bounds never overlap."
    return (
        "Its asymptotic rule, which assumes that a lit tag is always detected, gives a BS width "
        f"of {rule.bs_width:.4g} and a tag width of {rule.tag_width:.4g} (its bounds are "
        f"{rule.tag_width_lower:.4g} and {rule.tag_width_upper:.4g}), "
        f"for p_trig = {rule.p_trig:.4f} and p_align = {rule.p_align:.4f}."
    )

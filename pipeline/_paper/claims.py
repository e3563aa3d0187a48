"""Writes the page of the paper's claims, each judged twice from the figures' datasets."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from bsm_core import InputError
from pipeline._paper.end_to_end_claims import END_TO_END_CLAIMS
from pipeline._paper.first_release import on_earlier_sweeps
from pipeline._paper.offline_claims import OFFLINE_CLAIMS
from pipeline._paper.pages import page_table, paragraph
from pipeline._paper.phase_claims import PHASE_CLAIMS
from pipeline._paper.verdicts import Claim, Finding

CLAIMS = (*OFFLINE_CLAIMS, *PHASE_CLAIMS, *END_TO_END_CLAIMS)

Findings = Mapping[Claim, Finding]

_HEAD = """# The paper's claims

`make figures` computes this page from the sweeps behind the [figures](figures.md).

Each claim is judged twice. "Under its assumptions" is the paper's formulas, or draws of the random
variables that it assumes; "Assumed" marks what they take as given. "Simulated" is its protocol on
its own channel model. "Clearly" means that the 95% intervals do not overlap. The paper gives few
parameters, so the scenarios are ours, and a region ends where its grid ends."""

_NOTES = """## Two notes on the paper's text

- **The line of sight lacks a square.** The channel gives it the power κ/(κ+1) one way, so the round
  trip has (κ/(κ+1))². Lemma 2 and its appendix use the first power, which is 3 dB more at κ = 0 dB
  and 0.4 dB more at 10 dB. `model=theory` keeps the formula as printed.
- **The sector is given as Ω = 2 rad.** The narrowest width 2/M, the gain 2/Θ and the codebooks are
  all in sin θ. So bsm reads Ω = 2 as sin θ from -1 to 1, which is 180°. Two radians would be 115°,
  and `array.sector=1.68` gives that."""


def judge_claims(
    load: Callable[[str], xr.Dataset], exists: Callable[[str], bool]
) -> dict[Claim, Finding]:
    """Return every claim's finding. `load` and `exists` take an experiment's name.

    A result that has failed points, or lacks one that a claim needs, raises an InputError.
    """
    findings = {}
    for claim in (c if all(map(exists, c.sweeps)) else on_earlier_sweeps(c) for c in CLAIMS):
        sweeps = {name: load(name) for name in claim.sweeps}
        for name, data in sweeps.items():
            if "failed" in data and data["failed"].any():
                raise InputError(f"The sweep {name} has failed points. Run it again first.")
        try:
            findings[claim] = claim.judge(*sweeps.values())
        except (KeyError, IndexError, ValueError) as error:
            raise InputError(
                f'The sweep {" or ".join(sweeps)} lacks a point that "{claim.text}" needs: {error}'
            ) from None
    return findings


def claims_page(findings: Findings) -> str:
    """Return the page as Markdown: a table of the verdicts, then a section for each claim."""
    summary = page_table(
        ["Claim", "Under its assumptions", "Simulated"],
        ([claim.text, found.paper.word, found.simulated.word] for claim, found in findings.items()),
    )
    sections = (_section(claim, finding) for claim, finding in findings.items())
    return "\n\n".join([_HEAD, summary, _NOTES, *sections]) + "\n"


def _section(claim: Claim, finding: Finding) -> str:
    points = {"Rule": f"{claim.rule} ({claim.source}.)"}
    paper, simulated = finding.paper.where, finding.simulated.where
    if paper == simulated:
        points["Both ways"] = paper
    else:
        points |= {"Under its assumptions": paper, "Simulated": simulated}
    bullets = (paragraph(f"- **{name}.** {text}", "  ") for name, text in points.items() if text)
    evidence = (x if x.startswith("|") else paragraph(x) for x in finding.evidence.split("\n\n"))
    return "\n\n".join([f"## {claim.text}", "\n".join(bullets), *evidence, paragraph(claim.why)])


def claims_metrics(findings: Findings) -> dict[str, Any]:
    """Return, by claim's name, its verdicts' words and its numbers, rounded to three decimals.

    `formula` holds the word under the paper's assumptions, and `simulated` the other.
    """
    return {
        claim.name: {"formula": found.paper.word, "simulated": found.simulated.word}
        | {name: None if x is None else round(x, 3) for name, x in found.numbers.items()}
        for claim, found in findings.items()
    }

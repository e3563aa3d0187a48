"""A finished design, and its record: the plain data from which every view of it is made."""

import math
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from functools import cached_property

from bsm_core import theory
from bsm_core._closed_forms import design_law
from bsm_core._design.assessment import Assessment, trials_needed
from bsm_core._design.ceiling import Ceiling
from bsm_core._design.costs import Cost
from bsm_core._design.limit import Limit
from bsm_core._design.tables import Tables
from bsm_core._design.width_search import Rival
from bsm_core._design.widths import free_widths
from bsm_core._numerics import Estimate
from bsm_core._radio import eirp_dbm, width_deg
from bsm_core._receiver import budget_rows
from bsm_core._report import RISKS, Coverage, Entry, design_report, design_summary, short_report
from bsm_core._settings import DesignSettings, Sampling, Scenario, idle_settings, traits_of

_ARRAYS_AND_PROTOCOL = (
    *("array.bs_rows", "array.tag_rows", "array.tag_spacing", "hardware.bs_chains"),
    *("protocol", "protocol.plugin", "tags.count"),
)


@dataclass(frozen=True, repr=False)
class Design:
    """The outcome of `design`. It prints as its whole report, and shows as the short one.

    Attributes:
        envelope: The paper's envelope Ψ: the best tag width and `p_e2e` for each number of beams.
        asymptotic: The paper's asymptotic rule, or None if its two bounds never overlap.
        theory: The choice of the paper's exact law, without the settings in `left_out`.
        delivered: The law's widths, simulated. None without verification.
        verified: The chosen design on fresh draws, feasible or not. None without verification.
        best_sweeping: If the design has one BS beam, the best design with more.
        changes: The settings, by key, that turn the given scenario into the one to build.
            Without verification they are the law's widths.
        left_out: The keys that the paper's law cannot represent.
        limit: For a solve, the `key` and its hardest feasible `value`, in the key's unit.
        ceiling: With a required SNR, how often any pair of beams on the design's grid reaches it
            (`p_ceiling`), and the dB that the link lacks there (`shortfall_db`).
        costs: What the design gains without each flaw of the radio or motion of the tag, largest
            first: in `success`, in `locked_snr_db` and, for a solve, as a new `limit`.
        rivals: The other combinations of `design.search`.
        constraints: Like `costs`, for the coherence time, the deadline and the beam grid.
        tuning_gain: What a first try of `design.tune` added to the success, if it was not used.
        scenario: The scenario to build: the given one with `changes`.
        settings: What the design was asked for.
        sampling: The trials and the seed that it was given.
        risks: Like `costs`, for assumptions that are worse by a plausible step. The greatest loss
            comes first.
        van_atta: Like a cost, for a Van Atta tag in place of a steered one.
        ruled_out: The keys that ruled out a better candidate: `protocol.p_fa`, without a tag, or
            `hardware.bs_beam_slots`.

    >>> from bsm_core import design
    >>> found = design(Scenario(), DesignSettings(verify=False))
    >>> found.scenario == Scenario().replace(found.changes)
    True
    >>> print(found)  # doctest: +ELLIPSIS
    Unverified: nothing was simulated (design.verify=false). By the law it is feasible.
    ...
    """

    envelope: list[design_law.LawPoint]
    asymptotic: design_law.AsymptoticRule | None
    theory: Assessment
    delivered: Assessment | None = None
    verified: Assessment | None = None
    best_sweeping: Assessment | None = None
    changes: dict[str, object] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    limit: Limit | None = None
    ceiling: Ceiling | None = None
    costs: list[Cost] = field(default_factory=list)
    rivals: list[Rival] = field(default_factory=list)
    constraints: list[Cost] = field(default_factory=list)
    tuning_gain: float = 0.0
    scenario: Scenario = field(default_factory=Scenario)
    settings: DesignSettings = field(default_factory=DesignSettings)
    sampling: Sampling = field(default_factory=Sampling)
    risks: list[Cost] = field(default_factory=list)
    van_atta: Cost | None = None
    ruled_out: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        """Write the short report: the answer, the design, and its greatest limits and risks."""
        return short_report(design_record(self), self.scenario)

    def __str__(self) -> str:
        """Write the whole report, which also has the budget, the paper's law and the tables."""
        return design_report(design_record(self), self.scenario, self._tables.codebooks)

    @cached_property
    def _tables(self) -> Tables:
        return Tables(self.scenario)


def law_applies(left_out: Collection[str]) -> bool:
    """Tell from the keys that it left out whether the paper's law covers the design."""
    return not any(key in left_out for key in _ARRAYS_AND_PROTOCOL)


def design_record(design: Design) -> Entry:
    """Return the design as nested plain data, in the layout of design.json. It may hold NaN.

    The report, the pictures, a sweep's dataset and MLflow's metrics all read this.
    """
    record = _findings(design)
    return record | {"summary": design_summary(record, design.scenario)}


def _findings(design: Design) -> Entry:
    scenario, settings = design.scenario, design.settings
    law = _assessment_entry(design.theory) | {
        "asymptotic": design.asymptotic and asdict(design.asymptotic),
        "envelope": [asdict(point) for point in design.envelope],
        "left_out": design.left_out,
        "applies": law_applies(design.left_out),
    }
    if not law["applies"]:
        law |= {"feasible": None, "verdict": None}
    if design.delivered:
        law["delivered"] = _assessment_entry(design.delivered)
    record: Entry = {
        "p_req": scenario.protocol.p_req,
        "required_snr_db": scenario.link.required_snr_db,
        "deadline_s": scenario.protocol.deadline_s,
        "settings": design.changes,
        "search": dict(settings.search),
        "tuned": (settings.tuned or "").split() if settings.tune else [],
        "theory": law,
        "stored_bs_codewords": design._tables.stored_bs_codewords,
    }
    if scenario.link.has_budget:
        locked_db = design.verified.mean("locked_snr_db") if design.verified else math.nan
        record |= {"eirp_dbm": eirp_dbm(scenario), "budget": budget_rows(scenario, locked_db)}
    if not (verified := design.verified):
        return record
    sweeping = {"best_sweeping": design.best_sweeping and _assessment_entry(design.best_sweeping)}
    checks = _checks_entry(verified)
    record |= {
        "verified": _assessment_entry(verified) | sweeping | _links_entry(verified) | checks,
        "imperfections": list(map(_cost_entry, design.costs)),
        "constraints": list(map(_cost_entry, design.constraints)),
        "risks": [asdict(risk) | {"name": RISKS[risk.label][0]} for risk in design.risks],
        "van_atta": design.van_atta and _cost_entry(design.van_atta),
        "ruled_out": design.ruled_out,
        "tuning_gain": design.tuning_gain,
        "rivals": [
            {"choices": dict(x.choices), "margin": x.margin} | _assessment_entry(x.assessment)
            for x in design.rivals
        ],
    }
    if design.ceiling:
        record["ceiling"] = _ceiling_entry(design.ceiling)
    if limit := design.limit:
        record["limit"] = {"key": limit.key, "value": limit.value}
        record["near_limit"] = {
            "fails_at": limit.fails_at,
            "curve": [{"at": at} | x._asdict() for at, x in limit.curve.items()],
            "ceiling": [{"at": at} | x._asdict() for at, x in limit.ceiling.items()],
            "flat": limit.flat,
            "breaks_p_fa_at": list(limit.breaks_p_fa_at),
        }
    return record


def _assessment_entry(assessment: Assessment) -> Entry:
    """Flatten an assessment. A width that the protocol fixes is None, with all that follows it."""
    scenario, losses = assessment.scenario, assessment.losses()
    protocol, codebook = scenario.protocol, scenario.codebook
    bs, tag = (
        width if f"codebook.{end}_width" in free_widths(scenario) else None
        for end, width in (("bs", scenario.bs_width), ("tag", codebook.tag_width))
    )
    entry: Entry = {
        "feasible": assessment.feasible,
        "verdict": assessment.verdict,
        "trivial": assessment.beams == 1,
        "criterion": assessment.criterion,
        "protocol": None if protocol.plugin else protocol.name,
        "codebook": None if codebook.plugin else codebook.name,
        "beams": assessment.beams,
        "bs_width": bs,
        "tag_width": tag,
        "bs_width_deg": bs and float(width_deg(bs)),
        "tag_width_deg": tag and float(width_deg(tag)),
        "ambiguity_deg": bs and math.degrees(theory.angular_ambiguity(bs) ** 0.5),
        "time_budget_s": assessment.time_budget_s(),
        "losses": losses,
        "limited_by": max(losses, key=lambda cause: losses[cause]),
        "trials": assessment.trials,
    }
    for end, panel, width in ("bs", scenario.array.bs, bs), ("tag", scenario.array.tag, tag):
        if panel.rows > 1:
            entry[f"{end}_vertical_width"] = width and panel.vertical_width(width)
    if needed := trials_needed(assessment):
        entry["trials_needed"] = needed
    for name, estimate in (
        assessment.estimates | {assessment.criterion: assessment.success}
    ).items():
        if name not in entry:
            entry |= _with_ends(name, estimate)
    return entry


def _cost_entry(cost: Cost) -> Entry:
    return asdict(cost) | {"name": cost.name}


def _checks_entry(verified: Assessment) -> Entry:
    """Say how the design fares at rest, and without its tag."""
    scenario, parked = verified.scenario, verified.parked
    rate = verified.false_triggers or Estimate(*[scenario.protocol.p_fa] * 3)
    false_triggers = {
        "per_second": rate.value * scenario.tags.count / _look_s(scenario, verified.beams),
        "simulated": verified.false_triggers is not None,
    }
    return {
        "too_close": verified.too_close,
        "ruled_out_by": verified.ruled_out_by,
        "parked": parked and _with_ends(parked.criterion, parked.success),
        "false_triggers": _with_ends("per_frame", rate) | false_triggers,
    }


def _look_s(scenario: Scenario, beams: int) -> float:
    """The mean time from one test for the tag to the next, with the waits for both ends."""
    protocol, hardware, bs = scenario.protocol, scenario.hardware, scenario.array.bs
    if traits_of(scenario).polls:
        return beams * (protocol.dwell_s + hardware.bs_switch_s)
    width = scenario.codebook.discovery_width or bs.narrowest
    each_s = (
        hardware.bs_switch_s if protocol.illumination != "sector" and bs.count(width) > 1 else 0
    )
    hop_s = 0 if "protocol.hop_frames" in idle_settings(scenario) else hardware.tag_switch_s
    return protocol.frame_s + each_s + max(hop_s - each_s, 0) / protocol.hop_frames


def _with_ends(name: str, estimate: Estimate) -> Entry:
    return {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}


def _links_entry(verified: Assessment) -> Entry:
    if (by_link := verified.by_link) is None:
        return {}
    p_req = verified.scenario.protocol.p_req
    coverage = Coverage.of(by_link, p_req)
    notes = coverage.sentence(verified.criterion, p_req), coverage.few_trials_warning()
    counts = coverage._asdict() | _with_ends("share", coverage.share)
    del counts["vague"]  # the notes say it
    return {"links": counts | {"notes": list(filter(None, notes))}}


def _ceiling_entry(ceiling: Ceiling) -> Entry:
    return _with_ends("p_ceiling", ceiling.p_ceiling) | {
        "shortfall_db": ceiling.shortfall_db,
        "oversampling": ceiling.oversampling,
        "finer": ceiling.finer and _ceiling_entry(ceiling.finer),
    }

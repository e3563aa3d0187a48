"""A finished design: what was found, and its report."""

from dataclasses import dataclass, field

from bsm_core._closed_forms import design_law
from bsm_core._design import report, report_limits
from bsm_core._design.assessment import Assessment
from bsm_core._design.ceiling import Ceiling
from bsm_core._design.costs import Cost
from bsm_core._design.law import law_section
from bsm_core._design.limit import Limit
from bsm_core._design.report_tables import about_the_tables
from bsm_core._design.rivals import Rival
from bsm_core._settings import DesignSettings, Sampling, Scenario


@dataclass(frozen=True, repr=False)
class Design:
    """The outcome of `design`. It prints as its report.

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

    def __repr__(self) -> str:
        """Write the report: the answer, what limits it, the budget, the paper's law, the tables."""
        if verified := self.verified:
            sections = [
                report.answer(verified, self.changes, self.limit, self.ceiling),
                report.site(verified),
                report.undecided(verified),
                report_limits.why_not(verified, self.ceiling, self.costs, self.rivals),
                report_limits.what_limits(verified, self.costs + self.constraints, self.limit),
                report_limits.tuning_hint(verified, self.tuning_gain),
                report_limits.defaults(verified, self.changes),
                report_limits.flaws(verified.scenario, self.changes),
                report_limits.other_combinations(self.rivals),
                report.more_beams(self.best_sweeping),
            ]
        else:
            verdict = "feasible" if self.theory.feasible else "not feasible"
            sections = [
                "Unverified: nothing was simulated (design.verify=false). "
                f"By the law it is {verdict}."
            ]
        sections += [
            report_limits.budget(self.scenario, verified),
            law_section(self.theory, self.delivered, self.asymptotic, self.left_out),
            about_the_tables(self.scenario, self.changes),
        ]
        return "\n\n".join(filter(None, sections))

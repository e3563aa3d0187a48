"""One scenario's estimates, compared with the requirement."""

import math
from dataclasses import dataclass, field

from scipy import special

from bsm_core._design.widths import BS_WIDTH, bs_beams, free_widths
from bsm_core._numerics import Estimate
from bsm_core._report import breaks_p_fa
from bsm_core._settings import LIMIT_SIGMAS, Scenario, for_one_tag, traits_of

_INTERVAL_SIGMAS = float(special.ndtri(0.975))


@dataclass(frozen=True)
class Assessment:
    """A scenario with its widths, and how it fares against `protocol.p_req`.

    Attributes:
        scenario: The scenario that was simulated, or given to the paper's formulas.
        criterion: The probability that must reach `protocol.p_req`: `p_link`, `p_e2e`,
            `p_usable` or `p_all`.
        estimates: Every quantity with its 95% interval, as `estimate` returns them.
        trials: The trials behind the estimates; 0 for a formula.
        by_link: On a traced site, the criterion's probability as arrays of shape (links,).
        too_close: Whether this is the best design of a solve whose success stays so near the
            requirement that the trials can place no limit.
        parked: For a tag that moves, the same design with the tag at rest.
        false_triggers: The share of tag-free frames that trigger. It is None where nothing can
            raise it above `protocol.p_fa`.
        stored_codewords: The BS's, if `hardware.bs_beam_slots` caps them.

    >>> from bsm_core import Scenario, estimate
    >>> paper = Scenario(model="theory")
    >>> assessment = Assessment(paper, "p_e2e", estimate(paper))
    >>> round(assessment.success.value, 3), assessment.feasible, assessment.beams
    (0.894, False, 32)
    """

    scenario: Scenario
    criterion: str
    estimates: dict[str, Estimate]
    trials: int = 0
    by_link: Estimate | None = field(default=None, compare=False)
    too_close: bool = False
    parked: "Assessment | None" = None
    false_triggers: Estimate | None = None
    stored_codewords: int | None = None

    @property
    def beams(self) -> int:
        """The number K of beams in the BS's codebook. A single beam is always the right one."""
        if BS_WIDTH not in free_widths(self.scenario) and math.isfinite(self.mean("beams")):
            return round(self.mean("beams"))
        return bs_beams(self.scenario, self.scenario.bs_width)

    @property
    def success(self) -> Estimate:
        """The criterion's probability, with its 95% interval."""
        is_alone = self.scenario.tags.count == 1  # and so has no `p_all`
        return self.estimates[self._for_one_tag if is_alone else self.criterion]

    @property
    def _for_one_tag(self) -> str:
        return for_one_tag(self.criterion, self.scenario)

    @property
    def worst(self) -> Estimate:
        """The lower of `success` and that of `parked`."""
        return min(self.success, self.parked.success) if self.parked else self.success

    @property
    def ruled_out_by(self) -> str | None:
        """The key that the design breaks, if any: `hardware.bs_beam_slots` or `protocol.p_fa`."""
        if (self.stored_codewords or 0) > (self.scenario.hardware.bs_beam_slots or math.inf):
            return "hardware.bs_beam_slots"
        rate, p_fa = self.false_triggers, self.scenario.protocol.p_fa
        return "protocol.p_fa" if rate and breaks_p_fa(rate, p_fa) else None

    @property
    def excess(self) -> float:
        """The factor by which the design exceeds the key in `ruled_out_by`, or else 1."""
        if not (key := self.ruled_out_by):
            return 1.0
        rate = self.false_triggers if key == "protocol.p_fa" else None
        return float((rate.value if rate else self.stored_codewords) / self.scenario.get(key))

    @property
    def feasible(self) -> bool:
        """Whether the trials show that the design meets the requirement."""
        return self.verdict == "feasible"

    @property
    def verdict(self) -> str:
        """`feasible` or `infeasible` if the 95% interval lies above or below `protocol.p_req`.

        That is the interval of `worst`. Otherwise, and for a solve that is `too_close`, it is
        `undecided`. A design that is ruled out is `infeasible`.
        """
        p_req, worst = self.scenario.protocol.p_req, self.worst
        if self.ruled_out_by:
            return "infeasible"
        if self.too_close or worst.low < p_req <= worst.high:
            return "undecided"
        return "feasible" if worst.low >= p_req else "infeasible"

    def mean(self, name: str) -> float:
        """Look up one quantity's value.

        Args:
            name: A key of `estimates`, such as `locked_snr_db`. The name ends in its unit.

        Returns:
            The value without its interval, or NaN if the quantity was not observed.
        """
        return float(self.estimates[name].value) if name in self.estimates else math.nan

    def time_budget_s(self) -> dict[str, float]:
        """Split the mean time to lock into its phases.

        Returns:
            Seconds by phase: `discovery`, `dwells` (`bs_sweep` and `tag_sweep` for `blind`
            without oversampling), `commands` and `switching` if there are any, and `feedback`.
            Discovery and switching count timely locks only.
        """
        protocol = self.scenario.protocol
        sweeps = {"dwells": self.mean("dwells") * protocol.dwell_s}
        is_blind = protocol.name == "blind" and not protocol.plugin
        if is_blind and self.scenario.codebook.oversampling == 1:
            bs_s = self.beams * protocol.dwell_s
            sweeps = {"bs_sweep": bs_s, "tag_sweep": sweeps["dwells"] - bs_s}
        if self.mean("commands") > 0:
            sweeps["commands"] = self.mean("commands") * protocol.command_s
        if self.mean("switching_s") > 0:
            sweeps["switching"] = self.mean("switching_s")
        discovery_s = self.mean("frames") * protocol.frame_s
        if traits_of(self.scenario).polls:  # a look is then a sweep, and its report takes time
            discovery_s = self.mean("time_to_lock_s") - sum(sweeps.values()) - protocol.feedback_s
        return {"discovery": discovery_s} | sweeps | {"feedback": protocol.feedback_s}

    def losses(self) -> dict[str, float]:
        """Split one tag's probability of failure into its causes.

        Returns:
            The share of attempts lost to `discovery` (`p_not_found`: no frame triggers in time), to
            `time` (`p_late`: one does, but the lock comes too late), and to `false peaks` or, under
            `p_link`, `weak locks` (the lock is in time, but wrong or too weak).
        """
        bad_locks = "weak locks" if self._for_one_tag == "p_link" else "false peaks"
        return {
            "discovery": self.mean("p_not_found"),
            "time": self.mean("p_late"),
            bad_locks: self.mean("p_trigger") - self.mean(self._for_one_tag),
        }


def trials_to_confirm(p_req: float, success: float = 1.0, sigmas: float = _INTERVAL_SIGMAS) -> int:
    """Count the trials at which a rate of `success` is `sigmas` standard errors from `p_req`.

    By default that is when the lower end of its 95% interval reaches `p_req`.

    >>> trials_to_confirm(0.9), trials_to_confirm(0.999)
    (36, 3688)
    """
    if success == 1:
        return math.ceil(math.log(0.025) / math.log(p_req))
    return math.ceil(p_req * (1 - p_req) * (sigmas / (success - p_req)) ** 2)


def trials_needed(assessment: Assessment) -> int | None:
    """Count the trials that would confirm an undecided design, if its estimate exceeds `p_req`."""
    p_req, success = assessment.scenario.protocol.p_req, assessment.worst.value
    if assessment.verdict != "undecided" or success <= p_req:
        return None
    sigmas = LIMIT_SIGMAS if assessment.too_close else _INTERVAL_SIGMAS
    return trials_to_confirm(p_req, success, sigmas)

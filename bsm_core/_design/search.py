"""The search for a design: choose it, verify it on fresh draws, and find what limits it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from bsm_core._closed_forms import design_law
from bsm_core._design.assessment import Assessment
from bsm_core._design.candidates import Candidate, Combination
from bsm_core._design.ceiling import ceiling_of
from bsm_core._design.combinations import Build, combinations_of
from bsm_core._design.costs import Variants, gain_of_tuning
from bsm_core._design.evaluator import Effort, Evaluation, Evaluator
from bsm_core._design.limit import Solver, with_curves
from bsm_core._design.record import Design, law_applies
from bsm_core._design.scale import Scale
from bsm_core._design.tuning import Tuner, starting_points, without_idle_values
from bsm_core._design.width_search import best, best_of, narrowest, neighbours, rivals_of
from bsm_core._design.widths import BS_WIDTH, TAG_WIDTH, free_widths, from_the_paper, without_widths
from bsm_core._estimate import Simulate, estimate, summary_of
from bsm_core._numerics import Estimate
from bsm_core._report import notes
from bsm_core._settings import DesignSettings, Sampling, Scenario, check_types, for_one_tag
from bsm_core._trials import Summary


def design(
    scenario: Scenario,
    settings: DesignSettings | None = None,
    sampling: Sampling | None = None,
    *,
    evaluate: Callable[[Sequence[Scenario], Sampling], list[dict[str, Estimate]]] | None = None,
) -> Design:
    """Choose both beamwidths, and whatever else `settings` ask for, and verify the result.

    Args:
        scenario: The link. Its widths, and its values of searched or solved keys, are not used,
            and a solved key needs no value.
        settings: What to search, tune and solve for. By default the two widths alone.
        sampling: The trials that verify the design, and the seed. By default 100,000 and 0.
        evaluate: Simulates in place of this process. It takes a list of scenarios and a
            `Sampling`, and returns what `estimate` would for each scenario.

    Returns:
        The best design found, feasible or not. It prints as its report.

    Raises:
        InputError: Before any trial, if no design can be made with these settings.

    >>> design(Scenario(), DesignSettings(verify=False)).theory.beams
    28
    """
    settings, sampling = settings or DesignSettings(), sampling or Sampling()
    check_types(
        scenario=(scenario, Scenario),
        settings=(settings, DesignSettings),
        sampling=(sampling, Sampling),
    )

    def simulate(scenarios: Sequence[Scenario], sampling: Sampling) -> list[Summary]:
        if evaluate is None:
            return [summary_of(scenario, sampling) for scenario in scenarios]
        return [Summary(sampling.trials, found, {}) for found in evaluate(scenarios, sampling)]

    search = DesignSearch(without_widths(scenario).replace, settings, sampling)
    return search.run(simulate, say=lambda _: None)


class DesignSearch:
    """The search for one design. It is checked when it is made, so before any trial.

    `kept` names the keys that the user set, which the tuning leaves alone even at their defaults.
    """

    def __init__(
        self, build: Build, settings: DesignSettings, sampling: Sampling, kept: Collection[str] = ()
    ) -> None:
        self.settings, self.sampling = settings, sampling
        self.combinations = combinations_of(build, settings, sampling, kept)

    def notes_on_search(self, announced: Sequence[Scenario]) -> list[str]:
        """Return the notes that the values of `design.search` raise, and `announced` do not."""
        scenarios = [each.scenario for each in self.combinations if each.choices]
        return _new_notes(scenarios, announced, self.settings.search)

    def notes_on_answer(self, found: Design, announced: Sequence[Scenario]) -> list[str]:
        """Return the new notes that a solved or tuned value raises, as on the near field."""
        new = _new_notes([found.scenario], announced) if found.limit or self.settings.tune else []
        tuned = (found.settings.tuned or "").split() if self.settings.tune else []
        # The tuning has tried what such a note advises.
        return [note for note in new if not any(f"{key}=" in note for key in tuned)]

    def run(
        self,
        simulate: Simulate,
        say: Callable[[str], None],
        on_verdict: Callable[[Design], None] = lambda _: None,
    ) -> Design:
        """Return the best design. `say` gets a line of progress as each stage starts.

        `on_verdict` gets the design as soon as it is verified, before its limits and risks.
        """
        combinations, settings, sampling = self.combinations, self.settings, self.sampling
        first = combinations[0]
        if not settings.verify:
            law = _choice_of_the_law(first, settings)
            found = _design_of(law.candidate, law, settings, sampling)
            on_verdict(found)
            return found

        criterion = settings.criterion_for(first.scenario)
        evaluator = Evaluator(first.scenario, criterion, sampling, simulate)
        tuner = Tuner(evaluator) if settings.tune else None
        scale = Scale(evaluator, settings.solve, combinations) if settings.solve else None
        limit = None
        if scale:
            solver = Solver(scale, combinations, tuner, say)
            limit, chosen = solver.solve()
            combinations = solver.combinations_at(scale.step_of(chosen.candidate))
        else:
            say("Comparing the candidates ...")
            chosen = _winner(evaluator, combinations, settings, tuner)
        law = _choice_of_the_law(chosen.candidate.combination, settings)
        found = replace(
            _design_of(chosen.candidate, law, settings, sampling),
            verified=chosen.assessment,
            limit=limit,
            ruled_out=_deciding_rules(evaluator, chosen, scale),
        )
        on_verdict(found)

        if scale and limit:
            say(f"Following the design along {scale.key} ...")
            limit = with_curves(limit, scale, chosen)
        say("Finding what limits the link ...")
        variants = Variants(evaluator, chosen, scale)
        costs, constraints = variants.costs(settings.tune)
        say("Trying worse assumptions ...")
        risks, van_atta = variants.risks(), variants.van_atta()
        say("Comparing with the ceiling and the paper's law ...")
        effort = Effort.FULL if law_applies(law.left_out) else Effort.SURVEY
        sweeping = _best_sweeping(evaluator, chosen.candidate)
        if tuner:
            combinations = [tuner.tuned(combination) for combination in combinations]
        return replace(
            found,
            delivered=evaluator.rank([law.candidate], effort, chosen.seed)[0].assessment,
            best_sweeping=sweeping and evaluator.confirm(sweeping, chosen.seed).assessment,
            limit=limit,
            ceiling=ceiling_of(evaluator, chosen),
            costs=costs,
            constraints=constraints,
            risks=risks,
            van_atta=van_atta,
            rivals=rivals_of(evaluator, combinations, chosen),
            tuning_gain=0.0 if tuner else gain_of_tuning(evaluator, chosen),
        )


def _deciding_rules(evaluator: Evaluator, chosen: Evaluation, scale: Scale | None) -> list[str]:
    """List the keys that ruled out a candidate which did clearly better, or reached farther."""
    keys = set()
    for candidate, assessment, _ in evaluator.ruled_out():
        ahead = scale.step_of(candidate) - scale.step_of(chosen.candidate) if scale else 0
        if not scale and evaluator.by_width and chosen.assessment.feasible:
            ahead = candidate.beams - chosen.candidate.beams
        level = evaluator.p_req if ahead else chosen.value
        if ahead >= 0 and assessment.success.low > level:
            keys.add(str(assessment.ruled_out_by))
    return sorted(keys)


def _new_notes(
    scenarios: Sequence[Scenario], announced: Sequence[Scenario], swept: Collection[str] = ()
) -> list[str]:
    found = dict.fromkeys(note for scenario in scenarios for note in notes(scenario, swept))
    said = {note for scenario in announced for note in notes(scenario)} if found else ()
    return [note for note in found if note not in said]


def _winner(
    evaluator: Evaluator,
    combinations: Sequence[Combination],
    settings: DesignSettings,
    tuner: Tuner | None,
) -> Evaluation:
    """Choose a design when no key is solved for, and return its evaluation on fresh draws.

    Under `p_link`, which already asks for the SNR, the highest success wins. Otherwise the
    narrowest feasible BS beam does, or the highest success if none is feasible.
    """
    leader = None
    if tuner:
        leader = without_idle_values(tuner.best(combinations, Effort.PAIRED))
        tuned = [tuner.tuned(combination) for combination in combinations]
        combinations = [*tuned, *(start for x in combinations for start in starting_points(x))]
    if evaluator.by_width and (found := narrowest(evaluator, combinations)):
        return found
    # The tuning stops at small gains, which the last round's many trials can still tell.
    near = neighbours(leader) if leader else []
    leader = leader or best(evaluator, combinations)
    others = (
        _choice_of_the_law(leader.combination, settings).candidate,
        _best_sweeping(evaluator, leader),
    )
    return evaluator.confirm(best_of(evaluator, [leader, *near, *filter(None, others)]))


def _best_sweeping(evaluator: Evaluator, candidate: Candidate) -> Candidate | None:
    """Return the best design with two BS beams or more, if the candidate has only one."""
    sweeping = replace(candidate.combination, fewest_beams=2)
    if candidate.beams > 1 or not sweeping.bs_widths:
        return None
    return best(evaluator, [sweeping])._replace(combination=candidate.combination)


class _LawChoice(NamedTuple):
    """The first four are as in `Design`. `candidate` has the law's widths on the user's arrays."""

    envelope: list[design_law.LawPoint]
    asymptotic: design_law.AsymptoticRule | None
    theory: Assessment
    left_out: list[str]
    candidate: Candidate


def _choice_of_the_law(combination: Combination, settings: DesignSettings) -> _LawChoice:
    """Return what the paper's law chooses for the nearest scenario that it can represent.

    It chooses among codebooks of two or more BS beams, if there are any. Nothing is simulated.
    """
    scenario = combination.scenario
    paper = design_law.as_in_the_paper(scenario)
    asked = for_one_tag(settings.criterion_for(scenario), scenario)
    criterion = "p_link" if asked == "p_link" else "p_e2e"
    envelope = design_law.envelope(paper)
    sweeping = [point for point in envelope if point.beams > 1] or envelope
    if criterion == "p_link":
        sweeping = [design_law.at_the_required_snr(paper, point) for point in sweeping]
    point = design_law.exact_law(sweeping, paper.protocol.p_req)
    paper = paper.replace({BS_WIDTH: point.bs_width, TAG_WIDTH: point.tag_width})
    beyond = (key.removesuffix(".name").removesuffix("_table") for key in scenario.beyond_paper())
    bs_width, tag_width = from_the_paper(scenario, paper)
    return _LawChoice(
        envelope,
        design_law.asymptotic_rule(paper, settings),
        Assessment(paper, criterion, estimate(paper)),
        list(dict.fromkeys(beyond)),
        Candidate(combination, min(bs_width, combination.bs_widths[-1]), tag_width),
    )


def _design_of(
    candidate: Candidate, law: _LawChoice, settings: DesignSettings, sampling: Sampling
) -> Design:
    """Make the design that builds this candidate, without any simulated result yet."""
    combination, scenario = candidate.combination, candidate.scenario
    tuned = combination.tunable if settings.tune else ()
    keys = [*filter(None, [settings.solve]), *tuned, *free_widths(scenario)]
    return Design(
        law.envelope,
        law.asymptotic,
        law.theory,
        changes={**combination.choices, **{key: scenario.get(key) for key in keys}},
        left_out=law.left_out,
        scenario=scenario,
        settings=replace(settings, tuned=" ".join(tuned)) if settings.tune else settings,
        sampling=sampling,
    )

"""What a design must meet, and what it may choose."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from bsm_core._settings.fields import InputError, Settings, nearest, probability, setting
from bsm_core._settings.scenario import SPECS, Scenario

SOLVABLE = tuple(key for key, spec in SPECS.items() if spec.harder)
"""The keys that `design.solve` takes: those with a known direction that is harder."""

WIDTHS = "codebook.bs_width", "codebook.tag_width"
"""The keys that every design chooses."""

TUNABLE = (
    "protocol.frame_s",
    "protocol.dwell_s",
    "protocol.illumination",
    "codebook.discovery_width",
    "codebook.oversampling",
    "waveform.guard_bins",
    "protocol.doppler_search_mps",
    "protocol.tag_hopping",
    "protocol.hop_frames",
)
"""The keys that `design.tune` may choose: those that cost no hardware."""

LIMIT_SIGMAS = 5
"""The standard errors by which a solve's limit must clear the requirement. Fresh draws then
confirm it in about 99 cases of 100; at three they would in 77."""


class _Unchosen(str):
    """A default text that can be told from the same text when the user gives it."""

    __slots__ = ()


_CRITERION = setting(
    "p_e2e",
    "What must reach p_req; unless set, p_link once link.required_snr_db is",
    choices=("p_e2e", "p_usable", "p_link", "p_all"),
)


@dataclass(frozen=True, kw_only=True)
class DesignSettings(Settings):
    """What a design must meet, beyond `protocol.p_req`, and what it may choose.

    Attributes:
        verify: Whether to search the simulated protocol. If false, the paper's law alone answers.
        criterion: What must reach `protocol.p_req`: `p_e2e`, `p_usable`, `p_link` or, for all of
            `tags.count` tags, `p_all`. Unless it is given, it is `p_link` wherever
            `link.required_snr_db` is set.
        p_trig: The asymptotic rule's probability of a timely trigger; None for the best.
        p_align: The asymptotic rule's probability of the right beam; None for the best.
        solve: A key, such as `link.distance_m`, whose hardest feasible value to find.
        search: The candidate values of further keys, as in `{"protocol": ["blind", "guided"]}`.
        tune: Whether to choose also the frame, the dwell, the illumination and its width, the
            order and pace of the tag's hops, the oversampling, the guard bins and the Doppler
            search. One that is not at its default stays; to keep a default, give it as the only
            value in `search`.
        tuned: The keys to tune whatever they hold, with spaces between them. A design records
            them here, so that its saved config repeats the search.

    >>> settings = DesignSettings(solve="link.distance_m", search={"protocol": ["blind", "guided"]})
    >>> settings.criterion_for(Scenario().replace({"link.required_snr_db": 6}))
    'p_link'
    """

    prefix = "design."
    verify: bool = setting(True, "Search the simulated protocol as well as the paper's law")
    criterion: str = field(default=_Unchosen(_CRITERION.default), metadata=_CRITERION.metadata)
    p_trig: float | None = probability(None, "Asymptotic rule's trigger budget (null: best)")
    p_align: float | None = probability(None, "Asymptotic rule's alignment budget (null: best)")
    solve: str | None = setting(
        None, "A key, such as link.distance_m, whose hardest feasible value to find", kind=str
    )
    search: Mapping[str, Sequence[object]] = field(default_factory=dict, hash=False)
    tune: bool = setting(
        False,
        "Also choose the frame, dwell, illumination, hops, oversampling, guard bins and Doppler "
        "search, unless they are set",
    )
    tuned: str | None = setting(
        None, "The keys to tune even if a file sets them; a saved design lists them", kind=str
    )

    def __post_init__(self) -> None:
        criterion = self.criterion
        super().__post_init__()
        if isinstance(criterion, _Unchosen):
            object.__setattr__(self, "criterion", criterion)
        object.__setattr__(self, "search", _candidate_lists(self.search))
        if self.solve is not None and self.solve not in SOLVABLE:
            hint = "" if self.solve in SPECS else nearest(self.solve, SOLVABLE)
            raise InputError(
                f"design.solve: got {self.solve}, expected a key that makes the link harder in a "
                f"known direction.{hint or ' Those are ' + ', '.join(SOLVABLE) + '.'}"
            )
        if self.solve in self.search:
            raise InputError(f"{self.solve}: is in design.search and design.solve. Give it once.")
        asked = [name for name in ("solve", "search", "tune") if getattr(self, name)]
        if asked and not self.verify:
            raise InputError(f"design.{asked[0]} simulates, so it needs design.verify=true.")
        if unknown := [key for key in (self.tuned or "").split() if key not in TUNABLE]:
            raise InputError(
                f"design.tuned: got {unknown[0]}, expected some of {' '.join(TUNABLE)}."
            )

    def criterion_for(self, scenario: Scenario) -> str:
        """Name the probability by which a scenario's design is judged.

        Args:
            scenario: The scenario to design for.

        Returns:
            `criterion` if it was given. Otherwise `p_link` with a required SNR, else `p_e2e`.

        Raises:
            InputError: If `p_link` was asked for without `link.required_snr_db`.
        """
        required = scenario.link.required_snr_db is not None
        if isinstance(self.criterion, _Unchosen):
            return "p_link" if required else "p_e2e"
        if self.criterion == "p_link" and not required:
            raise InputError("design.criterion=p_link needs an SNR: set link.required_snr_db.")
        return self.criterion


def for_one_tag(criterion: str, scenario: Scenario) -> str:
    """Name the probability that a criterion asks of each tag. Only `p_all` differs from it."""
    if criterion != "p_all":
        return criterion
    return "p_e2e" if scenario.link.required_snr_db is None else "p_link"


def _candidate_lists(search: object) -> dict[str, list[object]]:
    """Return `design.search` as a list for each key, with text such as `20ms` as a number."""
    if not isinstance(search, Mapping):
        raise InputError(f"design.search: got {search!r}, expected keys with lists of values.")
    lists = {}
    for key, values in search.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"design.search: got {values!r} for {key}, expected a list of values.")
        is_number = key in SPECS and SPECS[key].kind is float
        lists[str(key)] = [
            SPECS[key].clean(key, x) if is_number and isinstance(x, str) else x for x in values
        ]
        if not lists[str(key)]:
            raise InputError(f"design.search: got no values for {key}, expected at least one.")
    return lists


def as_given(settings: DesignSettings) -> dict[str, object]:
    """Return the keyword arguments that rebuild these settings, with `criterion` only if given."""
    return {name: x for name, x in vars(settings).items() if not isinstance(x, _Unchosen)}

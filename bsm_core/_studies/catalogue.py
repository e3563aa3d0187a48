"""The studies, by the name that `study.name` takes, and the settings that each obeys."""

import contextlib
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bsm_core._report import spelled
from bsm_core._settings import OBJECT_KEYS, SPECS, InputError, Sampling, Scenario, idle_settings
from bsm_core._studies import attempts, beams_and_waveforms, inventory, law, tuning
from bsm_core._studies.table import Cases, Simulate, Sweep, Table

_SPECS = SPECS | Sampling.specs_by_key()
_DRAWS = ("sampling.trials", "sampling.seed")
_PLUGINS = [key for key in OBJECT_KEYS if key.endswith(".plugin")]
_NO_EFFECT = " has no effect "
_Points = Sequence[tuple[Scenario, Sampling]]


@dataclass(frozen=True)
class _Kind:
    """A study's function, and what it does with the settings.

    `fixes` is applied to the scenario before `run` gets it, and `run` applies each of `cases`,
    which come from its arguments. One that simulates nothing obeys the keys in `reads`. Any other
    obeys `draws` and all that a run would, but for `skips`.
    """

    run: Callable[..., Table]
    fixes: Mapping[str, Any] = field(default_factory=dict)
    cases: Callable[[Mapping[str, Any]], Cases] = lambda _: {}
    reads: Collection[str] = ()
    skips: Collection[str] = ()
    draws: Collection[str] = _DRAWS
    most_trials: int | None = None
    takes_sweep: bool = False


_ATTEMPT = {"model": "geometric", "measure": "end_to_end"}
_ONE_TAG = _ATTEMPT | {"tags.count": 1}
_BLIND = _ONE_TAG | {"protocol.name": "blind", "protocol.plugin": None}
_UNJUDGED = ("link.required_snr_db", "protocol.p_req")
_LAW_SKIPS = ("codebook.bs_width", "codebook.tag_width", "link.required_snr_db")
_LAW_DRAWS = (*_DRAWS, "sampling.rel_error")
_STUDIES = {
    "patterns": _Kind(
        beams_and_waveforms.patterns,
        {"model": "geometric", "codebook.plugin": None},
        reads=beams_and_waveforms.PATTERN_KEYS,
    ),
    "tag_energy": _Kind(beams_and_waveforms.energies, reads=beams_and_waveforms.ENERGY_KEYS),
    "design_law": _Kind(law.design_law, _ATTEMPT, skips=_LAW_SKIPS, draws=_LAW_DRAWS),
    "readings": _Kind(
        law.readings,
        _ATTEMPT,
        lambda _: law.READINGS,
        skips=(*_LAW_SKIPS, "channel.kappa_db"),
        draws=_LAW_DRAWS,
    ),
    "spectra": _Kind(
        attempts.spectra,
        _BLIND | {"model": "sampled", "hardware.bs_switch_s": 0, "hardware.tag_switch_s": 0},
        lambda arguments: arguments["cases"],
        skips=(*_UNJUDGED, *attempts.NOT_IN_SPECTRA),
        most_trials=attempts.MOST_SPECTRA,
    ),
    "timeline": _Kind(
        attempts.timeline,
        _ONE_TAG,
        lambda arguments: arguments["cases"],
        skips=_UNJUDGED,
        most_trials=attempts.MOST_TIMELINES,
    ),
    "tuning": _Kind(
        tuning.tuning,
        cases=lambda arguments: arguments["schemes"],
        skips=("protocol.p_req",),
        takes_sweep=True,
    ),
    "inventory": _Kind(
        inventory.inventory,
        skips=("protocol.p_req",),
        most_trials=inventory.MOST_TRIALS,
        takes_sweep=True,
    ),
}


class Study:
    """A config's `study` section. An unknown name, or a wrong argument, raises `InputError`."""

    def __init__(self, section: Mapping[str, Any]) -> None:
        self.arguments = dict(section)
        self.name = str(self.arguments.pop("name", None))
        if self.name not in _STUDIES:
            raise InputError(f"study.name: got {self.name}, expected one of {', '.join(_STUDIES)}.")
        self._kind = _STUDIES[self.name]
        try:
            inspect.signature(self._kind.run).bind("scenario", "sampling", **self.arguments)
        except TypeError as error:
            raise InputError(f"study {self.name}: {error}.") from None
        cases = self._kind.cases(self.arguments)
        if not isinstance(cases, dict) or not all(isinstance(x, dict) for x in cases.values()):
            raise InputError(f"study {self.name}: got {cases}, expected named cases of settings.")
        self._cases = [
            {f"{key}.name" if f"{key}.name" in SPECS else key: x for key, x in case.items()}
            for case in cases.values()
        ] or [{}]

    @property
    def takes_sweep(self) -> bool:
        """Whether it works on all points, by `simulate`. Others take the first, in this process."""
        return self._kind.takes_sweep

    def run(
        self,
        sizes: dict[str, int],
        scenarios: Sequence[Scenario],
        sampling: Sampling,
        simulate: Simulate,
    ) -> Table:
        if self.takes_sweep:
            sweep = Sweep(sizes, scenarios, simulate)
            return self._kind.run(sweep, sampling, **self.arguments)
        return self._kind.run(scenarios[0].replace(self._kind.fixes), sampling, **self.arguments)

    def notes(self, points: _Points, given: Collection[str], of_sweep: Sequence[str]) -> list[str]:
        """Return the run's notes: `of_sweep` as far as they hold, and what the study does not obey.

        That covers each key that is changed, swept, or in `given`. One point is no sweep, and so
        is not simulated beside a study that takes none.
        """
        settings = [_settings_of(*point) for point in points]
        first, study = settings[0], f"the study {self.name}"
        swept = [key for key in first if any(other[key] != first[key] for other in settings)]
        reasons = [self._unobeyed(x) for x, _ in (points if self.takes_sweep else points[:1])]
        unobeyed = {key: why for key, why in reasons[0].items() if all(key in x for x in reasons)}

        notes, follows_sweep = [], self.takes_sweep and self._cases == [{}]
        for note in of_sweep:
            name, is_idle, _ = note.partition(_NO_EFFECT)
            is_unobeyed = follows_sweep or {name, f"{name}.name"} & unobeyed.keys()
            if not is_idle or (swept and is_unobeyed):
                notes.append(note)
            elif swept:
                notes.append(f"{note} That is in the sweep: {study} uses it.")
        for key, value in first.items():
            name = key.removesuffix(".name").replace(".plugin", "._target_")
            is_set = key in given or value != _default_of(key)
            if key in unobeyed and is_set and key not in swept:
                notes.append(f"{name}{_NO_EFFECT}on {study}{unobeyed[key]}.")
            elif key in swept and key not in unobeyed and not self.takes_sweep:
                notes.append(f"Only the sweep's first {name}, {spelled(value)}, enters {study}.")
        if (most := self._kind.most_trials) and first["sampling.trials"] > most:
            notes.append(f"sampling.trials: {study} draws only the first {most:,}.")
        return notes

    def _unobeyed(self, scenario: Scenario) -> dict[str, str]:
        """Return, by key that cannot change the study here, the end of a sentence on why."""
        kind, idle, reasons = self._kind, [], {}
        skips = *kind.skips, "hardware.bs_beam_slots"  # only a design keeps within it
        changes = [{**kind.fixes, **case} for case in self._cases]
        for case in () if kind.reads else changes:
            with contextlib.suppress(InputError):  # the study itself says what it refuses
                idle.append(idle_settings(scenario.replace(case)))
        for key, value in _settings_of(scenario, Sampling()).items():
            is_used = key in kind.draws if key.startswith("sampling.") else key not in skips
            if all(key in case for case in changes):
                if any(case[key] != value for case in changes):
                    own = kind.fixes.get(key)
                    reasons[key] = ", which sets its own" if own is None else f", which takes {own}"
            elif not (key in kind.reads if kind.reads else is_used):
                reasons[key] = ", which has no use for it"
            elif idle and all(key in each and not each[key].quiet for each in idle):
                reasons[key] = f" {idle[0][key].reason}"
        return reasons


def _settings_of(scenario: Scenario, sampling: Sampling) -> dict[str, Any]:
    draws = {f"sampling.{name}": value for name, value in vars(sampling).items()}
    return scenario.flat() | draws | {key: scenario.get(key) for key in _PLUGINS}


def _default_of(key: str) -> Any:
    return _SPECS[key].default if key in _SPECS else None

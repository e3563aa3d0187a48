"""Turns command-line words into a plan and the settings of its run, all checked before any work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bsm_core import DesignSettings, InputError, Sampling, Scenario
from bsm_core._for_pipeline import WIDTHS, Study
from pipeline._config import keys
from pipeline._config.builder import Builder, PointConfig, settings_of
from pipeline._config.config_file import GLOBAL
from pipeline._config.inputs import InputFile
from pipeline._config.overrides import CommandLine
from pipeline._config.precedence import COMMAND_LINE
from pipeline._config.values import MissingError, escaped
from pipeline._config.yaml_files import SAVED_HEADER, to_yaml
from pipeline._io import safe_uri
from pipeline._plan import Axis, Plan, Point, expand, notes_of, spelled


class _SharedSettings:
    """Collects what all points share, for a config that gives them without the user's files."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self.first: dict[str, Any] = {}
        self.user_keys: set[str] = set()
        self._varying: set[str] = set()
        self._base: dict[str, Any] = {}

    def add(self, point: PointConfig, scenario: Scenario) -> None:
        """Record which keys of one point differ from the first point's, and which the user set."""
        settings = point.settings
        if not self._builder.free_widths:
            settings = settings | {"codebook.tag_width": scenario.codebook.tag_width}
        self.first = self.first or settings
        for key in settings.keys() | self.first.keys():
            default = keys.DEFAULTS.get(key)
            if settings.get(key, default) != self.first.get(key, default):
                if not keys.is_point_key(key):
                    raise InputError(
                        f"{key}: differs between the points, but it is one for the whole run: "
                        "they share one folder, one dataset and one cluster."
                    )
                self._varying.add(key)
        self.user_keys.update(point.changes)
        for key, assignment in point.merged.assignments.items():
            if assignment.source:
                self.user_keys.add(key)
            if key not in point.changes and not (assignment.option and assignment.option.is_swept):
                self._base.setdefault(key, assignment.value)

    def config(self, axes: list[Axis]) -> dict[str, Any]:
        """Return the nested config: every setting that the points share, and the sweep."""
        self._varying |= {key for axis in axes for changes in axis.changes for key in changes}
        shared = {key: keys.DEFAULTS[key] for key in keys.POINT_KEYS} | self.first
        if self._builder.free_widths:
            shared = {k: v for k, v in shared.items() if k not in WIDTHS or k in self.first}
        config = keys.nest(
            {k: v for k, v in shared.items() if keys.is_point_key(k) and k not in self._varying}
        )
        further = {
            keys.SWEEP: {axis.key: self._sweep_entry(axis, axes) for axis in axes},
            "figure": self.first.get("figure"),
            "study": keys.in_section("study", self.first),
        }
        return config | {name: value for name, value in further.items() if value}

    def for_file(self, config: Mapping[str, Any]) -> dict[str, Any]:
        """Return a nested config ready to save, with `${` escaped outside its sweeps.

        A key that only some cases of the sweep set gets the value that the other cases use.
        """
        flat = keys.flatten(config)
        flat = {k: v if k in keys.SWEEP_SECTIONS else escaped(v) for k, v in flat.items()}
        fallbacks = self._varying - flat.keys() if keys.SWEEP in config else ()
        return keys.nest(flat | {k: v for k, v in self._base.items() if k in fallbacks})

    def _sweep_entry(self, axis: Axis, axes: list[Axis]) -> Any:
        """Return the axis as an entry of `sweep`: a list if that is enough, else named cases."""
        others = [other for other in axes if other is not axis]
        elsewhere = {key: value for other in others for key, value in other.changes[0].items()}
        taken = {key for other in others for changes in other.changes for key in changes}
        cases = [self._portable_case(changes, elsewhere, taken) for changes in axis.changes]
        if cases == [{keys.group_or_key(axis.key): label} for label in axis.labels]:
            return axis.labels
        return dict(zip(map(spelled, axis.labels), cases, strict=True))

    def _portable_case(
        self, changes: Mapping[str, Any], elsewhere: Mapping[str, Any], taken: set[str]
    ) -> dict[str, Any]:
        """Return a case with the user's own options replaced by the values that they set.

        bsm's options stay, with the command line's values that beat them. The other axes set the
        keys in `taken`, and `elsewhere` holds their first values.
        """
        if not any(map(self._builder.folders.is_group, changes)):
            return dict(changes)
        merged, case = self._builder.merged({**elsewhere, **changes}), dict(changes)
        for group in changes:
            if (option := merged.options.get(group)) is None:
                continue
            is_portable = option.is_shipped and group in keys.GROUPS
            if not is_portable:
                del case[group]
            for key, assignment in merged.assignments.items():
                is_typed = key in option.settings and assignment.source == COMMAND_LINE
                is_own = not is_portable and assignment.option is option
                if (is_typed or is_own) and key not in taken:
                    case.setdefault(keys.group_or_key(key), assignment.value)
        return case


@dataclass(frozen=True)
class Request:
    """Everything that a command was asked to do. `notes` say which values were overridden.

    `command` is the command line as it was typed, but without secrets.
    """

    name: str
    file: Path | None
    plan: Plan
    cluster: keys.ClusterSettings
    queue_options: dict[str, Any]
    tracking: keys.TrackingSettings
    output: keys.OutputSettings
    design: DesignSettings
    study: Study | None
    notes: list[str]
    _builder: Builder = field(repr=False)
    _shared: _SharedSettings = field(repr=False)
    command: str = ""

    @property
    def inputs(self) -> dict[str, InputFile]:
        """Return the user's tables and modules that have been read, by name."""
        return self._builder.inputs.read

    @property
    def user_keys(self) -> set[str]:
        """Return the keys that the user set: in a file, by an option, or on the command line."""
        return self._shared.user_keys & keys.KEYS.keys()

    @property
    def points_to_run(self) -> list[Point]:
        """The plan's points, or none if a study that takes no sweep is all that is asked for."""
        stands_alone = self.study and not self.study.takes_sweep
        return [] if stands_alone and not self.plan.axes else self.plan.points

    @property
    def is_saved_config(self) -> bool:
        """Whether it repeats a config that bsm wrote, which makes every key one of `user_keys`."""
        merged = self._builder.merged(self._builder.first_changes)
        return any(file.is_saved_config for file in merged.files)

    def plan_notes(self) -> list[str]:
        """Return the notes on settings without effect, and on points that must be equal."""
        if self.design.search:  # what has an effect depends on the candidate
            return notes_of(replace(self.plan, axes=[]))
        notes = notes_of(self.plan, for_design=self._builder.free_widths)
        if not self.study or self._builder.free_widths:
            return notes
        points = [(point.scenario, point.sampling) for point in self.plan.points]
        return self.study.notes(points, () if self.is_saved_config else self.user_keys, notes)

    def at(self, changes: Mapping[str, Any]) -> Plan:
        """Return the plan of one point, with these keys or options on top of everything else."""
        return _plan(self._builder, [], changes)[0]

    def saved(self, config: Mapping[str, Any]) -> bytes:
        """Return a config as the bytes of config.yaml, with a list of the copies of `inputs`."""
        complete = self._shared.for_file(config)
        if self.inputs:
            complete[keys.INPUTS] = {name: file.record() for name, file in self.inputs.items()}
        text = f"# @package {GLOBAL}\n{SAVED_HEADER}\n{to_yaml(complete)}"
        return text.encode(errors="backslashreplace")


def read_request(
    words: Sequence[str],
    folders: Sequence[Path] = (),
    *,
    multirun: bool = False,
    free_widths: bool = False,
) -> Request:
    """Return the checked request of `words`, overrides and at most one YAML file.

    `folders` hold the user's configs, `multirun` allows sweeps such as `key=a,b`, and `free_widths`
    leaves the beamwidths to a design. Bad input raises `InputError`.
    """
    builder = Builder(CommandLine(words, folders, multirun=multirun), free_widths=free_widths)
    return _build_request(builder)


def read_scenario(words: Sequence[str], folders: Sequence[Path]) -> tuple[Scenario, list[str]]:
    """Return the one scenario of `words`, and the notes on what is overridden or left out."""
    builder = Builder(CommandLine(words, folders, multirun=True))
    if builder.axes:
        raise InputError(
            f"Got a sweep over {', '.join(axis.key for axis in builder.axes)}, expected one "
            "scenario. Pass the values to simulate(sweep=...), and drop a file's with '~sweep'."
        )
    point = builder.point_config({})
    scenario, _ = builder.build_point(point)
    notes = [*builder.notes, *builder.unused_file_notes()]
    changed = [k for k, x in point.merged.assignments.items() if x.value != keys.DEFAULTS.get(k)]
    for kind in Sampling, DesignSettings:
        if left_out := [key for key in changed if key.startswith(kind.prefix)]:
            notes.append(f"A scenario leaves out {', '.join(left_out)}: use {kind.__name__}.")
    return scenario, notes


def _build_request(builder: Builder) -> Request:
    plan, shared = _plan(builder, builder.axes, {})
    settings = shared.first
    study = Study(section) if (section := keys.in_section("study", settings)) else None
    search = _search_candidates(builder)
    cluster = settings_of(keys.ClusterSettings, settings)
    file, experiment = builder.folders.file, builder.command_line.choices.get("experiment")
    name = experiment if isinstance(experiment, str) else "sweep" if plan.axes else "run"
    return Request(
        name=file.stem if file else name,
        file=file,
        plan=plan,
        cluster=cluster,
        queue_options=keys.in_section(keys.QUEUE_OPTIONS, settings),
        tracking=settings_of(keys.TrackingSettings, settings),
        output=settings_of(keys.OutputSettings, settings),
        design=settings_of(DesignSettings, settings, search=search),
        study=study,
        notes=[
            *builder.notes,
            *builder.unused_file_notes(),
            *builder.unused_key_notes(cluster.name),
        ],
        _builder=builder,
        _shared=shared,
    )


def _plan(
    builder: Builder, axes: list[Axis], on_top: Mapping[str, Any]
) -> tuple[Plan, _SharedSettings]:
    """Return the plan over `axes`, with `on_top` set at each point, and what its points share."""
    shared = _SharedSettings(builder)

    def build(changes: Mapping[str, Any]) -> tuple[Scenario, Sampling]:
        point = builder.point_config({**changes, **on_top})
        scenario, sampling = builder.build_point(point)
        shared.add(point, scenario)
        return scenario, sampling

    points = expand(axes, build)
    return Plan(axes, points, shared.config(axes)), shared


def _search_candidates(builder: Builder) -> dict[str, list[Any]]:
    """Return the values of `design.search` by key, and refuse named cases or a bad value."""
    for axis in builder.search:
        for label, changes in zip(axis.labels, axis.changes, strict=True):
            if list(changes.values()) != [label]:
                raise InputError(f"{keys.SEARCH}.{axis.key}: got cases, expected a list of values.")
            builder.point_config(builder.first_changes | changes)
    return {next(iter(axis.changes[0])): axis.labels for axis in builder.search}


def composed_yaml(
    words: Sequence[str],
    folders: Sequence[Path] = (),
    *,
    multirun: bool = False,
    free_widths: bool = False,
) -> tuple[str, list[str]]:
    """Return every key of the request as YAML that can be run, and the notes on it.

    While a key is still `???`, no point can be built, so the values are shown as written.
    """
    builder = Builder(CommandLine(words, folders, multirun=multirun), free_widths=free_widths)
    try:
        request = _build_request(builder)
    except MissingError:
        merged = builder.merged(builder.first_changes)
        written = _without_password(keys.DEFAULTS | merged.written_values())
        return to_yaml(keys.nest(written)), merged.notes()
    settings = _without_password(keys.DEFAULTS | request._shared.first)
    rest = {key: value for key, value in settings.items() if not keys.is_point_key(key)}
    rest = {key: value for key, value in rest.items() if not key.startswith("design.")}
    rest |= {f"design.{name}": value for name, value in vars(request.design).items()}
    if "design.criterion" not in request._shared.first:  # its default depends on the scenario
        del rest["design.criterion"]
    config = request._shared.for_file(keys.flatten(request.plan.config) | rest)
    return to_yaml(config), request.notes


def _without_password(settings: dict[str, Any]) -> dict[str, Any]:
    uri = settings["tracking.uri"]
    return settings | {"tracking.uri": uri and safe_uri(uri)}

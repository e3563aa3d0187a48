"""Turns command-line words into a plan and the settings of its run, all checked before any work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bsm_core import DesignSettings, InputError, Sampling, Scenario
from bsm_core._settings import as_given
from bsm_core._studies import Study
from pipeline._config import keys
from pipeline._config.builder import Builder, settings_of
from pipeline._config.config_file import GLOBAL
from pipeline._config.inputs import InputFile
from pipeline._config.interpolation import MissingError
from pipeline._config.overrides import CommandLine
from pipeline._config.shared_settings import SharedSettings
from pipeline._config.unused_keys import unused_file_notes, unused_key_notes
from pipeline._config.yaml_files import to_yaml
from pipeline._io import safe_uri
from pipeline._plan import Axis, Plan, Point, expand


@dataclass(frozen=True)
class Request:
    """Everything that a command was asked to do. `notes` say which values were overridden."""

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
    _shared: SharedSettings = field(repr=False)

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

    def plan_notes(self) -> list[str]:
        """Return the notes on settings without effect, and on points that must be equal."""
        if self.design.search:  # what has an effect depends on the candidate
            return replace(self.plan, axes=[]).notes()
        return self.plan.notes(for_design=self._builder.free_widths)

    def at(self, changes: Mapping[str, Any]) -> Plan:
        """Return the plan of one point, with these keys or options on top of everything else."""
        return _plan(self._builder, [], changes)[0]

    def saved(self, config: Mapping[str, Any]) -> bytes:
        """Return a config as the bytes of config.yaml, with a list of the copies of `inputs`.

        Nothing is written.
        """
        complete = self._shared.for_file(config)
        if self.inputs:
            complete[keys.INPUTS] = {name: file.record() for name, file in self.inputs.items()}
        return f"# @package {GLOBAL}\n{to_yaml(complete)}".encode(errors="backslashreplace")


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
    """Return the one scenario of `words`, and the notes on what is overridden or left out.

    `words` are overrides and at most one YAML file. A sweep raises `InputError`.
    """
    builder = Builder(CommandLine(words, folders, multirun=True))
    if builder.axes:
        raise InputError(
            f"Got a sweep over {', '.join(axis.key for axis in builder.axes)}, expected one "
            "scenario. Pass the values to simulate(sweep=...), and drop a file's with '~sweep'."
        )
    point = builder.point_config({})
    scenario, _ = builder.build_point(point)
    notes = [*builder.notes, *unused_file_notes(builder)]
    changed = [k for k, x in point.merged.assignments.items() if x.value != keys.DEFAULTS.get(k)]
    for kind in Sampling, DesignSettings:
        if left_out := [key for key in changed if key.startswith(kind.prefix)]:
            notes.append(f"A scenario leaves out {', '.join(left_out)}: use {kind.__name__}.")
    return scenario, notes


def _build_request(builder: Builder) -> Request:
    """Return the request, with every point and the settings of the run built and checked."""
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
            *unused_file_notes(builder),
            *unused_key_notes(builder, cluster.name),
        ],
        _builder=builder,
        _shared=shared,
    )


def _plan(
    builder: Builder, axes: list[Axis], on_top: Mapping[str, Any]
) -> tuple[Plan, SharedSettings]:
    """Return the plan over `axes`, with `on_top` set at each point, and what its points share."""
    shared = SharedSettings(builder)

    def build(changes: Mapping[str, Any]) -> tuple[Scenario, Sampling]:
        point = builder.point_config({**changes, **on_top})
        scenario, sampling = builder.build_point(point)
        shared.add(point, scenario)
        return scenario, sampling

    points = expand(axes, build)
    return Plan(axes, points, shared.config(axes)), shared


def _search_candidates(builder: Builder) -> dict[str, list[Any]]:
    """Return the values of `design.search` by key, and refuse named cases or a bad value.

    What the values override is added to the builder's notes.
    """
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
    rest |= {f"design.{name}": value for name, value in as_given(request.design).items()}
    config = request._shared.for_file(keys.flatten(request.plan.config) | rest)
    return to_yaml(config), request.notes


def _without_password(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings without the user and password of `tracking.uri`."""
    uri = settings["tracking.uri"]
    return settings | {"tracking.uri": uri and safe_uri(uri)}

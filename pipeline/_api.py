"""The Python functions that do what the `bsm` command does, for scripts and notebooks."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from bsm_core import Design, InputError, Sampling, Scenario
from bsm_core._for_pipeline import check_types, warn
from pipeline._io import user_path
from pipeline._plan import notes_of, spelled
from pipeline._python_sweep import sweep_plan
from pipeline._results import (
    check_kept,
    kept_trials,
    overlay,
    sweep_dataset,
    trials_dataset,
    warn_of_few_trials,
    with_coverage,
    with_trials,
    without_trials,
)
from pipeline._run import ClientExecutor, Progress, Serial, point_results, run_points

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.figure import Figure

    from pipeline._figures import View

Scale = Literal["linear", "log"]
StrPath = str | PathLike[str]
_AT_ONCE_S, _QUIET_FOR_S = 1e-9, 2.0


def load_scenario(*overrides: StrPath, config_dir: StrPath | Iterable[StrPath] = ()) -> Scenario:
    """Return the scenario that `bsm run` would simulate, from the same overrides and files.

    Path tables, patterns and plug-ins are loaded as the command loads them. Its notes on values
    that were overridden come as Python warnings, and so does one on any `sampling` or `design`
    key that is set, since those are not part of a scenario.

    Args:
        *overrides: The command's words, one in each argument: `key=value`, `group=option`,
            `~key`, and at most one YAML file, such as a run's config.yaml.
        config_dir: A folder of your own options, or several, as for `--config-dir`.

    Returns:
        The checked scenario.

    Raises:
        InputError: An override or a file is wrong, or they describe a sweep.

    >>> scenario = load_scenario("array=panel", "array.carrier_hz=24GHz")
    >>> scenario.array.bs_rows, scenario.array.carrier_hz
    (8, 24000000000.0)
    """
    from pipeline._config import read_scenario

    for word in overrides:
        if not isinstance(word, str | PathLike):
            raise InputError(f"Got {word!r:.60}, expected a file or `key=value` in each argument.")
    folders = [config_dir] if isinstance(config_dir, str | PathLike) else config_dir
    scenario, notes = read_scenario([fspath(x) for x in overrides], list(map(user_path, folders)))
    for note in notes:
        warn(note, stacklevel=2)
    return scenario


def simulate(
    scenario: Scenario | None = None,
    sampling: Sampling | None = None,
    *,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Simulate a scenario, or a sweep around it, and return the dataset that `bsm run` would save.

    Nothing is written, stored or tracked. Settings without effect, and doubts about the result,
    come as Python warnings.

    Args:
        scenario: What to simulate. The default is the reference scenario, `Scenario()`.
        sampling: The trials at each point, and their seed. The default is `Sampling()`.
        sweep: The values of each swept key, of the scenario or of `sampling`, as in
            `{"link.snr_db": [-20, -15], "protocol": ["blind", "guided"]}`. Every combination is
            a point, and all points share their random draws. A group's values may include your
            own classes or functions, and a key such as `protocol.finalists` their arguments.
        client: A Dask client on which to run the trials, in place of this process. It gives the
            same numbers, and stays open.
        progress: True always shows a progress bar, and False never. By default it is shown once
            the work has lasted two seconds.

    Returns:
        A dataset with one dimension for each swept key, named by the key's last part. It has a
        variable for each quantity of the scenario's `measure`, such as `p_e2e`, with its unit in
        `units` and its 95% interval in `NAME_low` and `NAME_high`. On a site, the variables
        `link_NAME` have a further dimension, `link`. A point that fails is reported, and is NaN.
        With `sampling.keep`, the variables `trial_NAME` have single trials, along `trial`: see
        `kept_trials`.

    Raises:
        InputError: A swept key or value is wrong, a point cannot run, or every point failed.

    >>> result = simulate(Scenario(model="theory"), sweep={"channel.kappa_db": [0, 5]})
    >>> result.p_e2e.round(3).values.tolist()
    [0.495, 0.894]
    """
    base, drawn = scenario or Scenario(), sampling or Sampling()
    check_types(scenario=(base, Scenario), sampling=(drawn, Sampling))
    plan = sweep_plan(base, drawn, sweep or {})
    for note in notes_of(plan, descriptions=False):
        warn(note, stacklevel=2)
    if any(point.sampling.keep for point in plan.points):
        check_kept(plan, plan.points)
    shown = Progress(progress is False, after_s=_AT_ONCE_S if progress else _QUIET_FOR_S)
    with contextlib.closing(Serial() if client is None else ClientExecutor(client)) as executor:
        jobs = run_points(plan.points, executor, None, shown)
    if all(job.error for job in jobs):
        raise InputError(f"No point succeeded: {jobs[0].error}")
    result = sweep_dataset(plan, results := point_results(jobs))
    warn_of_few_trials(result)
    return with_trials(result, trials_dataset(plan, results))


def replay(
    source: Scenario | StrPath,
    trial: int,
    sampling: Sampling | None = None,
    *,
    select: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Run one trial again, and return all that happened in it, as `bsm replay` does.

    Args:
        source: A run's folder, or the scenario that `simulate` was given.
        trial: The trial's number, from 0. The run need not have kept it.
        sampling: With a scenario, the `Sampling` that `simulate` was given.
        select: For a sweep's point, the value of each swept key, as in `{"link.snr_db": -20}`.

    Returns:
        A dataset that `plot` draws. It has the trial's values as `kept_trials` names them, its
        paths along `path`, and along `step` every frame, dwell and command, with its time, its
        beams and its energy over the noise's.

    Raises:
        InputError: There is no such trial or point, or its model has no steps.

    >>> replayed = replay(Scenario(), 3, Sampling(trials=10))
    >>> int((replayed.phase == "bs_sweep").sum())
    32
    """
    from pipeline._replay import replay_folder, replay_point

    if isinstance(trial, bool) or not hasattr(trial, "__index__"):
        raise InputError(f"trial: got {trial!r:.60}, expected a whole number.")
    if isinstance(source, str | PathLike):
        if sampling is not None:
            raise InputError("sampling: got one beside a run's folder, which has its own.")
        choices = [f"{key}={spelled(value)}" for key, value in (select or {}).items()]
        return replay_folder(user_path(source), int(trial), choices)
    drawn = sampling or Sampling()
    check_types(source=(source, Scenario), sampling=(drawn, Sampling))
    plan = sweep_plan(source, drawn, {key: [value] for key, value in (select or {}).items()})
    return replay_point(plan, 0, int(trial))


def plot(
    result: xr.Dataset | Design,
    *others: xr.Dataset,
    quantity: str | None = None,
    x: str | None = None,
    y: str | None = None,
    kind: Literal["curves", "map", "cdf", "outcomes"] | None = None,
    xscale: Scale | None = None,
    yscale: Scale | None = None,
    cscale: Scale | None = None,
    labels: Sequence[str] = (),
    width: float | str | None = None,
) -> "Figure":
    """Draw a result as `bsm plot` does, or overlay several.

    Those of Matplotlib's `rcParams` that you have changed from their defaults win over bsm's style.

    Args:
        result: A dataset from `simulate`, or a run's result.nc as `xarray.load_dataset` gives it.
            Or a `Design`, which is drawn alone and takes only a `width`.
        *others: Further results, to overlay on the first.
        quantity: The variable to draw, such as `p_out`. The default is the result's main one.
        x: The swept key along the horizontal axis.
        y: The swept key along a map's vertical axis or, with `kind="curves"`, that of the colours.
        kind: `"curves"` or `"map"`, by default as suits the sweep. `"outcomes"` stacks the shares
            of success, bad lock, too late and not found. `"cdf"` draws the distribution of the
            kept trials' `quantity`, by default the time to lock, and also takes `kept_trials`.
        xscale: The horizontal axis's scale, `"linear"` or `"log"`. The default suits the values.
        yscale: The same for the vertical axis.
        cscale: The same for a map's colours.
        labels: One label for each overlaid result. The default is the settings that differ.
        width: Lay the figure out for this width, in inches or as text such as `"89mm"`. The text
            keeps its size.

    Returns:
        A Matplotlib figure. It shows as a notebook cell's last value, and `savefig` saves it, with
        TrueType fonts in a PDF.

    Raises:
        InputError: The result has no such quantity or swept key, or the results do not overlay.

    >>> result = simulate(Scenario(model="theory"), sweep={"channel.kappa_db": [0, 5]})
    >>> len(plot(result, quantity="p_e2e").axes)
    1
    """
    from pipeline._figures import View, fit_width, inches_of, style

    scales = {"xscale": xscale, "yscale": yscale, "cscale": cscale}
    view = View(quantity=quantity, x=x, y=y, kind=kind, **scales)
    inches = None if width is None else inches_of("width", width)
    with style.styled(keep_rc=True):
        figure = _draw(result, others, view, labels)
        if inches:
            fit_width(figure, inches)
    return figure


def _draw(
    result: xr.Dataset | Design, others: Sequence[xr.Dataset], view: "View", labels: Sequence[str]
) -> "Figure":
    from pipeline._designs import design_picture
    from pipeline._pictures import draw_cdf, draw_overlay, draw_result

    if isinstance(result, Design):
        if others or len(labels) or view.given():
            raise InputError("A design is drawn alone, and has no options.")
        return design_picture(result)
    for each in result, *others:
        check_types(result=(each, xr.Dataset))
    if isinstance(labels, str) or (len(labels) and not others):
        raise InputError(f"labels: got {labels!r}, expected one for each of several results.")
    names = [f"result {number + 1}" for number in range(1 + len(others))]
    if view.kind == "cdf":
        runs = list(map(kept_trials, (result, *others)))
        return draw_cdf(runs, view, names, list(map(str, labels)))
    if not others:
        return draw_result(without_trials(result), view, links=False)["result"]
    results = [with_coverage(without_trials(each)) for each in (result, *others)]
    joined = overlay(results, names, list(map(str, labels)))
    return draw_overlay(results, joined, view, links=False)["result"]

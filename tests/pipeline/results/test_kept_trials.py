"""Kept trials: they add up to the result, and go through the store and the run's folder."""

import shlex
import warnings
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from support import FIXTURES, QUIET, canyon, load, scenario

from bsm_core import InputError, Protocol, Sampling, estimate
from bsm_core._numerics import QUANTITIES
from pipeline import kept_trials, plot, simulate
from pipeline._results import trial_values

pytestmark = pytest.mark.filterwarnings("ignore::bsm_core._report.notes.ResultWarning")

HURRIED = {"protocol.mean_coherence_s": 6e-3, "link.snr_db": -22, "link.required_snr_db": 0}
PANELS = {"array.bs_elements": 16, "array.tag_elements": 16, "array.bs_rows": 4}
SWEEPS = {
    "protocols": (HURRIED, {"protocol": ["blind", "guided", "halving", "rssi_feedback"]}),
    "models": (HURRIED, {"model": ["geometric", "statistical"]}),
    "measures": (HURRIED, {"measure": ["end_to_end", "discovery", "outage", "ceiling"]}),
    "site": (canyon() | {"protocol.command_loss": 0.3, "hardware.tag_switch_s": 1e-5}, {}),
    "panel": (PANELS | {"protocol.deadline_s": 1.6e-3}, {"link.tag_present": [True, False]}),
}
SMALL = ("run", "sampling.trials=9000", "output.pictures=false", *QUIET)


def assert_trials_give_the_result(trials, result):
    names = [name for name in QUANTITIES if name in result and name != "beams"]
    for name in names:
        values = trial_values(trials, name)
        with warnings.catch_warnings(action="ignore"):  # some points have no such value
            rms = np.sqrt((values**2).mean("trial"))
            mean = rms if name == "angle_error_deg" else values.mean("trial")
        is_count = name.startswith("p_") or name in ("frames", "commands")
        np.testing.assert_allclose(mean, result[name], rtol=0 if is_count else 1e-12, err_msg=name)
    assert names


@pytest.mark.parametrize("case", SWEEPS)
def test_the_trials_give_every_quantity_of_the_result(case):
    changes, sweep = SWEEPS[case]
    result = simulate(scenario(changes), Sampling(trials=700, keep=700), sweep=sweep)
    assert_trials_give_the_result(kept_trials(result), result)
    plain = simulate(scenario(changes), Sampling(trials=700), sweep=sweep)
    xr.testing.assert_equal(result[list(plain)], plain)


def test_a_trials_values_agree_with_its_outcome():
    sweep = {"protocol": ["blind", "guided", "rssi_feedback"]}
    point = scenario(HURRIED | {"hardware.tag_switch_s": 1e-5})
    trials = kept_trials(simulate(point, Sampling(trials=900, keep=900), sweep=sweep))
    flags = dict(zip(trials.outcome.flag_meanings.split(), trials.outcome.flag_values, strict=True))
    ended = {name: trials.outcome == flag for name, flag in flags.items()}
    assert all(mask.sel(protocol="blind").sum() > 20 for mask in ended.values())
    spent_s = sum(trials[name] for name in trials if name.startswith("time_in_"))
    assert (spent_s.isnull() == ended["not_found"]).all()
    assert (trials.frames.isnull() == ended["not_found"]).all()
    assert ((spent_s > trials.time_limit_s) == ended["too_late"]).all()
    assert ((trials.locked_snr_db >= 0) == ended["success"]).all()
    assert ((trials.locked_snr_db < 0) == ended["bad_lock"]).all()
    np.testing.assert_allclose(trials.time_to_lock_s, spent_s.where(spent_s <= trials.time_limit_s))
    error = np.rad2deg(np.arcsin(trials.locked_bs_u) - np.arcsin(trials.bs_u))
    np.testing.assert_allclose(
        trials.angle_error_deg, error.where(trials.time_to_lock_s.notnull()), atol=1e-3
    )
    for name in "bs_u", "tag_u", "time_limit_s":
        assert (trials[name] == trials[name].isel(protocol=0)).all()


def test_a_tag_that_missed_its_commands_is_not_said_to_be_on_the_chosen_beam():
    sweep = {"protocol.command_loss": [0, 0.999999]}
    point = scenario({"codebook.tag_width": 0.5, "protocol.mean_coherence_s": 100})
    trials = kept_trials(simulate(point, Sampling(trials=200, keep=200), sweep=sweep))
    obeying, deaf = (set(row.dropna("trial").values.tolist()) for row in trials.locked_tag_u)
    assert deaf == {-0.75, -0.25, 0.25, 0.75} and not deaf & obeying


def test_links_are_numbered_along_the_results_links():
    result = simulate(scenario(canyon()), Sampling(trials=500, keep=500))
    trials = kept_trials(result)
    assert np.array_equal(np.bincount(trials.link, minlength=60), result.link_trials)
    angle = result.link_aod_deg.isel(link=trials.link.variable)
    np.testing.assert_allclose(np.sin(np.deg2rad(angle)), trials.bs_u, atol=1e-6)


class FailsWhenWeak(Protocol):
    def discover(self, air):
        assert air.settings.p_fa > 1e-5
        return super().discover(air)


def test_trials_that_a_point_lacks_are_marked():
    sweep = {"protocol.p_fa": [1e-4, 1e-6], "sampling.trials": [3, 50]}
    point = scenario({"protocol.plugin": FailsWhenWeak})
    trials = kept_trials(simulate(point, Sampling(keep=5), sweep=sweep))
    assert (trials.outcome >= 0).sum("trial").values.tolist() == [[3, 5], [0, 0]]
    assert (trials.bs_u.notnull() == (trials.outcome >= 0)).all()
    assert (trial_values(trials, "p_e2e").notnull() == (trials.outcome >= 0)).all()


def test_at_the_reference_scenario_half_of_the_locks_take_2_55_ms():
    trials = kept_trials(simulate(sampling=Sampling(trials=32768, keep=32768)))
    quantiles_s = trials.time_to_lock_s.quantile([0.5, 0.95]).values
    assert quantiles_s == pytest.approx([2.55e-3, 3.45e-3], abs=1.001 * scenario().protocol.frame_s)


def test_the_command_saves_what_python_gets_and_tops_up_only_the_kept_shard(bsm):
    bsm(*SMALL, "-m", "protocol=blind,van_atta", "output.dir=r")
    assert not Path("r/trials.nc").exists()
    with pytest.raises(InputError, match="r has no kept trials") as refusal:
        kept_trials("r")
    advice = shlex.split(str(refusal.value).partition("run: bsm ")[2])
    assert advice == ["run", "r/config.yaml", "sampling.keep=10000"]
    assert "1,616 reused" in bsm(*advice[:2], "sampling.keep=20", "output.dir=k", *QUIET).err

    sweep = {"protocol": ["blind", "van_atta"]}
    result = simulate(sampling=Sampling(trials=9000, keep=20), sweep=sweep)
    for source in "k", Path("k/result.nc"), "k/trials.nc", xr.load_dataset("k/trials.nc"):
        xr.testing.assert_equal(kept_trials(source), kept_trials(result))
    xr.testing.assert_equal(load("k"), load("r"))
    with netCDF4.Dataset("k/trials.nc") as stored:
        assert stored.format_version == 3 and stored["outcome"].dtype == np.int8
        assert stored["outcome"].dimensions == ("protocol", "trial")
        assert all(variable.units and variable.long_name for variable in stored.variables.values())
    assert plot(result).axes and plot(result, result, labels=["a", "b"]).axes

    bsm(*SMALL, "output.dir=k", "output.overwrite=true")
    assert not Path("k/trials.nc").exists()


def test_a_result_of_an_earlier_release_says_how_to_add_trials():
    with pytest.raises(InputError, match=r"bsm run .*config.yaml.? sampling.keep="):
        kept_trials(FIXTURES / "format_2_release_3" / "sweep")
    with pytest.raises(InputError, match=r"Sampling\(keep="):
        kept_trials(load(FIXTURES / "format_2_release_3" / "sweep"))


@pytest.mark.parametrize("more", [(), ("--dry-run",)])
def test_trials_that_would_not_fit_in_memory_are_refused_before_any_work(bsm, more):
    words = "run", "sampling.trials=1e11", "sampling.keep=1e11", *more, *QUIET
    assert "sampling.keep: got 100,000,000,000 trials" in bsm(*words, status=2).err
    assert not Path("outputs").exists()


def test_the_memory_of_all_points_counts():
    sweep = {"link.snr_db": np.arange(-25, 0, 0.05)}
    with pytest.raises(InputError, match="at each of 500 points, which need"):
        simulate(sampling=Sampling(trials=10**8, keep=10**8), sweep=sweep)


def test_keeping_says_where_it_has_no_effect(bsm):
    with pytest.warns(UserWarning, match="sampling.keep has no effect under model=theory"):
        assert "trial" not in simulate(scenario(model="theory"), Sampling(keep=5)).dims
    with pytest.warns(UserWarning, match="sampling.keep has no effect on `estimate`"):
        estimate(scenario(), Sampling(trials=5, keep=5))
    said = bsm("design", "design.verify=false", "sampling.keep=5", "output.pictures=false", *QUIET)
    assert "sampling.keep has no effect on a design" in said.err

"""Several tags in a result, its kept trials, its links and a replay."""

import csv
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import QUIET, canyon, scenario

from bsm_core import Protocol, Sampling
from bsm_core._numerics import QUANTITIES
from pipeline import kept_trials, plot, replay, simulate
from pipeline._results import trial_values

pytestmark = pytest.mark.filterwarnings("ignore::bsm_core._report.notes.ResultWarning")

CROWDED = {"tags.count": 4, "protocol.deadline_s": 0.012, "protocol.mean_coherence_s": 0.05}
CROWDED |= {"link.snr_db": -22, "link.required_snr_db": 0, "hardware.tag_switch_s": 1e-5}


class Own(Protocol):
    pass


def test_the_kept_tags_give_every_quantity_of_the_result():
    sweep = {"protocol": ["blind", "guided", Own], "tags.count": [2, 4]}
    result = simulate(scenario(CROWDED), Sampling(trials=300, keep=300), sweep=sweep)
    trials = kept_trials(result)
    assert trials.outcome.dims == ("protocol", "count", "trial", "tag")
    assert trials.inventory_time_s.dims == ("protocol", "count", "trial")
    assert (trials.outcome.sel(count=2, tag=[2, 3]) == -1).all()
    assert set(trials.outcome.sel(count=4).values.flat) == {0, 1, 2, 3}
    for name in QUANTITIES.keys() & result.keys() - {"beams", "p_d"}:
        values = trial_values(trials, name) ** (power := 2 if name == "angle_error_deg" else 1)
        mean = values.mean([dim for dim in ("trial", "tag") if dim in values.dims])
        np.testing.assert_allclose(mean, result[name] ** power, rtol=1e-9, err_msg=name)
    np.testing.assert_allclose(result.p_trigger + result.p_late + result.p_not_found, 1)
    spent_s = sum(trials[name] for name in trials if name.startswith("time_in_"))
    np.testing.assert_allclose(trials.time_to_lock_s, spent_s.where(spent_s <= trials.time_limit_s))


def test_a_sweep_of_the_count_can_start_at_one():
    sweep = {"tags.count": [1, 3]}
    result = simulate(scenario(CROWDED), Sampling(trials=200, keep=200), sweep=sweep)
    one, trials = result.sel(count=1), kept_trials(result)
    assert one.p_all == one.p_link and one.inventory_time_s == one.time_to_lock_s
    np.testing.assert_allclose(trial_values(trials, "p_all").mean("trial"), result.p_all)
    first = trials.bs_u.sel(tag=0)
    assert (first.sel(count=1) == first.sel(count=3)).all()
    assert abs(np.corrcoef(trials.bs_u.sel(count=3).T)[np.triu_indices(3, 1)]).max() < 0.3


def test_weak_links_are_served_last_or_never():
    budget = {"channel.absolute_gains": True, "link.tx_power_dbm": 30, "tags.count": 6}
    point = scenario(canyon() | budget | {"protocol.deadline_s": 0.02})
    result = simulate(point.replace({"protocol.mean_coherence_s": None}), Sampling(trials=1000))
    assert result.link_trials.sum() == 6000 and "p_last" not in result
    by_gain = result.sortby("link_gain_db")
    assert by_gain.link_p_not_found[:5].mean() > 0.5 > 5 * by_gain.link_p_not_found[-5:].mean()
    last_if_locked = (by_gain.link_p_last / by_gain.link_p_trigger).dropna("link")
    assert last_if_locked[:15].mean() > 2 * last_if_locked[-15:].mean()
    assert (result.link_p_last * result.link_trials).sum().round() in range(990, 1001)


@pytest.mark.parametrize("protocol", ["blind", "guided"])
def test_a_replay_puts_the_inventory_on_one_time_axis(protocol):
    point, sampling = scenario(CROWDED | {"protocol": protocol}), Sampling(trials=50, keep=50)
    trials = kept_trials(simulate(point, sampling))
    for number in range(6):
        one, kept = replay(point, number, sampling), trials.isel(trial=number)
        for name in kept.keys() & one.keys():
            np.testing.assert_allclose(one[name], kept[name], rtol=1e-6, err_msg=name)
        is_frame = one.phase == "discovery"
        frames, aligning = one.isel(step=is_frame), one.isel(step=~is_frame)
        assert (aligning.start_s[1:].values >= aligning.end_s[:-1].values - 1e-12).all()
        middles = ((frames.start_s + frames.end_s) / 2).values[:, None]
        assert not ((aligning.start_s.values < middles) & (middles < aligning.end_s.values)).any()
        for tag in np.flatnonzero(one.time_to_lock_s.notnull()):
            end_s = one.end_s[one.step_tag == tag].max()
            assert end_s == pytest.approx(one.time_to_lock_s[tag] - 1e-5)  # the last change


def test_the_commands(bsm):
    words = "tags.count=3", "protocol.deadline_s=8ms", "channel=street_canyon", "sampling.keep=20"
    run = "run", "-m", "protocol=blind,guided", *words, "sampling.trials=300", *QUIET
    assert "p_all" in bsm(*run, "output.dir=r", "output.pictures=false").out
    assert "0 trials to simulate" in bsm(*run, "output.dir=again", "output.pictures=false").err
    xr.testing.assert_equal(kept_trials("r"), kept_trials("again"))
    columns = next(csv.reader(Path("r/links.csv").read_text("utf-8-sig").splitlines()))
    assert {"p_last", "p_not_found"} <= set(columns)
    shown = bsm(
        "replay", "r", "--trial", "7", "-s", "protocol=blind", "-o", "one.nc", "-o", "s.csv"
    )
    assert "Trial 7, 3 tags" in shown.out and "Warning" not in shown.err
    (axes,) = plot(xr.load_dataset("one.nc")).axes
    assert sorted(label.get_text() for label in axes.get_yticklabels()) == ["0", "1", "2"]

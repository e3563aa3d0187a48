"""CDFs, quantiles, paired differences and stacked outcomes, against known distributions."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_up import faults, words
from scipy import stats
from support import FIXTURES, QUIET, assert_rate, load, scenario

from bsm_core import InputError, Sampling
from pipeline import kept_trials, paired_differences, plot, simulate, trial_quantiles

REPEATS = 1000
OLD = str(FIXTURES / "format_2_release_3" / "sweep")


def drawn_trials(tags=0, trials=300):
    """Repeats of two protocols that share half of a Gaussian, as do the tags of a trial.

    The time is its exponential, with the medians 1 and exp(0.3), and is timely below 3.
    """
    rng, dims = np.random.default_rng(0), ["seed", "protocol", "trial", "tag"]
    shared, own = (rng.normal(size=(REPEATS, n, trials, m)) for n, m in ((1, 1), (2, tags or 1)))
    time_s = np.exp((shared + own) / np.sqrt(2) + np.array([0, 0.3])[:, None, None])
    found = xr.Dataset(
        {
            "time_to_lock_s": (dims, np.where(time_s < 3, time_s, np.nan)),
            "angle_error_deg": (dims, np.log(time_s)),
            "outcome": (dims, np.where(time_s < 3, 0, 2)),
            "leading": (dims[:2], np.full((REPEATS, 2), "p_link")),
            "failed": (dims[:2], np.zeros((REPEATS, 2), bool)),
        },
        {"seed": range(REPEATS), "protocol": ["a", "b"]},
    )
    return found if tags else found.isel(tag=0)


def covered(found, name, truth):
    return float(((found[f"{name}_low"] <= truth) & (truth <= found[f"{name}_high"])).mean())


@pytest.mark.parametrize("tags", [0, 4])
def test_the_intervals_cover_the_truth_95_times_in_100(tags):
    trials, shifts = drawn_trials(tags), np.array([0, 0.3])
    timely = stats.norm.cdf(np.log(3) - shifts)
    means = np.exp(shifts + 0.5) * stats.norm.cdf(np.log(3) - shifts - 1) / timely
    truths = {"p_link": timely, "time_to_lock_s": means, "angle_error_deg": np.hypot(1, shifts)}
    for name, (a, b) in truths.items():
        found = paired_differences(trials, {"protocol": "a"}, name)
        assert_rate(covered(found, name, b - a), 0.95, REPEATS, sigmas=3)

    found = trial_quantiles(trials.sel(protocol="a", drop=True))
    for percent in 5, 50, 95:
        truth = np.exp(stats.norm.ppf(percent / 100 * timely[0]))
        share = covered(found.sel(percentile=percent), "time_to_lock_s", truth)
        assert 0.93 < share <= (1 if tags else 0.98)  # ranks are whole, so it errs upwards


def test_too_few_trials_give_an_open_interval_and_equal_ones_no_certainty():
    trials = drawn_trials(trials=20).isel(seed=[0])
    found = trial_quantiles(trials, percents=[1, 99]).sel(seed=0, protocol="a")
    assert found.time_to_lock_s_low[0] == -np.inf and found.time_to_lock_s_high[1] == np.inf
    same = paired_differences(trials.assign(outcome=0 * trials.outcome), {"protocol": "a"})
    assert same.p_link.item() == 0 and same.p_link_high.item() > 1 - 0.05 ** (1 / 20)


@pytest.fixture(scope="module")
def kept():
    sweep = {"link.snr_db": [-22, -15], "protocol": ["blind", "guided"]}
    return simulate(scenario(), Sampling(trials=1500, keep=1500), sweep=sweep)


def test_a_difference_is_that_of_the_results_and_narrower_than_two_intervals(kept):
    blind, guided = (kept.sel(protocol=name, drop=True) for name in ("blind", "guided"))
    for name in "p_out", "time_to_lock_s", "angle_error_deg", "frames", "p_e2e":
        found = paired_differences(kept, {"protocol": "blind"}, name).sel(protocol="guided")
        np.testing.assert_allclose(found[name], guided[name] - blind[name], atol=1e-12)
    apart = sum(x.p_e2e_high - x.p_e2e_low for x in (blind, guided))
    assert (found.p_e2e_high - found.p_e2e_low < 0.65 * apart).all()


def test_a_cdf_is_that_of_the_trials_and_ends_at_the_share_that_locked(kept):
    point = kept.sel(snr_db=[-22])
    figure = plot(point, kind="cdf", width="3.5in")
    assert not faults(figure) and "Time to lock (ms)" in words(figure)
    for line, name in zip(figure.axes[0].lines, ("blind", "guided"), strict=True):
        one, (x, y) = point.sel(protocol=name).squeeze(), line.get_data()
        times_ms = 1e3 * one.trial_time_to_lock_s.values
        np.testing.assert_allclose(y, (times_ms[:, None] <= x).mean(axis=0), atol=0.002)
        assert y[0] == 0 and y[-1] == pytest.approx(float(one.p_trigger))


def test_a_cdf_pools_the_tags_and_overlays_runs(kept):
    trials = drawn_trials(tags=4, trials=50).isel(seed=0, drop=True)
    line = plot(trials, kind="cdf").axes[0].lines[0]
    assert line.get_ydata()[-1] == float((trials.outcome[0] == 0).mean())
    single = simulate(scenario(), Sampling(trials=200, keep=200))
    figure = plot(kept, single, kind="cdf", quantity="locked_snr_db", labels=["many", "one"])
    assert not faults(figure) and "Locked SNR per sample (dB)" in words(figure)
    assert sum(len(axes.lines) for axes in figure.axes) == 5


def test_counts_of_tags_are_compared_by_the_trial():
    point = scenario({"protocol.deadline_s": 0.01})
    result = simulate(point, Sampling(trials=100, keep=100), sweep={"tags.count": [1, 3]})
    for name in "p_e2e", "p_all":
        found = paired_differences(result, {"tags.count": 1}, name)
        assert found[name].item() == pytest.approx(result[name].diff("count").item())
    for name, share in ("time_to_lock_s", "p_trigger"), ("inventory_time_s", "p_all"):
        ends = [x.get_ydata()[-1] for x in plot(result, kind="cdf", quantity=name).axes[0].lines]
        assert ends == pytest.approx(result[share].values)


def test_the_outcomes_stack_up_to_one_as_the_trials_ended(kept):
    figure = plot(kept, kind="outcomes")
    assert not faults(figure)
    for axes, name in zip(figure.axes, ("blind", "guided"), strict=True):
        outcome = kept_trials(kept).outcome.sel(protocol=name)
        for bars, flag in zip(axes.containers, (0, 3, 2, 1), strict=True):
            np.testing.assert_allclose(bars.datavalues, (outcome == flag).mean("trial"), atol=1e-12)
        assert [bar.get_y() + bar.get_height() for bar in bars] == pytest.approx([1, 1])
    assert not faults(plot(kept.isel(snr_db=0, protocol=0), kind="outcomes"))


def test_the_commands_give_what_python_does(bsm):
    sweep = "-m", "protocol=blind,van_atta", "sampling.trials=400", "sampling.keep=400"
    bsm("run", *sweep, "output.dir=r", "output.pictures=false", *QUIET)

    def table(*options):
        return pd.read_csv(io.StringIO(bsm("table", "r", *options, "-f", "csv").out))

    rows = table("--quantiles", "5,50,95", "-q", "time_to_lock_ms,locked_snr_db")
    assert list(rows.percentile) == [5, 50, 95] * 2 and "locked_snr_db_high" in rows
    np.testing.assert_allclose(rows.time_to_lock_s, trial_quantiles("r").time_to_lock_s.values.flat)
    rows = table("--against", "protocol=blind")
    assert (rows.minus.item(), rows.protocol.item()) == ("protocol=blind", "van_atta")
    assert rows.p_e2e.item() == pytest.approx(load("r").p_e2e.diff("protocol").item())
    wide = bsm("table", "r", "--quantiles", "50,95", "--across", "percentile").out
    assert "time_to_lock_ms[percentile=95]" in wide
    assert "r/result_cdf.png" in bsm("plot", "r", "--kind", "cdf").out

    for options, message in {
        "table r --quantiles half": "got half, expected percentages",
        "table r --quantiles 100": "between 0 and 100",
        "table r --quantiles 50 -q p_e2e": "0 or 1 in a trial",
        "table r --quantiles 50 --against protocol=blind": "expected one",
        "table r --against blind": "expected KEY=VALUE",
        "table r --against protocol=guided": "--against: got protocol=guided, expected one of",
        "table r --against protocol=blind -s protocol=blind": "one of its several values",
        "plot r --kind cdf -q time": "expected a quantity of single trials",
        "plot r --kind cdf -x protocol": "no effect on --kind cdf",
        "plot r --kind outcomes -q p_d": "expected p_link or p_e2e",
    }.items():
        assert message in bsm(*options.split(), status=2).err


def test_a_result_without_trials_names_the_command_that_adds_them(bsm):
    for command, *options in (
        ("plot", "--kind", "cdf"),
        ("table", "--quantiles", "50"),
        ("table", "--against", "protocol=blind"),
    ):
        assert "config.yaml sampling.keep=" in bsm(command, OLD, *options, status=2).err
    assert "bsm run" in bsm("plot", OLD, "--kind", "outcomes", status=2).err
    with pytest.raises(InputError, match=r"Sampling\(keep="):
        trial_quantiles(load(OLD))

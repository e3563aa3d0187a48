"""Several runs in one picture, and joined by xarray."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from made_up import faults
from support import FIXTURES, QUIET, canyon, load, scenario

from bsm_core import InputError, Protocol, Sampling
from bsm_core._settings import idle_settings
from pipeline import plot, simulate
from pipeline._results.dataset import netcdf_bytes
from pipeline._results.overlays import _has_no_effect, overlay

UNDRAWN = (*QUIET, "output.pictures=false")
RELEASE = FIXTURES / "format_1"


def result(changes=None, sweep=None, **sampling):
    return simulate(scenario(changes), Sampling(**{"trials": 60} | sampling), sweep=sweep)


def legend(figure):
    return [text.get_text().replace("\n", " ") for text in figure.legends[0].texts]


def curves(figure):
    return [container[0].get_xydata().tolist() for container in figure.axes[0].containers]


def test_runs_keep_their_own_grids_and_are_labelled_by_what_differs():
    first = result({"protocol": "guided"}, {"link.snr_db": [-20, -10, 0]})
    second = result({"channel.kappa_db": 0}, {"link.snr_db": [-5, -15]}, trials=70)
    figure = plot(first, second)
    assert legend(figure) == ["guided, Rician factor κ = 5 dB", "blind, Rician factor κ = 0 dB"]
    for curve, run in zip(curves(figure), (first, second.sortby("snr_db")), strict=True):
        assert curve == np.transpose([run.snr_db, run.p_e2e]).tolist()
    assert legend(plot(first, second, labels=["new", "old"])) == ["new", "old"]
    assert not faults(figure)
    with pytest.raises(InputError, match="one for each"):
        plot(first, second, labels=["same", "same"])


def test_a_designs_widths_are_short_and_come_after_what_was_asked():
    sweep = {"channel.kappa_db": [0, 5]}
    asked = {"protocol": "guided", "link.snr_db": -20, "codebook.bs_width": 2 / 27}
    designed = result(asked | {"codebook.tag_width": 2 / 13}, sweep)
    shown = legend(plot(designed, result(None, sweep)))[0]
    assert shown == "guided, SNR = −20 dB, BS beamwidth = 0.07407 and 1 more"


def test_single_points_that_differ_in_one_number_make_a_curve():
    runs = [result({"channel.kappa_db": kappa}) for kappa in (9, 0, 3)]
    assert curves(plot(*runs)) == [[[k, float(runs[n].p_e2e)] for k, n in ((0, 1), (3, 2), (9, 0))]]


def test_a_run_lies_at_its_own_value_of_a_key_that_only_another_sweeps():
    swept, point = result(sweep={"channel.kappa_db": [0, 10]}), result({"channel.paths": 12})
    assert curves(plot(swept, point))[1] == [[5, float(point.p_e2e)]]


@pytest.mark.filterwarnings("ignore:too few trials")
def test_a_run_on_which_the_key_has_no_effect_is_a_level_line():
    swept, site = result(sweep={"channel.kappa_db": [0, 10]}), result(canyon())
    assert curves(plot(swept, site))[1] == [[kappa, float(site.p_e2e)] for kappa in (0, 10)]
    deaf = {"protocol": "no_modulation"}
    swept, nulled = result(deaf, {"clutter.scr_db": [0, 10]}), result()
    assert [[scr, float(nulled.p_e2e)] for scr in (0, 10)] in curves(plot(swept, nulled))


@pytest.mark.parametrize(
    "changes",
    [{}, {"model": "theory"}, {"protocol": "van_atta"}, {"measure": "discovery"}, canyon()],
)
def test_stored_settings_tell_which_keys_have_no_effect_as_the_scenario_does(changes):
    point = scenario(changes)
    settings = {key.removesuffix(".name"): value for key, value in point.flat().items()}
    idle = {key for key in settings if _has_no_effect(key, settings, {})}
    assert idle == {key.removesuffix(".name") for key in idle_settings(point)} & settings.keys()


def test_a_key_has_no_effect_on_a_sweep_only_if_it_has_none_at_any_point():
    swept = result({"protocol": "no_modulation"}, {"clutter.scr_db": [0, 10]})
    for protocols, xs in (["blind", "guided"], [0, 10]), (["blind", "no_modulation"], [-30]):
        other = result(sweep={"protocol": protocols, "hardware.tag_phase_bits": [None, 2]})
        failed = overlay([swept, other], ["a", "b"]).dataset.failed.sel(protocol="blind")[1]
        assert failed.dropna("scr_db", how="all").scr_db.values.tolist() == xs


def test_a_run_with_the_narrowest_beam_lies_at_its_width():
    swept, point = result(sweep={"codebook.bs_width": [0.25, 0.5]}), result({"array.bs_rows": 2})
    assert curves(plot(swept, point))[1] == [[2 / 16, float(point.p_e2e)]]


def test_labels_fall_back_on_the_sampling_then_on_names_and_never_hide_a_plugin():
    class Mine(Protocol): ...

    sweep = {"link.snr_db": [-15, -10]}
    plain = result(sweep=sweep)
    assert legend(plot(plain, result(sweep=sweep, seed=1))) == ["Seed = 0", "Seed = 1"]
    assert legend(plot(plain, plain)) == ["result 1", "result 2"]
    assert legend(plot(plain, result({"protocol.plugin": Mine}, sweep)))[1].endswith("Mine")


def test_runs_are_compared_on_a_probability_that_all_give():
    sweep = {"link.snr_db": [-15, -10]}
    asked = [result({"link.required_snr_db": snr}, sweep) for snr in (3, 6)]
    assert "required SNR" in plot(*asked).axes[0].get_ylabel().replace("\n", " ")
    assert "right BS" in plot(asked[0], result(sweep=sweep)).axes[0].get_ylabel().replace("\n", " ")


def test_a_new_run_is_drawn_over_released_ones(bsm):
    words = "channel=street_canyon", "link.snr_db=-15,-5", "protocol=guided"
    bsm("run", "-m", *words, "sampling.trials=200", "output.dir=r", *UNDRAWN)
    old = str(RELEASE / "site_sweep"), str(RELEASE / "result.nc")
    said = bsm("plot", "r", *old, "-s", "model=geometric").out
    assert "yard.csv" in said and "required_snr_db" not in said
    assert {file.name for file in Path().glob("*.png")} == {
        "overlay_model=geometric.png",
        "overlay_links_model=geometric.png",
    }
    assert "drawn alone" in bsm("plot", "r", str(RELEASE / "design.json"), status=2).err


@pytest.mark.filterwarnings("ignore:String dimension")
def test_names_survive_joining_and_saving(bsm):
    names = ["blind", "guided", "compressed_sensing", "halving"]
    words = "-m", "protocol=blind,guided", "sampling.trials=20", "output.dir=a"
    bsm("run", *words, *UNDRAWN)
    result(sweep={"protocol": names[2:]}).to_netcdf("b.nc")
    parts = load("a"), xr.load_dataset("b.nc")
    xr.concat(parts, "protocol").to_netcdf("joined.nc")
    assert xr.load_dataset("joined.nc").protocol.values.tolist() == names
    assert "compressed_sensing" in bsm("table", "joined.nc").out
    xr.concat([parts[1].isel(protocol=[1]), parts[1]], "protocol").to_netcdf("again.nc")
    assert xr.load_dataset("again.nc").protocol.values.tolist() == ["halving", *names[2:]]


@pytest.mark.filterwarnings("ignore:saving variable", "ignore:invalid value")
@pytest.mark.parametrize("from_files", [False, True])
def test_the_holes_of_a_saved_outer_join_are_no_failed_points(bsm, from_files):
    parts = [result(sweep={"link.snr_db": values}) for values in ([-20, -10], [-15])]
    if from_files:
        parts = [xr.load_dataset(netcdf_bytes(part), engine="netcdf4") for part in parts]
    xr.concat(parts, "week", join="outer").to_netcdf("joined.nc")
    rows = bsm("table", "joined.nc", "-q", "trials,failed", "-f", "csv").out.split()
    assert rows[1:] == ["0,-20.0,60,False", "0,-10.0,60,False", "1,-15.0,60,False"]

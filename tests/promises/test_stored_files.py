"""What users stored with a release opens, whole, in this one.

`format_1` is from the first release, which stored text as netCDF strings. `format_2` is from the
second, which stored it as arrays of characters, as we do now, but still wrote `format_version` 1.
`format_2_release_3` is from the third, with the MLflow database in which it logged its runs.
"""

import contextlib
import io
import json
import lzma
import shutil
import sqlite3
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import FIXTURES, QUIET, assert_rate, load

from pipeline import load_scenario
from pipeline._designs import open_design
from pipeline._results import netcdf_bytes, open_result

FIRST, SECOND = FIXTURES / "format_1", FIXTURES / "format_2"
THIRD = FIXTURES / "format_2_release_3"
LABELS = {
    "format_1/result.nc": {"model": ["theory", "geometric"]},
    "format_1/site_sweep/result.nc": {
        "protocol": ["blind", "no_beamforming"],
        "snr_db": [-20, -10],
    },
    "format_2/sweep/result.nc": {"protocol": ["blind", "guided"], "tag_phase_bits": ["null", "2"]},
    "format_2/site_run/result.nc": {
        "protocol": ["blind", "no_beamforming"],
        "link": ["0", "7", "31"],
    },
    "format_2_release_3/sweep/result.nc": {"bs_chains": ["1", "null"]},
    "format_2_release_3/site_run/result.nc": {"link": ["0", "7", "31"]},
}
DESIGNS = ["format_1/design.json", *(f"{x.name}/design/design.json" for x in (SECOND, THIRD))]
LATER_RELEASES = pytest.mark.parametrize("release", [SECOND, THIRD], ids=lambda x: x.name)


@pytest.mark.parametrize("name", LABELS)
def test_a_result_opens_whole_and_is_saved_again_whole(name, tmp_path):
    result = open_result(FIXTURES / name)
    assert {dim: result[dim].values.tolist() for dim in LABELS[name]} == LABELS[name]
    with netCDF4.Dataset(FIXTURES / name) as stored:
        stored.set_auto_mask(False)
        assert set(result.variables) == set(stored.variables)
        assert result.attrs["config"] == stored.config
        for key, variable in result.data_vars.items():
            assert (variable.dims, variable.units) == (stored[key].dimensions, stored[key].units)
            np.testing.assert_array_equal(variable, stored[key][...])
    (tmp_path / "again.nc").write_bytes(netcdf_bytes(result))
    xr.testing.assert_identical(open_result(tmp_path / "again.nc"), result)


def test_a_new_result_has_the_layout_of_format_2(bsm):
    bsm("run", "-m", "model=theory,statistical", "sampling.trials=20", "output.dir=r", *QUIET)
    with netCDF4.Dataset("r/result.nc") as stored:
        stored.set_auto_chartostring(False)
        assert stored.format_version == 3 and stored["model"].dimensions == ("model", "string11")
        assert stored["model"][:].data.tobytes() == b"theory\0\0\0\0\0statistical"


@LATER_RELEASES
@pytest.mark.parametrize(
    ("file", "options"),
    [("sweep/result.csv", []), ("site_run/result.csv", []), ("site_run/links.csv", ["--links"])],
)
def test_a_results_table_is_the_csv_that_its_release_wrote(bsm, release, file, options):
    table = bsm("table", str((release / file).parent), "-f", "csv", *options).out
    assert table == (release / file).read_text("utf-8")


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_opens_whole(bsm, name):
    stored = json.loads((FIXTURES / name).read_bytes())
    assert stored.items() <= open_design(FIXTURES / name).items()
    table = pd.read_csv(io.StringIO(bsm("table", str(FIXTURES / name), "-f", "csv").out))
    assert float(table.set_index("field").value["verified.p_e2e"]) == stored["verified"]["p_e2e"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [*LABELS, *DESIGNS])
def test_results_and_designs_are_drawn(bsm, name):
    bsm("plot", str(FIXTURES / name), "-o", "picture.png")
    assert Path("picture.png").stat().st_size > 10000


def assert_repeats(old, new):
    """The same variables on the same axes, and the paper's protocol succeeds as often."""
    assert all(new[name].dims == old[name].dims for name in old.variables)
    for name in old.coords:  # a link's angles can differ in the last bit on another processor
        xr.testing.assert_allclose(new[name].variable, old[name].variable, rtol=1e-12)
    old, new = (x.drop_sel(protocol="guided", errors="ignore") for x in (old, new))
    for name in "p_e2e", "p_usable":
        for now, then in zip(new[name].values.flat, old[name].values.flat, strict=True):
            assert_rate(now, then, 2000, 2000)


def test_a_sweep_on_a_site_repeats_beside_its_old_store(bsm):
    shutil.copytree(FIRST / "store", "outputs/store")
    config = (FIRST / "site_sweep" / "config.yaml").read_text("utf-8")
    Path("config.yaml").write_text(config.replace("/srv/sites", str(FIRST)), "utf-8")
    bsm("run", "config.yaml", "output.dir=again", *QUIET)
    assert_repeats(load(FIRST / "site_sweep"), load("again"))


@pytest.mark.slow
@LATER_RELEASES
@pytest.mark.parametrize("name", ["sweep", "site_run"])
def test_a_runs_folder_repeats_beside_its_old_store(bsm, release, name):
    shutil.copytree(release / "store", "outputs/store")
    bsm("run", str(release / name / "config.yaml"), "output.dir=again", *QUIET)
    assert_repeats(load(release / name), load("again"))


@LATER_RELEASES
def test_a_designs_config_still_gives_its_probability(bsm, release):
    bsm("run", str(release / "design" / "config.yaml"), "output.dir=again", *QUIET)
    verified = open_design(release / "design" / "design.json")["verified"]
    assert_rate(float(load("again").p_e2e), verified["p_e2e"], 2000, 2000)


def test_a_measured_radio_still_sets_its_phase_noise():
    budget = "link.tx_power_dbm=30", "hardware.isolation_db=57"
    hardware = load_scenario(THIRD / "radio" / "hardware.yaml", *budget).hardware
    assert (hardware.phase_noise_dbc_hz, hardware.phase_noise_slope_db) == (-109.9, 19.7)


@pytest.mark.slow
def test_saved_runs_are_logged_beside_a_releases_own_and_none_twice(bsm):
    def run_ids():
        with contextlib.closing(sqlite3.connect("outputs/mlflow.db")) as database:
            return set(database.execute("SELECT run_uuid FROM runs"))

    Path("outputs").mkdir()
    Path("outputs/mlflow.db").write_bytes(lzma.decompress((THIRD / "mlflow.db.xz").read_bytes()))
    logged = run_ids()
    bsm("log", *(str(THIRD / name) for name in ("sweep", "site_run", "design")))
    assert run_ids() == logged and len(logged) == 1 + 4 + 1 + 2 + 1
    folders = FIRST / "site_sweep", SECOND / "sweep"
    assert bsm("log", *map(str, folders)).out.count("Logged to MLflow") == 2
    assert run_ids() > logged

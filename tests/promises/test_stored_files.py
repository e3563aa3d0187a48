"""What users stored with a release opens, whole, in this one.

`format_1` is from the first release, which stored text as netCDF strings. `format_2` is from the
second, which stored it as arrays of characters, as we do now, but still wrote `format_version` 1.
"""

import io
import json
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import FIXTURES, QUIET, assert_rate, load

from pipeline._designs import open_design
from pipeline._results import netcdf_bytes, open_result

FIRST, SECOND = FIXTURES / "format_1", FIXTURES / "format_2"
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
}
DESIGNS = ["format_1/design.json", "format_2/design/design.json"]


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
        assert stored.format_version == 2 and stored["model"].dimensions == ("model", "string11")
        assert stored["model"][:].data.tobytes() == b"theory\0\0\0\0\0statistical"


@pytest.mark.parametrize(
    ("file", "options"),
    [("sweep/result.csv", []), ("site_run/result.csv", []), ("site_run/links.csv", ["--links"])],
)
def test_a_results_table_is_the_csv_that_its_release_wrote(bsm, file, options):
    table = bsm("table", str((SECOND / file).parent), "-f", "csv", *options).out
    assert table == (SECOND / file).read_text("utf-8")


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_opens_whole(bsm, name):
    stored = json.loads((FIXTURES / name).read_bytes())
    assert stored.items() <= open_design(FIXTURES / name).items()
    table = pd.read_csv(io.StringIO(bsm("table", str(FIXTURES / name), "-f", "csv").out))
    assert float(table.set_index("field").value["verified.p_e2e"]) == stored["verified"]["p_e2e"]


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


@pytest.mark.parametrize("name", ["sweep", "site_run"])
def test_a_runs_folder_repeats_beside_its_old_store(bsm, name):
    shutil.copytree(SECOND / "store", "outputs/store")
    bsm("run", str(SECOND / name / "config.yaml"), "output.dir=again", *QUIET)
    assert_repeats(load(SECOND / name), load("again"))


def test_a_designs_config_still_gives_its_probability(bsm):
    bsm("run", str(SECOND / "design" / "config.yaml"), "output.dir=again", *QUIET)
    verified = open_design(SECOND / "design" / "design.json")["verified"]
    assert_rate(float(load("again").p_e2e), verified["p_e2e"], 2000, 2000)


@pytest.mark.slow
def test_saved_runs_are_logged(bsm):
    folders = FIRST / "site_sweep", SECOND / "sweep"
    assert bsm("log", *map(str, folders)).out.count("Logged to MLflow") == 2

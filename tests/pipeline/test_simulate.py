"""`simulate` as a notebook uses it, and the notebook of the docs."""

import base64
import pydoc
import re
import warnings
from pathlib import Path

import nbformat
import pytest
import xarray as xr
from distributed import Client
from nbclient import NotebookClient
from support import QUIET, ROOT, assert_rate, canyon, scenario

import pipeline
from bsm_core import DesignSettings, InputError, Protocol, Sampling, Scenario
from bsm_core._settings import PROTOCOLS, SPECS
from pipeline import load_scenario, read_pattern, simulate

NOTEBOOK = ROOT / "docs" / "examples" / "first_design.ipynb"
SMALL = {"sampling": Sampling(trials=9000), "sweep": {"channel.kappa_db": [0, 5]}}


def test_progress_is_shown_on_request(capsys):
    simulate(**SMALL, progress=True)
    assert "100% of the trials" in capsys.readouterr().err
    simulate(**SMALL, progress=False)
    assert capsys.readouterr() == ("", "")


def test_a_swept_key_without_effect_is_named():
    with pytest.warns(UserWarning, match="clutter.scr_db has no effect"):
        simulate(scenario(model="theory"), sweep={"clutter.scr_db": [0, 5]})


def test_doubts_become_warnings_that_say_warning_once_and_descriptions_do_not(bsm):
    near = {"link.tx_power_dbm": 30, "link.distance_m": 3}
    with warnings.catch_warnings(record=True, action="always") as caught:
        simulate(scenario(near, model="theory"))
        simulate(scenario(canyon(), model="statistical"), Sampling(trials=10))
    messages = [str(warning.message) for warning in caught]
    assert messages[0].startswith("link.distance_m=3 is in the near field")
    assert messages[-1].startswith("too few trials")
    assert not re.search("Warning|directivity|The site has", " ".join(messages))
    assert {warning.filename for warning in caught} == {__file__}
    words = "channel=street_canyon", "model=statistical", "sampling.trials=10"
    outcome = bsm("run", *words, "output.pictures=false", *QUIET)
    assert "\nWarning: too few trials" in outcome.err + outcome.out


def test_help_lists_the_functions_and_every_key():
    def shown(thing):
        return pydoc.render_doc(thing, renderer=pydoc.plaintext)

    assert set(pipeline.__all__) <= set(dir(pipeline))
    assert all(f"\n    {name}(" in shown(pipeline) for name in pipeline.__all__)
    assert all(f"`{key}=" in shown(Scenario) for key in SPECS)
    assert all(name in shown(type(Scenario().protocol)) for name in PROTOCOLS)
    assert "`protocol.frame_s=0.000128` (s): Downlink frame" in shown(Scenario)
    assert "`sampling.seed=0`" in shown(Sampling) and "`design.solve=" in shown(DesignSettings)


def test_a_null_width_is_labelled_with_the_narrowest_beam_of_the_array():
    panel = scenario({"array.bs_elements": 32, "array.bs_rows": 4}, measure="discovery")
    with pytest.warns(UserWarning, match="no effect"):
        result = simulate(panel, Sampling(trials=10), sweep={"codebook.bs_width": [None, 0.5]})
    assert result.bs_width.values.tolist() == [2 / 8, 0.5]


def test_patterns_are_given_and_swept_under_their_own_key(folder):
    Path("dull.csv").write_text("azimuth_deg,gain_db\n-90,-30\n-20,-25\n0,0\n20,-25\n90,-30\n")
    dull, few = read_pattern("dull.csv"), Sampling(trials=300)
    sweep = {"array.bs_pattern": ["isotropic", dull]}
    swept = simulate(scenario({"array.bs_pattern": "cosine"}), few, sweep=sweep).p_e2e
    assert swept.bs_pattern.values.tolist() == ["isotropic", "table 2"]
    for own in (
        scenario({"array.bs_pattern": "cosine"}).replace({"array.bs_pattern": dull}),
        scenario({"array.bs_pattern_table": dull}),
        load_scenario("array.bs_pattern=dull.csv"),
    ):
        assert own.array.pattern("bs") == dull
        assert simulate(own, few).p_e2e == swept[1] < swept[0] / 2


class Polling(Protocol):
    def discover(self, air):
        return air.poll(air.bs_codebook())


@pytest.mark.filterwarnings("error")
def test_a_plugin_that_polls_keeps_its_dwells_apart():
    own = scenario({"protocol.plugin": Polling, "link.snr_db": -62}, measure="discovery")
    sweep = {"protocol.dwell_s": [32e-6, 512e-6]}
    short, long = simulate(own, Sampling(trials=4000), sweep=sweep).p_d.values
    assert_rate(short, 0.011, 4000)
    assert long > 0.99


def test_an_address_is_no_client():
    with pytest.raises(InputError, match=r"expected a distributed\.Client"):
        simulate(client="my scheduler")


@pytest.mark.slow
def test_the_users_client_does_the_work_and_stays_open(folder):
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(**options) as client:
        xr.testing.assert_identical(simulate(**SMALL, client=client), simulate(**SMALL))
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        assert client.submit(abs, -1).result() == 1


@pytest.mark.exhaustive
def test_the_notebook_goes_from_a_scenario_to_a_design_and_its_range(folder):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    last = nbformat.v4.new_code_cell(
        "from pipeline import simulate\nplot(simulate(load_scenario('model=theory')))"
    )
    notebook.cells.append(last)
    NotebookClient(notebook, timeout=900).execute()
    (drawn,) = notebook.cells.pop().outputs
    assert base64.b64decode(drawn.data["image/png"]).startswith(b"\x89PNG")

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    printed = "".join(output.get("text", "") for output in outputs)
    shown = [output.get("data", {}) for output in outputs]
    assert shown[1]["text/plain"].startswith("Feasible up to link.distance_m=")
    assert sum("image/png" in data for data in shown) == 1
    assert (folder / "my_design" / "bs_receive_codebook.csv").is_file()

    at_range, beyond = map(float, re.findall(r"p_link at [\d.]+ m: ([\d.]+)", printed))
    assert at_range > 0.9 > beyond

"""What MLflow is given of a folder: names, descriptions, parameters and files."""

import json
import math
import re
import shutil
from pathlib import Path
from urllib.parse import unquote

import pytest
from support import FIXTURES, QUIET, ROOT

from pipeline._tracking.description import description, links_to_points
from pipeline._tracking.entries import SavedRun

UNDRAWN = (*QUIET, "output.pictures=false")
THEORY = ("model=theory", *UNDRAWN)
THIRD = FIXTURES / "format_2_release_3"


@pytest.fixture
def saved(bsm):
    def after(*words, status=0):
        return SavedRun(Path(re.search(r"Saved in (.*?): ", bsm(*words, status=status).out)[1]))

    return after


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("run output.dir=a/b tracking.run_name=Monday", "Monday"),
        ("run output.dir=a/b", "b"),
        ("run -m link.snr_db=-20,0 measure=outage,discovery", "snr_db × measure, model=theory"),
        ("run channel.kappa_db=3", "kappa_db=3 model=theory"),
        (
            "design -m design.verify=false link.snr_db=-9,0",
            "design over snr_db, verify=false model=theory",
        ),
    ],
)
def test_a_name_says_what_the_run_is(saved, words, name):
    assert saved(*words.split(), *THEORY).whole().name == name


def test_points_are_numbered_and_their_swept_numbers_are_metrics(saved):
    run = saved("run", "-m", "link.snr_db=range(-10,20,5)", "measure=outage,discovery", *THEORY)
    points = list(run.points())
    names = [point.name for point in points]
    assert names[:2] == ["01 snr_db=-10 outage", "02 snr_db=-10 discovery"]
    assert names == sorted(names) and len({name[:2] for name in names}) == 12
    assert [x.metrics["sweep.snr_db"] for x in points[::2]] == [-10, -5, 0, 5, 10, 15]
    assert points[0].answer.startswith("p_out = ") and points[1].answer.startswith("p_d = ")
    assert "link.snr_db" not in run.whole().parameters


def test_a_long_comparison_spans_the_sweep_and_the_description_fits_a_tag(saved):
    values = ",".join(str(x / 7) for x in range(-50, 0))
    run = saved("run", "-m", f"link.snr_db={values}", "measure=outage,discovery", *THEORY)
    ids = [f"{number:032}" for number in range(100)]
    text = description(run, run.whole(), links_to_points(run, "1", ids[0], ids))
    compared = json.loads(unquote(re.search(r"runs\?runs=(.*?)&", text)[1]))
    assert (compared[0], compared[-1], len(set(compared))) == (ids[0], ids[-1], 60)
    assert "60 of the 100" in text and len(text) < 8000


def test_a_point_that_plots_leave_out_is_named():
    text = links_to_points(SavedRun(THIRD / "sweep"), "1", "a", ["a", "b", "c", "d"])
    assert "leave out ` hardware.bs_chains=null `" in text and "protocol" not in text


def test_a_description_gives_the_answer_then_the_command_and_no_secret(saved):
    secrets = (
        "tracking.uri='https://ann:a hunter2@127.0.0.1/x?key=hunter2'",
        "+cluster.options.job_script_prologue=['export KEY=hunter2']",
    )
    run = saved("run", "channel.kappa_db=3", *THEORY, *secrets, "output.dir=a`b")
    text = description(run, entry := run.whole())
    assert text.startswith(f"` p_e2e = {entry.metrics['p_e2e']:.4f}")
    assert "bsm run channel.kappa_db=3 model=theory" in run.record["command"] in text
    assert f"`` {Path.cwd()}/a`b ``" in text and "tracking.uri=https://127.0.0.1/x " in text
    assert entry.chosen == {"model": "theory", "channel.kappa_db": 3}
    assert "hunter2" not in text + Path("a`b/run.json").read_text()


def test_a_budget_gives_the_snr_and_the_power_that_were_simulated(saved):
    budget = "link.tx_power_dbm=20,40", "link.distance_m=10", "link.eirp_limit_dbm=40"
    run = saved("run", "-m", *budget, *THEORY)
    path_db = 20 * math.log10(299792458 / 28e9 / (4 * math.pi * 10))
    noise_dbm = -173.975 + 10 * math.log10(8e6) + 7
    for point, sent in zip(run.points(), (20, 40 - 10 * math.log10(32)), strict=True):
        snr_db = sent + 2 * path_db + 10 * math.log10(32 * 32) - noise_dbm
        assert point.parameters["link.tx_power_dbm"] == pytest.approx(sent, abs=0.01)
        assert point.parameters["link.snr_db"] == pytest.approx(snr_db, abs=0.01)
    assert "link.snr_db" not in run.whole().parameters


def test_a_plug_in_is_named_with_its_arguments_and_a_failure_with_its_reason(saved):
    shutil.copy(ROOT / "docs" / "examples" / "my_protocol.py", ".")
    Path("mine.yaml").write_text(
        "sweep: {who: {paper: {},"
        " two: {protocol: {_target_: my_protocol.SecondLook, finalists: 2}},"
        " broken: {protocol: {_target_: my_protocol.SecondLook, finalists: many}}}}"
    )
    run = saved("run", "mine.yaml", "sampling.trials=16", "sampling.keep=4", *UNDRAWN, status=1)
    (paper, two, broken), whole = run.points(), run.whole()
    assert paper.parameters["protocol.name"] == "blind" and "protocol.name" not in whole.parameters
    assert two.parameters["protocol.name"] == "my_protocol.SecondLook"
    assert two.parameters["protocol.finalists"] == 2 and not two.failed
    assert broken.failed and re.match("Failed: .*TypeError", broken.answer)
    assert re.search("1 of 3 points failed.*TypeError", whole.answer)
    assert {"trials.nc", "run.json"} <= whole.files.keys()
    assert any(re.fullmatch(r"inputs/\w+/my_protocol.py", name) for name in whole.files)


def test_an_earlier_releases_folder_logs_nothing_that_was_replaced():
    design = SavedRun(THIRD / "design").whole()
    assert design.answer.startswith("Feasible. Use this design") and design.metrics["feasible"]
    assert not [name for name in design.metrics if name.startswith("theory")]
    assert "link.snr_db" not in design.parameters and "protocol.frame_s" not in design.chosen
    assert "theory.beams" in SavedRun(FIXTURES / "format_2" / "design").whole().metrics
    assert "channel.kappa_db" not in SavedRun(THIRD / "site_run").whole().parameters


def test_each_point_of_a_swept_design_has_its_report_and_tables(saved):
    words = "design", "-m", "design.verify=false", "link.snr_db=-40,-10", *UNDRAWN
    run = saved(*words)
    points = list(run.points())
    assert [point.metrics["feasible"] for point in points] == [0, 1]
    for point in points:
        assert point.files["report.txt"].read_text("utf-8").startswith(point.answer)
        assert point.files["bs_codebook.csv"].parent.name[0] == point.name[0]
    alone = saved(*words, "tracking.point_runs=false").whole()
    assert len([name for name in alone.files if name.endswith("/bs_codebook.csv")]) == 2

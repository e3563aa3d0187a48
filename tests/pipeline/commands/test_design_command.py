"""`bsm design`: its report, its folder, its searches and its sweeps."""

import json
import math
import re
from pathlib import Path

import pytest
import yaml
from made_up import faults
from support import FIXTURES, QUIET, assert_rate, load

from bsm_core import DesignSettings, InputError, Sampling, design
from bsm_core._design.costs import Variants
from bsm_core._settings import SPECS
from bsm_core._settings.design import SOLVABLE
from pipeline import load_scenario, plot, save_design
from pipeline._designs.pictures import draw_design
from pipeline._run.dask_executor import DaskExecutor

EXHAUSTIVE = pytest.mark.exhaustive
UNDRAWN = *QUIET, "output.pictures=false"
SMALL = "array.bs_elements=8", "array.tag_elements=8", "link.snr_db=-8"


def read(folder):
    return json.loads(Path(folder, "design.json").read_text())


def designed(bsm, *words, trials=3000, pictures=False):
    more = f"sampling.trials={trials}", "output.dir=d", "output.overwrite=true", *QUIET
    more += (f"output.pictures={str(pictures).lower()}",)
    terminal, report = bsm("design", *words, *more).out, Path("d/report.txt").read_text("utf-8")
    assert terminal.count("\n") <= 32 and terminal.split("\n\n")[0] == report.split("\n\n")[0]
    return " ".join(report.split()), read("d")


def test_the_default_design_is_a_real_one_marked_infeasible(bsm):
    report, found = designed(bsm, "channel.kappa_db=0", trials=6000)
    verified, delivered = found["verified"], found["theory"]["delivered"]
    assert report.startswith("No design is feasible") and "law promises p_e2e = 0.9014" in report
    assert not (verified["feasible"] or verified["trivial"] or verified["best_sweeping"])
    assert delivered["p_e2e"] == pytest.approx(0.59, abs=0.026) and "does not meet" in report
    assert verified["p_e2e"] >= delivered["p_e2e"]
    assert Path("d/bs_codebook.csv").read_text().count("\n") == 1 + 32 * verified["beams"]


@pytest.mark.parametrize(
    ("words", "limit"),
    [
        (["link.snr_db=-34"], "discovery"),
        (["protocol.feedback_s=0.02"], "time"),
        (
            [
                "design.criterion=p_usable",
                "link.snr_db=-20",
                "protocol.mean_coherence_s=9",
                "protocol.p_fa=0.9",
                "protocol.p_req=0.99",
            ],
            "false peaks",
        ),
    ],
)
def test_report_names_what_limits_an_infeasible_design(bsm, words, limit):
    report, found = designed(bsm, "array.bs_elements=4", *words, trials=1000)
    assert not found["verified"]["feasible"] and found["verified"]["limited_by"] == limit
    assert "No design is feasible" in report and f"limited by {limit}" in report


@pytest.mark.slow
def test_an_estimate_above_the_requirement_is_told_that_the_lower_bound_decides(bsm):
    asked = *SMALL, "link.required_snr_db=3"
    rate = designed(bsm, *asked)[1]["verified"]["p_link"]
    report, found = designed(bsm, *asked, f"protocol.p_req={rate - 0.003}")
    assert not found["verified"]["feasible"] and "but its lower bound does not" in report
    needed = int(re.search(r"About ([\d,]+) sampling.trials", report)[1].replace(",", ""))
    assert needed == pytest.approx(1.96**2 * rate * (1 - rate) / 0.003**2, rel=0.1)


@pytest.mark.slow
def test_the_ceiling_tells_a_lack_of_power_from_a_slow_protocol(bsm):
    report, found = designed(bsm, *SMALL, "link.required_snr_db=12")
    assert "The link lacks power" in report and found["ceiling"]["p_ceiling_high"] < 0.9
    slow = "protocol=guided", "link.required_snr_db=-5", "protocol.feedback_s=0.01"
    report, found = designed(bsm, *SMALL, *slow, trials=1000)
    assert "The link has the power" in report and "limited by time" in report
    assert "protocol=guided" not in report


@pytest.mark.slow
def test_an_explicit_criterion_is_honoured_and_saved(bsm):
    for word, criterion in ("design.verify=true", "p_link"), ("design.criterion=p_e2e", "p_e2e"):
        found = designed(bsm, *SMALL, "link.required_snr_db=3", word, trials=500)[1]
        again = designed(bsm, "d/config.yaml", trials=500)[1]
        assert found["verified"]["criterion"] == criterion and again == found


@pytest.mark.slow
def test_a_folder_runs_its_design_and_repeats_its_search(bsm):
    search = (
        "design.search.protocol=no_beamforming,blind",
        "design.search.protocol.dwell_s=8e-6,3e-3",
    )
    asked = "link.required_snr_db=3", "link.tx_power_dbm=40", "protocol.p_req=0.8"
    report, found = designed(bsm, *SMALL[:2], *asked, *search, "design.solve=link.distance_m")
    limit, verified = found["limit"], found["verified"]
    assert set(limit) == {"key", "value"} and limit["key"] == "link.distance_m"
    assert report.startswith(f"Feasible up to link.distance_m={limit['value']:g}.")
    assert (
        found["settings"]["protocol"] == "blind" and found["settings"]["protocol.dwell_s"] == 8e-6
    )
    assert len(found["rivals"]) == 3 and all(rival["margin"] < 0 for rival in found["rivals"])

    bsm("run", "d/config.yaml", "sampling.seed=5", "sampling.trials=2e4", "output.dir=r", *UNDRAWN)
    ran = yaml.safe_load(load("r").config)
    assert ran["codebook"]["tag_width"] == verified["tag_width"] != 0.5
    assert (ran["link"]["distance_m"], ran["protocol"]["dwell_s"]) == (limit["value"], 8e-6)
    assert_rate(float(load("r").p_link), verified["p_link"], 20000, 3000)

    bsm("design", "d/config.yaml", "output.dir=again", *UNDRAWN)
    assert read("again") == found and not list(Path("again").glob("*.png"))
    assert bsm("plot", "d").out.count("Saved") == 2


@pytest.mark.slow
def test_the_least_power_is_not_told_as_a_most(bsm):
    asked = "link.required_snr_db=3", "link.distance_m=5", "protocol.p_req=0.7"
    report, found = designed(bsm, *SMALL[:2], *asked, "design.solve=link.tx_power_dbm", trials=500)
    assert report.startswith(f"Feasible down to link.tx_power_dbm={found['limit']['value']:g}.")
    longest = max(SOLVABLE, key=lambda key: len(SPECS[key].doc))
    for key in "link.tx_power_dbm", "clutter.cancellation_db", longest:
        assert not faults(draw_design(found | {"limit": found["limit"] | {"key": key}}))


@pytest.mark.slow
def test_a_sweep_gives_a_design_for_each_point_that_runs_and_repeats(bsm):
    asked = *SMALL, "link.required_snr_db=3", "protocol.p_req=0.8", "sampling.trials=2000"
    out = bsm("design", "-m", "channel.kappa_db=-5,15", *asked, "output.dir=m", *QUIET).out
    table = load("m")
    assert out.startswith("1 of 2 points") and table.feasible.values.tolist() == [False, True]
    assert Path("m/designs.png").stat().st_size and table.kappa_db.values.tolist() == [-5, 15]
    bsm("design", "channel.kappa_db=15", *asked, "output.dir=one", *UNDRAWN)
    assert read(Path("m", table.folder.values[1])) == read("one")
    assert float(table.p_link[1]) == read("one")["verified"]["p_link"]

    bsm("run", "m/config.yaml", "output.dir=all", *UNDRAWN)
    bsm("run", "one/config.yaml", "output.dir=last", *UNDRAWN)
    assert float(load("all").p_link[1]) == float(load("last").p_link)
    bsm("design", "m/config.yaml", "output.dir=again", *UNDRAWN)
    assert load("again").p_link.values.tolist() == table.p_link.values.tolist()


@pytest.mark.slow
def test_a_site_gets_the_share_of_its_links_that_meet_the_requirement(bsm):
    asked = "channel=street_canyon", "link.required_snr_db=6", "protocol.p_req=0.7"
    report, found = designed(bsm, *asked, trials=12000)
    links = found["verified"]["links"]
    assert f"{links['met']} of 60 links" in report and "too few trials" not in report
    bsm("run", "d/config.yaml", "sampling.trials=1e5", "output.dir=r", *UNDRAWN)
    assert links["surely"] <= int((load("r").link_p_link >= 0.7).sum()) <= links["possibly"] < 60
    assert "too few trials" in designed(bsm, *asked, trials=100)[0]


def test_what_a_design_chooses_cannot_be_given_too(bsm):
    assert "chooses the widths" in bsm("design", "codebook.bs_width=0.25", status=2).err
    swept = "-m", "link.snr_db=0,1", "design.solve=link.snr_db"
    assert "a design chooses it" in bsm("design", *swept, status=2).err
    site = "channel=street_canyon", "channel.absolute_gains=true", "link.tx_power_dbm=20"
    assert "has its own" in bsm("design", *site, "design.solve=link.distance_m", status=2).err
    assert "4 beams" in bsm("design", "array.sector=0.25", "design.verify=false").out


@pytest.mark.parametrize(
    ("protocol", "key", "given", "trials"),
    [
        pytest.param(
            "blind", "link.distance_m", "link.tx_power_dbm=30", 8192, marks=pytest.mark.slow
        ),
        pytest.param("blind", "link.distance_m", "link.tx_power_dbm=30", 50000, marks=EXHAUSTIVE),
        pytest.param("guided", "link.tx_power_dbm", "link.distance_m=30", 50000, marks=EXHAUSTIVE),
    ],
)
def test_a_limit_holds_on_another_seed_and_nothing_does_8_percent_further(
    bsm, protocol, key, given, trials
):
    asked = f"protocol={protocol}", "link.required_snr_db=6", "protocol.p_req=0.8", given
    limit = designed(bsm, *asked, f"design.solve={key}", trials=trials)[1]["limit"]["value"]
    bsm(
        "run", "d/config.yaml", "sampling.seed=123", "sampling.trials=2e5", "output.dir=r", *UNDRAWN
    )
    assert 0.8 <= float(load("r").p_link) < 0.82

    further = limit * 1.08 if key == "link.distance_m" else limit - 40 * math.log10(1.08)
    grid = "codebook.bs_width=0.0625,0.0715,0.1", "codebook.tag_width=0.125,0.25,0.4,0.5,0.8,1.34,2"
    bsm(
        "run",
        "-m",
        *asked,
        f"{key}={further}",
        *grid,
        "sampling.trials=8192",
        "output.dir=g",
        *UNDRAWN,
    )
    assert float(load("g").p_link.max()) < 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "beams", "fixed"),
    [("fixed_narrow", 8, "bs"), ("van_atta", None, "tag"), ("rssi_feedback", 8, "bs")],
)
def test_a_width_that_the_protocol_fixes_is_left_alone(bsm, protocol, beams, fixed):
    report, found = designed(
        bsm, *SMALL, f"protocol={protocol}", "clutter=none", trials=1000, pictures=True
    )
    verified = found["verified"]
    assert "fixed by the protocol" in report and verified[f"{fixed}_width"] is None
    assert Path("d/bs_codebook.csv").read_text().count("\n") == 1 + 8 * (beams or verified["beams"])
    assert sum(verified["time_budget_s"].values()) == pytest.approx(verified["time_to_lock_s"])
    assert "_width has no effect" not in bsm("run", "d/config.yaml", *UNDRAWN).err


TINY = "array.bs_elements=4", "array.tag_elements=4", "link.required_snr_db=0"


@pytest.mark.slow
def test_python_saves_the_folder_that_the_command_does(bsm):
    words = *TINY, "protocol=guided", "hardware=typical", "link.distance_m=2m"
    report, record = designed(
        bsm, *words, "design.solve=link.tx_power_dbm", trials=256, pictures=True
    )
    solve = DesignSettings(solve="link.tx_power_dbm")
    found = design(load_scenario(*words), solve, Sampling(trials=256))
    saved = save_design(found, "p")
    assert found.scenario.hardware.isolation_db == 57 and report.startswith(
        " ".join(str(found).split())
    )
    assert {x.name for x in saved.iterdir()} == {x.name for x in Path("d").iterdir()}
    assert read("p") | {"config": ""} == record | {"config": ""}
    assert (
        load_scenario("p/config.yaml", "sampling.trials=100000", "design.solve=null")
        == found.scenario
    )
    assert len((figure := plot(found)).axes) == 2 and not faults(figure)
    with pytest.raises(InputError, match="overwrite=True"):
        save_design(found, "p")


def test_a_design_from_python_takes_its_site_and_pattern_along(folder):
    Path("patch.csv").write_text("azimuth_deg,gain_db\n-90,-20\n0,0\n40,-3\n90,-20\n")
    s = load_scenario("channel=street_canyon", "array.bs_pattern=patch.csv", "protocol=guided")
    found = design(s, DesignSettings(verify=False))
    save_design(found, "p")
    Path("patch.csv").unlink()
    again = load_scenario("p/config.yaml", "design.verify=true")
    assert again.channel.site == s.channel.site and again.protocol == s.protocol
    angles = [-60, 0, 20, 75]
    ours, theirs = (x.array.bs_pattern_table.amplitude(angles, 0) for x in (again, s))
    assert ours == pytest.approx(theirs)


def test_tuning_keeps_a_typed_default_and_its_folder_repeats_the_search(bsm):
    asked = *TINY, "link.snr_db=-5", "hardware.bs_chains=1", "protocol.dwell_s=32us"
    found = designed(bsm, *asked, "design.tune=true", trials=256)[1]
    assert "protocol.dwell_s" not in found["settings"] and "protocol.frame_s" in found["tuned"]
    assert designed(bsm, "d/config.yaml", trials=256)[1] == found
    designed(bsm, *asked, trials=256)
    later = designed(bsm, "d/config.yaml", "design.tune=true", "protocol.frame_s=128us", trials=256)
    assert "protocol.dwell_s" in later[1]["tuned"] and "protocol.frame_s" not in later[1]["tuned"]


@pytest.mark.exhaustive  # the notebook's test is the quick version
def test_tuning_finds_a_design_for_one_chain_that_holds_on_another_seed(bsm):
    radio = "link.required_snr_db=6", "hardware.bs_chains=1", "hardware.per_element_power=true"
    report, found = designed(bsm, *radio, "design.tune=true", trials=8192)
    assert report.startswith("Feasible.") and found["verified"]["protocol"] == "blind"
    ran = bsm(
        "run", "d/config.yaml", "sampling.seed=7", "sampling.trials=3e4", "output.dir=r", *UNDRAWN
    )
    assert float(load("r").p_link) >= 0.9 and "no effect" not in ran.err


@pytest.mark.exhaustive  # test_searches.py has a quick version, on a made-up link
def test_the_forklift_is_held_on_a_plateau_by_the_default_coherence_time(bsm):
    report, found = designed(
        bsm, str(FIXTURES / "forklift.yaml"), "design.solve=link.distance_m", trials=2000
    )
    assert report.startswith("Undecided.") and "most of all, the coherence time" in report
    assert found["limit"]["value"] is None and found["constraints"][0]["limit"] > 20
    assert "have no centre_deg" in report and "The paper's law does not cover" in report
    axes, _ = draw_design(found).axes
    assert not [line for line in axes.lines if line.get_linestyle() == "--"]


def test_a_design_written_over_a_run_leaves_no_result_to_be_taken_for_its_own(bsm, folder):
    bsm("run", "model=theory", "output.dir=d", *QUIET)
    (folder / "d" / "links.csv").write_text("the user's own")
    bsm("design", "design.verify=false", "output.dir=d", "output.overwrite=true", *QUIET)
    assert not list((folder / "d").glob("result.*")) and (folder / "d" / "links.csv").exists()


def test_a_mistyped_solve_is_named_before_the_value_that_it_would_have_supplied(bsm):
    said = bsm("design", "link.tx_power_dbm=30", "design.solve=link.distance", *QUIET, status=2)
    assert "Did you mean link.distance_m?" in said.err


def test_a_dry_run_does_not_advise_the_tuning_that_was_asked_for(bsm):
    words = "design", "hardware=phased_array", "--dry-run"
    assert "design.tune=true" in bsm(*words).err
    assert "design.tune=true" not in bsm(*words, "design.tune=true").err


def test_the_answer_is_printed_before_the_limits_are_simulated(bsm, capsys, monkeypatch):
    def stop(*_):
        raise InputError("stopped")

    monkeypatch.setattr(Variants, "costs", stop)
    said = bsm("design", *TINY, "link.snr_db=5", "sampling.trials=256", *UNDRAWN, status=2)
    assert re.match("Feasible|No design|Undecided", said.out) and "Required:" in said.out


@pytest.mark.slow
def test_a_small_search_starts_no_cluster(bsm, monkeypatch):
    designed(bsm, *TINY, trials=256)  # loads the kernels, which would count as work
    monkeypatch.setattr(DaskExecutor, "_connect", lambda _: pytest.fail("started"))
    bsm("design", *TINY, "sampling.trials=256", "sampling.seed=1", "tracking=none")


@pytest.mark.slow
def test_a_search_that_moves_to_the_cluster_finds_the_same_design(bsm, monkeypatch):
    serial = designed(bsm, *TINY, trials=256)[1]
    for name in "_TIMED_S", "_WORTH_A_CLUSTER_S":
        monkeypatch.setattr(f"pipeline._commands.design.{name}", 0)
    words = "sampling.trials=256", "output.dir=c", "output.store=other", "output.pictures=false"
    bsm("design", *TINY, *words, "tracking=none", "cluster.workers=1")
    assert read("c") | {"config": ""} == serial | {"config": ""}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("null", "The EIRP is 41.0 dBm. No limit was given"),
        ("32", "The EIRP is 32.0 dBm, within link.eirp_limit_dbm=32, at a power of 21.0 dBm."),
    ],
)
def test_the_terminal_gives_the_eirp_and_what_to_measure_first(bsm, limit, words):
    radio = "hardware=reader", "link.tx_power_dbm=1W", "link.bs_gain_dbi=5", "link.distance_m=1"
    asked = *TINY, *radio, f"link.eirp_limit_dbm={limit}", "design.tune=true", "sampling.trials=256"
    said = bsm("design", *asked, "output.dir=d", *UNDRAWN)
    assert words in said.out and "Measure first" in said.out and "Van Atta" in said.out
    assert (said.out + said.err).count("\n") <= 35
    found = read("d")
    assert found["theory"]["verdict"] is None and not faults(draw_design(found))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("protocol", "least"),
    [
        ("guided", 0.87),
        ("blind", 0.805),
        pytest.param("blind", 0.81, marks=pytest.mark.xfail(reason="the best settings give 0.808")),
    ],
)
def test_tuning_copes_with_a_slow_tag(bsm, protocol, least):
    radio = "hardware.bs_chains=1", "hardware.per_element_power=true", "link.required_snr_db=6"
    slow = "hardware.bs_switch_s=1us", "hardware.tag_switch_s=100us"
    designed(bsm, *radio, *slow, f"protocol={protocol}", "design.tune=true", trials=10**5)
    bsm("run", "d/config.yaml", "sampling.seed=7", "sampling.trials=4e5", "output.dir=r", *UNDRAWN)
    assert float(load("r").p_link) >= least

"""Every experiment at a small size, and those that the release stored, to figures and pages."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from made_up import faults
from small_sweeps import ARCHIVE, EXPERIMENTS, SMALLER, STAGED, overrides, simulate_into, unpack
from support import FIXTURES, QUIET, ROOT, assert_rate, load, scenario

from bsm_core import Sampling
from pipeline import replay
from pipeline._config.builder import Builder
from pipeline._config.overrides import CommandLine
from pipeline._config.request import read_request
from pipeline._paper.catalogue import own_figure
from pipeline._paper.claims import CLAIMS
from pipeline._paper.comparison import comparison_page
from pipeline._results.contents import config_of

PAGE = (ROOT / "docs" / "figures.md").read_text("utf-8")
IN_THE_PAPER = {
    "5": ["patterns"],
    "6": ["tag_energy"],
    "7": ["spectra"],
    "8": ["timeline"],
    "9a": ["discovery_resource"],
    "9b": ["discovery_waveform"],
    "10a": ["outage_array"],
    "10b": ["outage_width"],
    "11": ["feasible_region"],
    "12": ["ablations", "baselines"],
}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """A small result of each experiment, as the first release stored it."""
    return unpack(FIXTURES / "format_1" / "sweeps.tar.xz", tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The same of today's experiments. `python tests/small_sweeps.py` makes them again."""
    return unpack(ARCHIVE, tmp_path_factory.mktemp("stored"))


def verdicts(file):
    claims = json.loads(Path(file).read_text("utf-8"))
    return {name: (claim["formula"], claim["simulated"]) for name, claim in claims.items()}


def assert_reads_well(figure):
    """Several panels have letters, none has more than six curves, and no text covers anything."""
    assert not faults(figure)
    panels = [a for a in figure.axes if a.get_visible() and a.get_label() != "<colorbar>"]
    titles = [axes.get_title("left") for axes in panels]
    assert len(panels) == 1 or all(t.startswith(f"({chr(97 + n)})") for n, t in enumerate(titles))
    for axes in panels:
        assert sum(line.get_linestyle() != "None" for line, *_ in axes.containers) <= 6
        assert not axes.texts


def test_every_experiment_has_its_stages_and_its_place_in_the_docs():
    names = {*EXPERIMENTS, *(f"fig{number}" for number in IN_THE_PAPER)}
    assert names == {path.stem for path in (ROOT / "conf" / "experiment").iterdir()}
    assert all(f"experiment={name}`" in PAGE for name in names)
    assert all(re.search(rf"!\[.{{20,}}\]\(figures/{name}.png", PAGE) for name in STAGED)


@pytest.mark.parametrize(("number", "names"), IN_THE_PAPER.items())
def test_a_figures_number_runs_its_experiments(number, names):
    def config(name):
        builder = Builder(CommandLine([f"experiment={name}"], (), multirun=True))
        assert not builder.point_config(builder.first_changes).merged.notes()
        cases = {(x.key, str(case)) for x in builder.axes for case in x.changes}
        return builder.merged({}).written_values(), cases

    settings, cases = config(f"fig{number}")
    assert all(config(name)[0] == settings for name in names)
    assert cases == set().union(*(config(name)[1] for name in names))
    section = PAGE.partition(f"### Figure {number}:")[2].partition("\n#")[0]
    assert re.findall(r"figures/(\w+).png", section) == names
    for name in names:
        assert f"Figure {number}:" in (ROOT / f"conf/experiment/{name}.yaml").read_text("utf-8")


def test_the_table_of_figures_has_the_claims_verdicts():
    """If this fails after `make figures`, correct the table and the caption in docs/figures.md."""
    judged = verdicts(ROOT / "docs" / "metrics" / "claims.json")
    by_anchor = {re.sub(r"[^\w -]", "", c.text.lower()).replace(" ", "-"): c.name for c in CLAIMS}
    rows = re.findall(r"^\| Figure (\w+) .*experiment=fig\1`(.*)", PAGE, re.MULTILINE)
    assert [number for number, _ in rows] == list(IN_THE_PAPER)
    cited = re.findall(r"claims.md#(\S+)\): (\w+)", "".join(cells for _, cells in rows))
    words = {by_anchor[anchor]: word for anchor, word in cited}
    assert words == {name: x for name, (_, x) in judged.items() if name != "false_peaks"}


def test_the_releases_sweeps_are_still_judged_and_compared(bsm, released):
    bsm("claims", str(released), "claims.md", "--metrics", "claims.json")
    judged = verdicts("claims.json")
    assert judged["false_peaks"] == ("Not tested", "Not tested")
    assert judged["waveform_offset"] == judged["grating_lobe"] == ("Holds", "Holds")
    assert "Fails for κ from -3 to 6 dB." in Path("claims.md").read_text("utf-8")
    bsm("compare", str(released / "protocols"), "comparison.md")
    page = " ".join(Path("comparison.md").read_text("utf-8").split())
    assert "Success is `p_e2e`" in page and "those same draws" in page
    assert "To `van_atta`" in page and "Rician, SNR -30 dB" in page
    assert "another sweep" in bsm("compare", str(released / "reliability"), "x.md", status=2).err


@pytest.mark.slow
def test_the_releases_experiments_keep_their_dimensions_and_their_figures(released):
    for folder in released.iterdir():
        old = load(folder)
        if "failed" in old:
            words = [f"experiment={folder.name}", *SMALLER.get(folder.name, [])]
            assert set(read_request(words, multirun=True).plan.dims) == set(old["failed"].dims)
        if "figure" in config_of(old):
            assert_reads_well(own_figure(old))


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_a_stored_sweep_is_todays_experiment_and_draws_its_own_figure(stored, name):
    data, today = load(stored / name), read_request(overrides(name), multirun=True).plan
    for section in "figure", "sweep", "study":
        assert config_of(data).get(section) == today.config.get(section), "run small_sweeps.py"
    if "figure" in today.config:
        assert_reads_well(own_figure(data))


def test_a_tuned_comparison_from_before_switching_times_still_has_its_page(stored):
    data = load(stored / "tuned_comparison")
    assert "paired difference" in " ".join(comparison_page(data).split())
    added = "wins|rival|paired_trials|.*_change_s|scheme_(hop_frames|illumination|tag_hopping)"
    old = data.drop_vars([name for name in data.variables if re.fullmatch(added, name)])
    page = " ".join(comparison_page(old).split())
    assert "two do not overlap" in page and "Beams change at once" in page


def test_the_timeline_is_the_replay_of_a_trial_of_the_protocol_asked_for(bsm):
    words = "experiment=timeline", "protocol=guided", "sampling.trials=64", "output.pictures=false"
    bsm("run", *words, "output.dir=t", *QUIET)
    assert_reads_well(own_figure(load("t")))
    row = load("t").isel(case=1).dropna("step", subset=["phase"])
    point = scenario({"protocol": "guided", "codebook.tag_width": 0.5})
    again = replay(point, int(row.shown), Sampling(trials=64))
    assert again.outcome == 0 and again.dwells < 32  # `blind` takes 64
    np.testing.assert_array_equal([row.level, row.end_s], [again.energy, again.end_s])


def assert_pages_and_findings(bsm, sweeps):
    bsm("claims", str(sweeps), "claims.md", "--metrics", "claims.json")
    judged = verdicts("claims.json")
    assert list(judged) == [claim.name for claim in CLAIMS]
    assert judged["false_peaks"][1] == "Holds" and judged["broadening"][1] != "Holds"
    bsm("compare", f"{sweeps}/comparison/result.nc", "comparison.md")
    page = " ".join(Path("comparison.md").read_text("utf-8").split())
    assert "To `van_atta_aoa`" in page and "other channels" in page and "| The ceiling |" in page

    patterns = load(f"{sweeps}/patterns").sel(codebook="spoiled", width=0.125)
    assert float(patterns.realised) == pytest.approx(0.058, abs=0.002)
    delivered = load(f"{sweeps}/readings").delivered.sel(kappa_db=0)
    for reading, expected in {"kept": 0.35, "hopping": 0.59, "facing": 0.81}.items():
        assert_rate(float(delivered.sel(reading=reading)), expected, 2000)


@pytest.mark.slow
def test_fresh_studies_and_stored_sweeps_feed_the_pages(bsm, stored):
    shutil.copytree(stored, "s")
    simulate_into("s", ["patterns", "spectra", "timeline", "false_peaks", "broadening", "readings"])
    assert_pages_and_findings(bsm, "s")
    for name in "spectra", "timeline":  # no claim reads all that their figures do
        assert load(f"s/{name}").keys() == load(stored / name).keys()


@pytest.mark.exhaustive
def test_every_experiment_draws_its_own_figure_and_feeds_the_pages(bsm):
    simulate_into("s", EXPERIMENTS)
    for name in EXPERIMENTS:
        if "figure" in config_of(data := load(f"s/{name}")):
            assert_reads_well(own_figure(data))
    assert_pages_and_findings(bsm, "s")

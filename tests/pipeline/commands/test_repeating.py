"""A run's folder repeats anywhere, or says what changed. A dry run tells what a run would do."""

import json
import re
import shutil
from pathlib import Path

import pytest
from support import FIXTURES, QUIET, ROOT, assert_same_bits

from pipeline._config.request import read_request
from pipeline._run.versions import processor_kind

YARD = FIXTURES / "format_1" / "yard.csv"
UNDRAWN = (*QUIET, "output.pictures=false")
SMALL = ("sampling.trials=128", *UNDRAWN)
PATTERN = "azimuth_deg,elevation_deg,gain_db\n" + "".join(
    f"{az},{el},{-abs(az) / 10}\n" for az in range(-90, 91, 30) for el in (-90, 0, 90)
)


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, "utf-8")


def edit(table):
    Path(table).write_text("".join(Path(table).read_text().splitlines(keepends=True)[:-1]))


@pytest.fixture
def site_run(bsm):
    shutil.copy(YARD, "yard.csv")
    bsm("run", "channel=traced", "channel.file=yard.csv", "output.dir=first", *SMALL)


def test_a_folder_repeats_once_all_else_is_gone(bsm, folder, monkeypatch):
    write(
        {
            "old/conf/protocol/second.yaml": "_target_: my_protocol.SecondLook\nfinalists: 3",
            "old/conf/my_protocol.py": (ROOT / "docs" / "examples" / "my_protocol.py").read_text(
                "utf-8"
            ),
            "old/conf/a/yard.csv": YARD.read_text(),
            "old/conf/b/yard.csv": YARD.read_text(),
            "old/conf/patch.csv": PATTERN,
            "old/conf/main.yaml": "channel: traced\narray.bs_pattern: patch.csv\n"
            "sweep: {channel.file: [a/yard.csv, b/yard.csv], protocol: [blind, second]}",
        }
    )
    edit("old/conf/b/yard.csv")
    monkeypatch.chdir("old")
    bsm("run", "conf/main.yaml", "output.dir=first", *SMALL)
    monkeypatch.chdir(folder)
    Path("old/first").rename("moved")
    shutil.rmtree("old")
    said = bsm("run", "moved/config.yaml", "output.dir=again", *UNDRAWN).err
    assert_same_bits("moved", "again")
    assert not re.search("changed|may differ|rounds differently", said)
    assert Path("again/config.yaml").read_bytes() == Path("moved/config.yaml").read_bytes()


@pytest.mark.slow
def test_an_edited_table_is_named_and_its_copy_is_read(bsm, site_run):
    edit("yard.csv")
    said = bsm("run", "first/config.yaml", "output.dir=again", *UNDRAWN).err
    assert "yard.csv has changed since the run, so its copy" in said
    assert_same_bits("first", "again")
    paths = [
        read_request(["first/config.yaml", *words]).plan.points[0].scenario.channel.site.gain.size
        for words in (["~inputs"], ["channel.file=yard.csv"])
    ]
    assert paths == [len(YARD.read_text().splitlines()) - 2] * 2


@pytest.mark.slow
def test_a_config_without_its_copy_reads_the_source_and_says_if_that_changed(bsm, site_run):
    shutil.copy("first/config.yaml", "alone.yaml")
    assert "changed" not in bsm("run", "alone.yaml", "--cfg", "job").err
    edit("yard.csv")
    assert "yard.csv has changed since the run" in bsm("run", "alone.yaml", "--cfg", "job").err
    Path("yard.csv").unlink()
    assert "found neither the run's copy" in bsm("run", "alone.yaml", status=2).err


@pytest.mark.slow
def test_the_record_names_the_processors_and_a_repeat_what_differs(bsm, site_run):
    record = json.loads(Path("first/run.json").read_text())
    assert record["processors"] == {"driver": processor_kind(), "workers": [processor_kind()]}
    assert record["duration_s"] > 0
    record["versions"] |= {"numpy": "1.0", "physics": "0"}
    record["processors"]["workers"] = ["Abacus"]
    Path("first/run.json").write_text(json.dumps(record))
    edit(next(Path("first/inputs").rglob("yard.csv")))
    said = bsm("run", "first/config.yaml", "--dry-run").err
    assert "made with numpy 1.0 (now" in said and "simulated on Abacus" in said
    assert re.search(r"Warning: first.inputs.*yard.csv has changed", said)


@pytest.mark.slow
def test_a_released_folder_finds_a_table_that_was_put_beside_it(bsm):
    shutil.copytree(FIXTURES / "format_1" / "site_sweep", "old")
    assert "/srv/sites/yard.csv: no such file" in bsm("run", "old/config.yaml", status=2).err
    shutil.copy(YARD, "old")
    said = bsm("run", "old/config.yaml", *SMALL).err
    assert "is gone, so old/yard.csv is read" in said and "cannot tell whether" in said


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("clutter.scatterers: 5", "clutter=none,static"),
        ("model: sampled", "clutter=none,static,drifting clutter.drift_hz=50"),
        ("array.tag_elements: ${array.bs_elements}", "array.bs_elements=8,16"),
        ("", "array.tag_elements=2,32"),
        ("link.snr_db: -5\nsweep: {case: {a: {link.snr_db: 0}, b: {}}}", ""),
        ("channel.paths: 3", "channel=rician,dense,cdl_d"),
        ("sweep: {case: {a: {sampling.trials: 9}, b: {}}}", "sampling.trials=5"),
        ("", "channel=rician,dense channel.paths=2,3"),
        ("", "channel=rician,dense channel.paths=2"),
        ("", "array=line,panel hardware=ideal,typical array.bs_elements=256"),
        ("sweep: {protocol.name: [blind, guided]}", "codebook.bs_width=30deg,null"),
        ("channel: traced", "channel.file=${x}.csv array.tag_pattern=cosine,patch.csv"),
    ],
)
def test_a_saved_config_gives_the_same_points(folder, text, words):
    write({"conf/mine.yaml": text, "conf/channel/dense.yaml": "name: rician\npaths: 24"})
    write({"${x}.csv": YARD.read_text(), "patch.csv": PATTERN})
    first = read_request(["conf/mine.yaml", *words.split()], multirun=True)
    Path("config.yaml").write_bytes(first.saved(first.plan.config))
    again = read_request(["config.yaml"]).plan
    assert again.points == first.plan.points and again.dims == first.plan.dims


def test_a_table_in_a_named_code_page(folder):
    table = "link,gain_db,phase_deg,aod_deg,aoa_deg\nДвор,-80,0,5,5\n"
    Path("site.csv").write_bytes(table.encode("cp1251"))
    words = "channel=traced", "channel.file=site.csv", "channel.encoding=cp1251"
    assert read_request(words).plan.points[0].scenario.channel.site.names == ("Двор",)


def test_a_dry_run_counts_what_is_stored_and_writes_nothing(bsm, folder):
    words = "-m", "link.snr_db=-20,-10", "sampling.trials=1000", *UNDRAWN
    assert "2 points: 0 trials" in bsm("run", *words, "--dry-run").out
    assert not list(folder.iterdir())
    bsm("run", "link.snr_db=-20", *words[2:])
    before = sorted(folder.rglob("*"))
    out = bsm("run", *words, "--dry-run").out
    assert re.search(r"snr_db=-20 +1,000 +0 +-\nlink.snr_db=-10 +0 +1,000 +[\d.e-]+ s", out)
    assert "Estimated time: about" in out and sorted(folder.rglob("*")) == before


def test_a_dry_design_checks_the_request_and_estimates_a_typical_search(bsm, folder):
    words = "design", "sampling.trials=64", "array.bs_elements=4", "--dry-run", *QUIET
    out = bsm(*words, "-m", "link.snr_db=-20,-10").out
    assert re.search(r"snr_db=-10 +[\d,]+ +[\d.e-]+ s", out) and "2 points: about" in out
    assert "Estimated time" in out and "typical search" in out
    solve = "design.solve=link.snr_db"
    assert "1 point: about 0 trials" in bsm(*words, "design.verify=false").out
    assert "is swept" in bsm(*words, "-m", "link.snr_db=0,1", solve, status=2).err
    assert not list(folder.iterdir())

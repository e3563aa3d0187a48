"""Overrides and YAML files, as people type and save them."""

import contextlib
import shutil
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CANYON, QUIET, ROOT, canyon, scenario

from bsm_core import InputError
from pipeline._commands.keys import reference
from pipeline._config.builder import Builder
from pipeline._config.folders import Folders
from pipeline._config.keys import GROUPS, KEYS
from pipeline._config.overrides import CommandLine
from pipeline._config.request import read_request

NUMBERS_ONLY = ("output.pictures=false", *QUIET)
CLEAN = """\
# @package _global_
# Café run
protocol: guided
channel:
  kappa_db: -0.5
  paths: 10
link:
  tag_present: true
sampling:
  trials: 1000000
"""
MEANT = scenario({"protocol": "guided", "channel.kappa_db": -0.5, "channel.paths": 10})
SPELLINGS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    **{
        new: CLEAN.replace(old, new).encode()
        for old, new in [
            ("  ", "\t"),
            ("  ", "\xa0\xa0"),
            ("# @package _global_", "---"),
            ("-0.5", "-.5"),
            ("-0.5", "−0.5"),
            ("-0.5", "'-0.5'"),
            (": 10\n", ": 010\n"),
            (": 10\n", ": 10.0  # paths\n"),
            ("1000000", "1e6"),
            ("1000000", "1_000_000"),
            ("true", "Yes"),
            ("guided", "“Guided”"),
            ("protocol: guided", "protocol: {name: guided}"),
            ("protocol: guided", "defaults:\n  - override /protocol: guided\n  - _self_"),
            ("link:\n  tag_present", "clutter:\nlink.tag_present"),
        ]
    },
}


def points(*words, **options):
    return read_request(words, **options).plan.points


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_a_config(folder, spelling):
    (folder / "conf" / "experiment").mkdir(parents=True)
    for name in "mine (1).YML", "conf/experiment/mine.yml":
        Path(name).write_bytes(SPELLINGS[spelling])
    for (point,) in points("mine (1).YML"), points("experiment=mine", folders=[Path("conf")]):
        assert (point.scenario, point.sampling.trials) == (MEANT, 10**6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.5", "0:2:20", r"line 5: channel.kappa_db: got '0:2:20'.*range\("),
        ("-0.5", "1:2:20", "line 5.*got '1:2:20'"),
        ("-0.5", "1,5", "line 5.*decimal mark"),
        ("-0.5", "inf", "line 5.*expected a number"),
        ("-0.5", ".nan", "line 5.*expected a number"),
        ("-0.5", "[1, 2]", "line 5.*sweep"),
        ("-0.5", "", "line 5.*got nothing"),
        ("-0.5", "[1", "line 6: not valid YAML"),
        ("paths", "kappa_db", "line 6: kappa_db is set twice"),
        ("paths", "path", "line 6: channel.path: unknown key. Did you mean channel.paths"),
        ("  paths", "\tpaths", "line 6: got tabs and spaces"),
        ("guided", "guidde", "line 3.*Did you mean guided"),
        ("protocol: guided", "hydra: {run: {dir: x}}", "line 3: hydra"),
        ("protocol: guided", "sweep: {link.snr_db: [0:2:20]}", "line 3.*got '0:2:20'"),
        ("protocol: guided", "sweep: {link.snr_db: '0:2:20'}", "got '0:2:20'"),
        ("protocol: guided", "sweep: {link.snr: [1]}", "line 3: link.snr: unknown key"),
        ("protocol: guided", "x: &a [*a]", "nesting|values"),
    ],
)
def test_faults_in_a_config(folder, old, new, message):
    Path("mine.yaml").write_text(CLEAN.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        points("mine.yaml")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("chanel.kappa_db=1", "Did you mean channel.kappa_db?"),
        ("+link.snr=1", "Did you mean link.snr_db?"),
        ("++protocol.p_f=0.1", "Did you mean protocol.p_fa?"),
        ("kappa_db=1", "Did you mean channel.kappa_db?"),
        ("codebook.bs_width=0.01", "in direction cosine: [0.0625, 2]"),
        ("array.sector=0.4 codebook.tag_width=0.5", "codebook.tag_width: got 0.5"),
        ("link.snr_db=nan", "link.snr_db: got nan"),
        ("protocol.frame_s=-1", "protocol.frame_s: got -1"),
        ("protocol.p_fa=1", "expected a number in (0, 1)"),
        ("protocol.dwell_s=4e-6", "the tag's period of 64 samples"),
        ("channel=traced channel.file=nothing.csv", "nothing.csv: no such file"),
        ("channel=traced", "channel.file: got nothing"),
        ("missing.yaml", "missing.yaml: no such file"),
        ("sampling.trials=2.5", "expected a whole number"),
        ("link.snr_db=1,5", "needs `bsm run -m`"),
        ("-m link.snr_db=0:2:20", "range(START,STOP,STEP)"),
        ("-m link.snr_db=1,1.0", "twice"),
        ("-m cluster.workers=1,2", "cannot be swept"),
        ("-m array.bs_elements=32,8 codebook.bs_width=0.1", "At the point array.bs_elements=8"),
        ("-m link.snr_db=range(0,1,1e-12)", "100,000 values"),
        ("-m link.snr_db=range(0,99,0.1) channel.kappa_db=range(0,99,0.1)", "980,100 points"),
        ("array.bs_elements=100000", "[1, 1024]"),
        ("channel.paths=1e6", "[0, 4095]"),
        ("sampling.trials=1e15", "sampling.trials"),
        ("model=sampled protocol.frame_s=1", "at most 131072 samples"),
        ("-m link.snr_db=1,2 link.snr_db=3", "swept and set again"),
        (
            "experiment=ablations protocol=guided",
            "set by the sweep's scheme and by the command line",
        ),
        ("-m experiment=outage_width link.snr_db=1,2", "and by its regime"),
        ("protocol=guided protocol._target_=bsm_core.Protocol", "give only one"),
        ("cluster=remote", "cluster.address"),
        ("figure=nothing", "figure: got nothing"),
        ("link.snr_db", "expected key=value"),
    ],
)
def test_bad_input_is_refused_before_any_work(bsm, folder, words, message):
    outcome = bsm("run", *words.split(), status=2)
    assert message in outcome.err and len(outcome.err.splitlines()) <= 2
    assert not list(folder.iterdir())


def test_sweeps_in_hydras_grammar(folder):
    words = (
        "protocol.feedback_s=range(0,0.4,0.1)",
        "protocol=glob(h*,exclude=*wide)",
        "+link.snr_db=−3,010",
    )
    axes = read_request(words, multirun=True).plan.axes
    assert [a.labels for a in axes] == [[0, 0.1, 0.2, 0.3], ["halving", "hierarchical"], [-3, 10]]


def test_priorities_and_interpolation(folder):
    lines = (
        "experiment: reliability",
        "protocol.name: guided",
        "array: {tag_elements: '${array.bs_elements}'}",
    )
    Path("mine.yaml").write_text("\n".join(lines))
    found = points(
        "mine.yaml", "protocol=halving", "model=geometric", "array.bs_elements=8,16", multirun=True
    )
    assert len(found) == 18 and {p.scenario.protocol.name for p in found} == {"halving"}
    assert [p.scenario.array.tag_elements for p in found[:2]] == [8, 16]


@pytest.mark.parametrize("name", ["site (é) [2].csv", "a=b,c.csv", "007", "it's ${x}.csv"])
def test_odd_file_names(folder, name):
    shutil.copy(CANYON, name)
    assert points("channel=traced", f"channel.file={name}")[0].scenario == scenario(canyon())


def test_a_table_beside_its_config_and_a_broken_neighbour(bsm, folder):
    (folder / "conf" / "channel").mkdir(parents=True)
    shutil.copy(CANYON, "conf/channel/rue é.csv")
    Path("conf/channel/mine.yaml").write_text("name: traced\nfile: rue é.csv\n", "utf-8")
    Path("conf/channel/broken.yaml").write_text("name: [\n")
    Path("conf/main.yaml").write_text("defaults: [config, {channel: mine}]\nmodel: theory\n")
    assert "60 links" in bsm("run", "-cd", "conf", "-cn", "main", *NUMBERS_ONLY).err
    assert "broken.yaml, line 2" in bsm("run", "-cd", "conf", "channel=broken", status=2).err


def test_an_option_is_what_its_name_says(bsm):
    Path("conf/protocol").mkdir(parents=True)
    Path("conf/protocol/guided.yaml").write_text("p_fa: 0.001")
    Path("mine.yaml").write_text("clutter: {scatterers: 5, scr_db: -9}")
    (point,) = points("mine.yaml", "protocol=guided", "clutter=none", folders=[Path("conf")])
    meant = {
        "protocol": "guided",
        "protocol.p_fa": 0.001,
        "clutter.scatterers": 0,
        "clutter.scr_db": -9,
    }
    assert point.scenario == scenario(meant)
    said = bsm("run", "model=theory", "waveform.rolloff=0.5", *NUMBERS_ONLY).err
    assert "waveform.rolloff has no effect without waveform.pulse=rrc" in said


def test_every_shipped_option_loads(folder):
    for group in GROUPS:
        for option in Folders().options(group):
            merged = Builder(CommandLine([f"{group}={option}"], [], multirun=False)).merged({})
            assert merged.value(f"{group}.name") in (option, "traced", None)
            assert not merged.notes()


def test_the_key_reference_is_current():
    assert (ROOT / "docs" / "keys.md").read_text("utf-8") == reference(), (
        "run: bsm keys > docs/keys.md"
    )


BITS = [
    *"{}[]:,-#&*!|>'\"%@$\t\n =().~?",
    "null",
    "1e9",
    "range(",
    "${",
    "sweep",
    "defaults",
    "name",
    "study",
    "model",
    "link",
    "é",
]
NOISE = st.lists(st.sampled_from(BITS), max_size=6).map("".join)


@settings(max_examples=40)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 12),
    NOISE,
    st.sampled_from([*KEYS, "sweep", "protocol.x", "study.x"]),
    NOISE,
)
def test_no_input_gives_a_traceback(folder, at, cut, noise, key, value):
    Path("mine.yaml").write_text(CLEAN[:at] + noise + CLEAN[at + cut :], "utf-8")
    for words in ["mine.yaml"], [f"{key}={value}"]:
        with contextlib.suppress(InputError):
            assert points(*words, multirun=True)

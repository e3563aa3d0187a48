"""What an edit outdates: the kernels' cache, the shard store and DVC's stages."""

import ast
import shutil
import sys

import pytest
from support import ROOT, canyon, scenario

from bsm_core import Sampling
from bsm_core._numerics.digests import Source
from bsm_core._settings import PROTOCOLS
from bsm_core._trials import Shards
from pipeline._paper import FIGURES
from pipeline._run import SHARD_CODE, SOURCE
from pipeline._run.worker import Piece, Task, work_on
from pipeline._stage_digests import stage_digests

PACKAGE = {
    "p": "from p.constants import GAIN, LOSS",
    "p.constants": "GAIN, OFFSET = 2, 0\nLOSS = 3\nTABLE = {}\nTABLE['a'] = 4",
    "p.late": "def helper():\n    return 5",
    "p.whole": "def anything():\n    return 6",
    "p.main": """
from math import sin as wave
from p import GAIN, LOSS, whole

def root(x):
    "Say what it does."
    from p.late import helper
    return GAIN * wave(x) + helper() + whole.anything()

@overload(len)
def registered():
    return 7

def unused():
    return LOSS + 8
""",
}


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("Say what it does.", "Say it better.", False),
        ("    return GAIN * wave(x)", "    # a comment\r\n\n    return (GAIN*wave(x,))", False),
        ("LOSS = 3", "LOSS = 4", False),
        ("LOSS + 8", "LOSS + 9", False),
        ("= 2, 0", "= 2.0, 0", True),
        ("import sin", "import cos", True),
        ("GAIN * wave(x)", "wave(x) * GAIN", True),
        ("'] = 4", "'] = 5", True),
        *((f"return {number}", "return None", True) for number in (5, 6, 7)),
    ],
)
def test_a_digest_follows_only_the_code_that_its_root_can_run(old, new, counts):
    def digest(new):
        sources = {name: text.replace(old, new).encode() for name, text in PACKAGE.items()}
        return Source(sources).digest([("p.main", "root")])

    assert any(old in text for text in PACKAGE.values())
    assert (digest(old) != digest(new)) == counts


def test_a_root_that_is_gone_is_an_error():
    with pytest.raises(LookupError, match="renamed"):
        SOURCE.digest([("bsm_core", "renamed")])


def edited(old, new, module=None):
    """The sources, with a text that stands in one module replaced."""
    (module,) = [module] if module else [x for x in SOURCE.texts if old.encode() in SOURCE.texts[x]]
    assert old.encode() in SOURCE.texts[module]
    return Source(SOURCE.texts | {module: SOURCE.texts[module].replace(old.encode(), new.encode())})


def test_a_constant_in_the_physics_outdates_the_store_and_just_the_kernels_that_use_it():
    sources = edited("\nABOVE_NOISE = ", "\nABOVE_NOISE = 1 + ")
    assert sources.digest(SHARD_CODE) != SOURCE.digest(SHARD_CODE)
    kernels = [
        (module, node.name)
        for module, text in SOURCE.texts.items()
        for node in (ast.parse(text).body if b"@kernel" in text else ())
        if "kernel" in map(ast.unparse, getattr(node, "decorator_list", ()))
    ]
    outdated = [x for x in kernels if sources.digest([x]) != SOURCE.digest([x])]
    assert outdated and all("guided" in module for module, _ in outdated)


def test_the_stores_key_covers_all_that_a_shard_runs_and_no_other_layer():
    built = {"link.tx_power_dbm": 30, "link.required_snr_db": 0, "hardware.isolation_db": 60}
    built |= {"link.distance_m": 5}
    built |= {"hardware.bs_chains": 2, "hardware.phase_noise_dbc_hz": -100, "motion.speed_mps": 5}
    changes = [{"protocol": name} for name in PROTOCOLS]
    changes += [{"model": model} for model in ("statistical", "sampled")]
    changes += [{"measure": name} for name in ("discovery", "outage")]
    changes += [canyon(), {"channel": "cdl_d"}, built, built | {"measure": "ceiling"}]
    small = {"array.bs_elements": 8, "array.tag_elements": 8}
    pieces = [Piece(Shards(scenario(small | x), Sampling(trials=4)), range(1)) for x in changes]
    task, called = Task(0, pieces, 1e9, 1e9), set()
    list(work_on(task, str))  # numba's compiler is too slow to watch

    def note(frame, event, _):
        if event == "call":
            called.add((frame.f_globals.get("__name__"), frame.f_code.co_qualname.split(".")[0]))

    sys.setprofile(note)
    try:
        *_, result = work_on(task, str)
    finally:
        sys.setprofile(None)
    assert [piece.error for piece in result.results] == [None] * len(pieces)
    ours = {x for x in called if x[0] in SOURCE.texts and not x[1].startswith(("<", "__"))}
    covered = SOURCE.used_by(SHARD_CODE)
    assert len(ours) > 100 and not ours - covered.keys()
    layers = {".".join(module.split(".")[:2]) for module, _ in covered}
    assert not layers & {f"bsm_core._{x}" for x in ("design", "report", "studies", "recordings")}
    in_pipeline = {module for module, _ in covered if module.startswith("pipeline")}
    files = "worker", "blocks", "dask_worker", "store", "versions"
    assert in_pipeline == {f"pipeline._run.{name}" for name in files}
    assert ("pipeline._run.store", "Store") not in covered


@pytest.fixture
def outdated(monkeypatch):
    before = stage_digests()

    def stages(source, conf=ROOT / "conf"):
        monkeypatch.setattr("pipeline._stage_digests.SOURCE", source)
        return {stage for stage, digest in stage_digests(conf).items() if digest != before[stage]}

    return stages


@pytest.mark.slow
def test_an_edit_outdates_only_the_stages_that_it_can_change(outdated):
    assert not outdated(edited("@kernel\n", "# why\n@kernel\n", "bsm_core._numerics.noise"))
    assert outdated(edited("\nABOVE_NOISE = ", "\nABOVE_NOISE = 1 + ")) == stage_digests().keys()
    for figure in "leakage", "spectra":
        draw = FIGURES[figure][0]
        start = f"\ndef {draw.__name__}("
        sources = edited(start, f"{start}label, ", draw.__module__)
        assert outdated(sources) == {f"plot-{figure}"}
    assert outdated(edited("\ndef best_cover(", "\ndef best_cover(other, ")) == {"sweep"}
    assert not outdated(edited("\ndef log_folder(", "\ndef log_folder(other, "))


def test_an_option_outdates_the_sweeps_but_its_comments_do_not(outdated, tmp_path):
    conf = shutil.copytree(ROOT / "conf", tmp_path / "conf")
    text = (option := conf / "hardware" / "phased_array.yaml").read_text("utf-8")
    option.write_text(f"{text}\n# A comment.\n", "utf-8")
    assert not outdated(SOURCE, conf)
    option.write_text(text.replace("# @package _global_", "#"), "utf-8")
    assert outdated(SOURCE, conf) == {"sweep"}

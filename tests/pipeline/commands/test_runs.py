"""A run's files, the store, stopping on precision, and plug-ins."""

import errno
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import CANYON, QUIET, ROOT, assert_same_bits, call, load, run, scenario

from bsm_core import InputError, Sampling, estimate
from bsm_core._numerics.tally import Tally
from bsm_core._trials.shards import run_shard
from pipeline import plot, simulate
from pipeline._run import store, versions

UNDRAWN = (*QUIET, "output.pictures=false")
SWEEP = ("-m", "channel.kappa_db=0,5", "sampling.trials=20000", *UNDRAWN)


def test_a_sweep_ends_in_one_labelled_dataset(bsm):
    words = (
        "channel.kappa_db=0,5",
        "model=theory,geometric",
        "-m",
        "hardware.clock_search=true,false",
    )
    outcome = bsm("run", *words, "sampling.trials=1e3", *QUIET)
    (folder,) = Path("outputs").glob("2*")
    assert {f.name for f in folder.iterdir()} == {
        "result.nc",
        "result.csv",
        "result.png",
        "config.yaml",
        "run.json",
    }
    assert str(folder) in outcome.out and "0.8937" in outcome.out and "\r" not in outcome.err
    result = load(folder)
    assert result.p_e2e.dims == ("kappa_db", "model", "clock_search")
    assert all({"units", "long_name"} <= v.attrs.keys() for v in result.variables.values())
    assert {"config", "bsm_version", "format_version"} <= result.attrs.keys()
    point = result.sel(kappa_db=0, model="geometric", clock_search="true")
    for name, expected in run({"channel.kappa_db": 0}, 1000).items():
        assert tuple(float(point[name + end]) for end in ("", "_low", "_high")) == expected
    bsm("run", str(folder / "config.yaml"), "output.dir=again", "output.store=other", *UNDRAWN)
    assert_same_bits(folder, "again")


def test_the_first_run_lists_no_protocol_as_a_model(bsm):
    words = "experiment=reliability", "channel.kappa_db=5", "sampling.trials=64", "output.dir=r"
    rows = [line.split()[:2] for line in bsm("run", *words, *UNDRAWN).out.splitlines()[:4]]
    assert rows == [
        ["model", "protocol"],
        ["theory", "blind"],
        ["geometric", "blind"],
        ["geometric", "guided"],
    ]
    assert load("r").model.values.tolist() == ["theory", "geometric", "guided"]  # as released


@pytest.mark.slow
def test_a_saved_config_with_swept_groups_runs_again(bsm):
    words = "channel=rician,street_canyon", "protocol=blind,van_atta", "codebook.bs_width=null,0.25"
    bsm("run", "-m", *words, "sampling.trials=300", "output.dir=a", *QUIET)
    bsm("run", "a/config.yaml", "output.dir=b", *UNDRAWN)
    assert_same_bits("a", "b")
    result = load("a")
    assert result.bs_width.values.tolist() == [0.0625, 0.25]
    assert result.link_p_e2e.sel(channel="rician").isnull().all() and Path("a/links.png").exists()


@pytest.mark.slow
def test_designs_without_pictures_leave_none_of_the_earlier_ones(bsm):
    words = "design", "-m", "link.snr_db=0,5", "array.bs_elements=4", "array.tag_elements=4"
    words += "sampling.trials=64", "output.dir=d", "output.overwrite=true", *QUIET
    bsm(*words)
    before = set(Path("d").rglob("*"))
    bsm(*words, "output.pictures=false")
    gone = before - set(Path("d").rglob("*"))
    assert gone == {file for file in before if file.suffix == ".png"} and len(gone) == 5


def test_results_by_link_add_up(bsm):
    words = (
        "channel=street_canyon",
        "channel.absolute_gains=true",
        "link.tx_power_dbm=30",
        "array.sector=1.5",
    )
    outcome = bsm("run", *words, "sampling.trials=30000", "output.dir=r", *QUIET)
    result = load("r")
    assert "Path gain, out and back" in outcome.out and "The worst links" in outcome.out
    assert float(result.link_p_e2e.mean()) == pytest.approx(float(result.p_e2e), abs=0.01)
    near, far = result.link_range_m < 25, result.link_range_m > 60
    assert result.link_p_e2e[near].mean() > 0.6 > 0.1 > result.link_p_e2e[far].mean()
    assert f"{int((~result.link_in_sector).sum())} outside the sector" in outcome.err
    assert (result.link_p_usable[~result.link_in_sector] == 0).all()


def test_the_python_api_gives_the_commands_numbers(bsm):
    bsm("run", *SWEEP, "output.dir=r")
    result = simulate(sampling=Sampling(trials=20000), sweep={"channel.kappa_db": np.array([0, 5])})
    xr.testing.assert_equal(result, load("r"))
    np.testing.assert_array_equal(plot(result).axes[0].lines[0].get_ydata(), result.p_e2e)


def test_the_python_api_sweeps_seeds_and_names_wrong_arguments():
    seeds = simulate(sampling=Sampling(trials=500), sweep={"sampling.seed": [1, 2]})
    assert seeds.p_e2e.values.tolist() == [run(trials=500, seed=s)["p_e2e"].value for s in (1, 2)]
    with pytest.raises(InputError, match="sampling: got int, expected a Sampling"):
        simulate(scenario(), 500)


def test_a_point_with_no_event_is_drawn_as_a_bound():
    sure = scenario(
        {"channel.kappa_db": 60, "link.snr_db": 40, "codebook.bs_width": 2}, measure="outage"
    )
    result = simulate(sure, Sampling(trials=100), sweep={"channel.paths": [1, 2]})
    (bound,) = (line for line in plot(result).axes[0].lines if line.get_gid() == "bound")
    np.testing.assert_allclose(bound.get_ydata(), 1 - 0.025 ** (1 / 100))


@pytest.mark.parametrize(
    "sweep",
    [
        {},
        {"waveform": ["optimal", "eigen"], "measure": ["outage", "discovery"]},
        {"link.snr_db": range(9), "channel.kappa_db": range(10)},
        {
            "link.snr_db": [0],
            "channel.paths": [1, 2],
            "array.bs_elements": [4, 8, 64],
            "waveform.period": range(8, 22),
        },
    ],
)
def test_any_result_can_be_drawn(bsm, sweep):
    simulate(scenario(model="theory"), sweep=sweep).to_netcdf("r.nc")
    bsm("plot", "r.nc", "-q", "p_d", "-o", "a.svg", "-o", "b.svg")
    assert "Probability that one" in Path("a.svg").read_text("utf-8")
    assert "Did you mean p_d?" in bsm("plot", "r.nc", "-q", "pd", status=2).err
    assert "expected a netCDF" in bsm("plot", "a.svg", status=2).err


def test_nothing_is_overwritten_unasked(bsm):
    words = "run", "model=theory", "output.dir=r", *UNDRAWN
    bsm(*words)
    before = Path("r/result.nc").read_bytes()
    assert "output.overwrite=true" in bsm(*words, "link.snr_db=0", status=2).err
    assert Path("r/result.nc").read_bytes() == before
    bsm(*words, "link.snr_db=0", "output.overwrite=true")
    assert Path("r/result.nc").read_bytes() != before


@pytest.mark.slow
def test_a_run_without_pictures_never_loads_matplotlib(bsm):
    words = "run", "experiment=tag_energy", "output.dir=r", "output.overwrite=true", *QUIET
    bsm(*words)
    before = {file.name: file.read_bytes() for file in Path("r").iterdir()}
    code = "import sys, pipeline._cli as c; sys.exit(c.main() or 'matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, *words, "output.pictures=false"], check=True)
    assert before.keys() - {file.name for file in Path("r").iterdir()} == {"result.png"}
    assert all(Path("r", x).read_bytes() == before[x] for x in ("result.nc", "config.yaml"))


@pytest.mark.parametrize("no_locks", [errno.ENOLCK, 524], indirect=True)
def test_a_file_system_without_locks_takes_a_run(bsm, no_locks):
    bsm("run", "sampling.trials=99", "output.dir=r", *UNDRAWN)
    assert load("r").trials == 99 and not list(Path("r").glob(".*"))


def test_an_unwritable_folder_is_reported_first(bsm):
    Path("file").touch()
    for key in "output.dir", "output.store":
        outcome = bsm("run", f"{key}=file/below", *UNDRAWN, status=2)
        assert "Cannot" in outcome.err and "file/below" in outcome.err and "% of" not in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize("limit", [600, 8000])
def test_a_disk_that_fills_damages_nothing(bsm, limit):
    """A limit on file size fails writes midway, as a full disk does: in the store, or later."""

    def cap():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit * 5, limit * 5))

    bsm("run", *SWEEP, "output.dir=r")
    bsm("run", *SWEEP, "sampling.trials=2e5", "output.dir=clean", "output.store=other")
    before = {file.name: file.read_bytes() for file in Path("r").iterdir()}
    words = "run", *SWEEP, "sampling.trials=2e5", "output.dir=r", "output.overwrite=true"
    failed = call(*words, "output.pictures=true", preexec_fn=cap)
    assert (
        failed.returncode == 2
        and "Cannot write" in failed.stderr
        and "Traceback" not in failed.stderr
    )
    assert {file.name: file.read_bytes() for file in Path("r").iterdir()} == before
    bsm(*words)
    assert_same_bits("r", "clean")


def test_top_up_and_more_points_reuse_the_store(bsm):
    bsm("run", *SWEEP)
    assert "0 trials to simulate, 40,000 reused" in bsm("run", *SWEEP).err
    more = "-m", "channel.kappa_db=0,5,9", "sampling.trials=30000", *UNDRAWN
    assert "57,232 trials to simulate, 32,768 reused" in bsm("run", *more, "output.dir=a").err
    assert "3 points" in bsm("store").out
    bsm("store", "clear")
    assert "90,000 trials to simulate, 0 reused" in bsm("run", *more, "output.dir=b").err
    assert_same_bits("a", "b")


def test_damaged_entries_are_recomputed_once(bsm):
    bsm("run", *SWEEP, "output.dir=a")
    torn, flipped = Path("outputs/store").glob("*.shards")
    torn.write_bytes(torn.read_bytes()[:-20])
    flipped.write_bytes(flipped.read_bytes().replace(b"\n0 ", b"\n1 "))
    assert bsm("run", *SWEEP, "output.dir=b").err.count("1 damaged entries") == 2
    assert_same_bits("a", "b")
    again = bsm("run", *SWEEP).err
    assert "damaged" not in again and again.startswith("0 trials to simulate")


def test_the_key_follows_content_seed_and_code(bsm, monkeypatch):
    def reused(*words):
        return (
            " 0 reused"
            not in bsm("run", "channel=traced", "sampling.trials=99", *UNDRAWN, *words).err
        )

    for name in "a.csv", "b.csv":
        shutil.copy(CANYON, name)
    assert not reused("channel.file=a.csv")
    assert reused("channel.file=b.csv")
    assert not reused("channel.file=b.csv", "sampling.seed=1")
    Path("b.csv").write_text(CANYON.read_text().replace("-84.370", "-84.371"))
    assert not reused("channel.file=b.csv")
    monkeypatch.setattr(store, "physics_version", lambda: "edited")
    assert not reused("channel.file=a.csv")


@pytest.mark.slow
def test_an_edit_to_the_physics_changes_its_version(tmp_path):
    shutil.copytree(
        ROOT / "bsm_core", tmp_path / "bsm_core", ignore=shutil.ignore_patterns("__pycache__")
    )

    def version():
        code = "from pipeline._run.versions import physics_version as v; print(v())"
        return subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, text=True
        ).strip()

    assert version() == versions.physics_version()
    with (tmp_path / "bsm_core" / "_numerics" / "lanes.py").open("a") as file:
        file.write("WIDTH = 8\n")
    assert version() != versions.physics_version()


def test_stopping_on_precision(bsm):
    words = "-m", "channel.kappa_db=-5,5,30", "measure=outage", "sampling.rel_error=0.05"
    assert "1 points reached" in bsm("run", *words, "output.dir=r", *UNDRAWN).out
    result = load("r")
    relative = (
        (result.p_out_high - result.p_out_low) / 2 / np.minimum(result.p_out, 1 - result.p_out)
    )
    assert (
        result.capped.values.tolist() == (relative > 0.05).values.tolist() == [False, False, True]
    )
    assert result.trials[0] == 8192 < result.trials[1] < result.trials[2] == 100000


@pytest.mark.parametrize(
    ("kappa_db", "trials", "rel_error"), [(0, 300, None), (5, 2000, None), (1.5, 10**6, 0.07)]
)
def test_intervals_cover_a_known_probability(kappa_db, trials, rel_error):
    s = scenario(
        {"channel.kappa_db": kappa_db, "array.bs_elements": 4},
        measure="outage",
        model="statistical",
    )
    truth = estimate(s.replace({"model": "theory"}))["p_out"].value
    found = [
        estimate(s, Sampling(trials=trials, seed=seed, rel_error=rel_error))["p_out"]
        for seed in range(400)
    ]
    assert (
        np.mean([low <= truth <= high for _, low, high in found])
        >= 0.95 - 3 * (0.95 * 0.05 / len(found)) ** 0.5
    )


def test_tallies_add():
    values = np.random.default_rng(0).normal(size=90)
    whole = Tally.of(90, {"frames": values, "p_d": values > 0})
    parts = sum((Tally.of(30, {"frames": x, "p_d": x > 0}) for x in values.reshape(3, 30)), Tally())
    assert parts.estimate("frames") == pytest.approx(whole.estimate("frames"))
    assert whole.estimate("frames").high == pytest.approx(
        values.mean() + 1.987 * values.std(ddof=1) / 90**0.5, rel=1e-3
    )
    assert parts.estimate("p_d") == whole.estimate("p_d")
    assert (
        run_shard(scenario(), 0, 1, 99)
        == run_shard(scenario(), 0, 1, 99)
        != run_shard(scenario(), 1, 0, 99)
    )


FAULTY = """
from bsm_core import Protocol
from helper import BAD

class Faulty(Protocol):
    def align(self, air, trigger):
        if air.array.bs_elements == BAD:
            raise RuntimeError("no luck")
        return super().align(air, trigger)
"""


def test_a_failing_point_spares_the_others_and_an_edit_is_noticed(bsm):
    Path("faulty.py").write_text(FAULTY)
    Path("helper.py").write_text("BAD = 8\n")
    words = (
        "run",
        "-m",
        "array.bs_elements=4,8,16",
        "protocol._target_=faulty.Faulty",
        "output.dir=r",
    )
    words += "sampling.trials=100", *UNDRAWN
    outcome = bsm(*words, status=1)
    assert "Failed at array.bs_elements=8: RuntimeError: no luck (faulty.py, line 8)" in outcome.err
    assert (
        load("r").failed.values.tolist()
        == load("r").p_e2e.isnull().values.tolist()
        == [False, True, False]
    )
    assert "100 trials to simulate, 200 reused" in bsm(*words, status=1).err
    stamp = Path("helper.py").stat()
    Path("helper.py").write_text("BAD = 9\n")
    os.utime("helper.py", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert "300 trials to simulate, 0 reused" in bsm(*words).err
    assert not json.loads(Path("r/run.json").read_text())["failures"]


def test_the_example_plugins(bsm):
    examples = "-cd", str(ROOT / "docs" / "examples"), "sampling.trials=4096", *UNDRAWN
    own = "protocol._target_=my_protocol.SecondLook", "codebook._target_=my_protocol.wider_chirp"
    bsm(
        "run",
        "-m",
        *own,
        "protocol.finalists=1,4",
        "codebook.stretch=1,1.5",
        "output.dir=r",
        *examples,
    )
    result = load("r")
    assert result.dwells.sel(stretch=1).values.tolist() == [65, 68]
    assert (
        result.p_d.sel(stretch=1, finalists=1) == run(trials=4096)["p_d"].value != result.p_d[0, 1]
    )
    assert (
        "protocol.finalist: unknown"
        in bsm("run", own[0], "protocol.finalist=2", *examples, status=2).err
    )
    assert (
        "cannot load" in bsm("run", "protocol._target_=my_protocol.None_", *examples, status=2).err
    )


def test_a_sweep_prints_the_budget_that_has_the_hardware_in_it(bsm):
    budget = "link.tx_power_dbm=30", "link.distance_m=12", "sampling.trials=50"
    out = bsm("run", "-m", "hardware=ideal,typical", *budget, *UNDRAWN).out
    assert "at hardware=typical:" in out and "Rise of the noise" in out and "Downlink margin" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("experiment=timeline protocol.mean_coherence_s=1e-5", "none of 64 did"),
        ("experiment=timeline link.tag_present=false", "none of 64 did"),
        ("experiment=spectra study.shown=64", "from 0 to 63"),
    ],
)
def test_a_study_with_no_attempt_to_show_says_so(bsm, words, message):
    assert message in bsm("run", *words.split(), "sampling.trials=64", *QUIET, status=2).err

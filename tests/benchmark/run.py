"""The benchmark. Every ratio is of two things that are measured side by side in this run.

Without names it runs all parts, as `make benchmark` does.
"""

import os

os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")

import argparse
import contextlib
import itertools
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import baselines
import numpy as np
import psutil
from shard_timer import per_trial, shards

from pipeline import load_scenario

ROOT = Path(__file__).resolve().parents[2]
BSM = "-c", "import sys; from pipeline._cli import main; sys.exit(main(sys.argv[1:]))"
QUIET = "tracking=none cluster=serial"
LONG_RUN_S = 120
LARGE = {"256 elements": "array.bs_elements=256 array.tag_elements=256", "CDL-D": "channel=cdl_d"}
PANELS = (
    "array=panel array.bs_elements=1024 array.tag_elements=1024 array.bs_rows=32 array.tag_rows=32 "
    "hardware=typical protocol=guided sampling.trials=2000"
)
SHORT_FOR = {
    "scanning": "hardware.per_element_power=true protocol.illumination=scheduled "
    "protocol.frame_s=8e-6 protocol.dwell_s=8e-6 codebook.tag_width=1",
    "in_order": "protocol.illumination=scan protocol.tag_hopping=cycle protocol.hop_frames=32",
    "1W_6m": "link.tx_power_dbm=30 link.distance_m=6",
}
KERNELS = [
    f"measure={measure} {more}".strip()
    for more in ("", *LARGE.values())
    for measure in ("outage", "end_to_end")
]
RECOMMENDED = [
    "protocol=guided",
    "protocol=guided link.snr_db=-30",
    "protocol=guided channel=street_canyon",
    "hardware.bs_phase_error_deg=12 hardware.bs_gain_error_db=0.6 hardware.tag_phase_error_deg=20",
    "protocol=guided array=panel hardware=typical motion.speed_mps=15",
    "protocol=guided array=panel hardware=typical motion.speed_mps=15 "
    "link.tx_power_dbm=30 link.distance_m=18",
    "protocol=guided codebook.oversampling=4",
    "protocol=guided hardware.bs_chains=1 scanning codebook.oversampling=4",
    "hardware.bs_chains=1 scanning link.snr_db=-25",
    "protocol=guided hardware=phased_array scanning 1W_6m",
    "protocol=guided hardware=phased_array scanning 1W_6m array=panel",
]
READER = "protocol=guided hardware=reader scanning in_order 1W_6m"
TAGS = f"{READER} protocol.deadline_s=0.1"
MANY_TONES = "waveform.period=512 protocol.frame_s=64e-6 protocol.dwell_s=64e-6"
DESIGN = (
    "design hardware=phased_array protocol=guided link.tx_power_dbm=1W link.required_snr_db=6 "
    "link.tag_gain_dbi=-3 design.tune=true design.solve=link.distance_m sampling.trials=4000"
)
"""The README's design in commit 7edcc46."""


class Cost(NamedTuple):
    """What a command took. The CPU time includes its workers, and the memory does not."""

    wall_s: float
    cpu_s: float
    peak_mb: float


def spelt_out(words):
    return " ".join(SHORT_FOR.get(word, word) for word in words.split())


def ours(words):
    """A timer, which gives the CPU seconds of one trial."""
    return lambda: per_trial(*shards(spelt_out(words)))


@cache
def plain(function, words=""):
    """A timer of the baseline, at whichever batch size suits it best."""

    @cache
    def best():
        scenario, rng = load_scenario(*words.split()), np.random.default_rng(0)
        function(scenario, rng, 1)
        sizes = (2, 8, 32) if scenario.array.bs_elements > 64 else (8, 32, 128, 512)
        choices = [(partial(function, scenario, rng, n), n) for n in sizes]
        return min(choices, key=lambda choice: min(per_trial(*choice, 0.1) for _ in range(3)))

    return lambda: per_trial(*best())


def race(first, second):
    """The first timer over the second: the median over rounds in which they take turns."""
    rounds = [(first(), second()) for _ in range(options.rounds)]
    times = (f"{1e6 * statistics.median(x):,.1f}" for x in zip(*rounds, strict=True))
    ratio = statistics.median(a / b for a, b in rounds)
    return f"{ratio:,.2f}×", " against ".join(times) + " µs a trial"


def using(source):
    return os.environ | {"PYTHONPATH": str(source)}


def command(words, folder=None, source=ROOT):
    """Run `bsm`, in a new folder unless one is given. getrusage would count our memory too."""
    code = (
        "import atexit, shutil; atexit.register(shutil.copyfile, '/proc/self/status', 'status'); "
    )
    line = [sys.executable, "-c", code + BSM[1], *spelt_out(words).split()]
    with tempfile.TemporaryDirectory() as scratch:
        folder, start, before = folder or scratch, time.perf_counter(), sum(os.times()[2:4])
        done = subprocess.run(line, cwd=folder, env=using(source), capture_output=True, text=True)
        assert not done.returncode, done.stderr
        peak_kb = re.search(r"VmHWM:\s*(\d+)", Path(folder, "status").read_text())[1]
    return Cost(time.perf_counter() - start, sum(os.times()[2:4]) - before, int(peak_kb) / 1024)


def compare(first, second):
    """The first cost over the second."""
    units = "s", "s of CPU", "MB"
    pairs = list(zip(first, second, units, strict=True))
    return (
        ", ".join(f"{a / b:.2f}×" for a, b, _ in pairs),
        ", ".join(f"{a:.1f} against {b:.1f} {unit}" for a, b, unit in pairs),
    )


def kernels():
    for words in KERNELS:
        dense = baselines.dense_outage if "outage" in words else baselines.dense_end_to_end
        yield f"Dense NumPy over `{words}`", partial(race, plain(dense, words), ours(words))
    on_paths = plain(baselines.path_outage, KERNELS[0])
    yield f"NumPy on paths over `{KERNELS[0]}`", partial(race, on_paths, ours(KERNELS[0]))


def recommended():
    """Each against the dense `end_to_end` baseline at the reference scenario."""
    dense = plain(baselines.dense_end_to_end)
    for words in *RECOMMENDED, READER:
        yield f"Dense NumPy over `{words}`", partial(race, dense, ours(words))
    yield "`model=sampled` over dense NumPy", partial(race, ours("model=sampled"), dense)


def scans():
    """An ordered scan may take at most twice as long as the random one."""
    one_chain = [f"hardware.bs_chains=1 scanning link.snr_db={snr_db}" for snr_db in (-15, -25)]
    for base, order in itertools.product(
        [*one_chain, READER.replace(" in_order", "")], ("protocol.illumination=scan", "in_order")
    ):
        yield f"`{order}` over `{base}`", partial(race, ours(f"{base} {order}"), ours(base))


def kept():
    """Keeping a million trials may take at most twice the time, and 200 MB more."""

    def measure(run=f"run sampling.trials=1e6 {QUIET}"):
        command(f"run {QUIET}")
        return compare(command(f"{run} sampling.keep=1e6"), command(run))

    yield "A million trials kept over none", measure


def tags():
    """20 tags may take at most 25 times as long as one, and 200 twice the memory of 20."""

    def memory(run=f"run {TAGS} {MANY_TONES} sampling.trials=2048 {QUIET}"):
        return compare(command(f"{run} tags.count=200"), command(f"{run} tags.count=20"))

    yield "20 tags over one", partial(race, ours(f"{TAGS} tags.count=20"), ours(TAGS))
    yield "200 tags over 20", memory


@cache
def checkout():
    """The earlier commit's source. It stays in outputs/, so that it is compiled only once."""
    git = partial(subprocess.run, cwd=ROOT, stdout=subprocess.PIPE, check=True)
    commit = git(["git", "rev-parse", "--verify", options.against], text=True).stdout.strip()
    if not (folder := ROOT / "outputs" / "benchmark" / commit).exists():
        archive = git(["git", "archive", commit, "bsm_core", "pipeline", "conf"]).stdout
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
    return folder


@cache
def timer_process(source):
    line = [sys.executable, Path(__file__).with_name("shard_timer.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return processes.enter_context(subprocess.Popen(line, env=using(source), **pipes))


def timed_in(source, words):
    print(spelt_out(words), file=timer_process(source).stdin, flush=True)
    return float(timer_process(source).stdout.readline())


def earlier():
    """An earlier commit over this checkout, each in a process of its own."""

    def take_turns(words):
        return race(*(partial(timed_in, source, words) for source in (checkout(), ROOT)))

    def design():
        for source, words in itertools.product((checkout(), ROOT), RECOMMENDED[-5:]):
            timed_in(source, words)  # compiles
        return compare(command(DESIGN, source=checkout()), command(DESIGN))

    for words in *KERNELS, *RECOMMENDED, "model=sampled":
        yield f"{options.against} over now: `{words}`", partial(take_turns, words)
    yield f"{options.against} over now: `bsm {DESIGN}`", design


def long_run():
    """Trials that take the bare kernel about LONG_RUN_S."""
    step, size = shards("")
    return size * round(LONG_RUN_S / per_trial(step, size, 3) / size)


def two_workers():
    run = f"run sampling.trials={long_run()}"
    with tempfile.TemporaryDirectory() as folder:
        command("run model=theory", folder)  # makes MLflow's database
        one = command(f"{run} cluster.workers=1 output.store=a", folder)
        return compare(one, command(f"{run} cluster.workers=2 output.store=b", folder))


def hold_to(process, core):
    with contextlib.suppress(psutil.Error, ProcessLookupError):
        for member in process, *process.children(recursive=True):
            for thread in member.threads():
                os.sched_setaffinity(thread.id, {core})


def whole_pipeline():
    """Both at once, trading cores, since each core's speed drifts by more than the overhead.

    Each has one core, so all that the driver and the scheduler do counts against the pipeline.
    """
    trials, cores, seconds = long_run(), sorted(os.sched_getaffinity(0))[:2], {}
    loop = f"from bsm_core import *; estimate(Scenario(), Sampling(trials={trials}))"
    commands = [*BSM, "run", f"sampling.trials={trials}", "cluster.workers=1"], ["-c", loop]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "env": using(ROOT)}
    with tempfile.TemporaryDirectory() as folder:
        command("run model=theory", folder)
        start = time.perf_counter()
        both = [psutil.Popen([sys.executable, *words], cwd=folder, **quiet) for words in commands]
        while len(seconds) < 2:
            cores.reverse()
            for number, (process, core) in enumerate(zip(both, cores, strict=True)):
                if process.poll() is None:
                    hold_to(process, core)
                else:
                    assert process.returncode == 0
                    seconds.setdefault(number, time.perf_counter() - start)
            time.sleep(0.4)
    whole, bare = seconds[0], seconds[1]
    return f"{whole / bare - 1:+.1%}", f"{whole:.0f} against {bare:.0f} s"


def pipeline():
    yield "One worker over two", two_workers
    yield "The whole pipeline against the bare kernel", whole_pipeline


def overheads():
    def warm(words):
        return f"{statistics.median(command(words).wall_s for _ in range(3)):.2f} s", ""

    def many_points():
        sweep = "run -m channel.kappa_db=range(10) measure=outage tracking=none link.snr_db="
        with tempfile.TemporaryDirectory() as folder:
            few = command(sweep + "range(-20,-10,1.0)")
            many, again = (command(sweep + "range(-20,-10,0.1)", folder) for _ in range(2))
        ratios, costs = compare(many, few)
        return ratios, f"{costs}; {again.wall_s:.1f} s the second time"

    def many_trials(run, few):
        return compare(*(command(f"run {run} sampling.trials={n}") for n in (10 * few, few)))

    def memory(words):
        return f"{command(f'run {words} {QUIET}').peak_mb:.0f} MB", ""

    for words in "--help", f"run {QUIET}", "design design.verify=false", "design":
        yield f"`bsm {words}`, warm", partial(warm, words)
    yield "1,000 points over 100", many_points
    for run, few in ("measure=outage tracking=none", 4_000_000), (f"model=sampled {QUIET}", 128):
        yield f"Ten times the trials of `{run}`", partial(many_trials, run, few)
    heavy = {name: f"{words} sampling.trials=2e4" for name, words in LARGE.items()}
    for name, words in (heavy | {"two 32 × 32 panels": PANELS}).items():
        yield f"Memory of a whole serial run, {name}", partial(memory, words)


if __name__ == "__main__":
    every = kernels, recommended, scans, kept, tags, earlier, pipeline, overheads
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(parts))
    parser.add_argument("--rows", default="", help="only rows that match this regular expression")
    parser.add_argument("--rounds", type=int, default=11, help="turns of each side in a row")
    parser.add_argument("--against", default="7edcc46", help="the commit of the part `earlier`")
    parser.add_argument("--list", action="store_true", help="name the rows, and run none")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"got the part {min(unknown)}, expected some of {', '.join(parts)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Measure | Result | Behind it |\n|---|---|---|")
    with contextlib.ExitStack() as processes:
        for name in options.parts or parts:
            for label, measure in parts[name]():
                if re.search(options.rows, label):
                    cells = ("", "") if options.list else measure()
                    print(f"| {label} | {' | '.join(cells)} |", flush=True)

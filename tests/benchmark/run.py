"""The benchmark. Every figure is a ratio of two things measured side by side in this run.

`make benchmark` runs all parts. To run only some, name them:
kernels, recommended, scans, scaling, pipeline, overheads.
"""

import os

os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")

import contextlib
import itertools
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import baselines
import numpy as np
import psutil

from bsm_core import Scenario
from bsm_core._trials.shards import run_shard, shard_size
from pipeline import load_scenario

BSM = str(Path(sys.executable).with_name("bsm"))
ROUNDS = 21
LONG_RUN_S = 120
LARGE = {
    "256 elements": {"array.bs_elements": 256, "array.tag_elements": 256},
    "CDL-D": {"channel.name": "cdl_d"},
}
PANELS = (
    "array=panel array.bs_elements=1024 array.tag_elements=1024 array.bs_rows=32 array.tag_rows=32 "
    "hardware=typical protocol=guided sampling.trials=2000"
)
SCANNING = (
    "hardware.per_element_power=true protocol.illumination=scheduled protocol.frame_s=8e-6 "
    "protocol.dwell_s=8e-6 codebook.tag_width=1"
)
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
    "protocol=guided array=panel hardware=phased_array scanning "
    "link.tx_power_dbm=30 link.distance_m=6",
]
TUNED_DESIGN = (
    "design array=panel hardware=phased_array protocol=guided design.tune=true "
    "link.tx_power_dbm=30 link.required_snr_db=6 design.solve=link.distance_m"
)


def show(what, figure, detail=""):
    print(f"| {what} | {figure} | {detail} |", flush=True)


def per_trial(step, trials, seconds=0.2):
    start, done = time.process_time(), 0
    while (spent := time.process_time() - start) < seconds:
        step()
        done += trials
    return spent / done


def tuned(scenario):
    index, size = itertools.count(), shard_size(scenario)
    return lambda: run_shard(scenario, 0, next(index), size), size


def plain(function, scenario):
    """The baseline at whichever batch size suits it best."""
    rng = np.random.default_rng(0)
    function(scenario, rng, 1)
    sizes = (2, 8, 32) if scenario.array.bs_elements > 64 else (8, 32, 128, 512)
    choices = [(lambda n=n: function(scenario, rng, n), n) for n in sizes]
    return min(choices, key=lambda choice: min(per_trial(*choice, 0.1) for _ in range(3)))


def race(what, slow, fast):
    """The median ratio over rounds in which the two take turns."""
    slow[0](), fast[0]()
    rounds = [(per_trial(*slow), per_trial(*fast)) for _ in range(ROUNDS)]
    times = " against ".join(
        f"{1e6 * statistics.median(x):,.1f}" for x in reversed(list(zip(*rounds, strict=True)))
    )
    show(what, f"{statistics.median(a / b for a, b in rounds):,.1f}×", f"{times} µs a trial")


def command(*words, folder=None, program=(BSM,)):
    """Wall seconds, in a new folder unless one is given."""
    with tempfile.TemporaryDirectory() as scratch:
        start = time.perf_counter()
        subprocess.run([*program, *words], cwd=folder or scratch, capture_output=True, check=True)
        return time.perf_counter() - start


def peak_mb(*words):
    """The peak memory of the command's own process. getrusage would count this one's too."""
    code = "import shutil, sys; from pipeline._cli import main; assert not main(sys.argv[1:]); "
    code += "shutil.copyfile('/proc/self/status', 'status')"
    with tempfile.TemporaryDirectory() as folder:
        command("-c", code, *words, folder=folder, program=[sys.executable])
        return int(re.search(r"VmHWM:\s*(\d+)", Path(folder, "status").read_text())[1]) / 1024


def kernels():
    outage, whole = Scenario(measure="outage"), Scenario()
    race("`outage` against dense NumPy", plain(baselines.dense_outage, outage), tuned(outage))
    race("`end_to_end` against dense NumPy", plain(baselines.dense_end_to_end, whole), tuned(whole))
    race("`outage` against NumPy on paths", plain(baselines.path_outage, outage), tuned(outage))
    for name, changes in LARGE.items():
        for base, function in (outage, baselines.dense_outage), (whole, baselines.dense_end_to_end):
            large = base.replace(changes)
            race(
                f"`{base.measure}`, {name}, against dense NumPy",
                plain(function, large),
                tuned(large),
            )


def recommended():
    """Each against the dense `end_to_end` baseline at the reference scenario."""
    dense = plain(baselines.dense_end_to_end, Scenario())
    for words in RECOMMENDED:
        scenario = load_scenario(*words.replace("scanning", SCANNING).split())
        race(f"`{words}`", dense, tuned(scenario))
    race("Dense NumPy against `sampled`", tuned(Scenario(model="sampled")), dense)


def scans():
    """An ordered scan against the random one, which it may take at most twice as long as."""
    ordered = "protocol.illumination=scan"
    cycled = f"{ordered} protocol.tag_hopping=cycle protocol.hop_frames=32"
    for snr_db, words in itertools.product((-15, -25), (ordered, cycled)):
        base = f"hardware.bs_chains=1 {SCANNING} link.snr_db={snr_db}"
        changes = dict(word.split("=") for word in f"{base} {words}".split())
        at_random, in_order = (
            load_scenario(*base.split()),
            load_scenario(*map("=".join, changes.items())),
        )
        race(f"Time of `{words}` at {snr_db} dB", tuned(in_order), tuned(at_random))


def long_run():
    """Trials that take the bare kernel about LONG_RUN_S."""
    step, size = tuned(Scenario())
    step()
    return size * round(LONG_RUN_S / per_trial(step, size, 3) / size)


def scaling():
    words = "run", f"sampling.trials={long_run()}"
    with tempfile.TemporaryDirectory() as folder:
        command("run", "model=theory", folder=folder)  # makes MLflow's database
        one = command(*words, "cluster.workers=1", "output.store=a", folder=folder)
        two = command(*words, "cluster.workers=2", "output.store=b", folder=folder)
    show("Two workers against one", f"{one / two:.2f}×", f"{two:.0f} against {one:.0f} s")


def hold_to(process, core):
    with contextlib.suppress(psutil.Error, ProcessLookupError):
        for member in process, *process.children(recursive=True):
            for thread in member.threads():
                os.sched_setaffinity(thread.id, {core})


def pipeline():
    """Both at once, trading cores, since each core's speed drifts by more than the overhead.

    Each has one core, so all that the driver and the scheduler do counts against the pipeline.
    """
    trials, cores, seconds = long_run(), sorted(os.sched_getaffinity(0))[:2], {}
    loop = f"from bsm_core import *; estimate(Scenario(), Sampling(trials={trials}))"
    commands = (
        [BSM, "run", f"sampling.trials={trials}", "cluster.workers=1"],
        [sys.executable, "-c", loop],
    )
    with tempfile.TemporaryDirectory() as folder:
        command("run", "model=theory", folder=folder)
        quiet, start = (
            {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL},
            time.perf_counter(),
        )
        processes = [psutil.Popen(words, cwd=folder, **quiet) for words in commands]
        while len(seconds) < 2:
            cores.reverse()
            for number, (process, core) in enumerate(zip(processes, cores, strict=True)):
                if process.poll() is None:
                    hold_to(process, core)
                else:
                    assert process.returncode == 0
                    seconds.setdefault(number, time.perf_counter() - start)
            time.sleep(0.4)
    whole, bare = seconds[0], seconds[1]
    show(
        "The whole pipeline against the bare kernel",
        f"{whole / bare - 1:+.1%}",
        f"{whole:.0f} against {bare:.0f} s",
    )


def overheads():
    quiet = "tracking=none", "cluster=serial"
    for words in (
        ("--help",),
        ("run", *quiet),
        ("design", "design.verify=false"),
        ("design",),
    ):
        show(
            f"`bsm {' '.join(words)}`, warm",
            f"{statistics.median(command(*words) for _ in range(3)):.2f} s",
        )

    show(f"`bsm {TUNED_DESIGN}`", f"{command(*TUNED_DESIGN.split()):.0f} s")

    def sweep(values):
        return (
            "run",
            "-m",
            f"link.snr_db=range(-20,-10,{10 / values})",
            "channel.kappa_db=range(10)",
            "measure=outage",
            "tracking=none",
        )

    with tempfile.TemporaryDirectory() as folder:
        few, many = command(*sweep(10)), command(*sweep(100), folder=folder)
        show(
            "Time for ten times the points",
            f"{many / few:.1f}×",
            f"1,000 in {many:.0f} s, 100 in {few:.0f} s",
        )
        show("Those 1,000 points again", f"{command(*sweep(100), folder=folder):.1f} s")

    peaks = [
        peak_mb("run", "measure=outage", f"sampling.trials={n}", "tracking=none")
        for n in ("4e6", "4e7")
    ]
    show(
        "The driver's memory for ten times the trials",
        f"{peaks[1] / peaks[0]:.2f}×",
        f"{peaks[1]:.0f} against {peaks[0]:.0f} MB",
    )

    heavy = {
        name: [f"{k}={v}" for k, v in changes.items()] + ["sampling.trials=2e4"]
        for name, changes in LARGE.items()
    }
    heavy["two 32 × 32 panels"] = PANELS.split()
    heavy |= {
        f"`sampled`, {n:,} trials": ["model=sampled", f"sampling.trials={n}"] for n in (128, 1280)
    }
    for name, words in heavy.items():
        show(f"Memory of a whole serial run, {name}", f"{peak_mb('run', *words, *quiet):.0f} MB")


if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Measure | Result | Behind it |\n|---|---|---|")
    every = kernels, recommended, scans, scaling, pipeline, overheads
    parts = {part.__name__: part for part in every}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()

"""The CPU that the driver and its scheduler need for a large cluster.

A real scheduler runs in this process, as it does for a queue. Other processes hold real Dask
workers that stand in for a cluster: they sleep for the time that a task's shards take on one core
here, and return blocks made of real shards' tallies.
"""

import argparse
import asyncio
import contextlib
import gc
import itertools
import logging
import multiprocessing
import sys
import tempfile
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import dask
import distributed
import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

from support import large_site, scenario

from bsm_core import Sampling
from bsm_core._trials.shards import run_shard, shard_size
from pipeline._plan import Point
from pipeline._run import worker
from pipeline._run.blocks import BlockBuilder
from pipeline._run.clusters import DRIVER_CONFIG, allow_open_files
from pipeline._run.dask_executor import ClientExecutor
from pipeline._run.engine import run_points
from pipeline._run.executors import Serial
from pipeline._run.progress import Progress
from pipeline._run.store import Store
from pipeline._run.worker import PieceResult, TaskProgress, TaskResult

WORKERS_A_PROCESS = 250
REAL_SHARDS = 16
CASES = {
    "rician": "Rician channel",
    "site": "Site of 10,000 links",
    "precision": "That site, stopping on precision",
    "sweep": "Rician channel, a sweep of 1,000 points",
}


def real_shards(point):
    """Some tallies, and the least CPU time that one took."""
    tallies, seconds = [], []
    for index in range(REAL_SHARDS):
        start = time.process_time()
        tallies.append(run_shard(point, 0, index, shard_size(point)))
        seconds.append(time.process_time() - start)
    return tallies, min(seconds)


def stand_in(address, count, samples):
    """Serve as `count` workers until the scheduler closes."""

    @cache
    def block(on_site, shards):
        builder = BlockBuilder(0)
        for tally in itertools.islice(itertools.cycle(samples[on_site][0]), shards):
            builder.add(tally)
        return builder.blocks()[0]

    def sleep_on(task, describe):
        results, seconds, trials = [], 0.0, 0
        for piece in task.pieces:
            on_site = piece.shards.scenario.channel.site is not None
            shard_s = samples[on_site][1]
            shards = min(len(piece.indices), int((task.time_limit_s - seconds) / shard_s) + 1)
            made = replace(block(on_site, shards), first=piece.indices.start)
            results.append(PieceResult([made], shards * shard_s))
            seconds, trials = seconds + shards * shard_s, trials + shards * made.trials
            if seconds > task.time_limit_s:
                break
        start, report_at = time.monotonic(), worker.FIRST_PROGRESS_S
        while report_at < seconds:
            time.sleep(max(start + report_at - time.monotonic(), 0))
            yield TaskProgress(task.number, int(trials * report_at / seconds))
            report_at += task.progress_interval_s
        time.sleep(max(start + seconds - time.monotonic(), 0))
        yield TaskResult(task.number, results)

    async def serve():
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
        workers = [
            await distributed.Worker(address, nthreads=1, memory_limit=0, **local)
            for _ in range(count)
        ]
        await asyncio.gather(*(each.finished() for each in workers))

    worker.work_on = sleep_on
    gc.disable()
    allow_open_files(20 * count)
    logging.disable()
    # What hundreds of workers in one process do for themselves would crowd out their tasks.
    rare = ("system-monitor.interval", "tick.interval", "tick.cycle")
    with dask.config.set(DRIVER_CONFIG | {f"distributed.admin.{key}": "60s" for key in rare}):
        asyncio.run(serve())


@contextlib.contextmanager
def cluster_of(workers, samples):
    allow_open_files(10 * workers + 200)
    logging.disable()
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(DRIVER_CONFIG),
        distributed.LocalCluster(
            n_workers=0, scheduler_kwargs={"dashboard": False}, **local
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        counts = [min(WORKERS_A_PROCESS, workers - n) for n in range(0, workers, WORKERS_A_PROCESS)]
        spawn = multiprocessing.get_context("spawn").Process
        processes = [
            spawn(target=stand_in, args=(cluster.scheduler_address, count, samples))
            for count in counts
        ]
        try:
            for process in processes:
                process.start()
            deadline = time.monotonic() + 300
            while len(cluster.scheduler.workers) < workers:
                assert time.monotonic() < deadline, "the stand-ins did not all connect"
                time.sleep(0.2)
            yield client
        finally:
            for process in filter(lambda process: process.pid, processes):
                process.kill()
                process.join()


def points_of(case, shards, tallies):
    point = scenario(large_site() if case in ("site", "precision") else None)
    trials = shards * shard_size(point)
    if case == "sweep":
        each = Sampling(trials=max(shards // 1000, 1) * shard_size(point))
        return [Point(point.replace({"link.snr_db": n / 100 - 20}), each) for n in range(1000)]
    if case == "precision":
        p = sum(tallies[1:], tallies[0]).estimate("p_e2e").value
        rel_error = 1.96 * (p * (1 - p) / trials) ** 0.5 / min(p, 1 - p)
        return [Point(point, Sampling(trials=10**11, rel_error=rel_error))]
    return [Point(point, Sampling(trials=trials))]


def stored_bytes(store):
    return sum(file.stat().st_size for file in store.files())


def measure(client, case, workers, seconds, samples, idle):
    """One row: a whole run, from sending the site to the last sum.

    A busy machine stretches the run, and the heartbeats of the added time cost `idle` cores.
    """
    tallies, shard_s = samples[case in ("site", "precision")]
    points = points_of(case, round(workers * seconds / shard_s), tallies)
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(ClientExecutor(client)) as on:
        store = Store(Path(folder))
        wall, cpu = time.monotonic(), time.process_time()
        jobs = run_points(points, on, store, Progress(quiet=True))
        wall, cpu = time.monotonic() - wall, time.process_time() - cpu
        shards = sum(job.added for job in jobs)
        ideal = shards * shard_s / workers
        cells = CASES[case], f"{1000 * shard_s:.0f}", f"{cpu / ideal:.2f}", f"{wall / ideal:.1f}"
        cells += (f"{(cpu - idle * (wall - ideal)) / ideal:.2f}",)
        print("|", " | ".join(cells), "|", flush=True)


def store_on_one_core(shards):
    point = scenario(large_site())
    with tempfile.TemporaryDirectory() as folder:
        store, sampling = Store(Path(folder)), Sampling(trials=shards * shard_size(point))
        run_points([Point(point, sampling)], Serial(), store, Progress(quiet=True))
        return stored_bytes(store) / shards


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--workers", type=int, default=500)
    parser.add_argument("--seconds", type=float, default=60, help="of work for each worker")
    args = parser.parse_args()

    gc.set_threshold(200_000)  # as the command does
    samples = [real_shards(scenario(changes)) for changes in (None, large_site())]
    for shards in 1, 100:
        print(
            f"Store, {shards} real shards of the site: {store_on_one_core(shards):,.0f} B a shard"
        )
    with cluster_of(args.workers, samples) as client:
        cpu = time.process_time()
        time.sleep(10)
        idle = (time.process_time() - cpu) / 10
        print(f"{args.workers} idle workers: {idle:.2f} cores\n")
        print("| Case | ms a shard | Cores | Stretch | Cores, unstretched |\n" + "|---" * 5 + "|")
        for case in args.cases:
            measure(client, case, args.workers, args.seconds, samples, idle)
        driver = psutil.Process()
        print(f"\n{driver.num_fds()} open files, {driver.memory_info().rss / 1e6:.0f} MB")


if __name__ == "__main__":
    main()

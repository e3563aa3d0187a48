"""However work is split, ordered, lost and stored, a point's tally is that of a plain loop."""

import errno
import pickle
import random
import shutil
import zlib
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FIXTURES, canyon, large_site, scenario

from bsm_core import Protocol, Sampling
from bsm_core._numerics.tally import Tally
from bsm_core._trials.estimates import is_precise
from bsm_core._trials.shards import Shards, shard_batches
from pipeline import read_pattern
from pipeline._config import describe
from pipeline._plan import Point
from pipeline._run import engine, worker
from pipeline._run.blocks import BlockBuilder, contents_of
from pipeline._run.dask_worker import pack
from pipeline._run.executors import Serial, TaskLost
from pipeline._run.progress import Progress
from pipeline._run.store import Store, key_of
from pipeline._run.versions import processor_kind
from pipeline._run.worker import Piece, PieceResult, Task, TaskResult

SHARD = 8192


@cache
def shard(scenario, seed, index, trials):
    """With all its trials kept."""
    return sum(shard_batches(scenario, seed, index, trials, trials), Tally())


@pytest.fixture
def remembered(monkeypatch):
    """Each shard is simulated only once. The list gets the index of each that a worker asks for."""
    asked = []

    def batches(shards, index):
        asked.append(index)
        whole = shard(shards.scenario, shards.sampling.seed, index, shards.trials_in(index))
        kept = shards.kept_in(index)
        yield replace(whole, kept={name: x[:kept] for name, x in whole.kept.items() if kept})

    monkeypatch.setattr(Shards, "batches", batches)
    return asked


def plain_loop(point):
    tally = Tally()
    for index, start in enumerate(range(0, point.sampling.trials, SHARD)):
        trials = min(SHARD, point.sampling.trials - start)
        whole = shard(point.scenario, point.sampling.seed, index, trials)
        tally += whole if start < point.sampling.keep else replace(whole, kept={})
        if is_precise(point.scenario, point.sampling, tally):
            break
    return tally


def bits(record):
    return {name: values.tobytes() for name, values in record.items()}


def key(point):
    return key_of(Shards(point, Sampling()))


def run(points, store, executor=None):
    return engine.run_points(points, executor or Serial(), store, Progress(quiet=True))


class Unruly(Serial):
    """Ends tasks in any order, cuts them short, loses two, and may be interrupted."""

    def __init__(self, seed, lifetime=None):
        super().__init__()
        self.draw, self.tasks, self.losses, self.lifetime = random.Random(seed), [], 2, lifetime
        self.size = self.draw.choice([1, 2, 3, 8])

    def slots(self):
        return self.size

    def submit(self, task):
        self.tasks.append(task)

    def collect(self):
        if self.lifetime == 0:
            raise KeyboardInterrupt
        self.lifetime = self.lifetime and self.lifetime - 1
        task = self.tasks.pop(self.draw.randrange(len(self.tasks)))
        if self.losses and self.draw.random() < 0.1:
            self.losses -= 1
            return [TaskLost(task.number)]
        return list(
            worker.work_on(replace(task, time_limit_s=self.draw.choice([0, 99, 99])), describe)
        )


def small(on_site):
    changes = {"array.bs_elements": 8, "array.tag_elements": 8, "link.snr_db": -8}
    return scenario(changes | (canyon() if on_site else {}))


SAMPLINGS = st.builds(
    lambda shards, rest, rel_error, keep: Sampling(
        trials=shards * SHARD + rest, rel_error=rel_error, keep=keep
    ),
    st.integers(1, 20),
    st.sampled_from([0, 100]),
    st.sampled_from([None, None, 0.03, 0.015, 0.01, 0.008]),
    st.sampled_from([0, 0, 10, 5000, SHARD + 1, 3 * SHARD]),
)


@pytest.mark.slow
@settings(max_examples=30)
@given(st.lists(st.tuples(SAMPLINGS, st.none() | st.integers(0, 6)), max_size=4), st.integers())
def test_any_history_of_runs_on_one_store_gives_the_same_bits(
    remembered, tmp_path_factory, history, seed
):
    store = Store(tmp_path_factory.mktemp("store"))
    for number, (sampling, lifetime) in enumerate(history):
        points = [Point(small(on_site), sampling) for on_site in (True, False)]
        points.append(Point(small(True), replace(sampling, trials=7 * SHARD)))
        try:
            jobs = run(points, store, Unruly(seed + number, lifetime))
        except KeyboardInterrupt:
            continue
        remembered.clear()
        for point, job, again in zip(points, jobs, run(points, store), strict=True):
            expected = plain_loop(point)
            assert job.tally == again.tally == expected
            kept = {name: x[: sampling.keep] for name, x in expected.kept.items() if sampling.keep}
            assert bits(job.kept) == bits(again.kept) == bits(kept)
        assert not remembered


@pytest.mark.parametrize("on_site", [False, True])
def test_a_stop_inside_a_stored_block(remembered, tmp_path, on_site):
    """Sums are kept shard by shard, so only counts by link need a part to be run again."""
    store, point = Store(tmp_path), Point(small(on_site), Sampling(trials=20 * SHARD))
    task = Task(0, [Piece(Shards(point.scenario, point.sampling), range(20))], 99, 99)
    (block,) = list(worker.work_on(task, describe))[-1].results[0].blocks
    store.append(key(point.scenario), [block])

    for sampling in replace(point.sampling, rel_error=0.015), Sampling(trials=19 * SHARD):
        remembered.clear()
        (job,) = run([early := Point(point.scenario, sampling)], store)
        assert job.tally == plain_loop(early) and 1 < job.added < 20
        assert bool(remembered) == on_site and max(remembered, default=0) < job.added


COUNTS = st.integers(0, 3) | st.integers(0, 10**6)
SUMS = st.tuples(st.integers(0, SHARD), st.floats(allow_nan=False), st.floats(allow_nan=False))


@given(st.lists(st.tuples(SUMS, st.lists(COUNTS, min_size=6, max_size=6)), min_size=1, max_size=5))
def test_a_block_survives_the_store(tmp_path_factory, shards):
    builder, store = BlockBuilder(3), Store(tmp_path_factory.mktemp("store"))
    for sums, counts in shards:
        builder.add(Tally(SHARD, {"frames": sums}, {"p_d": np.reshape(counts, (2, 3))}))
    (block,) = builder.blocks()
    awkward = replace(block, data=b"\\n\n\\-\\\\ n\r\n\\")
    store.append("key", [block, awkward])
    with store.reading("key", repair=False) as file:
        assert [file.block(entry) for entry in file.entries] == [block, awkward]
    contents = contents_of(block)
    assert contents.sums[:, 0].tolist() == [list(sums) for sums, _ in shards]
    assert contents.links["p_d"].ravel().tolist() == np.sum([c for _, c in shards], 0).tolist()


def test_a_lone_shard_of_a_large_site_is_small(tmp_path):
    point = Point(scenario(large_site()), Sampling(trials=SHARD))
    run([point], store := Store(tmp_path))
    assert store.files()[0].stat().st_size < 25_000
    assert run([point], store)[0].tally == plain_loop(point)


def test_released_files_are_never_misread_even_under_a_current_key(tmp_path):
    point = Point(small(False), Sampling(trials=2000))
    for released in (FIXTURES / "format_1" / "store").iterdir():
        shutil.copy(released, tmp_path / f"{key(point.scenario)}.shards")
        with pytest.warns(UserWarning, match="damaged"):
            assert run([point], Store(tmp_path))[0].tally == plain_loop(point)


def test_a_store_of_the_second_release_is_never_misread(tmp_path):
    """Its lines held raw bytes, which even with a right checksum are no block of today's."""
    point = Point(small(False), Sampling(trials=2000))
    with mock.patch("pipeline._run.store.FORMAT_VERSION", 2):
        old_key = key(point.scenario)
    body = b"0 1 2000 \x10\x00\x00\x00x\x9c"
    line = b"\n%s %08x" % (body, zlib.crc32(body, zlib.crc32(old_key.encode())))
    (tmp_path / f"{old_key}.shards").write_bytes(line)
    assert run([point], Store(tmp_path))[0].tally == plain_loop(point)


@pytest.mark.parametrize("refused", [{"ab"}, {"ab", "wb"}, {"ab", "wb", "rb"}])
def test_another_users_file_costs_one_warning_and_no_result(
    remembered, tmp_path, monkeypatch, refused
):
    """Root may open any file, so the refusal is made here."""
    run([Point(small(False), Sampling(trials=SHARD))], Store(tmp_path))
    (file,) = Store(tmp_path).files()
    file.write_bytes(file.read_bytes() + b"\ntorn")
    really_open = Path.open

    def refusing(path, mode="r", *more, **options):
        if path.parent == tmp_path and mode in refused:
            raise PermissionError(errno.EACCES, "Permission denied")
        return really_open(path, mode, *more, **options)

    monkeypatch.setattr(Path, "open", refusing)
    remembered.clear()
    with pytest.warns(UserWarning) as said:
        (job,) = run([point := Point(small(False), Sampling(trials=4 * SHARD))], Store(tmp_path))
    assert job.tally == plain_loop(point) and (0 in remembered) == ("rb" in refused)
    assert sum("Permission denied. The run goes on" in str(x.message) for x in said) == 1


def test_a_store_that_takes_no_file_is_reported_first_and_costs_no_result(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(Path, "mkdir", refuse)
    point = Point(small(False), Sampling(trials=100))
    with pytest.warns(UserWarning, match="Cannot write in .*Read-only file system"):
        assert run([point], Store(tmp_path / "store"))[0].tally == plain_loop(point)


def test_a_repair_renames_no_open_file(tmp_path, no_renaming_of_open_files):
    run([point := Point(small(False), Sampling(trials=100))], store := Store(tmp_path))
    (file,) = store.files()
    file.write_bytes((sound := file.read_bytes()) + b"\ntorn")
    with pytest.warns(UserWarning, match="1 damaged"):
        run([point], store)
    assert file.read_bytes() == sound


def test_reused_shards_name_the_processor_that_simulated_them(remembered, tmp_path):
    def processors(shards):
        point = Point(small(False), Sampling(trials=shards * SHARD))
        run([point], Store(tmp_path), executor := Serial())
        return executor.processors

    with mock.patch("pipeline._run.blocks.processor_kind", lambda: "Abacus"):
        processors(1)
    assert processors(1) == {"Abacus"} and processors(2) == {"Abacus", processor_kind()}


def test_asking_what_is_stored_changes_nothing(remembered, tmp_path):
    store = Store(tmp_path / "store")
    points = [Point(small(on_site), Sampling(trials=3 * SHARD)) for on_site in (False, True, False)]
    assert engine.stored_trials(points, store) == [(0, 3 * SHARD), (0, 3 * SHARD), (0, 0)]
    assert not store.folder.exists()
    run([Point(small(False), Sampling(trials=2 * SHARD + 100))], store)
    (file,) = store.files()
    file.write_bytes(torn := file.read_bytes() + b"\n2 1 81")
    assert engine.stored_trials(points, store) == [(2 * SHARD, SHARD), (0, 3 * SHARD), (0, 0)]
    assert file.read_bytes() == torn


def test_a_class_without_a_digest_is_not_stored(tmp_path):
    """Its key holds its address, which another process may give to another class."""

    class Mine(Protocol):
        pass

    point = Point(scenario({"protocol.plugin": Mine}), Sampling(trials=10))
    assert run([point], store := Store(tmp_path))[0].tally.trials == 10 and not store.files()


class Imagined(Serial):
    """Many workers on an imagined clock, on which a shard takes 0.4 s and gives the same tally."""

    def __init__(self, workers):
        super().__init__()
        self.workers, self.now, self.busy_s, self.running, self.tasks = workers, 0.0, 0.0, [], 0

    def slots(self):
        return self.workers

    def submit(self, task):
        seconds = 0.4 * sum(len(piece.indices) for piece in task.pieces)
        self.running.append((self.now + seconds, task.number, task))
        self.tasks, self.busy_s = self.tasks + 1, self.busy_s + seconds

    def collect(self):
        self.running.remove(soonest := min(self.running))
        self.now, _, task = soonest
        results = [
            PieceResult(
                [replace(self.block(len(p.indices)), first=p.indices.start)], 0.4 * len(p.indices)
            )
            for p in task.pieces
        ]
        return [TaskResult(task.number, results)]

    @staticmethod
    @cache
    def block(shards):
        builder = BlockBuilder(0)
        for _ in range(shards):
            builder.add(Tally(SHARD, {"p_e2e": (SHARD, 8, 8)}))
        return builder.blocks()[0]


@pytest.mark.slow
@pytest.mark.parametrize(("trials", "rel_error"), [(2_730_000_000, None), (10**11, 0.0012)])
def test_tasks_grow_with_the_cluster_and_keep_it_busy(trials, rel_error):
    cluster = Imagined(500)
    (job,) = run([Point(scenario(), Sampling(trials=trials, rel_error=rel_error))], None, cluster)
    assert job.tally.trials == pytest.approx(1023 * (1.96 / 0.0012) ** 2, rel=0.001)
    assert cluster.tasks / cluster.now < 100
    assert 0.4 * job.added / 500 / cluster.now > 0.8


def test_progress_gives_an_estimate_within_seconds(monkeypatch, capsys):
    clock = iter(np.arange(0, 99, 1.0))
    monkeypatch.setattr("pipeline._run.progress.time.monotonic", lambda: next(clock))
    with (progress := Progress()).running(0, 1000):
        for done in range(1, 4):
            progress.update(1000 - done)
    assert capsys.readouterr().err.splitlines()[-1] == "  0% of the trials, 16:37 left"


@pytest.mark.parametrize("end", ["bs", "tag"])
def test_a_pattern_table_enters_the_key_and_travels_as_its_digest(tmp_path, end):
    def falling_by(decibels):
        rows = (
            f"{az},{el},{-decibels * abs(az) / 90}"
            for az in range(-90, 91, 5)
            for el in range(-90, 91, 5)
        )
        (file := tmp_path / "element.csv").write_text("az_deg,el_deg,gain_dbi\n" + "\n".join(rows))
        name = f"array.{end}_pattern"
        return scenario({name: str(file), f"{name}_table": read_pattern(file)})

    assert key(falling_by(3)) == key(falling_by(3)) != key(falling_by(4))
    packed = pack(Task(0, [Piece(Shards(falling_by(3), Sampling()), range(1))], 1, 1))
    assert b"ElementPattern" not in packed and b"ElementPattern" in pickle.dumps(falling_by(3))


def test_a_setting_without_effect_that_changes_the_batches_enters_the_key():
    short = scenario(model="sampled", measure="discovery")
    longer, other = ({"protocol.dwell_s": 128e-6}, {"protocol.feedback_s": 1e-3})
    assert key(short.replace(other)) == key(short) != key(short.replace(longer))

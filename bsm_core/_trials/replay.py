"""One trial again, step by step. Its whole batch is run, since the trials share their noise.

Discovery does not keep every frame: some it only tests, and some it skips. All that is known of
such a frame is that it did not trigger. A replay draws it anew until it does not, which is its
exact distribution given the trial's record, and marks it as `redrawn`.
"""

import bisect
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsm_core._air import Commanded, Measured, Medium, Searched
from bsm_core._channel import Draws, generator
from bsm_core._echoes import End, Windows, codebook_and_indices
from bsm_core._numerics import ROUNDING, Mask, Real, Record, energy, slices
from bsm_core._radio import Pick
from bsm_core._receiver import FrameTest
from bsm_core._settings import PAPER_MODELS, InputError, Sampling, Scenario
from bsm_core._tags import serve, single_tags, tag_count
from bsm_core._trials.batches import Batch, run_batch
from bsm_core._trials.inventories import alone, draws_of_tag, run_until_deadline
from bsm_core._trials.records import centres_of, queued_record, record_of_batch
from bsm_core._trials.shards import batch_size, shard_size

_MOST_FRAMES = 10**6
_MOST_REDRAWS = 1000
_Steps = dict[str, NDArray[Any]]


class Replay(NamedTuple):
    """A trial's record, as single values or by tag, and arrays along its paths and its steps."""

    record: Record
    paths: Record
    steps: Record


class _TrialLog(list[Measured | Commanded]):
    """A log that copies only one trial's part of each entry, before a protocol can write to it."""

    def __init__(self, row: int) -> None:
        super().__init__()
        self.row = row

    def append(self, entry: Measured | Commanded) -> None:
        trials = entry.windows.trials if isinstance(entry, Measured) else entry.trials
        if not (own := np.flatnonzero(trials == self.row)).size:
            return
        if isinstance(entry, Measured):
            outputs = None if entry.outputs is None else entry.outputs[own]
            super().append(Measured(entry.phase, entry.windows.rows(own), outputs))
        else:
            super().append(Commanded._make(values[own] for values in entry))


def replay_trial(scenario: Scenario, sampling: Sampling, trial: int) -> Replay:
    """Run trial number `trial`, from 0, exactly as a run with this `sampling` does."""
    if scenario.model in PAPER_MODELS:
        raise InputError(
            f"model={scenario.model} has no paths or dwells to replay. Take geometric or sampled."
        )
    if not 0 <= trial < sampling.trials:
        raise InputError(f"trial: got {trial}, expected 0 to {sampling.trials - 1:,}.")
    size = min(batch_size(scenario), shard_size(scenario))
    row, first = trial % size, trial - trial % size
    count = min(size, sampling.trials - first)
    if tag_count(scenario) == 1:
        log = _TrialLog(row)
        return _replay(run_batch(scenario, Draws(sampling.seed, first), count, log), log)
    replays, times_s = [], []
    for tag, single in enumerate(single_tags(scenario)):
        log, draws = _TrialLog(row), draws_of_tag(sampling.seed, tag).from_trial(first)
        batch = run_until_deadline(single, draws, count, log)
        times_s.append(alone(batch, with_record=False).times_s[:, row])
        replays.append(_replay(batch, log))
    return _on_one_time_axis(scenario, replays, np.transpose(times_s))


def _on_one_time_axis(scenario: Scenario, tags: list[Replay], times_s: Real) -> Replay:
    """Queue the replays of single tags, whose `Alone.times_s` are given, up to the deadline."""
    search_s, lock_s, limit_s = times_s
    queue = serve(*times_s[..., None])
    by_tag = {name: np.array([[x.record[name]] for x in tags]) for name in tags[0].record}
    record = queued_record(by_tag | {"time_limit_s": limit_s[:, None]}, queue)
    served = np.isfinite(search_s)
    parts = []
    for tag, (_, _, steps) in enumerate(tags):
        is_after = steps["end_s"][:, None] > search_s[served] * (1 + ROUNDING)
        paused_s = is_after @ (lock_s[served] - search_s[served])
        shift_s = np.where(steps["phase"] == "discovery", paused_s, queue.wait_s[tag])
        shifted = {name: steps[name] + shift_s for name in ("start_s", "end_s")}
        parts.append({**steps, **shifted, "step_tag": np.full(len(shift_s), tag)})
    steps = _joined(scenario, parts)
    order = steps["start_s"].argsort(kind="stable")
    order = order[steps["start_s"][order] < scenario.protocol.deadline_s]
    paths = {name: np.concatenate([x.paths[name] for x in tags]) for name in tags[0].paths}
    paths["tag"] = np.repeat(np.arange(len(tags)), [len(x.paths["gain_db"]) for x in tags])
    return Replay(
        {name: values[..., 0] for name, values in record.items()},
        paths,
        {name: values[order] for name, values in steps.items()},
    )


def _replay(batch: Batch, log: _TrialLog) -> Replay:
    record = {name: values[log.row] for name, values in record_of_batch(batch).items()}
    medium = batch.attempts.medium
    seed, trial = medium.streams.channel.seed, medium.streams.channel.first + log.row
    own = {name: generator(seed, f"redrawn {name}", trial) for name in ("tag", "noise")}
    medium.streams = medium.streams._replace(tag=own["tag"], noise=own["noise"])
    looks = [x for x in log if isinstance(x, Measured) and x.phase == "discovery"]
    parts = _search_steps(batch, log.row, looks)
    for entry in log:
        if isinstance(entry, Commanded):
            parts.append(_command(entry))
        elif entry.phase != "discovery":
            parts.append(_dwells(medium, entry))
    parts += _feedback(batch, log.row, record)
    return Replay(record, _paths(medium, log.row), _joined(medium.scenario, parts))


def _paths(medium: Medium, row: int) -> Record:
    paths, array = medium.paths, medium.scenario.array
    own = row, slice(paths.count[row])
    found = {"gain_db": 20 * np.log10(np.maximum(np.abs(paths.gain[own]), 1e-15))}
    found["phase_deg"] = np.angle(paths.gain[own], deg=True)
    for end, panel, directions in ("bs", array.bs, paths.bs), ("tag", array.tag, paths.tag):
        found[f"{end}_u"] = directions.u[own]
        if panel.rows > 1:
            found[f"{end}_v"] = directions.v[own]
    return found


def _steps(phase: str, start_s: Real, length_s: Real | float, **values: Any) -> _Steps:
    columns = {"phase": phase, "start_s": start_s, "end_s": start_s + length_s, **values}
    return {name: np.broadcast_to(x, len(start_s)) for name, x in columns.items()}


def _beams(**ends: End | None) -> _Steps:
    """The number, centre and width of one trial's codewords, at each end that is given."""
    columns: _Steps = {}
    for name, end in ends.items():
        if end is not None:
            book, words = codebook_and_indices(end)
            u, v = centres_of(book[words[0]])
            own = {"index": words[0].astype(float), "u": u, "v": v, "width": np.array(book.width)}
            columns |= {f"{name}_beam_{part}": values for part, values in own.items()}
    return columns


def _window_steps(phase: str, windows: Windows, **values: Any) -> _Steps:
    beams = _beams(bs=windows.bs, tag=windows.tag, receive=windows.receive)
    return _steps(phase, windows.starts_s[0], windows.length_s, **values, **beams)


def _noise_energy(medium: Medium, windows: Windows) -> int:
    """What `medium.energies` gives on average for noise alone."""
    samples = windows.samples if medium.signalling == "energy" else 1
    return medium.front_end.chains.count * samples


def _dwells(medium: Medium, entry: Measured) -> _Steps:
    assert entry.outputs is not None
    outputs = entry.outputs[0]
    if outputs.ndim == 2:
        level = energy(outputs) / outputs.shape[1]
    else:
        level = outputs / _noise_energy(medium, entry.windows)
    return _window_steps(entry.phase, entry.windows, energy=level)


def _command(entry: Commanded) -> _Steps:
    return _steps("commands", entry.start_s, entry.length_s, heard=entry.heard.astype(float))


def _feedback(batch: Batch, row: int, record: Record) -> list[_Steps]:
    """The lock's command, if the trial got that far. A late one is not put to the tag."""
    if batch.trigger is None or batch.bs is None or batch.tag is None:
        return []
    if not (own := np.flatnonzero(batch.trigger.trials == row)).size:
        return []
    attempts, trials = batch.attempts, np.array([row])
    bs, tag = (end.beams[end.index[own]] for end in (batch.bs, batch.tag))
    heard = np.nan
    if np.isfinite(record["time_to_lock_s"]):
        (held,) = (x for rows, x in attempts.commands.held(trials, tag) if trials[rows].size)
        assert isinstance(held, Pick)
        heard = float(held.beams is tag.beams and held.index[0] == tag.index[0])
    start_s, length_s = (
        attempts.schedule.time_s(trials),
        attempts.medium.scenario.protocol.feedback_s,
    )
    return [_steps("feedback", start_s, length_s, heard=heard, **_beams(bs=bs, tag=tag))]


def _search_steps(batch: Batch, row: int, logged: list[Measured]) -> list[_Steps]:
    """The frames or polled dwells up to the trigger, or all those that end within the limit."""
    schedule, medium = batch.attempts.schedule, batch.attempts.medium
    if (search := schedule.search) is None:
        return []
    own = search.trials == row
    search = search._replace(trials=search.trials[own], observation=search.observation[own])
    looks, limit_s = int(schedule.frames[row]), batch.attempts.limit_s[row]
    if not search.trials.size:
        numbers = range(1, _MOST_FRAMES + 2)
        looks = max(bisect.bisect(numbers, limit_s, key=schedule.looks.end_s), 1)
    if looks > _MOST_FRAMES:
        raise InputError(f"The trial has over {_MOST_FRAMES:,} frames, too many to replay.")
    if search.orders is not None:
        return [_Frames(medium, search, logged, looks).steps()]
    parts = [
        _window_steps("discovery", windows, energy=readings[0], threshold=search.test.energy)
        for _, windows, readings in logged[:looks]
        if readings is not None
    ]
    if search.trials.size:  # the tag's report
        parts.append(
            _steps("discovery", parts[-1]["end_s"][-1:], medium.scenario.protocol.feedback_s)
        )
    return parts


class _Frames:
    """One trial's first `count` frames: as `logged` where the run kept them, and else drawn anew.

    `words` has the BS's and the tag's codewords, and `levels` is as `_levels` gives it.
    """

    def __init__(
        self, medium: Medium, search: Searched, logged: list[Measured], count: int
    ) -> None:
        assert search.orders is not None
        self._medium, self._test, self._orders = medium, search.test, search.orders
        self._like, self._count, self._logged = logged[0].windows, count, 0
        self.words, self.levels = np.zeros((2, count), np.int64), np.full((2, count), np.nan)
        for _, windows, energies in logged:
            span = slice(self._logged, min(self._logged + windows.shape[1], count))
            self._logged, length = span.stop, span.stop - span.start
            for words, end in zip(self.words, (windows.bs, windows.tag), strict=True):
                words[span] = codebook_and_indices(end)[1][0, :length]
            if energies is not None:
                self.levels[0, span] = energies[0, :length]

        numbers, latest = np.arange(count), self._logged - 1
        self._hop = hop = numbers // self._orders[1].frames
        self._is_known = np.stack([numbers <= latest, hop <= hop[latest]])
        self.words[1, hop == hop[latest]] = self.words[1, latest]
        if search.trials.size:
            self.levels[:, -1:] = _levels(search.test, search.observation)
            for row, frames in enumerate([numbers == count - 1, hop == hop[-1]]):
                self.words[row, frames] = self._orders[row].word[search.trials]
                self._is_known[row, frames] = True

    def steps(self) -> _Steps:
        test, noise = self._test, _noise_energy(self._medium, self._like)
        values = {"redrawn": np.isnan(self.levels[0])}
        self._redraw(values["redrawn"].copy())
        values["energy"] = self.levels[0] / noise
        if np.isfinite(test.energy):
            values["threshold"] = np.array(test.energy / noise)
        if test.beams is not None:
            values |= {"beam_power": self.levels[1], "beam_threshold": np.array(test.peak)}
        return _window_steps("discovery", self._windows(slice(0, self._count)), **values)

    def _redraw(self, todo: Mask) -> None:
        """Draw these frames until none triggers. Any that always does is left without a level."""
        medium, test, levels = self._medium, self._test, self.levels
        measure = medium.energies if test.beams is None else medium.vectors
        for _ in range(_MOST_REDRAWS):
            if not todo.any():
                return
            self._draw_words(todo)
            for part in slices(self._count, medium.scenario.array.bs_elements):
                if (wanted := todo[part]).any():
                    drawn = _levels(test, measure(self._windows(part))[0])
                    levels[:, part][:, wanted] = drawn[:, wanted]
            todo &= (levels[0] > test.energy) | (levels[1] > test.peak)
            # A hop's frames share the tag's codeword, so they are kept or drawn again together.
            todo |= np.isin(self._hop, self._hop[todo]) & ~self._is_known[1]
        levels[:, todo] = np.nan

    def _draw_words(self, todo: Mask) -> None:
        """Let both ends go on from the last logged frame, for those codewords that are unknown."""
        done, rng = self._logged, self._medium.streams.tag
        for order, words, is_known in zip(self._orders, self.words, self._is_known, strict=True):
            if (anew := (todo & ~is_known)[done:]).any():
                onward = order._replace(word=words[done - 1 : done].copy())
                drawn = onward.advance(np.zeros(1, np.int64), done, self._count - done, rng)
                words[done:][anew] = drawn[0, anew]

    def _windows(self, part: slice) -> Windows:
        like, (at_bs, at_tag) = self._like, self.words[:, None, part]
        bs, tag = codebook_and_indices(like.bs)[0][at_bs], codebook_and_indices(like.tag)[0][at_tag]
        start_s = np.array([part.start * like.length_s + like.waits.before(part.start)])
        return like._replace(bs=bs, tag=tag, start_s=start_s, number=part.start)


def _levels(test: FrameTest, seen: NDArray[Any]) -> Real:
    """The frames' energies and, if `test` looks at beams, the strongest beam's; (2, frames)."""
    if test.beams is None:
        return np.stack([seen, np.full(len(seen), np.nan)])
    return np.stack([energy(seen), test.beams.spectrum(seen).max(axis=-1)])


def _joined(scenario: Scenario, parts: list[_Steps]) -> Record:
    """Join the steps, with NaN where one lacks a value. A line of elements has no v."""
    names = dict.fromkeys(["phase", "start_s", "end_s", "energy", "redrawn"])
    names |= dict.fromkeys(name for part in parts for name in part)
    rows = dict.fromkeys(["bs", "receive"], scenario.array.bs_rows) | {
        "tag": scenario.array.tag_rows
    }
    blanks = {"redrawn": False}
    return {
        name: np.concatenate(
            [
                part.get(name, np.full(len(part["phase"]), blanks.get(name, np.nan)))
                for part in parts or [{"phase": np.empty(0, str)}]
            ]
        )
        for name in names
        if not (name.endswith("_beam_v") and rows[name.partition("_")[0]] == 1)
    }

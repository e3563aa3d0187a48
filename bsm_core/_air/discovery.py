"""Waiting for the tag: by its echo in the downlink's frames, or by its own power detector."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsm_core._air.attempts import Trigger
from bsm_core._air.first_crossing import Scan
from bsm_core._air.geometric import GeometricMedium
from bsm_core._air.medium import Crossings, Medium
from bsm_core._air.schedule import Measured, Order, Schedule, Searched
from bsm_core._echoes import Windows, codebook_and_indices
from bsm_core._numerics import Index, Real, complex_normal, power, slices
from bsm_core._radio import Beams, Pick, cell_of, cfar_threshold
from bsm_core._receiver import FrameTest

NextCrossings = Callable[[Index, int, int], Crossings]
"""Takes trials, the frames that they have had, and a number more; gives their first crossings."""
_FIRST_FRAMES = 8
"""Asked for together where their echoes repeat, and noise is drawn only up to the crossing."""
_CHOICES_AT_ONCE = 2**19


class Discovery:
    """Watches each trial until its first crossing, or until its time is up."""

    def __init__(self, medium: Medium, limit_s: Real, schedule: Schedule) -> None:
        self._medium, self._limit_s, self._schedule = medium, limit_s, schedule

    def in_frames(
        self, downlink: Beams, tag: Beams, test: FrameTest
    ) -> tuple[Trigger, Index, Pick]:
        """Send frames on the codewords of `downlink`, while the tag hops over `tag`.

        Returns (trigger, index into `downlink`, tag's codeword) at the frame that passed `test`.
        The last two cover the whole batch, but mean something only for the trigger's trials.
        """
        medium, schedule, scenario = self._medium, self._schedule, self._medium.scenario
        rng, hopping = medium.streams.tag, scenario.protocol.tag_hopping
        beams, hops = schedule.start_frames(downlink, tag, rng)
        in_beams, tag_choices = test.beams is not None, 1 if hopping == "fixed" else len(tag)
        choices = len(downlink) * tag_choices

        def frames(trials: Index, done: int, at_bs: Index, at_tag: Index) -> Windows:
            """Frames on these codewords. The indices broadcast to (trials, frames)."""
            shape = len(trials), at_bs.shape[-1]
            ends = downlink[np.broadcast_to(at_bs, shape)], tag[np.broadcast_to(at_tag, shape)]
            length = scenario.protocol.frame_s, scenario.frame_samples
            windows = Windows(trials, *ends, np.empty(0), *length, are_frames=True)
            return schedule.place_looks(windows, done)

        def keep(windows: Windows, rows: Index, window: Index) -> None:
            """Record both ends' codewords in these windows, which triggered."""
            for order, end in (beams, windows.bs), (hops, windows.tag):
                order.word[windows.trials[rows]] = codebook_and_indices(end)[1][rows, window]

        def in_time(trials: Index, done: int, most: float) -> Index:
            """How many more frames can matter to each trial, from 1 to `most`."""
            left = schedule.looks.most_frames(self._limit_s[trials]) - done + 1
            return np.asarray(np.clip(left, 1, most), np.int64)

        def frame_by_frame(trials: Index, done: int, count: int) -> Crossings:
            at_tag = hops.advance(trials, done, count, rng)
            windows = frames(trials, done, beams.advance(trials, done, count, rng), at_tag)
            if in_beams:
                energies = None
                found = medium.first_in_beams(windows, test, in_time(trials, done, count))
            else:
                energies = medium.energies(windows)
                found = Crossings.first(energies > test.energy, energies)
            schedule.record(Measured("discovery", windows, energies))
            keep(windows, found.rows, found.window)
            return found

        def skipping(trials: Index, done: int) -> Crossings:
            """Draw the first crossing among all the frames that are left."""
            assert isinstance(medium, GeometricMedium)
            at_tag, at_bs = np.divmod(np.arange(choices), len(downlink))
            own_hops = hops._replace(word=hops.word[trials])
            if hopping == "fixed":  # a row's only choice at the tag is the codeword that it holds
                at_tag, own_hops = own_hops.word[:, None], Order(0 * trials, 1, 1, in_turn=True)
            windows = frames(trials, done, at_bs, at_tag)
            scan = Scan(beams._replace(word=beams.word[trials]), own_hops, done)
            most = in_time(trials, done, math.inf)
            found, choice = medium.skip_to_crossing(windows, test, most, scan)
            keep(windows, found.rows, choice)
            return found

        skip = None
        if isinstance(medium, GeometricMedium) and medium.can_skip_frames(test):
            skip = skipping, choices, choices * medium.cost_of_choice
        are_cheap = in_beams and medium.frames_repeat
        first = _FIRST_FRAMES if are_cheap and self._limit_s.any() else 1
        trigger = self._wait(frame_by_frame, medium.frames_at_once(in_beams=in_beams), first, skip)
        schedule.record_search(Searched(test, *trigger, (beams, hops)))
        if hopping == "facing":
            return trigger, beams.word, facing(medium, tag, schedule.search_s)
        return trigger, beams.word, Pick(tag, hops.word)

    def by_report(self, bs: Beams, tag: Beams) -> Trigger:
        """Sweep `bs` until the power detector on the tag's element 0 crosses its threshold."""
        medium, schedule, scenario = self._medium, self._schedule, self._medium.scenario
        settings, dwell_s = scenario.protocol, scenario.protocol.dwell_s
        samples = scenario.dwell_samples
        amplitude = np.sqrt(medium.snr * samples * 10 ** (settings.rssi_gain_db / 10))
        threshold = cfar_threshold(1, -np.expm1(np.log1p(-settings.p_fa) / len(bs)))
        schedule.start_sweeps(bs, tag)

        def next_sweeps(trials: Index, done: int, count: int) -> Crossings:
            sweeps = 1 if medium.scene.is_still else count
            numbers = done * len(bs) + np.arange(sweeps * len(bs))
            middle_s = (numbers + 0.5) * dwell_s + schedule.looks.waits.before(numbers)
            words, time_s = (
                np.broadcast_to(x, (len(trials), len(x))) for x in (numbers % len(bs), middle_s)
            )
            field = np.concatenate(
                [
                    medium.echoes.arriving(trials[run], bs[words[run]], time_s[run]).sum(axis=2)
                    for run in slices(len(trials), len(numbers) * medium.paths.gain.shape[1])
                ]
            )
            noise = complex_normal(
                medium.streams.noise, (len(trials), count, len(bs)), np.complex64
            )
            readings = power((amplitude[trials, None] * field).reshape(-1, sweeps, len(bs)) + noise)
            sweep = Windows(trials, bs, tag[0 * trials], np.empty(0), dwell_s, samples)
            for number in range(count if schedule.log is not None else 0):
                placed = schedule.place_looks(sweep, done + number)
                schedule.record(Measured("discovery", placed, readings[:, number]))
            return Crossings.first(readings.max(axis=-1) > threshold, readings)

        trigger = self._wait(next_sweeps, 2**10)
        schedule.record_search(Searched(FrameTest(float(threshold)), *trigger))
        schedule.search_s += settings.feedback_s
        return trigger

    def _wait(
        self,
        simulate: NextCrossings,
        at_once: int,
        first: int = 1,
        skip: tuple[Callable[[Index, int], Crossings], int, float] | None = None,
    ) -> Trigger:
        """Simulate frames until each trial crosses or runs out of time. Return those in time.

        `first` is the first block's frames a trial, and `at_once` caps a block's frames in all.
        `skip` is (a function that draws a rare crossing directly, its choices, its cost in frames).
        """
        waiting, done, found, seen = np.arange(len(self._limit_s)), 0, [], []

        def record(trials: Index, crossings: Crossings) -> None:
            found.append(trials[crossings.rows])
            seen.append(crossings.seen)
            self._schedule.frames[found[-1]] = done + 1 + crossings.window

        while waiting.size:
            block = min(max(2 * done, first), max(at_once // waiting.size, 1))
            record(waiting, crossings := simulate(waiting, done, block))
            rate = len(crossings.rows) / (block * len(waiting))
            done += block
            waiting = np.delete(waiting, crossings.rows)
            waiting = waiting[self._limit_s[waiting] >= self._schedule.looks.end_s(done + 1)]
            if skip and waiting.size and rate * skip[2] < 3:
                for run in slices(len(waiting), skip[1], _CHOICES_AT_ONCE):
                    record(waiting[run], skip[0](waiting[run], done))
                break
        return self._in_time(np.concatenate(found), np.concatenate(seen))

    def _in_time(self, trials: Index, seen: NDArray[Any]) -> Trigger:
        """Charge the search, and keep the trials in time. The first frame always counts."""
        schedule = self._schedule
        schedule.end_search(trials)
        is_timely = schedule.search_s[trials] <= self._limit_s[trials]
        kept = np.flatnonzero((schedule.frames[trials] == 1) | is_timely)
        order = kept[trials[kept].argsort(kind="stable")]
        return Trigger(trials[order], seen[order])


def facing(medium: Medium, tag: Beams, time_s: Real) -> Pick:
    """Return for every trial the codeword of `tag` nearest to the reference path at `time_s`."""
    sight = medium.scene.sight(np.arange(len(time_s)), time_s)
    return Pick(tag, cell_of(medium.scenario.array.tag, tag.grid, sight.u, sight.v, nearest=True))

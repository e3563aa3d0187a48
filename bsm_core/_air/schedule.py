"""The schedule: each window's codewords and its start, and each attempt's time by phase.

Nothing is measured while an end changes its codeword. Two ends change together, so a step waits for
the slower. An end that may change pays, even where it draws the same codeword again.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsm_core._echoes import End, Waits, Windows, codebook_and_indices
from bsm_core._numerics import Index, Mask, Real
from bsm_core._radio import Beams, Pick
from bsm_core._receiver import FrameTest
from bsm_core._settings import Scenario

PHASES = "discovery", "bs_sweep", "tag_sweep", "other_dwells", "commands", "switching", "feedback"
"""In a sweep one end steps and the other holds. In `other_dwells` both step, or neither."""
_FOREVER = 2**62


class Measured(NamedTuple):
    """Some windows, and their outputs by trial and window if the medium kept them all."""

    phase: str
    windows: Windows
    outputs: NDArray[Any] | None


class Commanded(NamedTuple):
    """A command to some trials' tags: its start and length in each, and whether the tag got it."""

    trials: Index
    start_s: Real
    length_s: Real
    heard: Mask


class Order(NamedTuple):
    """How one end takes its `size` codewords in discovery: in turn or at random, `frames` each.

    `word` holds each trial's latest codeword, and is updated in place.
    """

    word: Index
    size: int
    frames: int
    in_turn: bool

    @property
    def is_memoryless(self) -> bool:
        """Whether every frame's codeword is an independent draw."""
        return self.size == 1 or (self.frames == 1 and not self.in_turn)

    def advance(self, trials: Index, done: int, count: int, rng: np.random.Generator) -> Index:
        """Return the codewords of `count` more frames after `done`; shape (trials, count)."""
        if self.is_memoryless:
            return rng.integers(self.size, size=(len(trials), count))
        latest = (max(done - 1, 0) if self.in_turn else done - 1) // self.frames
        changes, words = (done + np.arange(count)) // self.frames - latest, self.word[trials, None]
        if not changes[-1]:
            return np.broadcast_to(words, (len(trials), count))
        if self.in_turn:
            words = words + changes % self.size
            words -= self.size * (words >= self.size)
        else:
            new = rng.integers(self.size, size=(len(trials), changes[-1]))
            words = np.hstack([words, new])[:, changes]
        self.word[trials] = words[:, -1]
        return words


class Searched(NamedTuple):
    """The end of a search: its test, the trials that it found in time, and what each observed.

    `orders` are the BS's and the tag's, which stand on the triggers' codewords. A poll has none.
    """

    test: FrameTest
    trials: Index
    observation: NDArray[Any]
    orders: tuple[Order, Order] | None = None


class Looks(NamedTuple):
    """The timing of a search. A look is a frame, or a sweep of `windows` dwells."""

    length_s: float
    """Of one look, without its waits."""
    waits: Waits
    windows: int = 1

    def waited_s(self, looks: Any) -> Any:
        """The waits up to the end of this many looks, which is at least 1."""
        return self.waits.before(looks * self.windows - 1)

    def end_s(self, looks: Any) -> Any:
        return looks * self.length_s + self.waited_s(looks)

    def most_frames(self, time_s: Real) -> Real:
        """An upper bound on the frames that end within these times."""
        each_s, hop_s, hop_frames = self.waits
        return (time_s + each_s + hop_s) / (self.length_s + each_s + hop_s / hop_frames)


class _Switch:
    """What one end pays for a change. It pays nothing as long as it has had only one codeword."""

    def __init__(self, time_s: float, trials: int) -> None:
        self.time_s, self._has_moved = time_s, np.zeros(trials, bool)
        self.start: Beams | None = None
        """The codebook of discovery."""

    def step_s(self, beams: Beams) -> float:
        """The wait between two codewords of `beams`."""
        return self.time_s if len(beams) > 1 else 0.0

    def move_s(self, trials: Index, beams: Beams) -> Real | float:
        """The wait for each of these trials to go onto a codeword of `beams`."""
        if self.start is None or len(self.start) > 1:
            return self.time_s
        if beams.mirrored != self.start.mirrored or not np.array_equal(
            beams.weights, self.start.weights
        ):
            self._has_moved[trials] = True
        return self.time_s * self._has_moved[trials]


class Schedule:
    """Places every window and command of a batch in time, so that no protocol counts time itself.

    Attributes:
        frames: Each trial's looks up to its first crossing, or 0 without one.
        dwells: Its dwells after that. A shorter one counts by its length.
        commands: The commands to its tag, without the lock's.
        search_s: Its time up to the trigger.
        looks: The timing of the search, once that has begun.
        log: If set to a list, it gets every measurement and command.
        search: With a `log`, how the search ended.
    """

    looks: Looks

    def __init__(self, scenario: Scenario, trials: int) -> None:
        self._settings, hardware = scenario.protocol, scenario.hardware
        self._bs = _Switch(hardware.bs_switch_s, trials)
        self._tag = _Switch(hardware.tag_switch_s, trials)
        self.has_waits = bool(hardware.bs_switch_s or hardware.tag_switch_s)
        self.frames, self.commands = np.zeros((2, trials), np.int64)
        self.dwells, self.search_s = np.zeros((2, trials))
        self._dwells_in = {phase: np.zeros(trials) for phase in PHASES[1:4]}
        self._search_waits_s, self._list_waits_s, self._lock_wait_s = np.zeros((3, trials))
        self.log: list[Measured | Commanded] | None = None
        self.search: Searched | None = None

    def record(self, entry: Measured | Commanded) -> None:
        if self.log is not None:
            self.log.append(entry)

    def record_search(self, search: Searched) -> None:
        if self.log is not None:  # a protocol may write to its trigger
            trials, observation = search.trials.copy(), search.observation.copy()
            self.search = search._replace(trials=trials, observation=observation)

    def start_frames(
        self, downlink: Beams, tag: Beams, rng: np.random.Generator
    ) -> tuple[Order, Order]:
        """Begin a search in frames. Return the BS's order and the tag's, from random codewords."""
        settings, trials = self._settings, len(self.frames)
        is_fixed, scans = settings.tag_hopping == "fixed", settings.illumination == "scan"
        held = rng.integers(len(tag), size=trials)
        sent = rng.integers(len(downlink), size=trials) if scans else np.zeros_like(held)
        self._bs.start, self._tag.start = downlink, tag
        each_s, hop_s = self._bs.step_s(downlink), 0.0 if is_fixed else self._tag.step_s(tag)
        waits = Waits(each_s, max(hop_s - each_s, 0.0), settings.hop_frames)
        self.looks = Looks(settings.frame_s, waits)
        frames = _FOREVER if is_fixed else settings.hop_frames
        return (
            Order(sent, len(downlink), 1, scans),
            Order(held, len(tag), frames, is_fixed or settings.tag_hopping == "cycle"),
        )

    def start_sweeps(self, bs: Beams, tag: Beams) -> None:
        """Begin a search in sweeps of `bs`, while the tag holds a codeword of `tag`."""
        self._bs.start, self._tag.start = bs, tag
        self.looks = Looks(len(bs) * self._settings.dwell_s, Waits(self._bs.step_s(bs)), len(bs))

    def place_looks(self, windows: Windows, done: int) -> Windows:
        """Return the windows, moved to follow the search's first `done` looks."""
        length_s, waits, each = self.looks
        start_s = np.full(len(windows.trials), done * length_s + waits.before(done * each))
        return windows._replace(start_s=start_s, waits=waits, number=done * each)

    def end_search(self, trials: Index) -> None:
        """Charge these trials, whose `frames` are set, for the search."""
        self.search_s[trials] = self.looks.end_s(self.frames[trials])
        if self.has_waits:
            self._search_waits_s[trials] = self.looks.waited_s(self.frames[trials])

    def command(self, trials: Index, sent: Mask, heard: Mask) -> None:
        """Charge a command to those of the trials that are marked in `sent`."""
        if self.log is not None:
            to = trials[sent]
            length_s = self._settings.command_s * (self.commands[to] > 0)
            self.record(Commanded(to, self.time_s(to), length_s, heard[sent]))
        self.commands[trials] += sent

    def place_dwells(self, dwells: Windows, commanded: Mask | bool) -> tuple[str, Windows]:
        """Charge a list of dwells. Return its phase, and the list moved to each trial's present."""
        trials, count = dwells.trials, dwells.shape[1]
        (bs, bs_steps), (tag, tag_steps) = map(_book_and_whether_it_steps, (dwells.bs, dwells.tag))
        phase = "bs_sweep" if bs_steps else "tag_sweep"
        if bs_steps == tag_steps:
            phase = "other_dwells"
        waits = Waits(max(bs_steps * self._bs.step_s(bs), tag_steps * self._tag.step_s(tag)))
        start_s = self.time_s(trials)
        if self.has_waits:
            at_tag_s = commanded * self._tag.move_s(trials, tag)
            first_s = np.maximum(self._bs.move_s(trials, bs), at_tag_s)
            start_s += first_s
            self._list_waits_s[trials] += first_s + waits.before(count - 1)
        length = count * (dwells.length_s / self._settings.dwell_s)
        self.dwells[trials] += length
        self._dwells_in[phase][trials] += length
        return phase, dwells._replace(start_s=start_s, waits=waits)

    def lock(self, trials: Index, bs: Pick, tag: Pick) -> Real:
        """Return the time at which each trial is locked: after the feedback, and a last change.

        `time_s` stays at the feedback's start, which is when the lock's command is sent.
        """
        spent_s = self._dwells_and_commands_s(trials) + self._settings.feedback_s
        if self.has_waits:
            waits_s = self._bs.move_s(trials, bs.beams), self._tag.move_s(trials, tag.beams)
            self._lock_wait_s[trials] = np.maximum(*waits_s)
            spent_s += self._list_waits_s[trials] + self._lock_wait_s[trials]
        return np.asarray(self.search_s[trials] + spent_s)

    def billed_commands(self, trials: Index) -> Index:
        """Return how many commands cost each of these trials time: all but its first."""
        return np.maximum(self.commands[trials] - 1, 0)

    def time_s(self, trials: Index) -> Real:
        """Return the time that each of these trials has taken so far."""
        time_s = self.search_s[trials] + self._dwells_and_commands_s(trials)
        return np.asarray(time_s + self._list_waits_s[trials] if self.has_waits else time_s)

    def phases_s(self, trials: Index) -> dict[str, Real]:
        """Return the time of these locked trials in each of `PHASES`."""
        settings, search_waits_s = self._settings, self._search_waits_s[trials]
        return {
            "discovery": self.search_s[trials] - search_waits_s,
            **{phase: n[trials] * settings.dwell_s for phase, n in self._dwells_in.items()},
            "commands": self.billed_commands(trials) * settings.command_s,
            "switching": search_waits_s + self._list_waits_s[trials] + self._lock_wait_s[trials],
            "feedback": np.full(len(trials), settings.feedback_s),
        }

    def _dwells_and_commands_s(self, trials: Index) -> Real:
        dwells_s = self.dwells[trials] * self._settings.dwell_s
        return np.asarray(dwells_s + self.billed_commands(trials) * self._settings.command_s)


def _book_and_whether_it_steps(end: End) -> tuple[Beams, bool]:
    book, words = codebook_and_indices(end)
    return book, words.shape[1] > 1

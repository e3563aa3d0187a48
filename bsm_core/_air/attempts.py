"""What the air keeps for each attempt: its schedule, and its tag's state."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsm_core._air.medium import Medium
from bsm_core._air.schedule import Schedule
from bsm_core._echoes import End, codebook_and_indices, dwell_count, first_codewords, rows_of
from bsm_core._numerics import Index, Mask, Real
from bsm_core._radio import Beams, Pick, known_pick
from bsm_core._settings import Scenario

_UNCOMMANDED, _UNKNOWN = -1, -2
_BOOK_SHIFT = 32


class Trigger(NamedTuple):
    """The trials in which the tag was found, and what the BS observed at that moment.

    Attributes:
        trials: Their numbers, in rising order; shape (found,).
        observation: In units of the noise. The frame's energy, shape (found,), or after
            `discover(in_beams=True)` its output on each chain, shape (found, R). After `poll`,
            the tag's readings, shape (found, codewords).
    """

    trials: Index
    observation: NDArray[Any]


class Part(NamedTuple):
    """Some rows of a measurement, and what their tags really do in it."""

    rows: Index | slice
    tag: End


def can_miss_commands(scenario: Scenario) -> bool:
    return scenario.protocol.command_loss > 0 or scenario.hardware.tag_sensitivity_dbm is not None


class Commands:
    """Tracks the codeword that each tag was told to hold, and the one that it does hold.

    Both are kept as states: integers that pack a codebook's number and a codeword's index.
    """

    def __init__(self, medium: Medium, schedule: Schedule) -> None:
        self._medium, self._schedule = medium, schedule
        self._can_be_missed = can_miss_commands(medium.scenario)
        self._books: list[Beams] = []
        self._believed = np.full(len(schedule.frames), _UNCOMMANDED)
        self._held = self._believed.copy()
        self._found: Pick | None = None

    def start_on(self, codewords: Pick) -> None:
        """Record the codeword that every tag holds when it is found."""
        self._found, self._held = codewords, self._states(codewords.beams, codewords.index)

    def uncommanded(self, trials: Index) -> Pick:
        """The codewords on which these trials' tags were found."""
        if self._found is None or (self._believed[trials] != _UNCOMMANDED).any():
            raise ValueError("tag=None needs a tag that is still on its codeword of discovery")
        return Pick(self._found.beams, self._found.index[trials])

    def send(self, trials: Index, bs: End, tag: End, *, again: bool) -> tuple[Mask, list[Part]]:
        """Command the tags onto `tag`. Return which are told, and rows grouped by what tags do.

        A tag that misses the command keeps its codeword. One that the BS believes to hold `tag`
        gets no command, unless `again` is set or `tag` is a list of codewords.
        """
        book, words = codebook_and_indices(tag)
        is_list, last = words.shape[1] > 1, self._states(book, words[:, -1])
        sent = (self._believed[trials] != last) | (is_list or again)
        self._believed[trials] = _UNKNOWN if is_list else last
        if not self._can_be_missed:
            self._schedule.command(trials, sent, sent)
            return sent, [Part(slice(None), tag)]
        heard, to = np.zeros(len(trials), bool), sent.nonzero()[0]
        beam, told = first_codewords(rows_of(bs, to), len(to)), trials[to]
        heard[to] = self._medium.hears(told, beam, self._schedule.time_s(told))
        self._schedule.command(trials, sent, heard)
        self._held[trials] = held = np.where(heard, last, self._held[trials])
        obeys = heard if is_list else held == last
        if obeys.all():
            return sent, [Part(slice(None), tag)]
        rows, others = obeys.nonzero()[0], self._holding(trials, ~obeys, dwell_count(bs, tag))
        return sent, [Part(rows, rows_of(tag, rows)), *others] if rows.size else others

    def lock(self, trials: Index, bs: Pick, tag: Pick) -> list[Part]:
        """Send the lock's command at no cost in time. Return rows grouped by what tags hold."""
        if self._can_be_missed:
            heard = self._medium.hears(trials, bs, self._schedule.time_s(trials))
            self._held[trials[heard]] = self._states(tag.beams, tag.index[heard])
        return self.held(trials, tag)

    def held(self, trials: Index, tag: Pick) -> list[Part]:
        """Return rows grouped by what these trials' tags hold, after the lock onto `tag`."""
        if not self._can_be_missed:
            return [Part(slice(None), tag)]
        return self._holding(trials, np.ones(len(trials), bool), 1)

    def _states(self, book: Beams, words: Index) -> Index:
        if book not in self._books:
            self._books.append(book)
        return (self._books.index(book) << _BOOK_SHIFT) + words

    def _holding(self, trials: Index, which: Mask, dwells: int) -> list[Part]:
        """The rows marked by `which`, grouped by codebook, with what their tags hold."""
        if self._found is None:
            raise ValueError("a tag that can miss a command must first be found, in `discover`")
        held, parts = self._held[trials], []
        books = np.where(which, held >> _BOOK_SHIFT, -1)
        for number, book in enumerate(self._books):
            if (rows := (books == number).nonzero()[0]).size:
                words = held[rows] - (number << _BOOK_SHIFT)
                index = words if dwells == 1 else words[:, None].repeat(dwells, axis=1)
                parts.append(Part(rows, known_pick(book, index)))
        return parts


class Attempts:
    """The side of the air that a protocol does not see: each trial's time and its tag's state."""

    def __init__(self, medium: Medium, limit_s: Real) -> None:
        self.medium, self.limit_s = medium, limit_s
        self.schedule = Schedule(medium.scenario, len(limit_s))
        self.commands = Commands(medium, self.schedule)
        self.searched = False
        self.codebooks: dict[Beams, str] = {}
        """Each one that was used, with its end."""
        self.receive_codebooks: list[Beams] = []

    def skip_discovery(self, held: Pick) -> Trigger:
        """Take every tag as found on `held`. Return a trigger of all trials, observing 0."""
        self.searched = True
        self.commands.start_on(held)
        return Trigger(np.arange(len(self.limit_s)), np.zeros(len(self.limit_s)))

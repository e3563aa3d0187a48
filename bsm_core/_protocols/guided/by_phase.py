"""`guided` on a calibrated BS with a receiver on every antenna, which reads directions from phases.

1. Aim a narrow BS beam where the trigger's echo came from.
2. Survey: one dwell on each of a few broad tag codewords. The echo returns along every path, so
   the summed receive spectrum shows whether another path is stronger. If so, aim there and repeat.
3. Find the tag's narrow codeword, by a fit or by a whole sweep.
4. After a fit, search under a second path too if it came close in the survey, and keep the
   stronger. After a sweep whose best echo comes from elsewhere, aim there and sweep again.
5. Take the BS's direction from the strongest echo, after more dwells if it is near a cell's edge.
"""

from typing import NamedTuple

import numpy as np

from bsm_core._air import Air
from bsm_core._numerics import Complex, Index, Real
from bsm_core._protocols.aiming import Aiming, Arrival
from bsm_core._protocols.guided.tag_search import (
    BestCodeword,
    Dwells,
    Pointing,
    TagSearch,
    listening_share,
    set_rows,
)

_MOVE, _TRY_TOO = 1.5, 0.6
"""Power of another path, relative to the aimed one, at which to move to it and to try it too."""
_MOVE_UNTRIED = 1.25
"""The power at which to move where there is no time to try both."""
_MOVES = 2
_EDGE_SIGMAS, _EDGE_DWELLS = 1.5, 4


class _Survey(NamedTuple):
    """A survey's `Dwells`, the best aim outside the aimed lobe, and that aim's relative power."""

    outputs: Complex
    amplitudes: Real
    totals: Real
    rival: Index
    ratio: Real

    @property
    def dwells(self) -> Dwells:
        return Dwells(self.outputs, self.amplitudes, self.totals)


class PhaseSearch:
    """The steps of this module. Each takes any subset of the trials, and gives a row for each."""

    def __init__(self, air: Air, aiming: Aiming, *, sweeps: bool) -> None:
        self._air, self._aiming, self._tags = air, aiming, TagSearch(air, aiming, sweeps=sweeps)
        has_quick_tag = listening_share(air) >= 0.5
        self._tries_both = self._tags.has_quick_commands and has_quick_tag and not sweeps

    def align(self, trials: Index, aim: Index) -> tuple[Arrival, BestCodeword]:
        """Return the strongest path's direction at the BS, and the tag's best codeword for it.

        `aim` is each trial's first receive beam, and is moved in place if another path is stronger.
        """
        survey = self._survey_strongest(trials, aim)
        best = self._tags.find(self._pointing(trials, aim), survey.dwells)
        if self._tags.sweeps:
            arrival = self._follow_echo(trials, aim, best)
        else:
            arrival = self._aiming.arrival(best.echo, aim)
        if self._tries_both and (close := np.flatnonzero(survey.ratio > _TRY_TOO)).size:
            self._try_rival_path(trials, close, survey.rival[close], aim, best, arrival)
        pointing = self._pointing(trials, aim)
        self._tags.hold(pointing, best)
        if self._tags.has_quick_commands:
            self._average_near_edges(pointing, best.word, arrival)
        return arrival, best

    def _pointing(self, trials: Index, aim: Index) -> Pointing:
        return Pointing(trials, self._aiming.beams[aim])

    def _follow_echo(self, trials: Index, aim: Index, best: BestCodeword) -> Arrival:
        """Where each best echo comes from. If not from `aim`, update that and `best` in place."""
        seen = self._aiming.strongest(best.echo[:, None])
        rows = np.flatnonzero((self._aiming.receive.main_lobe(aim) != seen[:, None]).all(axis=1))
        aim[rows] = seen[rows]
        pointing = self._pointing(trials[rows], aim[rows])
        set_rows(best, rows, self._tags.find(pointing, self._tags.survey(pointing)))
        seen[rows] = self._aiming.strongest(best.echo[rows, None])
        return self._aiming.arrival(best.echo, seen)

    def _survey(self, trials: Index, aim: Index) -> _Survey:
        """Dwell on the tag's survey codewords under each aim, and look for a rival path."""
        measured, receive = self._tags.survey(self._pointing(trials, aim)), self._aiming.receive
        total, rows = receive.summed_spectrum(measured.outputs), np.arange(len(trials))
        dwells = len(self._tags.surveyed)
        own = np.maximum(total[rows, aim] - dwells, 1)
        total[rows[:, None], receive.main_lobe(aim)] = 0
        rival = total.argmax(axis=1)
        noise_peak = dwells + np.log(len(receive)) + 3 * dwells**0.5
        return _Survey(*measured, rival, (total[rows, rival] - noise_peak) / own)

    def _survey_strongest(self, trials: Index, aim: Index) -> _Survey:
        """Survey, move `aim` in place to any clearly stronger path, and return each last survey."""
        survey = self._survey(trials, aim)
        least = _MOVE if self._tries_both else _MOVE_UNTRIED
        for _ in range(_MOVES):
            if (move := np.flatnonzero(survey.ratio > least)).size:
                aim[move] = survey.rival[move]
                set_rows(survey, move, self._survey(trials[move], aim[move]))
        return survey

    def _try_rival_path(
        self,
        trials: Index,
        rows: Index,
        rival: Index,
        aim: Index,
        best: BestCodeword,
        arrival: Arrival,
    ) -> None:
        """Search again in `rows`, aimed at `rival`. A win overwrites the last three arguments."""
        pointing = self._pointing(trials[rows], rival)
        other = self._tags.find(pointing, self._tags.survey(pointing))
        other_arrival = self._aiming.arrival(other.echo, rival)
        best.is_held[rows] = False
        own = self._path_amplitude(best, arrival, aim)[rows]
        wins = self._path_amplitude(other, other_arrival, rival) > own
        aim[rows[wins]] = rival[wins]
        set_rows(best, rows[wins], [part[wins] for part in other])
        set_rows(arrival, rows[wins], [part[wins] for part in other_arrival])

    def _path_amplitude(self, best: BestCodeword, arrival: Arrival, aim: Index) -> Real:
        """Return a path's amplitude with both ends aimed exactly at it."""
        panel, aimed = self._aiming.panel, self._aiming.receive.directions[aim]
        across = np.sinc(panel.columns * (arrival.u - aimed.u) / 2)
        up = np.sinc(panel.rows * (arrival.v - aimed.v) / 2)
        return np.asarray(best.peak_amplitude / (across * up) ** 2)

    def _average_near_edges(self, pointing: Pointing, word: Index, arrival: Arrival) -> None:
        """Where a direction is within its error of a cell's edge, average in more dwells."""
        panel, (up, across) = self._aiming.panel, self._air.bs_codebook().grid
        error = _EDGE_SIGMAS * np.sqrt(6 / np.maximum(arrival.height, 1)) / np.pi  # Cramér-Rao
        near = np.zeros(len(word), bool)
        for direction, elements, cells, sector in (
            (arrival.u, panel.columns, across, panel.sector),
            (arrival.v, panel.rows, up, panel.vertical_sector),
        ):
            if cells > 1:
                position = (direction / sector + 0.5) * cells
                near |= np.abs(position - np.rint(position)) * sector / cells < error / elements
        if (rows := np.flatnonzero(near)).size:
            aims = pointing.bs.index[rows, None].repeat(_EDGE_DWELLS, axis=1)
            outputs = self._air.listen(
                pointing.trials[rows], pointing.bs.beams[aims], self._tags.narrow[word[rows]]
            )
            start = arrival.beam[rows].repeat(_EDGE_DWELLS)
            again = self._aiming.arrival(outputs.reshape(aims.size, -1), start)
            for known, more in (arrival.u, again.u), (arrival.v, again.v):
                total = known[rows] + more.reshape(aims.shape).sum(axis=1)
                known[rows] = total / (1 + _EDGE_DWELLS)

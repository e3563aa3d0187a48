"""Scoring: the only place where a protocol's choices meet the true channel."""

import numpy as np

from bsm_core import theory
from bsm_core._air import Attempts, Medium, Schedule, Trigger, can_miss_commands
from bsm_core._numerics import Index, Mask, Outcome, Outcomes, Real, slices
from bsm_core._protocols import Lock
from bsm_core._radio import (
    Beams,
    Directions,
    Pick,
    bs_codebook,
    cell_of,
    tag_codebook,
    with_oversampling,
)
from bsm_core._settings import Panel

_USABLE = 10**-0.3
_SNR_FLOOR = 1e-30


def true_cell(panel: Panel, beams: Beams, sight: Directions) -> Index:
    """Return the index of the codeword whose cell holds each direction; -1 outside the sector."""
    return cell_of(panel, beams.grid, sight.u, sight.v)


def score_discovery(schedule: Schedule) -> Outcomes:
    """Return `p_d`: whether each trial's first frame triggered."""
    return {"p_d": Outcome(np.arange(len(schedule.frames)), schedule.frames == 1)}


def score_bs_sweep(medium: Medium, trials: Index, bs: Pick) -> Outcomes:
    """Return `p_out`: whether each trial's chosen BS beam is not the reference path's cell.

    An oversampled beam counts as the ordinary cell that holds its centre.
    """
    panel, ordinary, chosen = medium.scenario.array.bs, with_oversampling(bs.beams, 1), bs.index
    if ordinary is not bs.beams:
        centres = Directions(bs.beams.centres, bs.beams.verticals)
        chosen = true_cell(panel, ordinary, centres)[chosen]
    right = true_cell(panel, ordinary, medium.paths.bs[trials, 0])
    return {"p_out": Outcome(trials, chosen != right)}


def score_lock(attempts: Attempts, trigger: Trigger, lock: Lock) -> Outcomes:
    """Return every quantity of a whole attempt by name, each with the trials that it counts.

    `p_out`, `beams`, `dwells` and `commands` count triggered trials, and the other probabilities
    all. The rest count timely locks only. Without a tag there is no SNR or efficiency.
    """
    medium, schedule, trials = attempts.medium, attempts.schedule, trigger.trials
    scenario, everyone = medium.scenario, np.arange(len(attempts.limit_s))
    time_s = schedule.lock(trials, *lock)
    timely = np.flatnonzero(time_s <= attempts.limit_s[trials])
    locked, time_s = trials[timely], time_s[timely]
    bs, tag = (Pick(end.beams, end.index[timely]) for end in lock)

    echo, snr = _locked_link(attempts, locked, Lock(bs, tag), time_s)

    def of_everyone(success: Mask | bool) -> Outcome:
        """A success among the timely locks, with every other trial as a failure."""
        flags = np.zeros(len(everyone), bool)
        flags[locked] = success
        return Outcome(everyone, flags)

    outcomes = score_discovery(schedule) | score_bs_sweep(medium, trials, lock.bs)
    if scenario.link.tag_present:
        outcomes["locked_snr_db"] = Outcome(locked, 10 * np.log10(snr))
        outcomes["spectral_efficiency"] = Outcome(locked, theory.spectral_efficiency(snr))
    if scenario.link.required_snr_db is not None:
        outcomes["p_link"] = of_everyone(snr >= 10 ** (scenario.link.required_snr_db / 10))
    if schedule.has_waits and (waits_s := schedule.phases_s(locked)["switching"]).any():
        outcomes["switching_s"] = Outcome(locked, waits_s)
    in_time, not_found = of_everyone(True), np.ones(len(everyone), bool)
    not_found[trials] = False
    return outcomes | {
        "p_trigger": in_time,
        "p_not_found": Outcome(everyone, not_found),
        "p_late": Outcome(everyone, ~(not_found | in_time.values)),
        "p_e2e": of_everyone(~outcomes["p_out"].values[timely]),
        "p_usable": of_everyone(_usable(medium, locked, Lock(bs, tag), echo, time_s)),
        "angle_error_deg": Outcome(locked, _angle_error_deg(medium, locked, bs)),
        "time_to_lock_s": Outcome(locked, time_s),
        "frames": Outcome(locked, schedule.frames[locked]),
        "beams": Outcome(trials, np.full(len(trials), len(with_oversampling(lock.bs.beams, 1)))),
        "dwells": Outcome(trials, schedule.dwells[trials]),
        "commands": Outcome(trials, schedule.billed_commands(trials)),
    }


def _locked_link(attempts: Attempts, locked: Index, lock: Lock, time_s: Real) -> tuple[Real, Real]:
    """Return each lock's echo energy and its linear SNR per sample, at `time_s`.

    Both are on the codewords that the ends really hold: the tag may have missed its command.
    """
    medium, front_end = attempts.medium, attempts.medium.front_end
    bs = front_end.radiated(lock.bs.beams)[lock.bs.index]
    echo, whitened = np.empty((2, len(locked)))
    for rows, held in attempts.commands.lock(locked, bs, lock.tag):
        assert isinstance(held, Pick)
        pair = locked[rows], bs.beams[bs.index[rows]], held, time_s[rows]
        echo[rows] = whitened[rows] = medium.echo_energies(*pair)
        if front_end.has_phase_noise:
            whitened[rows] = medium.output_energies(*pair)[:, 0]
    snr = whitened * medium.amplitude[locked] ** 2 / front_end.noise(locked, bs)[:, 0]
    return echo, np.maximum(snr, _SNR_FLOOR)


def _usable(medium: Medium, locked: Index, lock: Lock, echo: Real, time_s: Real) -> Mask:
    """Whether each lock's `echo` is at most 3 dB below that of the right beams.

    Those are the ordinary BS beam and the narrowest tag beam whose cells hold the reference path.
    It is False where that path lies outside the sector at either end.
    """
    scenario, array = medium.scenario, medium.scenario.array
    if lock.tag.beams.mirrored:  # a Van Atta tag has no phase shifters to round
        scenario = scenario.replace({"hardware.tag_phase_bits": None})
    narrow, at_tag = tag_codebook(scenario, array.tag.narrowest), medium.scene.sight(locked, time_s)
    ordinary = with_oversampling(lock.bs.beams, 1)
    k0 = true_cell(array.bs, ordinary, medium.paths.bs[locked, 0])
    l0 = true_cell(array.tag, narrow, at_tag)
    usable = (k0 >= 0) & (l0 >= 0)
    differs = (lock.bs.index != k0) | (lock.tag.index != l0)
    differs |= lock.bs.beams is not ordinary or lock.tag.beams is not narrow
    rows = np.flatnonzero(usable & (differs | can_miss_commands(scenario)))
    radiated = medium.front_end.radiated(ordinary)
    right = medium.echo_energies(locked[rows], radiated[k0[rows]], narrow[l0[rows]], time_s[rows])
    usable[rows] = echo[rows] >= _USABLE * right
    return usable


def _angle_error_deg(medium: Medium, locked: Index, bs: Pick) -> Real:
    """Return the angle in degrees between each locked BS beam's centre and the reference path.

    On a line it is signed: the centre's angle from broadside less the path's. On a panel it is the
    angle in space, which is never negative.
    """
    sight, u = medium.paths.bs[locked, 0], bs.beams.centres[bs.index]
    if bs.beams.verticals is None or medium.scenario.array.bs_rows == 1:
        return np.asarray(np.rad2deg(np.arcsin(u) - np.arcsin(sight.u)))
    v = bs.beams.verticals[bs.index]
    length = np.maximum(np.hypot(u, v), 1)  # a corner cell's centre can lie outside the unit circle
    centre = Directions(u / length, v / length)
    chord = np.linalg.norm(
        [centre.u - sight.u, centre.v - sight.v, centre.forward - sight.forward], axis=0
    )
    return np.asarray(np.rad2deg(2 * np.arcsin(np.minimum(chord / 2, 1))))


def score_ceiling(medium: Medium) -> Outcomes:
    """Return `p_ceiling`: whether some pair of beams reaches the required SNR in each trial.

    The beams are the narrowest at both ends, at `codebook.oversampling`. That SNR must be set.
    """
    scenario, array, everyone = medium.scenario, medium.scenario.array, np.arange(len(medium.snr))
    assert scenario.link.required_snr_db is not None
    bs, tag = bs_codebook(scenario, array.bs.narrowest), tag_codebook(scenario, array.tag.narrowest)
    bs, tag = (with_oversampling(beams, scenario.codebook.oversampling) for beams in (bs, tag))
    reaches = np.zeros(len(everyone), bool)
    values = len(bs) * medium.paths.gain.shape[1]
    if not medium.front_end.is_transparent:
        values = max(values, len(tag) * array.bs_elements // 4)
    for run in slices(len(everyone), values):
        trials = everyone[run]
        scale = (
            medium.amplitude[trials, None] ** 2
            / medium.front_end.noise(trials, bs)
            / 10 ** (scenario.link.required_snr_db / 10)
        )
        scale = np.broadcast_to(scale, (len(trials), len(bs)))
        bound = scale * _most_energy(medium, trials, bs)
        while (rows := np.flatnonzero(~reaches[trials] & (bound.max(axis=1) >= 1))).size:
            word = bound[rows].argmax(axis=1)
            best = medium.output_energies(trials[rows], bs[word], tag).max(axis=1)
            reaches[trials[rows]], bound[rows, word] = best * scale[rows, word] >= 1, 0
    return {"p_ceiling": Outcome(everyone, reaches)}


def _most_energy(medium: Medium, trials: Index, bs: Beams) -> Real:
    """Return an upper bound on each BS codeword's echo energy, [trial, codeword].

    It takes all paths in phase at the tag's full gain, and leaves out `medium.amplitude`.
    """
    scene, array = medium.scene, medium.scenario.array
    arriving = np.abs(medium.echoes.arriving(trials, bs)).sum(axis=2)
    leaving = np.abs(scene.at_start.gain[trials]).sum(axis=1, keepdims=True)
    receiving = scene.errors.receiving
    antennas = (
        array.bs_elements
        if receiving is None
        else (receiving[trials] ** 2).sum(axis=(1, 2))[:, None]
    )
    return np.asarray(1.001 * antennas * (array.tag_elements * arriving * leaving) ** 2)

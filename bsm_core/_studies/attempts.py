"""Studies that follow single attempts through the phases. Each case changes some settings."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from bsm_core._air import Air, Attempts, SampledMedium, Streams, facing
from bsm_core._channel import paths_of
from bsm_core._echoes import Windows
from bsm_core._numerics import Mask, Real, Tally
from bsm_core._radio import Directions, one_element, tag_codebook
from bsm_core._receiver import receive_beams
from bsm_core._settings import InputError, Sampling, Scenario
from bsm_core._studies.table import Cases, Column, Table, axis
from bsm_core._trials import Shards, replay_trial, true_cell

_OVERSAMPLING = 8
MOST_SPECTRA, MOST_TIMELINES = 2048, 8192
NOT_IN_SPECTRA = (
    *("protocol.feedback_s", "protocol.command_s", "protocol.mean_coherence_s"),
    *("protocol.deadline_s", "protocol.p_fa", "protocol.illumination", "protocol.tag_hopping"),
    *("codebook.discovery_width", "codebook.oversampling", "protocol.hop_frames"),
    "hardware.per_element_power",
)
"""`spectra` looks at one frame at the full power, and neither times nor refines its lock."""
_MOST_SINE = 0.75
"""The trial that is shown has both directions within this: a beam at endfire has an alias."""
_PHASES = {
    "raw": "Phase I, raw samples",
    "tagged": "Phase I, after the tag's filter",
    "bs_sweep": "Phase II, BS sweep",
    "tag_sweep": "Phase III, tag sweep",
    "locked": "Phase IV, locked",
}
_STEP_PHASES = "discovery", "bs_sweep", "tag_sweep", "feedback", "other_dwells", "commands"


class _Spectra(NamedTuple):
    """By phase, the levels [trial, direction] and whether each trial's peak is right."""

    levels: dict[str, Real]
    right: dict[str, Mask]
    bs_direction: Real
    tag_direction: Real


def spectra(
    scenario: Scenario, sampling: Sampling, *, cases: Cases, shown: int | list[bool]
) -> Table:
    """Return each case's angular spectra in one trial, and how often each phase's peak is right.

    `shown` is that trial's number, or says for each case whether its alignment shall succeed.
    The tag faces the BS with its broad codeword, and sweeps beams as wide as the BS's.
    """
    if scenario.array.bs_rows > 1 or scenario.array.tag_rows > 1:
        raise InputError("study.name=spectra draws lines of elements only, got a panel.")
    if (chains := scenario.hardware.bs_chains) not in (None, scenario.array.bs_elements):
        raise InputError(
            f"study.name=spectra needs a chain for each antenna, got hardware.bs_chains={chains}."
        )
    trials = min(sampling.trials, MOST_SPECTRA)
    if isinstance(shown, int) and not -trials <= shown < trials:
        raise InputError(f"study.shown: got {shown}, expected a trial from 0 to {trials - 1}.")
    directions = receive_beams(scenario.array.bs, _OVERSAMPLING).horizontal
    rows = [
        _simulate_spectra(scenario.replace(case), sampling, directions) for case in cases.values()
    ]
    trial = shown if isinstance(shown, int) else _best_matching_trial(rows, shown)
    table = axis("case", cases, "Regime") | axis("direction", directions, "Direction cosine")
    for name, label in _PHASES.items():
        table[name] = Column(
            ("case", "direction"), [row.levels[name][trial] for row in rows], label
        )
        rates = [row.right[name].mean() for row in rows]
        table[f"{name}_right"] = Column(("case",), rates, f"{label}: share of peaks that are right")
    return table | {
        "bs_direction": Column(
            ("case",), [r.bs_direction[trial] for r in rows], "True BS direction"
        ),
        "tag_direction": Column(
            ("case",), [r.tag_direction[trial] for r in rows], "True tag direction"
        ),
        "trials": Column((), trials, "Trials behind each share"),
    }


def _best_matching_trial(rows: list[_Spectra], wanted: list[bool]) -> int:
    """Return the first trial off endfire whose peaks are right, or wrong, as `wanted` by case.

    That is asked of both sweeps and the lock. Among such trials it prefers those in which the raw
    samples peak off the tag, and the filtered ones on it, in the most cases.
    """
    cases = list(zip(rows, wanted, strict=False))
    phases = "bs_sweep", "tag_sweep", "locked"
    aligned = np.mean([row.right[x] == right for row, right in cases for x in phases], axis=0)
    filtered = np.sum([row.right["tagged"] & ~row.right["raw"] for row in rows], axis=0)
    inside = np.maximum(abs(rows[0].bs_direction), abs(rows[0].tag_direction)) <= _MOST_SINE
    trial = int(np.lexsort([-filtered, -aligned, ~inside])[0])
    if aligned[trial] < 1:
        warnings.warn(
            f"study.shown: none of {len(aligned)} trials is as asked, so the nearest is shown. "
            "Raise sampling.trials.",
            stacklevel=1,
        )
    return trial


def _simulate_spectra(scenario: Scenario, sampling: Sampling, directions: Real) -> _Spectra:
    """Simulate up to 2,048 trials sample by sample, and return each phase's angular spectrum.

    The levels are linear, at the direction cosines `directions`. A sweep's are NaN off its sector.
    """
    streams, array = Streams.of(sampling.seed), scenario.array
    trials = np.arange(min(sampling.trials, MOST_SPECTRA))
    paths, start_s = paths_of(scenario, streams.channel, len(trials)), np.zeros(len(trials))
    medium = SampledMedium(scenario, paths, "designed", streams)
    receive = receive_beams(array.bs, _OVERSAMPLING)
    held, downlink = facing(medium, tag_codebook(scenario), start_s), one_element(array.bs)

    samples, frame_s, raw, tagged = scenario.frame_samples, scenario.protocol.frame_s, [], []
    frames = Windows(trials, downlink[0 * trials], held, start_s, frame_s, samples, are_frames=True)
    for owner, y, x in medium.samples(frames):
        raw.append(receive.summed_spectrum(y.transpose(0, 2, 1)) / samples)
        filtered = medium.bank(samples).correlate(y, x, medium.signature[owner])
        tagged.append(receive.spectrum(filtered).max(axis=1))

    attempts = Attempts(medium, start_s)
    attempts.skip_discovery(held)
    air = Air(attempts)
    bs, tag = air.bs_codebook(), air.tag_codebook(max(scenario.bs_width, array.tag.narrowest))
    bs_sweep = air.energies(trials, bs)
    tag_sweep = air.energies(trials, bs[bs_sweep.argmax(axis=1)], tag)
    lock = air.listen(trials, bs[bs_sweep.argmax(axis=1)], tag[tag_sweep.argmax(axis=1)])

    levels = {
        "raw": np.concatenate(raw),
        "tagged": np.concatenate(tagged),
        "locked": receive.summed_spectrum(lock),
    }
    right = {
        name: np.abs(directions[level.argmax(axis=1)] - paths.bs.u[:, 0]) < 1 / array.bs_elements
        for name, level in levels.items()
    }
    for name, swept, panel, beams, truth in (
        ("bs_sweep", bs_sweep, array.bs, bs, paths.bs),
        ("tag_sweep", tag_sweep, array.tag, tag, paths.tag),
    ):
        cells = true_cell(panel, beams, Directions(directions))
        levels[name] = np.where(cells < 0, np.nan, swept[:, cells] / array.bs_elements)
        right[name] = swept.argmax(axis=1) == true_cell(panel, beams, truth[:, 0])
    return _Spectra(levels, right, paths.bs.u[:, 0], paths.tag.u[:, 0])


def timeline(scenario: Scenario, sampling: Sampling, *, cases: Cases) -> Table:
    """Return the replay of a typical attempt of each case, and the means.

    The attempt shown is the success nearest to the successes' median time to lock, so each case
    needs one. The means are over timely locks, in at most 8,192 trials.
    """
    count = min(sampling.trials, MOST_TIMELINES)
    draws = Sampling(trials=count, seed=sampling.seed, keep=count)
    rows = [_typical_attempt(scenario.replace(case), draws) for case in cases.values()]
    steps = max(len(row["phase"]) for row in rows)
    table = axis("case", cases, "Case")
    for name, *label in (
        ("start_s", "Start of the step", "s"),
        ("end_s", "End of the step", "s"),
        ("phase", f"Phase of the step, from 1: {' '.join(_STEP_PHASES)}"),
        ("level", "Energy over that of the noise"),
        ("beam_power", "Power of the strongest receive beam over the noise"),
        ("redrawn", "Drawn for the replay, given that the frame did not trigger"),
        ("heard", "The tag got the command"),
    ):
        padded = np.full((len(rows), steps), np.nan)
        for place, row in zip(padded, rows, strict=True):
            place[: len(row["phase"])] = row.get(name, np.nan)
        table[name] = Column(("case", "step"), padded, *label)
    for name, *label in (
        ("shown", "Number of the trial that is shown"),
        ("tag_width", "Tag width"),
        ("bs_width", "BS width"),
        ("frames", "Mean frames up to the trigger"),
        ("time_to_lock_s", "Mean time to lock", "s"),
        ("locked_snr_db", "Mean locked SNR per sample", "dB"),
        ("threshold", "Discovery threshold over the noise's energy"),
        ("beam_threshold", "Discovery threshold on the strongest receive beam"),
    ):
        table[name] = Column(("case",), [row.get(name, np.nan) for row in rows], *label)
    return table


def _typical_attempt(scenario: Scenario, sampling: Sampling) -> dict[str, Any]:
    """One case's replayed steps and its means, by column name. The trials fit in one shard."""
    tally = sum(Shards(scenario, sampling).batches(0), Tally())
    kept = tally.kept
    won = np.flatnonzero(np.isfinite(kept["time_to_lock_s"]) & (kept["wrong_beam"] == 0))
    if not won.size or not scenario.link.tag_present:
        raise InputError(
            "study.name=timeline shows an attempt that locks on the tag, but none of "
            f"{sampling.trials} did."
        )
    times_s = kept["time_to_lock_s"][won]
    shown = int(won[np.abs(times_s - np.median(times_s)).argmin()])
    steps = replay_trial(scenario, sampling, shown).steps
    means = "frames", "time_to_lock_s", "locked_snr_db"
    return {
        **steps,
        **{name: steps[name][0] for name in ("threshold", "beam_threshold") if name in steps},
        **{name: tally.estimate(name).value for name in means},
        "phase": [1 + _STEP_PHASES.index(phase) for phase in steps["phase"]],
        "level": steps["energy"],
        "shown": shown,
        "tag_width": scenario.codebook.tag_width,
        "bs_width": scenario.bs_width,
    }

"""A study obeys each setting, or the run says that it does not."""

import numpy as np
import pytest
from support import QUIET, load, scenario
from test_effects import BASE, OTHER

from bsm_core import InputError, Protocol, Sampling
from bsm_core._report.checks import check
from bsm_core._studies import Study
from bsm_core._studies.catalogue import _STUDIES
from pipeline._config.request import read_request
from pipeline._plan import Point
from pipeline._run import Progress, Serial, point_results, run_points

ARGUMENTS = {
    "patterns": {"widths": [0.5], "centre": 0.2},
    "tag_energy": {"offsets": 3},
    "spectra": {"cases": {"one": {"clutter.scr_db": -20}}, "shown": 0},
    "timeline": {"cases": {"one": {"codebook.tag_width": 0.5}}},
    "design_law": {},
    "readings": {"kappas_db": [3]},
    "tuning": {"schemes": {"ours": {"protocol": "guided"}}},
    "inventory": {"share": 0.3},
}
SLOWER = dict.fromkeys(
    ["tag_energy", "design_law", "readings", "tuning", "inventory"], "exhaustive"
)
SLOWER |= {"spectra": "slow", "timeline": "slow"}


class FirstBeam(Protocol):
    def choose_bs(self, air, trigger):
        return air.bs_codebook()[0 * trigger.trials]


def first_element(elements, width, centres):
    return np.ones((len(centres), elements))


CHANGES = OTHER | {"model": "sampled", "measure": "outage"}
CHANGES |= {"protocol.plugin": FirstBeam, "codebook.plugin": first_element}


def simulate(scenarios, sampling):
    points = [Point(each, sampling) for each in scenarios]
    return point_results(run_points(points, Serial(), None, Progress(True)))


def result(study, point, seed):
    sampling = Sampling(trials=8 if study.name == "spectra" else 256, seed=seed)
    table = study.run({}, [point], sampling, simulate)
    return [np.asarray(column.values).tobytes() for column in table.values()]


def test_every_study_is_tried():
    assert ARGUMENTS.keys() == _STUDIES.keys()


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=[getattr(pytest.mark, SLOWER[n])] if n in SLOWER else [])
        for n in ARGUMENTS
    ],
)
def test_each_setting_changes_a_study_or_is_said_not_to(name):
    study, base = Study({"name": name} | ARGUMENTS[name]), scenario(BASE)
    if name in ("design_law", "readings"):  # they give only p_e2e, which must be able to move
        base = base.replace({"protocol": "guided", "protocol.p_req": 0.85})
    if name == "spectra":
        base = base.replace({"model": "sampled"})
    plain, silent, wrongly_said, counts = result(study, base, 0), [], [], [0, 0]
    for key, value in CHANGES.items():
        try:
            check(other := base.replace({key: value}))
            differs = result(study, other, 0) != plain
        except InputError:
            continue
        start = f"{key.removesuffix('.name').replace('.plugin', '._target_')} has no effect"
        said = [x for x in study.notes([(other, Sampling())], [key], []) if x.startswith(start)]
        counts[bool(said)] += 1
        again = (result(study, other, n) != result(study, base, n) for n in range(1, 10))
        if other != base and not (said or differs or any(again)):
            silent.append(key)
        if differs and said and f"{name}, which" in said[0]:
            wrongly_said.append(key)
    assert (silent, wrongly_said) == ([], []) and min(counts) > 0


def notes_of(words):
    return read_request(words.split(), multirun=True).plan_notes()


@pytest.mark.parametrize(
    ("words", "note"),
    [
        ("spectra protocol=guided", "protocol has no effect on the study spectra, which takes"),
        (
            "spectra model=geometric",
            "model has no effect on the study spectra, which takes sampled",
        ),
        ("spectra link.snr_db=-15", "link.snr_db has no effect on the study spectra, which sets"),
        ("spectra sampling.trials=5000", "the study spectra draws only the first 2,048"),
        ("spectra sampling.rel_error=0.1", "sampling.rel_error has no effect"),
        ("patterns sampling.seed=1", "sampling.seed has no effect"),
        ("readings channel.kappa_db=0", "channel.kappa_db has no effect"),
        ("readings link.snr_db=-20,-10", "Only the sweep's first link.snr_db, -20, enters"),
        ("tuned_comparison protocol=guided", "protocol has no effect on the study tuning"),
        ("tuned_comparison protocol.rssi_gain_db=3", "in the sweep: the study tuning uses it"),
    ],
)
def test_the_run_says_so(words, note):
    assert note in " ".join(notes_of(f"experiment={words}"))


@pytest.mark.parametrize(
    "words",
    [
        "patterns",
        "tag_energy waveform.rolloff=0.5",
        "spectra",
        "timeline protocol=guided",
        "readings",
    ],
)
def test_nothing_is_said_of_what_is_obeyed(words):
    assert not notes_of(f"experiment={words}")


@pytest.mark.slow
def test_the_spectra_show_a_trial_that_is_as_their_caption_says(bsm):
    small = "array.bs_elements=16", "array.tag_elements=16", "sampling.trials=128"
    said = bsm("run", "experiment=spectra", *small, "output.dir=s", "output.pictures=false", *QUIET)
    data = load("s")
    assert "study.shown" not in said.err
    assert max(abs(data.bs_direction).max(), abs(data.tag_direction).max()) <= 0.75
    miss = abs(data.locked.idxmax("direction") - data.bs_direction)
    assert (miss < 1 / 16).values.tolist() == [True, False, True]
    for sweep, truth in ("bs_sweep", data.bs_direction), ("tag_sweep", data.tag_direction):
        at_truth = data[sweep].sel(direction=truth, method="nearest")
        assert (at_truth == data[sweep].max("direction")).values.tolist() == [True, False, True]

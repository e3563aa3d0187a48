"""A replay is the run's very trial, and its steps are what the protocol saw."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import FIXTURES, QUIET, ROOT, canyon, scenario

from bsm_core import InputError, Protocol, Sampling, bs_codebook, steering, tag_codebook
from bsm_core._settings import PROTOCOLS
from pipeline import kept_trials, plot, replay, simulate

SMALL = {"array.bs_elements": 16, "array.tag_elements": 16, "link.snr_db": -16}
SMALL |= {"protocol.mean_coherence_s": 4e-3}
SCANNING = {"hardware.bs_chains": 1, "protocol.illumination": "scheduled", "link.snr_db": -22}
SCANNING |= {"protocol.frame_s": 8e-6}
SWITCHING = {"hardware.bs_switch_s": 1e-6, "hardware.tag_switch_s": 1e-5}
REPLAY, NO_PICTURES = ("replay", "r", "--trial", "8"), "output.pictures=false"
CASES = {name: {"protocol": name} for name in PROTOCOLS} | {
    "sampled": {"model": "sampled", "protocol": "guided"},
    "site": canyon() | {"protocol.command_loss": 0.4, "protocol": "halving"},
    "panels": {"array.bs_rows": 4, "array.tag_rows": 4, "motion.speed_mps": 10},
    "chains": {"hardware.bs_chains": 4, "protocol": "guided", "codebook.oversampling": 2},
    "skipped frames": SCANNING | SWITCHING | {"protocol.hop_frames": 5},
    "ordered": SCANNING | {"protocol.illumination": "scan", "protocol.tag_hopping": "cycle"},
    "no tag": {"link.tag_present": False},
}


def assert_steps_give_the_record(point, one):
    settings, phase, length_s = point.protocol, one.phase, one.end_s - one.start_s
    assert (one.start_s.values[1:] >= one.end_s.values[:-1] - 1e-12).all()
    search = one.isel(step=(phase == "discovery") & one.energy.notnull())
    crossed = search.energy > search.get("threshold", np.inf)
    crossed |= search.get("beam_power", 0) > search.get("beam_threshold", np.inf)
    if one.outcome == 1:
        assert not crossed.any() and (phase == "discovery").all()
        is_first_look = one.sizes["step"] == (16 if settings.name == "rssi_feedback" else 1)
        assert one.end_s[-1] <= one.time_limit_s or is_first_look
        return
    looks = crossed.values.reshape(int(one.frames), -1).any(axis=1)
    assert looks[-1] and not looks[:-1].any() and not search.redrawn[-1]
    for name in "discovery", "bs_sweep", "tag_sweep", "other_dwells", "commands", "feedback":
        assert float(length_s[phase == name].sum()) == pytest.approx(one[f"time_in_{name}_s"])
    assert (length_s[phase == "commands"] > 0).sum() == one.commands
    if one.outcome != 2:
        last_wait_s = float(one.time_to_lock_s - one.end_s[-1])
        assert -1e-12 < last_wait_s < point.hardware.tag_switch_s + 1e-12
        assert one.bs_beam_u[-1] == one.locked_bs_u
        if one.heard[-1]:
            np.testing.assert_equal(one.tag_beam_u.values[-1], one.locked_tag_u.values)


@pytest.mark.filterwarnings("ignore::bsm_core._report.notes.ResultWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_replay_gives_its_record_and_its_steps_add_up_to_it(case):
    point = scenario(SMALL | CASES[case])
    sampling = Sampling(trials=12 if case == "sampled" else 60, keep=60, seed=3)
    trials = kept_trials(simulate(point, sampling))
    for trial in np.unique(trials.outcome, return_index=True)[1]:
        one, kept = replay(point, trial, sampling), trials.isel(trial=trial)
        names = [name for name in kept if name not in ("leading", "failed")]
        xr.testing.assert_equal(one[names], kept[names])
        assert (one.path_bs_u[0], one.path_tag_u[0]) == (kept.bs_u, kept.tag_u)
        assert_steps_give_the_record(point, one)


def test_a_trial_is_found_in_any_batch_and_shard():
    point = scenario({"array.bs_elements": 16}, channel="cdl_d", measure="discovery")
    sampling = Sampling(trials=8300, keep=8300)
    trials = kept_trials(simulate(point, sampling))
    for trial in 5000, 8299:
        one = replay(point, trial, sampling)
        assert (one.outcome, one.bs_u) == (trials.outcome[trial], trials.bs_u[trial])
        assert one.sizes == {"path": 261, "step": 1}


def test_the_dwells_are_what_a_plugin_saw_before_it_overwrote_them():
    seen = []

    class Scribbles(Protocol):
        def choose_bs(self, air, trigger):
            energies = air.energies(trigger.trials, beams := air.bs_codebook())
            seen.append(energies[trigger.trials == 2][0].copy())
            best = energies.argmax(axis=1)
            energies[:] = trigger.observation[:] = 0
            return beams[best]

    one = replay(scenario({"protocol.plugin": Scribbles}), 2, Sampling(trials=4))
    sweep = one.isel(step=one.phase == "bs_sweep")
    np.testing.assert_allclose(32 * sweep.energy, seen[0], rtol=1e-6)
    assert sweep.bs_beam_u[sweep.energy.argmax("step")] == one.locked_bs_u
    assert one.energy[int(one.frames) - 1] > one.threshold[0]


def test_the_paths_give_the_locked_snr():
    """By the dense formula: |Hᵀ Φ H w|² over M N."""
    point = scenario()
    one = replay(point, 1, Sampling(trials=2))
    gain = 10 ** (one.path_gain_db.values / 20) * np.exp(1j * np.deg2rad(one.path_phase_deg.values))
    channel = (steering(32, one.path_tag_u, 0.25).T * gain) @ steering(32, one.path_bs_u)
    w = bs_codebook(point).weights[int(one.bs_beam_index[-1])]
    phases = tag_codebook(point, 2 / 32).weights[int(one.tag_beam_index[-1])]
    snr = np.linalg.norm(channel.T @ (phases * (channel @ w))) ** 2 / 32**2
    assert 10 * np.log10(snr) + point.link.snr_db == pytest.approx(
        float(one.locked_snr_db), abs=0.01
    )


def test_redrawn_frames_are_noise_below_the_threshold():
    """Without a tag, one chain's energy is exponential, and here it is cut off at its 99%."""
    quiet = SMALL | SCANNING | {"link.tag_present": False, "protocol.p_fa": 0.01}
    point, energies = scenario(quiet | {"protocol.mean_coherence_s": 1.0}), []
    for trial in range(25):
        one = replay(point, trial, Sampling(trials=25))
        energies += one.energy[one.redrawn].values.tolist()
    assert len(energies) > 1000 and max(energies) < np.log(100)
    assert stats.kstest(energies, stats.truncexpon(np.log(100)).cdf).pvalue > 1e-3


@pytest.mark.parametrize("hopping", ["cycle", "random"])
def test_redrawn_frames_keep_the_order_of_the_scan_and_the_hops(hopping):
    orders = {"protocol.illumination": "scan", "protocol.tag_hopping": hopping}
    point = scenario(SMALL | SCANNING | orders | {"protocol.hop_frames": 3})
    replays = [replay(point, trial, Sampling(trials=6)) for trial in range(6)]
    assert sum(one.redrawn.sum() for one in replays) > 100
    for one in replays:
        frames = one.isel(step=one.phase == "discovery")
        assert set(np.diff(frames.bs_beam_index) % 16) <= {1}
        hops = np.diff(frames.tag_beam_index)
        assert not hops[np.arange(len(hops)) % 3 != 2].any()
        assert hopping == "random" or set(hops[2::3] % len(tag_codebook(point))) <= {1}


def test_the_command_replays_a_point_of_a_sweep_of_a_plugin(bsm):
    Path("mine.py").write_text((ROOT / "docs/examples/my_protocol.py").read_text())
    sweep = "-m", "link.snr_db=-20,-15", "channel.kappa_db=0,5", "protocol._target_=mine.SecondLook"
    bsm("run", *sweep, "sampling.trials=50", "sampling.keep=9", "output.dir=r", *QUIET, NO_PICTURES)
    Path("mine.py").unlink()
    assert "as in -s kappa_db=0" in bsm(*REPLAY, "-s", "snr_db=-15", status=2).err
    point = "-s", "link.snr_db=-15dB", "-s", "kappa_db=0"
    assert "expected 0 to 49" in bsm("replay", "r", "--trial", "50", *point, status=2).err
    said = bsm(*REPLAY, *point)
    assert "Trial 8:" in said.out and "tag_sweep" in said.out and not said.err
    (picture,), (file,) = Path("r").glob("replay_8*.png"), Path("r").glob("replay_8*.nc")
    one, kept = xr.load_dataset(file), kept_trials("r").sel(snr_db=-15, kappa_db=0, trial=8)
    assert one.time_to_lock_s == kept.time_to_lock_s and picture.stat().st_size > 10_000
    xr.testing.assert_equal(one, replay("r", 8, select={"snr_db": -15, "channel.kappa_db": 0}))
    bsm(*REPLAY, *point, "-o", "steps.csv")
    np.testing.assert_allclose(pd.read_csv("steps.csv").end_s, one.end_s)

    config = Path("r/config.yaml")
    config.write_text(config.read_text().replace("seed: 0", "seed: 1"))
    assert "not the trial that the run kept" in bsm(*REPLAY, *point, "-o", "steps.csv").err


def test_a_run_of_an_earlier_release_warns_that_its_trials_were_others():
    with pytest.warns(UserWarning, match="its numbers may differ"):
        replay(FIXTURES / "format_2_release_3" / "design", 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((scenario(model="statistical"), 0), "no paths or dwells"),
        ((scenario(), -1), "expected 0 to 99,999"),
        ((scenario(), 1.5), "expected a whole number"),
        (("nowhere", 0), "found no config.yaml"),
        ((xr.Dataset(), 0), "Scenario"),
    ],
)
def test_what_cannot_be_replayed_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        replay(*arguments)


@pytest.mark.parametrize(
    "changes",
    [CASES["panels"], CASES["no tag"], {"measure": "ceiling", "link.required_snr_db": 0}],
)
def test_the_picture_has_the_truth_at_each_end(changes):
    one = replay(scenario(SMALL | changes), 0, Sampling(trials=1))
    lines = [line for axes in plot(one).axes for line in axes.lines]
    drawn = {line.get_ydata()[0] for line in lines if line.get_gid() == "reference path"}
    assert drawn == {float(one[x]) for x in ("bs_u", "bs_v", "tag_u", "tag_v") if x in one}

"""The waits for changes of codeword, and the orders in which discovery takes the codewords."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import assert_rate, run, scenario

from bsm_core import Lock, Protocol
from bsm_core._air import PHASES, Air, Attempts, Commanded, Measured, Streams
from bsm_core._air.first_crossing import Scan, draw_first_crossings
from bsm_core._air.schedule import Order
from bsm_core._protocols import find_lock, protocol_of
from bsm_core._receiver import FrameTest
from bsm_core._report.notes import notes
from bsm_core._settings.needs import PROTOCOLS
from bsm_core._trials import make_medium

FRAME, DWELL, FEEDBACK, COMMAND = 128e-6, 32e-6, 250e-6, 32e-6
SMALL = {"array.bs_elements": 8, "array.tag_elements": 16, "protocol.p_fa": 2e-3}
ORDERED = {"protocol.illumination": "scan", "protocol.tag_hopping": "cycle"}


def switching(b, g):
    return {"hardware.bs_switch_s": b, "hardware.tag_switch_s": g}


def played(changes, trials=16):
    """The schedule with its log, the trials that triggered, and the times of their locks."""
    s = scenario(SMALL | changes)
    protocol = protocol_of(s)
    attempts = Attempts(make_medium(s, protocol, Streams.of(0), trials), np.full(trials, 0.05))
    attempts.schedule.log, air = [], Air(attempts)
    trigger = protocol.discover(air)
    lock_s = attempts.schedule.lock(trigger.trials, *find_lock(protocol, air, trigger))
    assert trigger.trials.size
    return attempts.schedule, trigger.trials, lock_s


def frames_of(schedule, trial):
    """The start, BS codeword and tag codeword of each frame that was drawn for one trial."""
    blocks = [
        (x.windows.starts_s[row], x.windows.bs.index[row], x.windows.tag.index[row])
        for x in schedule.log
        if isinstance(x, Measured) and x.phase == "discovery"
        for row in np.flatnonzero(x.windows.trials == trial)
    ]
    return [np.concatenate(part) for part in zip(*blocks, strict=True)]


@pytest.mark.parametrize(("b", "g"), [(1e-5, 0), (0, 1e-4), (1e-5, 1e-4), (1e-4, 1e-5)])
def test_the_time_to_align_has_its_closed_form(b, g):
    sweep_s = 8 * (b + DWELL) + FEEDBACK
    blind_s = sweep_s + 2 * max(b, g) - g + 16 * (g + DWELL)
    for name, expected in (
        ("blind", blind_s),
        ("van_atta", sweep_s + b),
        ("no_beamforming", sweep_s + b),
    ):
        schedule, found, lock_s = played(switching(b, g) | {"protocol": name})
        assert lock_s - schedule.search_s[found] == pytest.approx(expected)


def test_a_poll_waits_between_all_its_dwells():
    changes = {"protocol": "rssi_feedback", "protocol.rssi_gain_db": -10}
    schedule, found, _ = played(changes | switching(1e-5, 1e-3))
    sweeps = schedule.frames[found]
    assert sweeps.max() > 1
    assert schedule.search_s[found] == pytest.approx(sweeps * 8 * (DWELL + 1e-5) - 1e-5 + FEEDBACK)


@settings(max_examples=20, deadline=None)
@given(
    illumination=st.sampled_from(["sector", "scheduled", "scan"]),
    hopping=st.sampled_from(["random", "cycle", "fixed"]),
    hop_frames=st.integers(1, 9),
    b=st.sampled_from([0, 1e-5, 2e-4]),
    g=st.sampled_from([0, 1e-4]),
)
def test_frames_follow_their_order_and_their_waits(illumination, hopping, hop_frames, b, g):
    changes = {"protocol.illumination": illumination, "protocol.tag_hopping": hopping}
    changes |= {"protocol.hop_frames": hop_frames, "link.tag_present": False, "protocol.p_fa": 0.02}
    schedule, found, _ = played(changes | switching(b, g))
    trial = found[schedule.frames[found].argmax()]
    starts_s, beams, words = frames_of(schedule, trial)
    hops = (np.arange(1, len(beams)) % hop_frames == 0) & (hopping != "fixed")
    assert len(beams) > 30 and starts_s[0] == pytest.approx(0)
    assert np.diff(starts_s) - FRAME == pytest.approx(
        np.maximum(b * (illumination != "sector"), g * hops)
    )
    assert schedule.search_s[trial] == pytest.approx(starts_s[schedule.frames[trial] - 1] + FRAME)
    assert (np.diff(beams) % 8 == 1).all() == (illumination == "scan")
    assert not np.diff(words)[~hops].any()
    if hopping == "cycle":
        assert (np.diff(words)[hops] % 4 == 1).all()


def test_an_ordered_scan_starts_from_random_codewords():
    schedule, _, _ = played(ORDERED, 2048)
    first = schedule.log[0].windows
    counts = np.bincount(first.bs.index[:, 0] * 4 + first.tag.index[:, 0], minlength=32)
    assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("name", PROTOCOLS)
def test_nothing_overlaps_and_the_phases_add_up(name):
    changes = {"protocol": name, "link.snr_db": 0, "clutter.scr_db": 10, "codebook.oversampling": 2}
    schedule, found, lock_s = played(
        changes | switching(3e-6, 2e-5) | {"protocol.command_loss": 0.2}
    )
    phases = schedule.phases_s(found)
    assert tuple(phases) == PHASES and sum(phases.values()) == pytest.approx(lock_s)
    for trial, end_s, switching_s in zip(found, lock_s, phases["switching"], strict=True):
        now_s, idle_s = schedule.search_s[trial], schedule.looks.waited_s(schedule.frames[trial])
        for x in schedule.log:
            if isinstance(x, Commanded):
                steps = zip(
                    x.start_s[x.trials == trial], x.length_s[x.trials == trial], strict=True
                )
            else:
                own = (x.windows.trials == trial) & (x.phase != "discovery")
                steps = ((s, x.windows.length_s) for s in x.windows.starts_s[own].ravel())
            for start_s, length_s in steps:
                assert round(1e6 * (start_s - now_s), 6) in (
                    (0,) if isinstance(x, Commanded) else (3, 20)
                )
                now_s, idle_s = start_s + length_s, idle_s + start_s - now_s
        assert idle_s + end_s - now_s - FEEDBACK == pytest.approx(switching_s)


class Repeats(Protocol):
    """Dwells on a list that names one tag codeword twice, and then twice more on that one."""

    def align(self, air, trigger):
        zeros = np.zeros(len(trigger.trials), int)
        bs, tag = air.bs_codebook()[zeros], air.narrow_tag_codebook()
        air.energies(trigger.trials, bs, tag[np.zeros((len(zeros), 2), int)])
        for _ in range(2):
            air.energies(trigger.trials, bs, tag[zeros])
        return Lock(bs, tag[zeros])


def test_a_plugin_pays_for_a_tag_that_may_change_but_not_for_one_left_alone():
    b, g = 1e-5, 1e-3
    schedule, found, lock_s = played(switching(b, g) | {"protocol.plugin": Repeats})
    expected = 4 * DWELL + COMMAND + FEEDBACK + 4 * g + b
    assert lock_s - schedule.search_s[found] == pytest.approx(expected)


@pytest.mark.parametrize("scans", [False, True])
@pytest.mark.parametrize("cycles", [False, True])
def test_the_first_crossing_in_order_has_the_exact_distribution(scans, cycles):
    amplitudes, level, count = np.array([[0, 2.5], [1.0, 0], [2.0, 1.5]]), 9.0, 20_000
    clean = np.tile(amplitudes.T.astype(np.complex64).reshape(6, 1), (count, 1, 1))
    words = np.ones((2, count), np.int64)
    scan = Scan(Order(words[0], 3, 1, scans), Order(words[1], 2, 4, cycles), done=6)
    most, rng = np.full(count, 14), np.random.default_rng(0)
    found, choice = draw_first_crossings(clean, FrameTest(level), most, rng, scan)

    chances = stats.ncx2.sf(2 * level, 2, 2 * amplitudes**2)
    waiting, by_choice = np.outer([0, 1, 0], [0, 1]), np.zeros((3, 2))
    for frame in range(14):
        waiting = np.roll(waiting, 1, 0) if scans else waiting.mean(0) + np.zeros((3, 1))
        if (6 + frame) % 4 == 0:
            waiting = waiting[:, ::-1] if cycles else waiting.mean(1)[:, None] + np.zeros(2)
        assert_rate((found.window == frame).sum() / count, (waiting * chances).sum(), count)
        by_choice, waiting = by_choice + waiting * chances, waiting * (1 - chances)
    assert found.window.max() == 13
    for n, share in enumerate(by_choice.T.flat):
        assert_rate((choice == n).sum() / count, share, count)


def test_a_tag_turns_on_through_the_waits():
    turning = SMALL | {
        "motion.turn_deg_s": 3000,
        "link.required_snr_db": 0,
        "codebook.tag_width": 2,
    }
    turning |= {"protocol.mean_coherence_s": None, "protocol.deadline_s": 1}
    quick, slow = (run(turning | switching(0, g), 1024) for g in (0, 1e-3))
    assert slow["p_trigger"].value == quick["p_trigger"].value
    assert slow["p_link"].high < quick["p_link"].low / 2


def test_notes_on_waits_and_on_a_scan_that_misses_pairs():
    def said(changes):
        return " ".join(notes(scenario(changes), changes))

    short = {"protocol.frame_s": 8e-6}
    assert "Both ends are taken to change beams at once" in said(short)
    assert "The tag is taken" in said(short | switching(1e-6, 0))
    assert "at once" not in said(short | switching(1e-6, 1e-5))
    assert "at once" not in said(short | switching(1e-6, 0) | {"protocol": "van_atta"})
    assert "only 25% of the pairs" in said(ORDERED)
    assert "pairs" not in said(ORDERED | {"protocol.hop_frames": 32})
    assert "hop_frames has no effect" in said({"protocol.hop_frames": 4, "codebook.tag_width": 2})

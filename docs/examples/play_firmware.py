"""Play `blind` from a firmware.json alone: python play_firmware.py FILE [the world's settings]."""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from bsm_core import Beams, Lock, Protocol, detect_tag, estimate, tag_sequence
from pipeline import load_scenario

SWEPT = {"bs": "bs_codebook", "tag": "tag_narrow_codebook"}


def phasors(entry, states):
    degrees = np.multiply(entry["codes"], 360 / states) if "codes" in entry else entry["phases_deg"]
    return np.exp(1j * np.deg2rad(degrees)) * (entry.get("amplitudes") or 1)


def codebook(file, end, *names):
    tables = [file["tables"][name] for name in names]
    words = np.vstack([phasors(x, 2 ** (file[end]["phase_bits"] or 0)) for x in tables])
    u, v = (np.hstack([x[axis] for x in tables]) for axis in "uv")
    return Beams(words / (words.shape[1] ** 0.5 if end == "bs" else 1), u, 2, verticals=v)


def refine(file, air, trials, lock):
    """Try the fine codewords across the tag's locked cell, and then across the BS's."""
    held, moves = {"tag": lock.tag.index, "bs": lock.bs.index}, {"tag": False, "bs": False}
    books, fine, axes = {}, {}, []
    for end, index in held.items():
        names = SWEPT[end], f"{end}_fine_codebook"
        (rows, columns), (tall, wide) = (file["tables"][name]["grid"] for name in names)
        up, across, books[end] = tall // rows, wide // columns, codebook(file, end, *names)
        row, column = index // columns * up + up // 2, index % columns * across + across // 2
        fine[end] = rows * columns + row * wide + column
        for count, stride in (x for x in ((across, 1), (up, wide)) if x[0] > 1):
            axes.append((end, stride * np.roll(np.arange(count) - count // 2, (count - 1) // 2)))
    bs, tag = ([fine[x] + step for end, steps in axes if end == x for step in steps] for x in SWEPT)
    lists = [([held["bs"]] * len(tag) + bs, tag + [held["tag"]] * len(bs))]
    lag_s = file["waits"]["tag_switch_s"] - file["waits"]["bs_switch_s"]
    if max(lag_s * len(bs), -lag_s * (len(tag) - 2)) > file["waits"]["command_s"]:
        lists = (held["bs"], tag[:-1]), ([held["bs"], *bs], tag[-1])  # the last is the middle
    picks = ((books["bs"][np.transpose(b)], books["tag"][np.transpose(t)]) for b, t in lists)
    levels = np.sqrt(np.hstack([air.energies(trials, *ends) for ends in picks]))
    for end, steps in axes:
        along, levels = np.split(levels, [len(steps)], axis=1)
        fine[end] += steps[along.argmax(axis=1)]
        moves[end] |= np.ptp(along, axis=1) > 2  # in units of the noise's amplitude
    return Lock(*(books[x][np.where(moves[x] & moves["tag"], fine[x], held[x])] for x in SWEPT))


def play(file, world, sampling=None):
    class Firmware(Protocol):
        def discover(self, air):
            sent = np.sign(codebook(file, "bs", scan["table"]).weights)
            if not np.allclose(sent, np.sign(air.downlink_codebook().weights)):
                raise ValueError("The air scans only on its own codewords, and these differ.")
            return air.discover(codebook(file, "tag", hops["table"]))

        def align(self, air, trigger):
            bs, tag = (codebook(file, *swept) for swept in SWEPT.items())
            bs = bs[air.energies(trigger.trials, bs).argmax(axis=1)]
            lock = Lock(bs, tag[air.energies(trigger.trials, bs, tag).argmax(axis=1)])
            is_fine = "bs_fine_codebook" in file["tables"]
            return refine(file, air, trigger.trials, lock) if is_fine else lock

    assert file["protocol"] == "blind", "This plays only blind."
    rate, waits, search = file["sample_rate_hz"], file["waits"], file["discovery"]
    scan, hops, states = search["scan"], search["hops"], file["tag"]["states"]
    chips, beams = phasors(file["tags"][0]["waveform"], states), file["tables"][scan["table"]]
    lit = "sector" if beams["amplitudes"] else "scan" if scan["order"] == "cycle" else "scheduled"
    told = {f"protocol.{x}_s": file[f"{x}_samples"] / rate for x in ("frame", "dwell")}
    told |= {f"{'hardware' if 'switch' in x else 'protocol'}.{x}": s for x, s in waits.items()}
    told |= {"protocol.tag_hopping": hops["order"], "protocol.hop_frames": hops["frames"]}
    told |= {"protocol.illumination": lit, "protocol.sample_rate_hz": rate}
    told |= {"codebook.discovery_width": None if lit == "sector" else beams["width"]}
    told |= {"waveform.period": len(chips), "waveform.guard_bins": file["receiver"]["guard_bins"]}
    told |= {"protocol.doppler_search_mps": file["receiver"]["doppler_search_mps"]}
    told |= {"link.tx_power_dbm": file["tx_power_dbm"], "hardware.tag_states": states}
    told |= {"tags.count": len(file["tags"]), "protocol.deadline_s": file["deadline_s"]}
    scenario = world.replace(told | {"protocol.plugin": Firmware})
    if abs(np.vdot(chips, tag_sequence(scenario.waveform))) < 0.6 * len(chips):
        raise ValueError("The tag does not send the tone that the reader listens for.")

    def excess(exponent):  # the air takes its threshold as a chance of false alarms
        frame = np.ones((len(file["bs"]["chains"]), file["frame_samples"]))
        tried = scenario.replace({"protocol.p_fa": 10**exponent})
        threshold = detect_tag(frame, frame[0], noise_power=1, scenario=tried).threshold
        return threshold - search["energy_threshold"]

    return estimate(scenario.replace({"protocol.p_fa": 10 ** brentq(excess, -30, -0.01)}), sampling)


if __name__ == "__main__":
    print(play(json.loads(Path(sys.argv[1]).read_text()), load_scenario(*sys.argv[2:]))["p_link"])

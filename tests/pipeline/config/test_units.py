"""Values as a data sheet gives them, wherever a value can be given."""

import math
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import QUIET, load, scenario

from bsm_core import DesignSettings, InputError, Sampling
from bsm_core._settings import Spec
from pipeline import load_scenario, simulate
from pipeline._config import KEYS, read_request

DATA_SHEET = {
    "array.carrier_hz": ("24GHz", 24e9),
    "array.tag_spacing": ("0.5λ", 0.5),
    "protocol.sample_rate_hz": ("8.1 MHz", 8.1e6),
    "protocol.deadline_s": ("20ms", 0.02),
    "protocol.dwell_s": ("17 µs", 17e-6),
    "protocol.frame_s": ("1.3e2us", 130e-6),
    "protocol.p_req": ("95%", 0.95),
    "link.tx_power_dbm": ("1W", 30),
    "link.distance_m": ("0.012km", 12),
    "link.bs_gain_dbi": ("5 dBi", 5),
    "link.noise_figure_db": ("8dB", 8),
    "hardware.tag_sensitivity_dbm": ("−45dBm", -45),
    "hardware.bs_phase_error_deg": ("12deg", 12),
    "hardware.tag_phase_error_deg": ("20°", 20),
    "motion.speed_mps": ("18km/h", 5),
    "motion.turn_deg_s": ("2 rpm", 12),
    "codebook.tag_width": ("60deg", 1),
}


def labels(*words):
    return read_request(words, multirun=True).plan.axes[0].labels


def test_a_data_sheet_gives_the_very_same_scenario_as_plain_numbers(folder):
    typed = {key: text for key, (text, _) in DATA_SHEET.items()}
    meant = scenario({key: number for key, (_, number) in DATA_SHEET.items()})
    Path("radio.yaml").write_text("\n".join(f"{k}: {text}" for k, text in typed.items()), "utf-8")
    assert scenario(typed) == meant
    assert load_scenario("radio.yaml") == meant
    assert load_scenario(*(f"{key}={text}" for key, text in typed.items())) == meant
    assert Sampling(rel_error="5%").rel_error == DesignSettings(p_trig="5 %").p_trig == 0.05
    search = {"protocol.dwell_s": ["16us", 32e-6]}
    assert DesignSettings(search=search).search == {"protocol.dwell_s": [16e-6, 32e-6]}
    assert read_request(["cluster.wait_s=2min"]).cluster.wait_s == 120


@pytest.mark.parametrize(
    ("unit", "text", "meant"),
    [
        ("dBm", "100mW", 20),
        ("dBm", "2 W", 33.0103),
        ("dBm", "10uW", -20),
        ("dBm", "-3dBW", 27),
        ("dBm", "30dbm", 30),
        ("dBsm", "-10dBsm", -10),
        ("dBsm", "10 m²", 10),
        ("dBsm", "100cm^2", -20),
        ("dBi", "0dBd", 2.15),
        ("dBc/Hz", "-95 dBc/Hz", -95),
        ("dB/decade", "20 dB/dec", 20),
        ("Hz", "8mhz", 8e6),
        ("Hz", "125 KHZ", 125e3),
        ("Hz", "8MS/s", 8e6),
        ("Hz", "40ksps", 40e3),
        ("Hz", "2.5 GSa/s", 2.5e9),
        ("Hz", "２４\u202fＧＨｚ", 24e9),
        ("s", "3ns", 3e-9),
        ("s", "500ps", 500e-12),
        ("m", "10ft", 3.048),
        ("m/s", "60mph", 26.8224),
        ("degree", "1rad", 57.29578),
        ("ppm", "20ppm", 20),
        ("ppm", "0.1%", 1000),
        ("furlong", "3 furlong", 3),
    ],
)
def test_the_unit_comes_from_the_declaration(unit, text, meant):
    assert Spec(None, "A new key", float, unit).clean("new", text) == pytest.approx(meant, rel=1e-6)


@pytest.mark.parametrize(
    "number", ["10^3", "10^1", "10³", "10⁻¹", "1½", "2x10^1", "10^", "1₀", "①"]
)
@pytest.mark.parametrize(("key", "unit"), [("link.tx_power_dbm", "mW"), ("link.distance_m", "m")])
def test_cleaning_a_unit_never_touches_the_number(folder, number, key, unit):
    Path("radio.yaml").write_text(f"{key}: {number}{unit}", "utf-8")
    for word in f"{key}={number}{unit}", "radio.yaml", f"{key}=1{unit},{number}{unit}":
        with pytest.raises(InputError, match=f"{key}: got '?{re.escape(number)}"):
            read_request([word], multirun=True)


def test_sample_rates_and_picoseconds_are_read_from_overrides_and_files(folder):
    Path("radio.yaml").write_text("protocol: {sample_rate_hz: 16MS/s, feedback_s: 500ps}")
    typed = load_scenario("protocol.sample_rate_hz=16MS/s", "protocol.feedback_s=500ps")
    assert (typed.protocol.sample_rate_hz, typed.protocol.feedback_s) == (16e6, 500e-12)
    assert load_scenario("radio.yaml") == typed


def test_every_key_takes_its_own_unit():
    for key, spec in KEYS.items():
        if spec.unit != "1":
            assert spec.clean(key, f"{spec.high:g} {spec.unit}") == spec.high


@given(st.integers(1, 10**6), st.integers(0, 3))
def test_a_prefix_gives_the_same_bits_as_an_exponent(digits, places):
    number, spec = f"{digits}e-{places}", Spec(None, "", float, "s")
    assert spec.clean("t", f"{number}us") == float(f"{digits}e-{places + 6}")


@given(st.text("0123456789.e-+ WmMHz%°", max_size=8), st.sampled_from(list(DATA_SHEET)))
def test_any_text_gives_a_finite_number_or_a_message(text, key):
    try:
        assert math.isfinite(KEYS[key].clean(key, text))
    except InputError as error:
        assert str(error).startswith(f"{key}: got ")


@pytest.mark.parametrize(
    ("entry", "meant"),
    [
        ("array.carrier_hz=24GHz,28GHz,60e9", [24e9, 28e9, 60e9]),
        ("protocol.feedback_s=0,250us", [0, 250e-6]),
        ("protocol.feedback_s=range(0,0.3ms,0.1ms)", [0, 1e-4, 2e-4]),
        ("protocol.dwell_s=choice(16µs,32us)", [16e-6, 32e-6]),
        ("link.snr_db=-10,0,10dB", [-10, 0, 10]),
        ("link.tx_power_dbm=range(10dBm,40dBm,10dB)", [10, 20, 30]),
        ("link.tx_power_dbm=range(1W,11W,9W)", [30, 40]),
        ("motion.speed_mps=range(18 km/h, 40 km/h, 18 km/h)", [5, 10]),
    ],
)
def test_sweeps(folder, entry, meant):
    key, _, text = entry.partition("=")
    budget = ["link.distance_m=20"] * ("power" in key)
    listed = text if "(" in text else f"[{text}]"
    Path("mine.yaml").write_text(f"sweep:\n  {key}: {listed}", "utf-8")
    assert labels(entry, *budget) == labels("mine.yaml", *budget) == meant


def test_results_hold_plain_numbers(bsm):
    words = "model=theory", "protocol.feedback_s=1ms,2ms", "protocol.p_req=95%", "output.dir=r"
    bsm("run", "-m", *words, *QUIET)
    assert load("r").feedback_s.values.tolist() == [0.001, 0.002]
    assert "p_req: 0.95\n" in Path("r/config.yaml").read_text()
    row = bsm("table", "r", "-s", "feedback_s=2ms", "-f", "csv").out
    assert row == bsm("table", "r", "-s", "feedback_s=0.002", "-f", "csv").out
    result = simulate(scenario(model="theory"), sweep={"protocol.feedback_s": ["1ms", "2ms"]})
    assert result.p_e2e.equals(load("r").p_e2e)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        (
            "array.carrier_hz=24ms",
            "got 24 ms, expected a plain number, or one in Hz, kHz, MHz, GHz",
        ),
        ("array.carrier_hz=24G", "one in Hz, kHz"),
        ("protocol.sample_rate_hz=8mHz", "one in Hz, kHz"),
        ("link.tx_power_dbm=1MW", "one in dBm, dBW, kW, W, mW"),
        ("link.tx_power_dbm=30dB", "one in dBm"),
        ("link.tx_power_dbm=0W", "got 0W, which is -inf dBm, expected a number in [-150, 150]"),
        ("link.snr_db=10dBm", "one in dB."),
        ("array.sector=50%", "one in deg, rad"),
        ("protocol.p_req=120%", "got 120%, which is 1.2, expected a number in (0, 1)"),
        ("protocol.p_req=95", "For per cent, write 95%"),
        ("array.bs_elements=32dB", "expected a whole number"),
        ("protocol.dwell_s=16,32us", "expected the unit on each value"),
        ("array.carrier_hz=2,4GHz", "The decimal mark is a point"),
        ("array.carrier_hz='2,4 GHz'", "The decimal mark is a point"),
        ("protocol.dwell_s=range(500us,2ms,500us)", "the same unit on each"),
        ("protocol.dwell_s=range(1e-5,0.1ms,0.01ms)", "the same unit on each"),
    ],
)
def test_a_wrong_unit_names_the_right_ones(folder, word, message):
    with pytest.raises(InputError) as caught:
        read_request([word], multirun=True)
    assert str(caught.value).startswith(word.partition("=")[0]) and message in str(caught.value)

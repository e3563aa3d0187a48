"""Pattern files as people save them give the clean file's pattern, or a message with the cause."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bsm_core import InputError
from pipeline import read_pattern

AZIMUTHS, ELEVATIONS = range(-150, 181, 30), range(-90, 91, 30)


def loss_db(azimuth, elevation):
    """TR 38.901's element, turned 30° to the right and tilted 30° down."""
    return np.minimum(12 * (np.square(azimuth - 30) + np.square(elevation + 30)) / 60**2, 30)


def table(points=None, header="azimuth_deg,elevation_deg,gain_dbi", gain=lambda loss: 8 - loss):
    points = points or [(az, el) for el in ELEVATIONS for az in AZIMUTHS]
    rows = (f"{az},{el},{gain(loss_db(180 - (180 - az) % 360, el)):.2f}\n" for az, el in points)
    return f"{header}\n{''.join(rows)}"


def circle(name, loss):
    rows = (f"{angle} {loss(180 - (180 - angle) % 360):.2f}\n" for angle in range(0, 360, 30))
    return f"{name} 12\n{''.join(rows)}"


TABLE = table()
KEYWORDS = "NAME Patch\nFREQUENCY 28000\nGAIN 8 dBi\nTILT ELECTRICAL\nCOMMENT gain 3, twice\n"
HORIZONTAL = circle("HORIZONTAL", lambda right: loss_db(right, -30))
VERTICAL = circle("VERTICAL", lambda down: loss_db(30, -down))
MSI = KEYWORDS + HORIZONTAL + VERTICAL


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        file = tmp_path / "patch (é).txt"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_pattern(file, **options)

    return read


@pytest.mark.parametrize("content", [TABLE, MSI], ids=["table", "msi"])
def test_azimuth_is_to_the_right_and_elevation_upward(read, content):
    pattern, (az, el) = read(content), np.meshgrid([-30, 0, 30, 60], [-60, -30, 0, 30])
    expected = 10 ** ((loss_db(0, 0) - loss_db(az, el)) / 20)
    np.testing.assert_allclose(pattern.amplitude(az, el), expected, atol=1e-8)
    assert pattern.peak_dbi == 8
    pattern.check_covers("key", 2, 2)


SPELLINGS = {
    "european": TABLE.replace(",", ";").replace(".", ",").replace("-", "−"),
    "utf-16": TABLE.replace(",", "\t").encode("utf-16"),
    "labels": table(header="Az (°),Elevation [deg],Realized Gain (dBi)").encode("cp1252"),
    "title and units": "Patch, 28 GHz\nVertical\n\n" + TABLE.replace("\n", "\ndeg,deg,dBi\n", 1),
    "0 to 360": table([(az, el) for az in range(0, 361, 30) for el in ELEVATIONS[::-1]]),
    "dBd": table(header="az_deg,el_deg,gain_dbd", gain=lambda loss: 5.85 - loss),
    "units in cells": TABLE.replace(".00\n", ".00 dBi\n"),
}
MSI_SPELLINGS = {
    "windows": MSI.replace(" ", "\t").replace("\n", " \r\n\r\n").encode("utf-8-sig"),
    "lower case": MSI.lower(),
    "decimal commas": MSI.replace(".", ","),
    "spreadsheet": MSI.replace(" ", ";").replace("\n", ";;\n"),
    "commas": MSI.replace(" ", ","),
    "vertical first": KEYWORDS + VERTICAL + HORIZONTAL,
    "no counts": MSI.replace("AL 12", "AL"),
    "closed circle": MSI.replace("HORIZONTAL 12", "HORIZONTAL 13\n360 3.00"),
    "dBd": MSI.replace("8 dBi", "5.85 dBd"),
    "no unit means dBd": MSI.replace("8 dBi", "5,85"),
    "unit first": MSI.replace("8 dBi", "(dBi) 8"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("clean", "content"),
    [pytest.param(TABLE, text, id=name) for name, text in SPELLINGS.items()]
    + [pytest.param(MSI, text, id=f"msi {name}") for name, text in MSI_SPELLINGS.items()],
)
def test_spellings_give_the_clean_pattern(read, clean, content):
    pattern = read(content)
    assert pattern == read(clean) and pattern.peak_dbi == pytest.approx(8)


@pytest.mark.parametrize(("typed", "dbi"), [("–3 dBi", -3), (".5dBi", 0.5), ("[dBi]: 1e1", 10)])
def test_cleaning_the_gains_unit_leaves_its_number(read, typed, dbi):
    assert read(MSI.replace("8 dBi", typed)).peak_dbi == dbi


def test_relative_gains_have_no_peak(read):
    relative = read(table(header="az_deg,el_deg,gain_db", gain=lambda loss: -loss))
    assert relative == read(TABLE) and relative.peak_dbi is None
    assert read(HORIZONTAL + VERTICAL).peak_dbi is None


def test_two_cuts_add_in_decibels(read):
    cuts = read(table([(az, 0) for az in AZIMUTHS] + [(0, el) for el in ELEVATIONS]))
    assert cuts.broadside_dbi == pytest.approx(8 - loss_db(0, 0))
    az, el = np.meshgrid(AZIMUTHS, [-90, -60, 0, 30, 60])  # at -30° the cuts' floor is not the same
    np.testing.assert_allclose(cuts.amplitude(az, el), read(TABLE).amplitude(az, el), atol=1e-8)


def test_one_cut_with_nulls_serves_a_line_only(read):
    cut = read("az_deg,gain_db\n-90,-Inf\n0,0\n90,-∞\n")
    assert cut.amplitude([45, 90], 20) == pytest.approx([0.5, 0])
    cut.check_covers("key", 2, 0)
    with pytest.raises(InputError, match="elevations from 0° to 0°"):
        cut.check_covers("key", 2, 1)


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (table(gain=lambda loss: 10 ** ((8 - loss) / 10)), "If they are linear"),
        ("az_deg,theta_deg,gain_db\n-90,90,-9\n0,90,0\n", "Did you mean elevation_deg"),
        (KEYWORDS + HORIZONTAL, "no VERTICAL section"),
    ],
    ids=["linear", "theta", "one cut"],
)
def test_doubts(read, content, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read(content)


FAULTS = [
    ("", "empty file"),
    (table(header="az_deg,el_deg,gain"), "'gain', expected gain_dbi or gain_dbd or gain_db"),
    (table(header="az_deg,el_deg,Gain (V/m)"), "never guessed"),
    (table(header="az_deg,el_deg,gain_np"), "no column gain_dbi.*'gain_np'"),
    (table(header="az_rad,el_deg,gain_db"), "'az_rad', expected azimuth_deg"),
    (table(header="az_deg,elevation,gain_db"), "'elevation', expected elevation_deg"),
    (table([(0, 90), (0, 120)]), "line 3, column elevation_deg: .* zenith"),
    (table([(-1.57, 0), (0, 0), (1.57, 0)]), "azimuth_deg: .* radians"),
    (table(gain=lambda loss: loss, points=[(a, -30) for a in (0, 90, 120)]), "losses"),
    (TABLE.replace("\n60,30,-7.00", ""), "no gain for azimuth 60° at elevation 30°"),
    (TABLE + "30,-30,7\n", "line 86: got another gain than line 32 .* one frequency"),
    (TABLE + TABLE, "second header"),
    (TABLE.replace("8.00", "inf"), "line 32, column gain_dbi: got 'inf'"),
    ("az_deg,gain_db\n0,-40\n90,0\n", "broadside 40 dB below"),
    (table([(i / 20, i / 20) for i in range(1500)]), "a grid of at most 2,000,000"),
    (MSI.replace("8 dBi", "8 dB"), "line 3: got 'GAIN 8 dB', expected .* dBi or dBd"),
    (MSI.replace("8 dBi", "6.3 linear"), "line 3"),
    (MSI.rsplit("\n", 3)[0], "line 19: got 10 rows under VERTICAL, expected 12"),
    (MSI + HORIZONTAL, "line 32: got a second HORIZONTAL"),
    (KEYWORDS + VERTICAL, "no HORIZONTAL"),
    (MSI.replace(" 30.00", " -30.00"), "line 12: got -30, expected a loss"),
    (MSI.replace("\n60 3.00", "\n60", 1), "line 9: got '60', expected an angle and a loss"),
    (MSI.replace("\n60 3.00", "\n60 x", 1), "line 9, column loss_db: got 'x'"),
    (MSI.replace("\n60 3.00", "\n30 3.00", 1), "the angle 30 more than once"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=range(len(FAULTS)))
def test_faults_name_their_cause(read, content, message):
    with pytest.raises(InputError, match=r"patch \(é\).txt.*" + message):
        read(content)


@pytest.mark.parametrize("examples", [40, pytest.param(150, marks=pytest.mark.exhaustive)])
def test_damage_gives_a_pattern_or_a_message(read, examples):
    @settings(max_examples=examples)
    @given(
        st.sampled_from([TABLE, MSI]),
        st.lists(
            st.tuples(
                st.integers(0, 300), st.integers(0, 200), st.text('",;.\n -e#90', max_size=4)
            ),
            max_size=3,
        ),
    )
    def check(text, edits):
        for start, length, insert in edits:
            text = text[:start] + insert + text[start + length :]
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", UserWarning)
            try:
                assert read(text).amplitude(0, 0) == pytest.approx(1)
            except InputError as error:
                assert "\n" not in str(error)

    check()

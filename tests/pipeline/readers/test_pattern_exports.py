"""Solvers' and chambers' exports: one made-up antenna gives one pattern in every layout."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import FIXTURES, QUIET, load, scenario

from bsm_core import InputError
from bsm_core._report.notes import notes
from pipeline import load_scenario, read_pattern
from pipeline._config import read_request

CASES = FIXTURES / "patterns"
X, Y, Z = np.eye(3)
# Each way to mount the antenna: its broadside, its up, and its right as seen from behind.
MOUNTS = {
    "+z": (Z, Y, -X),
    "-z": (-Z, Y, X),
    "+x": (X, Z, -Y),
    "-x": (-X, Z, Y),
    "+y": (Y, Z, X),
    "-y": (-Y, Z, -X),
}
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*broadside is taken as")


def gain_dbi(ahead, up, right):
    """An antenna with no symmetry: its beam leans to the right and down, and is flattened."""
    return -3 + 10 * ahead + 2 * right - 3 * up - 4 * up**2


def expected_dbi(azimuth_deg, elevation_deg):
    az, el = np.deg2rad(azimuth_deg), np.deg2rad(elevation_deg)
    return gain_dbi(np.cos(el) * np.cos(az), np.sin(el), np.cos(el) * np.sin(az))


def solver_dbi(theta_deg, phi_deg, mount="+z"):
    theta, phi = np.deg2rad(theta_deg), np.deg2rad(phi_deg)
    direction = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    return gain_dbi(*(np.array(MOUNTS[mount]) @ direction))


def steps(start, stop, step=5):
    return range(start, stop + 1, step)


def hfss(thetas=range(0, 181, 5), phis=range(0, 361, 5), mount="+z", frequencies=(28,)):
    """At another frequency than 28 GHz, the gain is lower by the difference."""
    rows = (
        f"{f},{phi},{theta},{solver_dbi(theta, phi, mount) - abs(f - 28):.6f}\n"
        for f, phi, theta in itertools.product(frequencies, phis, thetas)
    )
    return '"Freq [GHz]","Phi [deg]","Theta [deg]","dB(GainTotal) []"\n' + "".join(rows)


def hfss_traces(phis, frequencies=(28,)):
    """The export of a plot, with a column for each trace."""
    traces = list(itertools.product(frequencies, phis))
    header = (f"\"dB(RealizedGainTotal) [] - Freq='{f}GHz' Phi='{phi}deg'\"" for f, phi in traces)
    rows = (
        f"{theta}," + ",".join(f"{solver_dbi(theta, phi) - abs(f - 28):.6f}" for f, phi in traces)
        for theta in steps(-180, 180)
    )
    return f'"Theta [deg]",{",".join(header)}\n' + "\n".join(rows)


def cst(gain="Abs(Grlz)[dBi   ]", scale=lambda db: db, phis=range(0, 360, 5)):
    header = (
        f"Theta [deg.]  Phi   [deg.]  {gain}   Abs(Theta)[dBi   ]  Phase(Theta)[deg.]  "
        f"Abs(Phi  )[dBi   ]  Phase(Phi  )[deg.]  Ax.Ratio[dB    ]    \n{'-' * 150}\n"
    )
    rows = (
        f"{theta:8.3f} {phi:15.3f} {scale(solver_dbi(theta, phi)):20.4e} {-theta / 9:20.3e} "
        f"{phi:16.3f} {-phi / 9:20.3e} {theta:16.3f} {40:20.3e}     \n"
        for phi, theta in itertools.product(phis, steps(0, 180))
    )
    return header + "".join(rows)


def feko(frequencies=(28,), kind="Gain"):
    names = "Theta", "Phi", "Re(Etheta)", "Im(Etheta)", f"{kind}(Theta)", f"{kind}(Total)"
    text = "##File Type: Far field\n##File Format: 8\n** File exported by a solver\n"
    for f in frequencies:
        text += f"\n#Request Name: FarField1\n#Frequency:   {f * 1e9:.8E}\n#Result Type: {kind}\n"
        text += "#No. of Theta Samples: 37\n#No. of Phi Samples: 72\n#No. of Header Lines: 1\n#"
        text += "".join(f'       "{name}"' for name in names) + "\n"
        for phi, theta in itertools.product(steps(0, 355), steps(0, 180)):
            row = theta, phi, 1, -1, -99, solver_dbi(theta, phi) - abs(f - 28)
            text += "".join(f"{x:19.8E}" for x in row) + "\n"
    return text


def hfss_linear(name):
    rows = (
        f"{phi},{theta},{10 ** (solver_dbi(theta, phi) / 10):.8f}\n"
        for phi, theta in itertools.product(steps(0, 355), steps(0, 180))
    )
    return f'"Phi [deg]","Theta [deg]","{name}"\n' + "".join(rows)


def side_by_side(angles, header="Angle (deg),Azimuth gain (dBi),Elevation gain (dBi)"):
    rows = (f"{a},{expected_dbi(a, 0):.6f},{expected_dbi(0, a):.6f}\n" for a in angles)
    return f"{header}\n{''.join(rows)}"


def one_cut(header):
    return f"{header}\n" + "".join(f"{a},{expected_dbi(a, 0):.6f}\n" for a in steps(0, 355))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "export.txt").write_text(content, "utf-8")
        return read_pattern(tmp_path / "export.txt", **options)

    return read


def assert_is_the_antenna(pattern, azimuth, elevation, absolute=True):
    """0.05 dB is what interpolating between points 5° apart may cost."""
    assert pattern.covers(azimuth, elevation).all()
    assert pattern.broadside_dbi == (pytest.approx(7, abs=1e-3) if absolute else None)
    ours = 7 + 20 * np.log10(pattern.amplitude(azimuth, elevation))
    np.testing.assert_allclose(ours, expected_dbi(azimuth, elevation), atol=0.05)


def directions(azimuth, elevation):
    """Random azimuths and elevations up to these."""
    return np.random.default_rng(0).uniform(-1, 1, (2, 500)) * np.c_[[azimuth, elevation]]


@pytest.mark.parametrize("mount", MOUNTS)
def test_broadside_is_where_the_power_goes(read, mount):
    _, up, right = ("-+"[int(axis.sum() > 0)] + "xyz"[abs(axis).argmax()] for axis in MOUNTS[mount])
    with pytest.warns(UserWarning, match="broadside") as said:
        pattern = read(hfss(mount=mount))
    note = f"as {mount}, where the most power goes, with {up} up and {right} to the right."
    assert [str(n.message).endswith(note) for n in said] == [True]
    assert_is_the_antenna(pattern, *directions(180, 90))


GRIDS = {
    "signed theta": (lambda: hfss(steps(-180, 180), steps(0, 180)), 180, 90),
    "signed phi": (lambda: hfss(phis=steps(-180, 175)), 180, 90),
    "every direction twice": (lambda: hfss(steps(-180, 180), steps(0, 360)), 180, 90),
    "uneven steps": (lambda: hfss([*steps(0, 30, 2), *steps(35, 180)]), 180, 90),
    "hemisphere": (lambda: hfss(steps(0, 90)), 90, 90),
    "signed hemisphere": (lambda: hfss(steps(-90, 90), steps(-90, 90)), 90, 90),
    "cone": (lambda: hfss(steps(0, 60)), 45, 45),
    "front of +x": (lambda: hfss(phis=steps(-90, 90), mount="+x"), 90, 90),
    "band round +y": (lambda: hfss(steps(60, 120), mount="+y"), 180, 30),
    "cst": (cst, 180, 90),
    "cst directivity": (lambda: cst("Abs(Dir.)[dBi   ]"), 180, 90),
    "cst linear": (lambda: cst("Abs(Grlz)[      ]", lambda db: 10 ** (db / 10)), 180, 90),
    "cst gain in dB": (lambda: cst("Abs(Gain)[dB    ]"), 180, 90),
    "cst directivity in dB": (lambda: cst("Abs(Dir.)[dB    ]"), 180, 90),
    "hfss traces": (lambda: hfss_traces(steps(0, 175)), 180, 90),
    "hfss linear": (lambda: hfss_linear("mag(RealizedGainTotal) [] - Freq='28GHz'"), 180, 90),
    "hfss with variables of its own": (
        lambda: hfss().replace("[]", "[] - scan_theta='0deg' $phi='0deg' center_freq='1GHz'"),
        180,
        90,
    ),
    "feko": (feko, 180, 90),
    "feko directivity": (lambda: feko(kind="Directivity"), 180, 90),
}


@pytest.mark.parametrize(("export", "azimuth", "elevation"), GRIDS.values(), ids=GRIDS)
def test_a_grid_gives_the_antenna_as_far_as_it_reaches(read, export, azimuth, elevation):
    pattern = read(export())
    assert_is_the_antenna(pattern, *directions(azimuth, elevation))
    assert azimuth == 180 or not pattern.covers(azimuth + 1, 0)
    assert elevation == 90 or not pattern.covers(0, elevation + 1)


TWO_CUTS = {
    "hfss rows": lambda: hfss(steps(-180, 180), [0, 90]),
    "hfss traces": lambda: hfss_traces([0, 90]),
    "cst": lambda: cst(phis=[0, 90, 180, 270]),
    "facing +x": lambda: hfss([90], mount="+x") + hfss(phis=[0], mount="+x").partition("\n")[2],
    "side by side": lambda: side_by_side(steps(-180, 180)),
    "from 0 to 360": lambda: side_by_side(
        steps(0, 360), "angle_deg,Horizontal cut (dBi),Vertical cut (dBi)"
    ),
}


@pytest.mark.parametrize("export", TWO_CUTS.values(), ids=TWO_CUTS)
def test_two_cuts(read, export):
    pattern = read(export())
    assert_is_the_antenna(pattern, *directions(180, 0))
    assert_is_the_antenna(pattern, *directions(0, 90))


@pytest.mark.parametrize(
    ("export", "absolute"),
    [
        (hfss(steps(-180, 180), [0]), True),
        (hfss([90], mount="-y"), True),
        (one_cut("Angle (°),Directivity (dBi)"), True),
        (one_cut("Angle [deg],S21 (dB)"), False),
        (one_cut("Angle [deg],Level (dBm)"), False),
        (one_cut("Angle [deg],Normalized (dB)"), False),
    ],
    ids=range(6),
)
def test_one_cut(read, export, absolute):
    pattern = read(export)
    assert_is_the_antenna(pattern, *directions(180, 0), absolute)
    assert not pattern.covers(0, 1)


def test_a_single_cut_is_horizontal_in_whichever_plane(read):
    with pytest.warns(UserWarning, match=r"as \+z, .* \+x up and \+y to the right"):
        pattern = read(hfss(steps(-180, 180), [90]))
    assert 7 + 20 * np.log10(pattern.amplitude(40, 0)) == pytest.approx(expected_dbi(0, 40))
    lone = read('"Theta [deg]","dB(GainTotal) []"\n-90,-14\n0,6\n90,-14\n')
    assert lone.amplitude([-90, 0, 90], 0) == pytest.approx([0.1, 1, 0.1])


def test_the_realized_gain_comes_before_the_other_gains(read):
    header = "Theta [deg],dB(DirTotal) [],dB(RealizedGainTotal) [],dB(GainTotal) []"
    assert read(f"{header}\n-90,-7,-9,-8\n0,7,5,6\n90,-7,-9,-8\n").broadside_dbi == 5


SWEEP = hfss(steps(-180, 180), [0, 90], frequencies=(24, 27.5, 28))
SWEEPS = {
    "rows": SWEEP,
    "traces": hfss_traces([0, 90], (24, 27.5, 28)),
    "feko": feko((24, 27.5, 28)),
    "decimal commas": SWEEP.replace(",", ";").replace(".", ","),
    "megahertz": SWEEP.replace("GHz", "MHz")
    .replace("\n24,", "\n２４ 000,")
    .replace("\n27.5,", "\n2.75e4,")
    .replace("\n28,", "\n28 GHz,"),
}


@pytest.mark.parametrize("export", SWEEPS.values(), ids=SWEEPS)
def test_of_several_frequencies_the_carriers_is_read(read, export):
    for carrier_hz, gain in (24e9, 3), (27.5e9, 6.5), (28e9, 7):
        assert read(export, carrier_hz=carrier_hz).broadside_dbi == pytest.approx(gain)
    with pytest.warns(UserWarning, match="at 24 GHz are read, as the nearest to .* 24.125 GHz"):
        assert read(export, carrier_hz=24.125e9).broadside_dbi == pytest.approx(3)
    with pytest.raises(InputError, match=r"24, 27.5, 28 GHz. None is within 1% .* 26 GHz"):
        read(export, carrier_hz=26e9)
    with pytest.raises(InputError, match=r"24, 27.5, 28 GHz. Name the one to read as carrier_hz"):
        read(export)


def test_one_frequency_is_read_however_it_is_written(read):
    pattern = read("Frequency,az_deg,gain_dbi\nKa band,-90,-14\n,0,6\n,90,-14\n", carrier_hz=1e9)
    assert pattern.amplitude(90, 0) == pytest.approx(0.1)


CST = cst(phis=steps(0, 315, 45))
CST_HEADER, CST_DASHES, *CST_ROWS = CST.splitlines()
CST_SAVED = {
    "windows": "\ufeff" + CST.replace("\n", "\r\n"),
    "title, no dashes": "\n".join(["Patch (port 1)", "", CST_HEADER, *CST_ROWS]),
    "rows with tabs": "\n".join(
        [CST_HEADER, CST_DASHES, *("\t".join(r.split()) for r in CST_ROWS)]
    ),
    "decimal commas": CST.replace(".", ","),
    "spreadsheet": "\n".join(
        [
            CST_HEADER.replace("]", "];"),
            CST_DASHES + ";" * 7,
            *(";".join(r.split()) for r in CST_ROWS),
        ]
    ),
}


@pytest.mark.parametrize("saved", CST_SAVED.values(), ids=CST_SAVED)
def test_a_cst_export_as_people_save_it(read, saved):
    assert read(saved) == read(CST)


COARSE = hfss(steps(0, 180, 30), steps(0, 330, 30))
FAULTS = [
    (COARSE.replace("\n28,60,30,", "\n#"), "no gain for theta 30° at phi 60°"),
    (COARSE + "28,60,30,1\n", "line 86: got another gain than line 17"),
    (COARSE.replace("Phi [deg]", "Phi [rad]"), r"'Phi \[rad\]', expected phi_deg"),
    (COARSE.replace("dB(GainTotal)", "GainTotal"), "never guessed"),
    (COARSE.replace("GainTotal", "GainPhi"), "no column gain_dbi"),
    (hfss([0, 0.79, 1.57], [0, 1.57, 3.14]), "radians"),
    (hfss(steps(0, 90), steps(0, 90)), r"do not surround \+z"),
    (hfss(steps(0, 180), [0]), r"do not surround \+z"),
    (hfss(steps(-180, 180), [45]), "2 of phi, expected a grid"),
    (SWEEP.replace("Freq [GHz]", "Freq"), "line 2: got '24', expected a frequency, with its unit"),
    (SWEEP.replace("\n24,", "\n2⁴,"), "line 2: got '2⁴', expected a frequency"),
    (SWEEP.replace("\n24,", "\n2 4 GHz,"), "line 2: got '2 4 GHz', expected a frequency"),
    (hfss_traces([0, 90]).replace("90deg", "9⁰deg"), "phi '9⁰deg', expected it in deg"),
    ("f (MHz);az_deg;gain_db\n24.000;0;0\n28.000;0;0\n", "without thousands separators"),
    ("Angle (deg),Gain (dB)\n#DIV/0!,-9\n0,0\n", "line 2, column angle_deg: got '#DIV/0!'"),
    (hfss_traces([0, 90]).replace("90deg", "0deg"), "another gain in another column"),
    (hfss_traces([0, 90]).replace("90deg", "1.57rad"), "phi '1.57rad', expected it in deg"),
    (hfss_traces([0, 90]).replace(" Phi='90deg'", ""), "the same variables"),
    (cst("Abs(Grlz)[      ]", phis=[0, 180]), r"gain_linear: got '-.*a number in \[0, 1000\]"),
    (side_by_side([0, 90], "angle_deg,Horizontal gain (dBi),Vertical gain (dBi)"), "side by side"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=range(len(FAULTS)))
def test_faults_name_their_cause(read, content, message):
    with pytest.raises(InputError, match=f"export.txt.*{message}"):
        read(content)


def test_a_patch_over_theta_and_phi_is_the_patch_over_azimuth_and_elevation():
    patch, turned = read_pattern(CASES / "patch.csv"), read_pattern(CASES / "theta_phi.csv")
    az, el = np.meshgrid(steps(-60, 60, 10), steps(-60, 60, 10))
    np.testing.assert_allclose(turned.amplitude(az, el), patch.amplitude(az, el), atol=0.005)
    assert turned.broadside_dbi == turned.peak_dbi == 7.17


@pytest.mark.parametrize(
    ("name", "dbi"), [("ripple.csv", 5), ("hfss_linear.csv", 6.03), ("feko.ffe", 6.03)]
)
def test_exports_that_face_z_have_their_gain_there(name, dbi):
    with pytest.warns(UserWarning, match=r"broadside is taken as \+z"):
        assert read_pattern(CASES / name).broadside_dbi == pytest.approx(dbi, abs=0.005)


@pytest.mark.parametrize("mount", MOUNTS)
def test_neither_ripple_nor_fine_steps_turn_a_broad_pattern(read, mount):
    rng = np.random.default_rng(0)
    points = list(itertools.product([*steps(0, 20, 1), *steps(30, 180, 10)], steps(0, 350, 10)))
    rows = (f"{t},{p},{solver_dbi(t, p, mount) / 5 + rng.uniform(-3, 0)}\n" for t, p in points)
    with pytest.warns(UserWarning, match=f"broadside is taken as [{mount[0]}]{mount[1]}"):
        read("theta_deg,phi_deg,gain_dbi\n" + "".join(rows))


def test_the_user_may_name_the_axis(read, folder):
    warnings.filterwarnings("ignore", ".*If the element faces another axis")
    with pytest.warns(UserWarning, match=r"as -x, as named, with \+z up"):
        turned = read(COARSE, axis="-x")
    assert turned.broadside_dbi == pytest.approx(solver_dbi(90, 180))
    Path("p.csv").write_text(COARSE)
    loaded = load_scenario(
        "array.bs_pattern=p.csv", "array.bs_pattern_axis=-x", "array.tag_pattern=p.csv"
    )
    assert loaded.array.bs_pattern_table == turned != loaded.array.tag_pattern_table
    unused = read_request(["array.tag_pattern_axis=+z"]).notes
    assert "array.tag_pattern_axis has no effect without a file as array.tag_pattern." in unused
    for export, axis, cause in (
        (COARSE, "up", r"expected one of \+z"),
        (one_cut("az_deg,gain_db"), "+z", "expected a pattern over theta and phi"),
        (hfss([90], mount="+x"), "+z", r"a cut across \+z"),
        (hfss(steps(0, 60)), "-z", "do not surround -z"),
    ):
        with pytest.raises(InputError, match=cause):
            read(export, axis=axis)


def test_a_pattern_that_faces_up_gets_a_warning_and_a_downtilt_none():
    with pytest.warns(UserWarning, match="peaks at azimuth 0° and elevation 90°, 16.8 dB above"):
        read_pattern(CASES / "patch_faces_up.csv")
    tilted = read_pattern(CASES / "tilt6.msi")
    assert (tilted.peak_dbi, tilted.broadside_dbi) == (17, 8.18)


@pytest.mark.parametrize(
    ("name", "azimuth", "elevation", "relative_db", "peak_dbi"),
    [
        ("cut.csv", [-90, 90], 0, [-16, -16], 6),
        ("chamber.csv", [-20, 30, 180], 0, [-3.33, -5, -25], None),
        ("cuts.csv", [90, 0], [0, -90], [-16, -18], 6),
        ("end360.msi", [-1, 0, 4], 0, [-0.03, 0, 0.07], 8),
    ],
)
def test_cuts_as_chambers_and_data_sheets_give_them(
    name, azimuth, elevation, relative_db, peak_dbi
):
    pattern = read_pattern(CASES / name)
    level = 20 * np.log10(pattern.amplitude(azimuth, elevation))
    assert level == pytest.approx(relative_db, abs=1e-6) and pattern.peak_dbi == peak_dbi


@pytest.mark.parametrize("side", ["bs", "tag"])
@pytest.mark.parametrize(
    ("gain_dbi", "verdict"), [(17, "17.6 dB too good"), (0, "16.4 dB too poor"), (8.2, None)]
)
def test_the_budgets_gain_is_checked_against_the_files_at_broadside(side, gain_dbi, verdict):
    changes = {f"array.{side}_pattern_table": read_pattern(CASES / "tilt6.msi")}
    changes |= {f"link.{side}_gain_dbi": gain_dbi, "link.tx_power_dbm": 20, "link.distance_m": 20}
    said = [note for note in notes(scenario(changes)) if f"{side}_pattern" in note]
    warning = (
        f"Warning: link.{side}_gain_dbi={gain_dbi} is the gain at broadside, where "
        f"array.{side}_pattern has 8.18 dBi, so the budget is {verdict}."
    )
    assert said == ([warning] if verdict else [])


def test_the_command_reads_the_pattern_at_each_carrier(bsm):
    rows = "24,-90,-40\n24,-5,-40\n24,0,6\n24,5,-40\n24,90,-40\n28,-90,6\n28,90,6\n"
    Path("p.csv").write_text(f"Frequency (GHz),Angle (deg),Gain (dBi)\n{rows}")
    words = "run", "array.bs_pattern=p.csv", "sampling.trials=500", *QUIET
    said = bsm(*words, "-m", "array.carrier_hz=24e9,28e9", "output.dir=r")
    assert "no effect" not in said.out + said.err
    pencil, flat = load("r").p_e2e.values
    assert pencil < 0.3 and flat > 0.7
    assert "24, 28 GHz. None is within" in bsm(*words, "array.carrier_hz=60e9", status=2).err

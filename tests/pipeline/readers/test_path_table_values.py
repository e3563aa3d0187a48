"""What a path table's values mean: elevation, units that do not fit, and named encodings."""

from pathlib import Path

import numpy as np
import pytest
from support import CANYON, QUIET, scenario

from bsm_core import InputError, Site
from bsm_core._report.notes import notes
from pipeline import read_site, write_site

LINE = "gain_db,phase_deg,aod_deg,aoa_deg,delay_ns\n-84,100,25,-40,47\n-95,-20,-50,20,71\n"
HEADER = "gain_db,phase_deg,aod_az_deg,aod_el_deg,aoa_az_deg,aoa_el_deg\n"
BODY = "-84,100,25.5,-12,-140,30.25\n-95,-20,-50,0,180,-90\n"
SITE = Site.from_paths(
    gain_db=[-84, -95],
    phase_deg=[100, -20],
    aod_az_deg=[25.5, -50],
    aod_el_deg=[-12, 0],
    aoa_az_deg=[-140, 180],
    aoa_el_deg=[30.25, -90],
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_site(tmp_path / "t.csv", **options)

    return read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "header",
    [
        HEADER,
        "Gain (dB),Phase (°),AoD azimuth (°),AoD elev. [deg],Arrival Az (°),El of AoA (°)\n",
    ],
)
def test_azimuth_and_elevation(read, header):
    assert read(header + BODY) == SITE


def test_elevation_survives_a_file(tmp_path):
    write_site(SITE, tmp_path / "t.csv")
    assert read_site(tmp_path / "t.csv") == SITE
    assert "0,-84.0,100.0,25.5,-12.0,-140.0,30.25\n" in (tmp_path / "t.csv").read_text()
    columns = np.random.default_rng(0).uniform(-90, 90, (6, 300)) * np.c_[[1, 2, 2, 1, 2, 1]]
    columns[0] -= 100
    site = Site.from_paths(**dict(zip(HEADER.strip().split(","), columns, strict=True)))
    write_site(site, tmp_path / "t.csv")
    back = read_site(tmp_path / "t.csv")
    for end in "bs", "tag":
        for name in f"{end}_direction", f"{end}_vertical", f"{end}_forward":
            np.testing.assert_allclose(getattr(back, name), getattr(site, name), atol=1e-14)


def test_the_two_angles_win_over_the_four(read):
    both = (
        LINE.replace("\n", ",300\n").replace("ns,300", "ns,aod_az_deg,link").replace("300", "300,0")
    )
    with pytest.warns(UserWarning, match="Not read, since there is aod_deg and aoa_deg: aod_az"):
        site = read(both)
    assert site == read(LINE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LINE.replace("-50", "310"), "line 3, column aod_deg: .* subtract 360 .*site_from_rays"),
        (HEADER + BODY.replace("-50", "310"), "column aod_az_deg: .* subtract 360"),
        (HEADER + BODY.replace("-12", "102"), "column aod_el_deg: .* zenith, write 90 minus"),
        (LINE.replace("-95", "125"), "column gain_db: .* path loss of 120 dB is a gain of -120"),
        (HEADER.replace("aoa_el_deg", "note") + BODY, "no column aoa_el_deg"),
        (HEADER.replace("_deg", "_rad").replace("e_rad", "e_deg") + BODY, "'aod_az_rad', expected"),
    ],
)
def test_refusals_say_what_to_do(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("column", "change", "doubt"),
    [
        (1, np.negative, "gain_db: the gains run from 8.* path losses, negate them"),
        (1, lambda db: 10 ** (db / 10), "gain_db: .* If they are linear"),
        (1, lambda db: 10 ** (db / 20), "gain_db: .* If they are linear"),
        (1, lambda db: db + 90, "gain_db: .* only as relative gains"),
        (2, lambda deg: np.deg2rad(deg % 360), "phase_deg: no angle exceeds 6.2.*radians"),
        (3, np.deg2rad, "aod_deg: no angle .* radians"),
        (slice(2, 5), np.deg2rad, "phase_deg, aod_deg, aoa_deg: .* radians"),
        (5, lambda ns: ns * 1e-9, "delay_ns: .* seconds"),
        (5, lambda ns: ns * 1e-3, "delay_ns: .* microseconds"),
    ],
)
def test_values_that_do_not_fit_their_unit(tmp_path, column, change, doubt):
    rows = np.loadtxt(CANYON, delimiter=",", skiprows=1, max_rows=100)
    rows = rows[rows[:, 1] > -100] if change is np.negative else rows
    rows[:, column] = change(rows[:, column])
    header = CANYON.read_text().split("\n")[0]
    np.savetxt(tmp_path / "t.csv", rows, "%.9g", ",", header=header, comments="")
    with pytest.warns(UserWarning, match=doubt) as doubts:
        read_site(tmp_path / "t.csv")
    assert len(doubts) == 1


@pytest.mark.filterwarnings("error")
def test_sound_tables_raise_no_doubt(read):
    read_site(CANYON)
    assert read_site(CANYON.with_stem("street_canyon_3d")).has_elevation
    read("gain_db,phase_deg,aod_deg,aoa_deg\n0,0,5,0.001\n-0.5,0,-3,0\n")


BUDGET = (
    "channel=traced",
    "channel.file=t.csv",
    "channel.absolute_gains=true",
    "link.tx_power_dbm=20",
)


def test_losses_are_refused_as_absolute_gains(bsm):
    Path("t.csv").write_text(LINE.replace("\n-", "\n"))
    said = bsm("run", *BUDGET, *QUIET, status=2)
    assert "has a gain of +95.3 dB" in said.err and "overflow" not in said.err


@pytest.mark.parametrize(("gain", "doubted"), [("-84.4", False), ("-54.4", True)])
def test_absolute_gains_are_checked_against_free_space(gain, doubted, read):
    site = read(f"gain_db,phase_deg,aod_deg,aoa_deg,delay_ns,los\n{gain},0,0,0,47,1\n")
    changes = {"channel.site": site, "channel.absolute_gains": True, "link.tx_power_dbm": 20}
    said = " ".join(notes(scenario(changes, channel="traced")))
    assert ("above free space for its delay at 28 GHz, by +30.0 dB" in said) == doubted


def named(name):
    return f"link,gain_db,phase_deg,aod_deg,aoa_deg\n{name},-80,0,0,0\n"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Двор", "cp1251"),
        ("中庭", "shift_jis"),
        ("院子", "GBK"),
        ("é", "utf-16"),
        ("é", "utf-8-sig"),
    ],
)
def test_a_named_encoding(read, name, encoding):
    assert read(named(name).encode(encoding), encoding=encoding).names == (name,)


def test_a_guessed_code_page_offers_the_key(read):
    with pytest.warns(UserWarning, match="channel.encoding=cp1251"):
        read(named("Двор").encode("cp1251"))


@pytest.mark.parametrize(
    ("saved_as", "encoding", "message"),
    [
        ("cp1251", "cyrilic", "channel.encoding: got 'cyrilic', expected the name"),
        ("cp1251", "base64", "expected the name"),
        ("cp1251", "utf-8", "line 2: got bytes that are not utf-8"),
        ("utf-8-sig", "cp1251", "got a file in UTF-8, expected cp1251"),
        ("utf-8", "cp1251", "got a file in UTF-8, expected cp1251"),
    ],
)
def test_a_wrong_encoding(read, saved_as, encoding, message):
    with pytest.raises(InputError, match=message):
        read(named("Двор и улица").encode(saved_as), encoding=encoding)


@pytest.mark.parametrize("gain", ["-1171", "-Inf"])
def test_a_negligible_path_is_dropped(read, gain):
    with pytest.warns(UserWarning, match="line 4: dropped 1 of 3 paths"):
        assert read(f"{LINE}{gain},0,10,10,90\n") == read(LINE)
    with pytest.raises(InputError, match="no gain_db of -1000 or more"):
        read(f"{HEADER}{gain},0,0,0,0,0\n")


def test_arrivals_in_radians_are_noticed_unless_the_tags_face_the_bs(read):
    with pytest.warns(UserWarning, match="aoa_deg: no angle exceeds 0.7°"):
        read(LINE.replace(",-40,", ",-0.7,").replace(",20,", ",0.35,"))

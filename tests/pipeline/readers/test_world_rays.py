"""`site_from_rays`, against SciPy's rotations and the Sionna importer."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import ROOT
from traces import TURNED, from_sionna, paths

from bsm_core import InputError
from pipeline import read_site, site_from_rays, write_site

RAYS = {
    "gain_db": [-80, -90],
    "phase_deg": [0, 100],
    "aod_az_deg": [30, 340],
    "aod_el_deg": [-10, 20],
    "aoa_az_deg": [210, 170],
    "aoa_el_deg": [10, 25],
    "bs_orientation": 0,
    "tag_orientation": 180,
}


@pytest.mark.parametrize("seed", range(5))
def test_directions_are_turned_into_each_arrays_frame(seed):
    rng = np.random.default_rng(seed)
    azimuth, elevation = rng.uniform(0, 360, (2, 30)), rng.uniform(-90, 90, (2, 30))
    bs, tags = rng.uniform(-180, 180, 3), rng.uniform(-180, 180, (30, 3))
    site = site_from_rays(
        gain_db=np.full(30, -80),
        phase_deg=np.zeros(30),
        aod_az_deg=azimuth[0],
        aod_el_deg=elevation[0],
        aoa_az_deg=azimuth[1],
        aoa_el_deg=elevation[1],
        link=[f"tag {29 - index}" for index in range(30)],
        bs_orientation=bs,
        tag_orientation=tags,
        behind="keep",
    )
    assert site.names[0] == "tag 29"
    for end, turn, az, el in zip(("bs", "tag"), (bs, tags), azimuth, elevation, strict=True):
        world = Rotation.from_euler("ZY", np.c_[az, -el], degrees=True).apply([1, 0, 0])
        local = Rotation.from_euler("ZYX", turn, degrees=True).inv().apply(world)
        ours = [getattr(site, f"{end}_{part}") for part in ("forward", "direction", "vertical")]
        np.testing.assert_allclose(np.transpose(ours), local * [1, -1, 1], atol=1e-9)


@pytest.mark.filterwarnings("error", "ignore:Left out")
def test_sionnas_arrays_give_the_importers_site():
    trace = paths("single")
    valid = trace.valid[:, 0]
    gain = (trace.a[0] + 1j * trace.a[1].astype(float))[:, 0, 0, 0][valid]
    link = np.nonzero(valid)[0]
    phi_t, theta_t, phi_r, theta_r = (
        np.rad2deg(angle[:, 0][valid].astype(float))
        for angle in (trace.phi_t, trace.theta_t, trace.phi_r, trace.theta_r)
    )
    site = site_from_rays(
        gain_db=20 * np.log10(abs(gain)),
        phase_deg=np.angle(gain, deg=True),
        delay_ns=trace.tau[:, 0][valid].astype(float) * 1e9,
        aod_az_deg=phi_t,
        aod_el_deg=90 - theta_t,
        aoa_az_deg=phi_r,
        aoa_el_deg=90 - theta_r,
        link=link,
        los=~trace.interactions[:, :, 0].any(axis=0)[valid],
        bs_orientation=TURNED["bs_orientation"],
        tag_orientation=TURNED["tag_orientation"][np.unique(link)],
        carrier_hz=28e9,
        add_carrier_phase=True,
        behind="fold",
    )
    direct = from_sionna(trace)
    assert site.names == direct.names and (site.has_los == direct.has_los).all()
    for name in "gain", "bs_direction", "bs_vertical", "tag_direction", "tag_vertical":
        np.testing.assert_allclose(getattr(site, name), getattr(direct, name), rtol=1e-6)


@pytest.mark.filterwarnings("error")
def test_the_guides_example_reads_nist_q_d(folder):
    """The line of sight and the ceiling's ray of NIST's example LivingRoom (public domain)."""
    link = {
        "Delay": [[1.37971412e-8, 1.68432308e-8]],
        "Gain": [[-80.343, -88.9164505]],
        "Phase": [[0, 3.14159274]],
        "AODEL": [[91.3843765, 54.9759674]],
        "AODAZ": [[313.531189, 313.531189]],
        "AOAEL": [[88.6156235, 54.9759674]],
        "AOAAZ": [[133.531204, 133.531204]],
    }
    lines = (json.dumps({"TX": tx, "RX": 1 - tx, **link}) + "\n" for tx in (0, 1))
    Path("qdOutput.json").write_text("".join(lines))
    page = (ROOT / "docs" / "site.md").read_text("utf-8")
    exec(re.search(r"```py\n(import json.*?)```", page, re.DOTALL)[1], {})
    site = read_site("site.csv")
    assert site.names == ("1",) and site.has_los.all()
    assert np.rad2deg(np.arcsin(site.bs_vertical)) == pytest.approx([-1.384, 35.024], abs=1e-3)
    assert np.rad2deg(np.arcsin(site.bs_direction[0])) == pytest.approx(1.468, abs=1e-3)
    carrier = np.exp(-2j * np.pi * 60e9 * np.array(link["Delay"][0]))
    np.testing.assert_allclose(site.gain / abs(site.gain), carrier * [1, -1], atol=1e-6)


def test_tags_can_face_their_line_of_sight_or_their_strongest_path():
    for los, azimuth in (None, [0, 40]), ([0, 1], [0, -40]):
        turned = RAYS | {"tag_orientation": "facing_bs", "los": los}
        site = site_from_rays(**turned | {"aod_az_deg": [30, 350], "aod_el_deg": [-10, -25]})
        assert np.rad2deg(np.arctan2(site.tag_direction, site.tag_forward)) == pytest.approx(
            azimuth
        )


def test_a_link_keeps_its_line_of_sight_and_its_strongest_paths():
    count, rng = 16773, np.random.default_rng(0)
    gain = np.r_[-150, rng.uniform(-140, -90, count - 1), -99]
    zero, link = np.zeros(count + 1), np.arange(count + 1) // count
    rays = dict.fromkeys(RAYS, zero) | {"gain_db": gain, "aoa_az_deg": zero + 180, "link": link}
    rays |= {"bs_orientation": 0, "tag_orientation": 180, "los": gain == -150}
    with pytest.warns(UserWarning, match="strongest 4096 paths .* other 12677 "):
        assert site_from_rays(**rays).paths.tolist() == [4096, 1]
    strongest = np.sort(gain[:-1])[:-3:-1]
    lost = 1 - (10 ** (strongest / 10)).sum() / (10 ** (gain[:-1] / 10)).sum()
    with pytest.warns(UserWarning, match=f"at most {100 * lost:.3g}% of a link's power"):
        site = site_from_rays(**rays, max_paths=3)
    assert 20 * np.log10(abs(site.gain)) == pytest.approx([-150, *strongest, -99])


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"gain_db": [80, 90]}, "path losses"),
        ({"phase_deg": [0, 3.14]}, "phase_deg: .* radians"),
        ({"delay_ns": [1e-8, 2e-8]}, "seconds"),
        ({"los": [1, 0], "aoa_el_deg": [-10, 25]}, "misses the reverse of its departure by 20°"),
        ({"los": [1, 0], "delay_ns": [900, 950], "carrier_hz": 28e9}, r"above .* \+30.0 dB"),
        ({"los": [1, 0], "delay_ns": [9, 19], "carrier_hz": 28e9}, r"below .* -10.0 dB"),
    ],
)
def test_doubts(changes, doubt):
    with pytest.warns(UserWarning, match=doubt):
        site_from_rays(**RAYS | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"aod_el_deg": [100, 70]}, r"aod_el_deg\[0\]: got 100.* zenith"),
        ({"aoa_az_deg": [1, 2, 3]}, r"aoa_az_deg: got shape \(3,\)"),
        ({"gain_db": [1e-4j, 1e-5]}, "gain_db: expected one real number"),
        ({"phase_deg": [0, np.nan]}, r"phase_deg\[1\]: got nan"),
        ({"gain_db": []}, "no paths"),
        ({"add_carrier_phase": True, "carrier_hz": 28e9}, "expected carrier_hz and delay_ns"),
        ({"bs_orientation": 180}, "Every path lies behind an array"),
    ],
)
def test_wrong_arrays_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        site_from_rays(**RAYS | changes)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gain_db", [-1171, -np.inf])
def test_a_negligible_ray_is_dropped(gain_db):
    first = {name: x[:1] if isinstance(x, list) else x for name, x in RAYS.items()}
    rays = RAYS | {"gain_db": [-80, gain_db]}
    assert site_from_rays(**rays) == site_from_rays(**first)
    with pytest.warns(UserWarning, match="Left out 1 of 2 receivers: 1 with no path"):
        assert site_from_rays(**rays, link=["near", "far"]).names == ("near",)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bs_height_m", [0.5, 9])
def test_tags_that_face_the_bs_do_not_look_like_radians(folder, bs_height_m):
    azimuth = np.array([-40.0, -38.5, 5.0, 7.25, 33.0, 31.5])  # each link has a second, near path
    down = np.rad2deg(np.arctan2(bs_height_m, [30, 30, 50, 50, 80, 80]))
    site = site_from_rays(
        link=[0, 0, 1, 1, 2, 2],
        gain_db=[-90, -99, -95, -104, -99, -108],
        phase_deg=[10, 170, -60, 95, 33, -120],
        aod_az_deg=azimuth,
        aod_el_deg=-down,
        aoa_az_deg=azimuth + 180,
        aoa_el_deg=down,
        bs_orientation=0,
        tag_orientation="facing_bs",
    )
    write_site(site, "site.csv")
    assert read_site("site.csv") == site
    Path("line.csv").write_text("gain_db,phase_deg,aod_deg,aoa_deg\n-90,9,40,0\n-99,70,38.5,1.5\n")
    read_site("line.csv")

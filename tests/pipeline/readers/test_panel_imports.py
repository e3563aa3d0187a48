"""Elevation, panels and patterns, against the channels that Sionna RT and DeepMIMO computed.

fixtures/make_traces.py made the data: a 3 × 4 BS, and 2 × 3 tags at 0.4 λ, all turned and moving.
"""

import numpy as np
import pytest
from support import FIXTURES, scenario
from traces import PANELS, from_deepmimo, from_sionna, paths, relative_errors

from bsm_core import InputError, channel_matrices
from bsm_core._channel.scene import doppler_hz
from bsm_core._radio.arrays import site_directions
from pipeline import read_pattern

pytestmark = pytest.mark.filterwarnings("ignore:Left out", "ignore:Dropped")

SHAPES = {"bs_rows": 3, "tag_rows": 2, "tag_spacing": 0.4}
SIZES = {"bs_elements": 12, "tag_elements": 6, **SHAPES}


def by_rows(channel):
    """Sionna numbers a panel's elements column by column."""
    return channel.reshape(-1, 3, 2, 4, 3).transpose(0, 2, 1, 4, 3).reshape(-1, 6, 12)


def matrices(site):
    """Each link's H, written out from the definition of a path table."""

    def response(rows, columns, spacing, u, v):
        row, column = np.divmod(np.arange(rows * columns)[:, None], columns)
        return np.exp(-2j * np.pi * spacing * (column * u + row * v))

    tag = response(2, 3, 0.4, site.tag_direction, site.tag_vertical)
    bs = response(3, 4, 0.5, site.bs_direction, site.bs_vertical)
    return np.add.reduceat(np.einsum("p,np,mp->pnm", site.gain, tag, bs), site.first)


@pytest.mark.parametrize("behind", ["fold", "keep"])
@pytest.mark.parametrize(("trace", "sizes"), [("panels", {}), ("panels", SIZES), ("single", SIZES)])
def test_sionna_channel_of_panels(trace, sizes, behind):
    site = from_sionna(paths(trace, PANELS), behind=behind, **sizes)
    errors = relative_errors(site, matrices(site), by_rows(PANELS["isotropic_channel"]))
    assert errors.max() < 5e-3
    assert (site.tag_forward.min() < 0) == (site.bs_forward.min() < 0) == (behind == "keep")


def simulated_errors(pattern, expected):
    """Of the matrices that a simulation draws from the isotropic trace of one antenna."""
    site = from_sionna(paths("single", PANELS), behind="keep", **SIZES)
    changes = {f"array.{name}": value for name, value in SIZES.items()} | pattern
    drawn = channel_matrices(
        scenario(changes | {"channel.site": site}, channel="traced"), trials=99
    )
    # A draw is some link's, at unit power. Sionna's element has 8 dBi at broadside, and ours 0.
    links = drawn[:, None] * np.sqrt(site.power)[:, None, None] * 10 ** (2 * 8 / 20)
    errors = np.array([relative_errors(site, each, by_rows(expected)) for each in links])
    assert set(errors.argmin(axis=1)) == set(range(len(site)))
    return errors.min(axis=1)


def precise_channel():
    """Sionna's coefficients for its panels, with the carrier phase in double precision.

    Two of its runs can differ in a delay's last bit, so the delays are the isotropic run's.
    """
    own, isotropic = (
        PANELS[f"{trace}.tau"][:, 0].astype(float) for trace in ("patterned", "single")
    )
    nearest = np.abs(own[:, :, None] - isotropic[:, None]).argmin(axis=2)
    carrier = np.exp(-2j * np.pi * 28e9 * np.take_along_axis(isotropic, nearest, axis=1))
    real, imaginary = PANELS["patterned.a"][:, :, :, 0]
    return np.einsum("rnmp,rp->rnm", real + 1j * imaginary, carrier)


def test_our_pattern_on_an_isotropic_trace_gives_sionnas_channel():
    named = {"array.bs_pattern": "tr38901", "array.tag_pattern": "tr38901"}
    assert simulated_errors(named, PANELS["tr38901_channel"]).max() < 5e-3
    assert simulated_errors(named, precise_channel()).max() < 2e-5


def test_so_does_the_pattern_from_a_file(tmp_path):
    az, el = (angles.ravel() for angles in np.mgrid[0:360:2, -90:91:2])
    rows = np.c_[az, el, 8 - np.minimum(12 * (np.minimum(az, 360 - az) ** 2 + el**2) / 65**2, 30)]
    np.savetxt(file := tmp_path / "p.csv", rows, "%g", ",", header="az_deg,el_deg,gain_dbi")
    own = {}
    for key in "array.bs_pattern", "array.tag_pattern":
        own |= {key: str(file), f"{key}_table": read_pattern(file)}
    assert simulated_errors(own, precise_channel()).max() < 5e-3


def test_sionnas_doppler_shifts():
    trace = paths("single", PANELS)
    site = from_sionna(trace, behind="keep")
    receiver = np.repeat(list(map(int, site.names)), site.paths)
    heading = np.deg2rad(PANELS["heading_deg"])[receiver]
    ours = doppler_hz(site_directions(site)[1], heading, float(PANELS["speed_mps"]), 28e9)
    # A site orders its paths by strength, so find each of them by its delay.
    slot = np.abs(trace.tau[receiver, 0] - site.delay_s[:, None]).argmin(axis=1)
    theirs = PANELS["doppler_hz"][receiver, slot]
    assert theirs.min() < -2000 and theirs.max() > 2000
    np.testing.assert_allclose(ours, theirs, atol=0.01)


def test_deepmimo_channel_of_panels():
    theirs = np.load(FIXTURES / "deepmimo_channels.npz")["panel_channel"]
    top_first = theirs.reshape(-1, 2, 3, 3, 4)[:, ::-1, :, ::-1].reshape(-1, 6, 12)
    site = from_deepmimo(carrier_phase="keep", **SHAPES)
    assert relative_errors(site, matrices(site), top_first).max() < 1e-5


def test_a_trace_with_antenna_gains_is_noticed():
    with pytest.warns(UserWarning, match='above free space .* pattern="iso"'):
        from_sionna(paths("patterned", PANELS))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bs_elements": 12, "bs_rows": 5}, "bs_rows: got 5, expected a divisor of 12"),
        ({"tag_rows": 2}, "tag_elements: got none"),
        ({"tag_elements": 6, "tag_spacing": 0}, "tag_spacing: got 0"),
        ({"max_paths": 0}, "max_paths: got 0"),
    ],
)
def test_wrong_shapes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        from_sionna(paths("single"), **options)

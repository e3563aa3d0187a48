"""The importers against the channels that Sionna RT and DeepMIMO computed for the same arrays.

fixtures/make_traces.py made the data, with an 8-element BS and 6-element tags, all rotated.
"""

import json
import shutil
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from support import FIXTURES
from traces import SIONNA, TURNED, from_deepmimo, from_sionna, paths, relative_errors

from bsm_core._settings.fields import InputError
from pipeline import read_site, write_site
from pipeline._cli import main

pytestmark = pytest.mark.filterwarnings("ignore:Left out", "ignore:Dropped")

ENDING = "_t000_tx000_r001"
# Sionna rounds a carrier phase of some 50,000 rad to single precision.
SINGLE_PRECISION = 5e-3


def worst_error(site, expected):
    """The largest relative error of a link's matrix. A link that is left out must have none."""
    n, m = (np.arange(size)[:, None] for size in expected.shape[1:])
    tag = np.exp(-0.5j * np.pi * n * site.tag_direction)
    bs = np.exp(-1j * np.pi * m * site.bs_direction)
    ours = np.add.reduceat(np.einsum("p,np,mp->pnm", site.gain, tag, bs), site.first)
    return relative_errors(site, ours, expected).max()


@pytest.fixture
def saved(tmp_path):
    def saved(site):
        write_site(site, tmp_path / "site.csv")
        back = read_site(tmp_path / "site.csv")
        assert back == site
        return back

    return saved


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURES / "deepmimo", tmp_path / "scenario")


def load(folder, key):
    with np.load(folder / f"{key}{ENDING}.npz") as stored:
        return stored[key]


def store(folder, key, matrix):
    np.savez(folder / f"{key}{ENDING}.npz", **{key: matrix})


SIZES = {"bs_elements": 8, "tag_elements": 6}


@pytest.mark.parametrize(("trace", "sizes"), [("arrays", {}), ("arrays", SIZES), ("single", SIZES)])
def test_sionna_channel(saved, trace, sizes):
    site = saved(from_sionna(paths(trace), **sizes))
    assert worst_error(site, SIONNA["channel"]) < SINGLE_PRECISION


def test_sionna_channel_needs_the_sizes_of_a_centred_array():
    assert worst_error(from_sionna(paths("single")), SIONNA["channel"]) > 0.5


def test_sionna_channel_without_a_synthetic_array(saved):
    assert worst_error(saved(from_sionna(paths("exact"))), SIONNA["exact_channel"]) < 0.02


def test_deepmimo_channel(saved):
    expected = np.load(FIXTURES / "deepmimo_channels.npz")["channel"]
    assert worst_error(saved(from_deepmimo(carrier_phase="keep")), expected) < 1e-5


@pytest.mark.parametrize("tags", [TURNED["tag_orientation"], "facing_bs"])
def test_deepmimo_restores_the_carrier_phase_of_a_sionna_trace(tags):
    ours = from_deepmimo(tag_orientation=tags)
    direct = from_sionna(paths("single"), tag_orientation=tags)
    assert ours.names == direct.names
    assert ours.has_los.tolist() == direct.has_los.tolist()
    np.testing.assert_allclose(ours.gain, direct.gain, rtol=1e-5)
    np.testing.assert_allclose(ours.tag_direction, direct.tag_direction, atol=1e-5)


def test_line_of_sight_follows_the_geometry():
    site = from_sionna(paths("single"), bs_orientation=0, tag_orientation="facing_bs")
    offsets = (SIONNA["single.targets"] - SIONNA["single.sources"]).T[list(map(int, site.names))]
    distance, seen = np.linalg.norm(offsets, axis=1), site.has_los
    assert seen.tolist() == [True, True, True, True, False]
    np.testing.assert_allclose(site.range_m[seen], distance[seen], rtol=1e-5)
    np.testing.assert_allclose(site.tag_direction[site.first][seen], 0, atol=1e-5)
    to_the_right = -offsets[:, 1] / distance
    np.testing.assert_allclose(site.bs_direction[site.first][seen], to_the_right[seen], atol=1e-5)


def test_dropped_paths_and_receivers_are_counted():
    trace = paths("single")
    front = trace.valid & (np.cos(trace.phi_t) > 0) & (np.cos(trace.phi_r) < 0)
    with pytest.warns(UserWarning) as notes:
        site = from_sionna(trace, bs_orientation=0, tag_orientation=180, behind="drop")
    assert site.gain.size == front.sum()
    assert "3" not in site.names
    dropped, left_out = (str(note.message) for note in notes)
    assert dropped.startswith(f"Dropped {trace.valid.sum() - front.sum()} of {trace.valid.sum()} ")
    assert left_out.startswith("Left out 2 of 6 receivers: 1 with no path, 1 with paths only")


def test_one_of_several_transmitters():
    trace = paths("single")
    for name in "tau", "valid", "theta_t", "phi_t", "theta_r", "phi_r", "interactions", "a":
        tensor = getattr(trace, name)
        setattr(trace, name, np.concatenate([0 * tensor, tensor], axis=-3 if name == "a" else -2))
    assert from_sionna(trace, transmitter=1) == from_sionna(paths("single"))
    with pytest.raises(InputError, match="the trace has 2"):
        from_sionna(trace)
    with pytest.raises(InputError, match="no path"):
        from_sionna(trace, transmitter=0)


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("carrier_hz", 28),
        ("carrier_hz", 3.5e9),
        ("bs_orientation", "north"),
        ("bs_orientation", [0, np.nan, 0]),
        ("tag_orientation", np.zeros((5, 3))),
        ("behind", "mirror"),
        ("bs_elements", 0),
        ("transmitter", 1),
    ],
)
def test_wrong_options_are_named(option, value):
    with pytest.raises(InputError, match=f"^{option}: got"):
        from_sionna(paths("single"), **{option: value})


def test_a_sionna_without_its_private_frequency_is_noticed():
    del (trace := paths("single"))._frequency
    with pytest.warns(UserWarning, match="carrier_hz cannot be checked"):
        from_sionna(trace)


def test_something_else_than_paths():
    with pytest.raises(InputError, match="expected the Paths"):
        from_sionna((1, 2))


def test_carrier_phase_follows_the_ray_tracer(folder):
    def traced_by(name):
        params = {"rt_params": {"raytracer_name": name, "frequency": 28e9}}
        (folder / "params.json").write_text(json.dumps(params))

    traced_by("Remcom Wireless Insite")
    assert from_deepmimo(folder) == from_deepmimo(carrier_phase="keep")
    traced_by("Another")
    with pytest.raises(InputError, match="Set carrier_phase"):
        from_deepmimo(folder)
    assert from_deepmimo(folder, carrier_phase="add") == from_deepmimo()


def test_other_formats_in_a_scene_of_a_dynamic_scenario(folder):
    savemat(folder / f"power{ENDING}.mat", {"power": load(folder, "power")})
    np.save(folder / f"phase{ENDING}.npy", load(folder, "phase"))
    for key in "power", "phase":
        (folder / f"{key}{ENDING}.npz").unlink()
    (folder / "params.json").rename(folder.parent / "params.json")
    assert from_deepmimo(folder) == from_deepmimo()


def test_choosing_a_transmitter_and_receivers(folder):
    for file in list(folder.glob("*.npz")):
        shutil.copy(file, folder / file.name.replace("tx000", "tx002"))
    with pytest.raises(InputError, match=r"several .* transmitter 0, 2"):
        from_deepmimo(folder)
    with pytest.raises(InputError, match="no set of paths"):
        from_deepmimo(folder, transmitter=1)
    site, whole = from_deepmimo(folder, transmitter=2, receivers=[3, 4, 5]), from_deepmimo()
    assert site.names == ("3", "4", "5")
    assert site.tag_direction.tolist() == whole.tag_direction[whole.start[2] :].tolist()
    with pytest.raises(InputError, match="indices below 6"):
        from_deepmimo(receivers=[6])


def test_sets_are_offered_by_name_and_size(folder):
    for file in list(folder.glob("*.npz")):
        shutil.copy(file, folder / file.name.replace("_t000", "_t002"))
    params = json.loads((folder / "params.json").read_text())
    params["txrx_sets"]["txrx_set_2"] = {"id": 2, "name": "BS3", "num_points": 1}
    (folder / "params.json").write_text(json.dumps(params))
    with pytest.raises(InputError) as caught:
        from_deepmimo(folder)
    assert "tx_set 0 ('tx_array', 1 point), 2 ('BS3', 1 point);" in str(caught.value)
    assert "rx_set 1 ('rx_array', 6 points)" in str(caught.value)


@pytest.mark.filterwarnings("error:The line of sight")
def test_a_transmit_power_in_the_gains_is_noticed_and_taken_off(folder):
    store(folder, "power", load(folder, "power") + 30)
    with pytest.warns(UserWarning, match=r"above free space .* \+29.9 dB.*--tx-power-dbm"):
        from_deepmimo(folder)
    corrected = from_deepmimo(folder, tx_power_dbm=30)
    np.testing.assert_allclose(corrected.gain, from_deepmimo().gain, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:Kept the strongest")
def test_both_importers_can_keep_the_strongest_paths():
    for site in from_deepmimo(max_paths=2), from_sionna(paths("single"), max_paths=2):
        whole = from_deepmimo()
        first_two = np.arange(whole.gain.size) - np.repeat(whole.first, whole.paths) < 2
        np.testing.assert_allclose(site.gain, whole.gain[first_two], rtol=1e-5)


def test_a_raw_insite_folder_is_recognised(tmp_path):
    (tmp_path / "street.setup").touch()
    with pytest.raises(InputError, match=r"Wireless InSite's own files.*deepmimo.convert"):
        from_deepmimo(tmp_path)


def test_broken_folders(folder):
    with pytest.raises(InputError, match="expected a scenario's folder"):
        from_deepmimo(folder / "missing")
    with pytest.raises(InputError, match="got no file like"):
        from_deepmimo(folder.parent)
    phase = load(folder, "phase")
    for wrong, message in (phase[1:], "of shape"), (phase * np.nan, "receiver 0, path 0"):
        store(folder, "phase", wrong)
        with pytest.raises(InputError, match=message):
            from_deepmimo(folder)
    store(folder, "phase", phase.astype(object))
    with pytest.raises(InputError, match="cannot be read"):  # never unpickled
        from_deepmimo(folder)


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("examples", [20, pytest.param(60, marks=pytest.mark.exhaustive)])
def test_a_damaged_file_gives_a_site_or_a_message(folder, examples):
    @settings(max_examples=examples)
    @given(st.data())
    def check(data):
        file = folder / data.draw(st.sampled_from(sorted(f.name for f in folder.iterdir())))
        whole = file.read_bytes()
        start = data.draw(st.integers(0, 350))
        file.write_bytes(whole[:start] + data.draw(st.binary(max_size=4)) + whole[start + 2 :])
        try:
            assert len(from_deepmimo(folder, tag_orientation="facing_bs")) == 5
        except InputError as error:
            assert file.name in str(error)
        finally:
            file.write_bytes(whole)

    check()


def test_a_negligible_path_is_dropped(folder):
    power = load(folder, "power")
    path = np.unravel_index(np.nanargmin(power), power.shape)
    sites = []
    for power[path] in -1171, np.nan:  # NaN is DeepMIMO's padding
        store(folder, "power", power)
        sites.append(from_deepmimo(folder))
    assert sites[0] == sites[1] and sites[0].gain.size == 29


def test_command(folder, tmp_path, capsys):
    warnings.simplefilter("default")  # as outside pytest
    output = tmp_path / "site.csv"
    argv = ["import", str(folder), str(output)]
    argv += ["--bs-orientation", "-15,12,7", "--tag-orientation", "180"]
    assert main(argv) == 0
    assert read_site(output) == from_deepmimo(tag_orientation=180, behind="drop")
    printed = capsys.readouterr()
    assert "4 links" in printed.out
    assert "Left out 2 of 6" in printed.err

    assert main([*argv, "--every", "4"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert len(read_site(output)) == 4
    assert main([*argv, "--every", "4", "--overwrite"]) == 0
    assert read_site(output).names == ("0", "4")
    assert main([*argv, "--overwrite", "--max-paths", "1", "--tx-power-dbm", "-30"]) == 0
    assert read_site(output).paths.max() == 1
    assert "above free space" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        main([*argv, "--bs-orientation", "1,5"])

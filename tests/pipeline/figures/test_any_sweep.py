"""Any sweep gets a picture that reads."""

import warnings

import numpy as np
import pytest
import xarray as xr
from made_up import drawn_texts, faults, made_up, words
from matplotlib.figure import Figure
from support import scenario

from bsm_core import InputError, Sampling
from pipeline import plot, simulate
from pipeline._figures.style import figure_bytes

PROTOCOLS = "blind guided hierarchical halving van_atta no_modulation fixed_narrow no_beamforming"
PROTOCOLS = [*PROTOCOLS.split(), "energy_detection", "compressed_sensing"]
WORDS = ["Rician", "canyon,", "κ", "-5 dB", "$x^2$", "_own", "WWWWWWWWWWWWWWWWWWWWWWWW", "a\nb"]


def random_axis(rng, key, count):
    steps = np.arange(count)
    values = {
        "link.snr_db": -30 + 2.5 * steps,
        "channel.kappa_db": rng.permutation(steps) * 1.0,
        "protocol.mean_coherence_s": np.geomspace(1.25e-5, 3, count),
        "protocol.p_fa": np.geomspace(1e-12, 0.1, count),
        "array.carrier_hz": 28e9 + 1e5 * steps,
        "channel.paths": steps**2,
        "hardware.tag_phase_bits": np.array([None, *range(1, count)], object),
        "protocol": np.array([f"{PROTOCOLS[n % 10]}{n // 10 or ''}" for n in steps]),
        "model": np.array(["theory", "geometric", "statistical", "sampled"][:count]),
        "condition": np.array(
            [f"{' '.join(rng.choice(WORDS, rng.integers(9)))}{n}" for n in steps]
        ),
    }
    return values[key].tolist()


def random_picture(seed):
    rng = np.random.default_rng(seed)
    known = "link.snr_db channel.kappa_db protocol.mean_coherence_s protocol.p_fa array.carrier_hz"
    known += " channel.paths hardware.tag_phase_bits protocol model condition"
    keys = rng.choice(known.split(), 1 + seed % 5, replace=False).tolist()
    counts = [[1, 2, 3, 5, 9, 12, 30, 90], [1, 2, 3, 5, 10, 20], *[[1, 2, 2, 3, 4]] * 3]
    axes = {k: random_axis(rng, k, rng.choice(n)) for k, n in zip(keys, counts, strict=False)}
    kind = {"name": rng.choice(["p_e2e", "p_out", "p_usable"]), "failing": rng.choice([0, 0, 0.2])}
    results = [made_up(axes, rng, **kind, scale=rng.choice([1, 1, 0.01, 0]))]
    view = {"quantity": str(kind["name"])}
    if rng.random() < 0.3:
        view["x"] = str(rng.choice(keys))
    if rng.random() < 0.4 and sum(len(values) > 1 for values in axes.values()) > 1:
        view["kind"] = str(rng.choice(["curves", "map"]))
    if "kind" in view and rng.random() < 0.5:
        scale = "cscale" if view["kind"] == "map" else "yscale"
        view[scale] = "log" if (results[0][kind["name"]] > 0).any() else "linear"
    if rng.random() < 0.25:
        results.append(made_up(axes, rng, **kind).isel({results[0].failed.dims[0]: [0]}))
    return plot(*results, **view)


@pytest.mark.filterwarnings("error", "ignore:Nothing to draw")
@pytest.mark.parametrize(
    "seed",
    [
        *range(3),
        *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 15)),
        *(pytest.param(n, marks=pytest.mark.exhaustive) for n in range(15, 45)),
    ],
)
def test_no_two_texts_overlap(seed):
    assert faults(random_picture(seed)) == []


def test_an_overlap_and_a_cut_text_are_noticed():
    figure = Figure()
    figure.text(0.5, 0.5, "level")
    figure.text(0.52, 0.45, "upright text", rotation=90)
    figure.text(0.56, 0.2, "apart")
    figure.text(0.97, 0.9, "beyond")
    assert faults(figure) == ["beyond", ("level", "upright text")]


def mesh_of(figure):
    return figure.axes[0].collections[0]


def test_a_map_shows_every_row_of_a_logarithmic_key():
    axes = {"link.snr_db": list(range(10)), "protocol.p_fa": np.geomspace(1e-9, 0.1, 9).tolist()}
    for scale in None, "log":
        figure = plot(result := made_up(axes), yscale=scale)
        assert "1e−9" in words(figure)
        edges = figure.axes[0].transData.transform(mesh_of(figure).get_coordinates()[:, 0])
        np.testing.assert_allclose(np.diff(edges[:, 1]), figure.axes[0].bbox.height / 9)
        np.testing.assert_array_equal(mesh_of(figure).get_array(), result.p_e2e.T)


@pytest.mark.parametrize(("value", "shade"), [(0, 0), (1, 1), (0.3, 0.3)])
def test_a_map_of_one_value_has_that_values_colour(value, shade):
    result = made_up({"link.snr_db": list(range(9)), "channel.kappa_db": list(range(9))})
    result.p_e2e[:] = value
    figure = plot(result)
    assert mesh_of(figure).norm(value) == shade and f"Every value is {value}." in words(figure)


@pytest.mark.parametrize("axes", [{}, {"link.snr_db": [0, 1]}])
def test_nothing_to_draw_is_said(axes):
    with pytest.warns(UserWarning, match="Every point failed"):
        assert "Every point failed" in words(plot(made_up(axes, failing=1)))
    blank = made_up(axes).assign(p_e2e=lambda result: result.p_e2e * np.nan)
    with pytest.warns(UserWarning, match="No point has a value of p_e2e"):
        plot(blank)


def test_failed_points_are_marked_and_counted():
    result = made_up({"link.snr_db": list(range(12))}, failing=0.3)
    figure = plot(result)
    (marks,) = (line for line in figure.axes[0].lines if line.get_gid() == "failed")
    assert marks.get_xdata().tolist() == result.snr_db[result.failed].values.tolist()
    assert f"Of 12 points, {int(result.failed.sum())} failed." in words(figure)


def test_ten_protocols_are_curves_with_intervals():
    figure = plot(made_up({"protocol": PROTOCOLS, "link.snr_db": list(range(12))}))
    curves = figure.axes[0].containers
    assert len(curves) == 10 and all(curve.has_yerr for curve in curves)
    assert len({(c[0].get_color(), c[0].get_marker()) for c in curves}) == 10
    assert set(PROTOCOLS) <= {text for text, _ in drawn_texts(figure)}


@pytest.mark.parametrize(
    ("others", "options", "panels"),
    [
        ({"link.snr_db": [-20, -15, -10]}, {}, 3),
        ({"link.snr_db": list(range(10))}, {}, 10),
        ({"link.snr_db": [-20, -15, -10], "model": ["geometric", "sampled"]}, {}, 3),
        ({"link.snr_db": [-20, -15, -10]}, {"kind": "curves", "y": "snr_db"}, 1),
    ],
)
def test_protocols_share_a_panel(others, options, panels):
    result = made_up({"channel.kappa_db": list(range(12)), "protocol": PROTOCOLS[:2]} | others)
    figure = plot(result, **options)
    assert len(figure.axes) == panels
    drawn = [curve[0].get_ydata().tolist() for curve in figure.axes[0].containers]
    first = result.p_e2e.isel(snr_db=0, model=0, missing_dims="ignore")
    assert all(first.sel(protocol=name).values.tolist() in drawn for name in PROTOCOLS[:2])
    assert {"blind", "guided"} <= {text.get_text() for text in figure.legends[0].texts}


def test_legends_and_titles_use_words_and_units():
    axes = {"link.snr_db": [0, 1, 2, 3], "protocol.dwell_s": [8e-6, 3.2e-5, 1e-3]}
    shown = words(plot(made_up(axes | {"hardware.dynamic_range_db": [None, 70]})))
    assert "_" not in shown
    for text in "Dwell = 8 µs", "Dwell = 1 ms", "Dynamic range = 70 dB", "Dynamic range not set":
        assert text in shown


def test_each_name_stands_beside_its_own_value():
    result = made_up({"protocol": PROTOCOLS})
    figure = plot(result)
    heights = {text: box.intervaly.mean() for text, box in drawn_texts(figure)}
    points = figure.axes[0].lines[0].get_xydata()
    np.testing.assert_array_equal(points[:, 0], result.p_e2e)
    drawn = figure.axes[0].transData.transform(points)[:, 1]
    np.testing.assert_allclose([heights[name] for name in PROTOCOLS], drawn, atol=4)


def test_letters_that_no_font_has_are_announced_and_never_boxes():
    result = made_up({"case": ["plain", "odd \U00016a70", "in another font \u2a00\u29f4"]})
    with pytest.warns(UserWarning, match="fonts lack letters"):
        figure = plot(result)
    with warnings.catch_warnings(action="error"):
        assert "[U+16A70]" in words(figure) and "\u29f4" in words(figure)
        figure_bytes(figure, ".pdf")


def test_the_user_chooses_the_kind_the_axes_and_the_scales():
    result = made_up({"channel.paths": [1, 2, 3], "protocol.p_fa": [0.1, 0.2]}).clip(min=0.1)
    result["failed"] = result.p_e2e < 0
    axes = plot(result, x="p_fa", y="channel.paths", xscale="log", cscale="log").axes[0]
    np.testing.assert_array_equal(axes.collections[0].get_array(), result.p_e2e)
    assert axes.get_xscale() == "log" and "Log" in type(axes.collections[0].norm).__name__
    assert mesh_of(plot(result, kind="map")).get_array().shape == (2, 3)
    axes = plot(result, kind="curves", y="paths", yscale="log").axes[0]
    assert len(axes.containers) == 3 and (axes.get_xscale(), axes.get_yscale()) == ("linear", "log")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"xscale": "log"}, "snr_db has the value -5"),
        ({"x": "protocol", "xscale": "linear"}, "are names"),
        ({"x": "snr", "y": "protocol"}, "Did you mean snr_db"),
        ({"x": "snr_db", "y": "link.snr_db"}, "for both"),
        ({"kind": "bars"}, "expected curves or map"),
        ({"kind": "curves", "cscale": "log"}, "being for a map"),
        ({"quantity": "failed", "yscale": "log"}, "no positive value"),
        ({"quantity": 3}, "expected a str"),
        ({"labels": ["alone"]}, "several results"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        plot(made_up({"link.snr_db": [-5, 0, 5], "protocol": ["blind", "guided"]}), **options)


def test_results_that_xarray_joined_or_cut_are_drawn():
    first, second = (made_up({"link.snr_db": snr}) for snr in ([0, 2, 4], [1, 3]))
    figure = plot(xr.concat([first, second], "week", join="outer"))
    assert [c[0].get_xdata().tolist() for c in figure.axes[0].containers] == [[0, 2, 4], [1, 3]]
    assert "SNR = 2 dB" in words(plot(first.sel(snr_db=2)))


def test_a_sweep_over_range_shows_the_requirement():
    near = scenario({"link.tx_power_dbm": 30, "link.distance_m": 9, "protocol.p_req": 0.7})
    result = simulate(near, Sampling(trials=50), sweep={"link.distance_m": [10, 20]})
    (line,) = (line for line in plot(result).axes[0].lines if line.get_gid() == "p_req")
    assert list(line.get_ydata()) == [0.7, 0.7]

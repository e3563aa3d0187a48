"""A design's tables: the same in each format, and all that the protocol needs."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from made_up import faults
from scipy.io import loadmat
from scipy.spatial import KDTree
from support import QUIET, assert_rate, decibels, scenario

from bsm_core import Lock, Pick, Sampling, estimate, steering
from bsm_core._protocols.base import protocol_of
from bsm_core._protocols.refinement import refine_lock
from bsm_core._radio import discovery_codebook
from pipeline._designs import design_pictures


def designed(bsm, *words, trials=3000, pictures=False):
    more = f"sampling.trials={trials}", "output.dir=d", "output.overwrite=true", *QUIET
    bsm("design", *words, *more, f"output.pictures={str(pictures).lower()}")
    out = Path("d/report.txt").read_text("utf-8")
    return " ".join(out.split()), json.loads(Path("d/design.json").read_text())


def test_a_width_that_the_protocol_ignores_is_null_in_both_planes(bsm):
    panels = "array.bs_elements=8", "array.bs_rows=2", "array.tag_elements=8", "array.tag_rows=2"
    verified = designed(bsm, "protocol=van_atta", *panels, trials=200, pictures=True)[1]["verified"]
    assert verified["tag_width"] is verified["tag_vertical_width"] is None
    assert verified["bs_vertical_width"] > 0


@pytest.mark.slow
def test_guided_flat_top_design_and_its_exports(bsm):
    report, found = designed(
        bsm, "protocol=guided", "codebook=flat_top", "hardware.tag_phase_bits=3"
    )
    verified = found["verified"]
    assert (verified["feasible"], verified["beams"]) == (True, 32) and report.startswith(
        "Feasible."
    )
    assert sum(verified["time_budget_s"].values()) == pytest.approx(
        verified["time_to_lock_s"], rel=0.02
    )

    tables, matlab, fine = (
        xr.load_dataset("d/tables.nc"),
        loadmat("d/tables.mat"),
        np.linspace(-1, 1, 2001),
    )
    for end, width in ("bs", 1 / 16), ("tag_broad", verified["tag_width"]), ("tag_narrow", 1 / 16):
        name, rows = (
            f"{end}_codebook",
            np.genfromtxt(f"d/{end}_codebook.csv", delimiter=",", names=True),
        )
        words = (rows["real"] + 1j * rows["imag"]).reshape(-1, 32)
        np.testing.assert_allclose(words, matlab[name], atol=1e-12)
        np.testing.assert_allclose(
            words, tables[f"{name}_real"] + 1j * tables[f"{name}_imag"], atol=1e-12
        )
        np.testing.assert_allclose(
            np.exp(1j * np.deg2rad(rows["phase_deg"])), (words / abs(words)).ravel(), atol=1e-9
        )
        centres = tables[f"{end}_centre"].values
        np.testing.assert_allclose(
            np.sin(np.deg2rad(rows["centre_deg"][::32])), centres, atol=1e-12
        )
        np.testing.assert_allclose(matlab[f"{end}_centre"].ravel(), centres)
        response = steering(32, fine[1:-1]) if end == "bs" else steering(32, fine[1:-1], 0.25) ** 2
        assert (
            np.abs(fine[1:-1][np.abs(response @ words.T).argmax(axis=0)] - centres).max()
            <= width / 2
        )
    np.testing.assert_allclose(matlab["waveform"].ravel(), np.exp(2j * np.pi * np.arange(64) / 64))


def read_tables(folder):
    """The codewords of each end, and those for receiving, as the CSV files alone give them."""
    tables = {}
    for file in sorted(Path(folder).glob("*_codebook.csv")):
        rows = np.atleast_1d(np.genfromtxt(file, delimiter=",", names=True))
        words = (rows["real"] + 1j * rows["imag"]).reshape(int(rows["codeword"].max()) + 1, -1)
        use = "receive" if "_receive_" in file.name else file.name.partition("_")[0]
        tables.setdefault(use, []).append(words)
    return {use: np.concatenate(books) for use, books in tables.items()}


class Loaded:
    """The air of a radio that has only `tables`: whatever it is asked for, it takes from them."""

    def __init__(self, air, tables):
        self.air, self.tables, self.books = air, tables, {}

    def __getattr__(self, name):
        return getattr(self.air, name)

    def stored(self, use, asked):
        if isinstance(asked, Pick):
            return self.stored(use, asked.beams)[asked.index]
        if asked is not None and asked not in self.books:
            wanted = self.chains.weights(asked) if use == "receive" else asked.weights
            misses, rows = KDTree(self.tables[use].view(float)).query(
                wanted.astype(complex).view(float)
            )
            if misses.max() > 1e-6:
                raise LookupError(f"a codeword of the {use} is not in the tables")
            self.books[asked] = replace(asked, weights=self.tables[use][rows])
        return self.books.get(asked)

    def receiving(self, bs, receive=None):
        if not self.chains.combines:
            return None
        return self.stored("receive", receive or self.chains.listening(bs))

    def discover(self, tag=None, **how):
        downlink = discovery_codebook(self.air._scenario)
        self.stored("bs", downlink), self.receiving(downlink)
        return self.air.discover(self.stored("tag", tag or self.air.tag_codebook()), **how)

    def dwell(self, measure, trials, bs, tag=None, receive=None, **how):
        ends = self.stored("bs", bs), self.stored("tag", tag)
        return measure(trials, *ends, receive=self.receiving(bs, receive), **how)

    def energies(self, *asked, **how):
        return self.dwell(self.air.energies, *asked, **how)

    def listen(self, *asked, **how):
        return self.dwell(self.air.listen, *asked, **how)


def played_back(folder, changes, trials):
    """The design's probability, on a radio that was loaded with the folder's tables."""
    record, tables = json.loads(Path(folder, "design.json").read_text()), read_tables(folder)
    built = scenario(changes | record["settings"])

    class PlayedBack(type(protocol_of(built))):
        def discover(self, air):
            self.loaded = Loaded(air, tables)
            return super().discover(self.loaded)

        def align(self, air, trigger):
            bs, tag = refine_lock(self.loaded, trigger.trials, super().align(self.loaded, trigger))
            return Lock(self.loaded.stored("bs", bs), self.loaded.stored("tag", tag))

    own = built.replace({"protocol": "blind", "protocol.plugin": PlayedBack})
    return estimate(own, Sampling(trials=trials, seed=3))["p_link"].value


LINE = {"array.bs_elements": 12, "array.tag_elements": 16, "link.snr_db": -10}
PANELS = {"array.bs_rows": 3, "array.tag_rows": 4, "array.sector": 1.5, "array.tag_spacing": 0.5}
SCANNING = {"hardware.per_element_power": True, "protocol.illumination": "scheduled"}
SCANNING |= {"hardware.bs_phase_bits": 3, "codebook.oversampling": 4, "protocol.frame_s": 16e-6}
PLAYED = [
    {"protocol": "guided", "hardware.bs_phase_bits": 3, "hardware.tag_phase_bits": 2},
    {"protocol": "guided", "codebook": "flat_top"} | PANELS,
    {"protocol": "guided", "hardware.bs_phase_error_deg": 70, "protocol.command_loss": 0.1},
    {"protocol": "blind", "protocol.illumination": "scheduled"} | PANELS,
    {"protocol": "guided", "hardware.bs_chains": 1} | SCANNING | PANELS,
    {"protocol": "guided", "hardware.bs_chains": 4, "codebook.discovery_width": 0.5} | SCANNING,
    *({"protocol": name} for name in ("hierarchical", "compressed_sensing", "van_atta_aoa")),
]


@pytest.mark.parametrize(
    "changes",
    [PLAYED[0], *(pytest.param(changes, marks=pytest.mark.slow) for changes in PLAYED[1:])],
    ids=lambda changes: " ".join(map(str, changes.values())),
)
def test_the_tables_alone_give_the_designs_probability(bsm, changes):
    changes = LINE | changes | {"link.required_snr_db": 3}
    verified = designed(bsm, *(f"{key}={x}" for key, x in changes.items()))[1]["verified"]
    assert verified["p_link"] > 0.2
    assert_rate(played_back("d", changes, 8000), verified["p_link"], 8000, 3000)
    if changes == LINE | PLAYED[0] | {"link.required_snr_db": 3}:
        Path("d/bs_aiming_codebook.csv").unlink()
        with pytest.raises(LookupError, match="not in the tables"):
            played_back("d", changes, 100)


def test_a_one_chain_designs_tables_alone_give_its_probability(bsm):
    changes = LINE | SCANNING | {"hardware.bs_chains": 1, "link.required_snr_db": 8}
    report, found = designed(bsm, *(f"{key}={x}" for key, x in changes.items()))
    assert found["verified"]["p_link"] > 0.3 and "one element" not in report
    assert_rate(played_back("d", changes, 8000), found["verified"]["p_link"], 8000, 3000)
    for name in "bs_fine_receive", "tag_fine":
        Path(f"d/{name}_codebook.csv").rename("aside")
        with pytest.raises(LookupError, match="not in the tables"):
            played_back("d", changes, 100)
        Path("aside").rename(f"d/{name}_codebook.csv")


def test_the_tables_give_each_chains_elements_and_ask_for_the_whole_power(bsm):
    array = "array.bs_elements=16", "array.bs_rows=4", "array.tag_elements=4"
    chains = "hardware.bs_chains=4", "hardware.bs_chain_rows=2"
    report, _ = designed(bsm, *array, *chains, "design.verify=false")
    assert "that element needs the whole transmit power" in report
    tiles = [[0, 1, 4, 5], [2, 3, 6, 7], [8, 9, 12, 13], [10, 11, 14, 15]]
    rows = np.genfromtxt("d/bs_chains.csv", delimiter=",", names=True)
    assert [rows["element"][rows["chain"] == chain].tolist() for chain in range(4)] == tiles
    assert xr.load_dataset("d/tables.nc").bs_chain_elements.values.tolist() == tiles
    matlab = loadmat("d/tables.mat")
    assert matlab["bs_chain_elements"].tolist() == tiles
    assert np.flatnonzero(matlab["bs_discovery_receive_codebook"]).tolist() == [0, 2, 8, 10]


@pytest.mark.slow
def test_a_panels_codewords_point_where_their_tables_say(bsm):
    panels = LINE | PANELS | {"array.bs_elements": 48, "array.tag_elements": 32}
    words = [f"{key}={x}" for key, x in panels.items()]
    report = bsm("design", *words, "protocol=guided", "design.verify=false", "output.dir=d").out
    assert "leaves out these settings: array.bs_rows, array.tag_rows" in " ".join(report.split())
    tables, matlab = xr.load_dataset("d/tables.nc"), loadmat("d/tables.mat")
    for stem, turns in ("bs_aiming", 0.5), ("tag_narrow", 2 * 0.5):
        rows = np.genfromtxt(f"d/{stem}_codebook.csv", delimiter=",", names=True)
        rows = rows.reshape(len(matlab[f"{stem}_codebook"]), -1)
        np.testing.assert_allclose(rows["vertical_centre"][:, 0], tables[f"{stem}_vertical_centre"])
        rows = rows[np.isfinite(rows["centre_deg"][:, 0])]
        azimuth, elevation = np.deg2rad([rows["centre_deg"], rows["vertical_centre_deg"]])
        path = rows["column"] * np.cos(elevation) * np.sin(azimuth) + rows["row"] * np.sin(
            elevation
        )
        terms = (rows["real"] + 1j * rows["imag"]) * np.exp(-2j * np.pi * turns * path)
        assert len(rows) > 20
        np.testing.assert_allclose(abs(terms.sum(axis=1)), abs(terms).sum(axis=1), rtol=1e-6)

    beams = xr.load_dataset("d/beams.nc")
    assert beams.tag_narrow_codebook_middle.dims == ("panel_v", "panel_u")
    assert float(beams.tag_narrow_codebook_middle.max()) == pytest.approx(decibels(32), abs=0.2)
    assert not [
        fault for f in design_pictures(Path("d/design.json")).values() for fault in faults(f)
    ]

    bsm("design", "design.verify=false", "output.dir=d", "output.overwrite=true")
    assert not Path("d/bs_aiming_codebook.csv").exists()

"""A design's codebooks and waveform as files for hardware, and its beams as arrays to draw."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bsm_core import Beams, Scenario
from bsm_core._design import coverage_of
from bsm_core._receiver import Chains, tag_signatures
from bsm_core._settings import Panel
from pipeline._results import netcdf_bytes

_ALONG_A_LINE, _ACROSS_A_PANEL = 2001, 161
"""How many directions the gains are drawn at, along each axis."""


def table_files(
    scenario: Scenario, codebooks: Mapping[str, Beams], attributes: dict[str, Any]
) -> dict[str, bytes]:
    """Return the codebooks, the receive chains and the tag's waveform as {file name: content}.

    The files are tables.nc, which gets the `attributes`, tables.mat, a CSV for each codebook,
    waveform.csv, and bs_chains.csv if a chain combines several elements.
    """
    from scipy.io import savemat

    chips = tag_signatures(scenario, "designed").sent[0]
    dataset, matlab = xr.Dataset(attrs=attributes), dict[str, Any](waveform=chips)
    files = {}
    for name, beams in codebooks.items():
        stem, panel = name.removesuffix("_codebook"), _panel_of(scenario, name)
        directions = _codeword_directions(beams, panel)
        dim = f"{stem}_centre"
        for part, (values, label) in directions.items():
            dataset.coords[f"{stem}_{part}"] = dim, values, label
            matlab[f"{stem}_{part}"] = values
        dataset.update(
            _real_and_imaginary(name, (dim, f"{name.partition('_')[0]}_element"), beams.weights)
        )
        matlab[name] = beams.weights
        word, element = (x.ravel() for x in np.indices(beams.weights.shape))
        labels = {part: values[word] for part, (values, _) in directions.items()}
        labels = {"codeword": word} | labels | {"element": element}
        if panel.rows > 1:
            labels["row"], labels["column"] = np.divmod(element, panel.columns)
        files[f"{name}.csv"] = _numbers_csv(labels | _complex_columns(beams.weights.ravel()))
    if (chains := Chains.of(scenario)).combines:
        label = _attributes("The BS elements behind each receive chain")
        dataset["bs_chain_elements"] = ("bs_chain", "bs_tile_element"), chains.antennas, label
        matlab["bs_chain_elements"] = chains.antennas
        files["bs_chains.csv"] = _chains_csv(chains)
    dataset.update(_real_and_imaginary("waveform", ("chip",), chips))
    files["waveform.csv"] = _numbers_csv({"chip": np.arange(len(chips))} | _complex_columns(chips))
    savemat(buffer := io.BytesIO(), matlab, oned_as="column")
    return {"tables.nc": netcdf_bytes(dataset), "tables.mat": buffer.getvalue()} | files


def beam_patterns(scenario: Scenario, codebooks: Mapping[str, Beams]) -> xr.Dataset:
    """Return the gains in dB `{codebook}_best` and `{codebook}_middle`, by direction cosine.

    They are the best codeword's in each direction and the middle one's, over u, or (v, u) for a
    panel with NaN where u² + v² > 1. Mirrored, discovery and receive codebooks are left out.
    """
    array, along = scenario.array, np.linspace(-1, 1, _ALONG_A_LINE)
    across = np.linspace(-1, 1, _ACROSS_A_PANEL)
    dataset = xr.Dataset(attrs={"sector": array.sector, "vertical_sector": array.vertical_sector})
    for name, beams in codebooks.items():
        panel = _panel_of(scenario, name)
        if beams.mirrored or name == "bs_discovery_codebook":  # the same in every direction
            continue
        if name.endswith("_receive_codebook"):  # each tile has a pattern of its own
            continue
        if panel.rows == 1:
            coords = {"u": along}
            best, one = (gain[0] for gain in coverage_of(beams, panel, along, np.zeros(1)))
        else:
            coords = {"panel_v": across, "panel_u": across}
            visible = np.hypot(across, across[:, None]) <= 1
            best, one = np.where(visible, coverage_of(beams, panel, across, across), np.nan)
        for dim, values in coords.items():
            way = "Vertical direction cosine v" if "v" in dim else "Horizontal direction cosine u"
            dataset.coords[dim] = dim, values, _attributes(way)
        for which, gains in ("best", best), ("middle", one):
            label = _attributes(f"Gain of the {which} codeword", "dB") | {"codewords": len(beams)}
            decibels = 10 * np.log10(np.maximum(gains, 1e-12))
            dataset[f"{name}_{which}"] = list(coords), decibels.astype(np.float32), label
    return dataset


def _panel_of(scenario: Scenario, name: str) -> Panel:
    """Return the array, the BS's or the tag's, to which the named codebook belongs."""
    return scenario.array.bs if name.startswith("bs") else scenario.array.tag


def _codeword_directions(
    beams: Beams, panel: Panel
) -> dict[str, tuple[NDArray[Any], dict[str, Any]]]:
    """Return the codewords' directions as {name: (values, netCDF attributes)}.

    `centre` is u and `centre_deg` the azimuth, which is NaN where u² + v² > 1. A panel also has
    `vertical_centre`, which is v, and `vertical_centre_deg`, the elevation.
    """
    u = beams.centres
    v = np.zeros(len(beams)) if beams.verticals is None else beams.verticals
    with np.errstate(invalid="ignore"):
        azimuth_deg = np.rad2deg(np.arcsin(u / np.sqrt(1 - v**2)))
    directions = {
        "centre": (u, _attributes("Direction cosine")),
        "centre_deg": (azimuth_deg, _attributes("Azimuth; NaN beyond the horizon", "degree")),
    }
    if panel.rows > 1:
        directions["vertical_centre"] = v, _attributes("Vertical direction cosine")
        directions["vertical_centre_deg"] = (
            np.rad2deg(np.arcsin(v)),
            _attributes("Elevation", "degree"),
        )
    return directions


def _attributes(long_name: str, units: str = "1") -> dict[str, Any]:
    """Make the netCDF attributes of a variable."""
    return {"long_name": long_name, "units": units}


def _real_and_imaginary(
    name: str, dims: tuple[str, ...], values: NDArray[Any]
) -> dict[str, xr.Variable]:
    """Return complex values as `{name}_real` and `{name}_imag`, as netCDF has no complex type."""
    words = name.replace("_", " ")
    return {
        f"{name}_{part}": xr.Variable(
            dims, getattr(values, part), _attributes(f"{words}, {part} part")
        )
        for part in ("real", "imag")
    }


def _chains_csv(chains: Chains) -> bytes:
    """Encode as CSV each BS element's receive chain, number, row and column, all counted from 0."""
    element = chains.antennas.ravel()
    row, column = np.divmod(element, chains.array.columns)
    chain = np.repeat(np.arange(chains.count), chains.antennas.shape[1])
    return _numbers_csv({"chain": chain, "element": element, "row": row, "column": column})


def _complex_columns(values: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Split complex values into the CSV columns `real`, `imag` and `phase_deg`."""
    return {"real": values.real, "imag": values.imag, "phase_deg": np.angle(values, deg=True)}


def _numbers_csv(columns: dict[str, NDArray[Any]]) -> bytes:
    """Encode columns of numbers as CSV, under their names."""
    rows = np.column_stack(list(columns.values()))
    np.savetxt(buffer := io.BytesIO(), rows, "%.15g", ",", header=",".join(columns), comments="")
    return buffer.getvalue()

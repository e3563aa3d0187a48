"""A design's codebooks and waveform as files for hardware, and its beams as arrays to draw."""

import io
import json
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bsm_core._for_pipeline import Tables
from pipeline._results import netcdf_bytes, with_table

_ALONG_A_LINE, _ACROSS_A_PANEL = 2001, 161
"""How many directions the gains are drawn at, along each axis."""
_DIRECTIONS = {
    "centre": ("Direction cosine", "1"),
    "centre_deg": ("Azimuth; NaN beyond the horizon", "degree"),
    "vertical_centre": ("Vertical direction cosine", "1"),
    "vertical_centre_deg": ("Elevation", "degree"),
}


def table_files(tables: Tables, attributes: dict[str, Any]) -> dict[str, bytes]:
    """Return tables.nc, which gets the `attributes`, tables.mat, firmware.json and the CSVs."""
    from scipy.io import savemat

    chips, files = _without_residue(tables.chips), {}
    netcdf, matlab = dict[str, Any](), dict[str, Any](waveform=chips)
    for name, beams in tables.codebooks.items():
        stem, panel = name.removesuffix("_codebook"), tables.panel(name)
        dims = f"{stem}_centre", f"{name.partition('_')[0]}_element"
        directions, weights = tables.directions(name), _without_residue(beams.weights)
        for part, values in directions.items():
            netcdf[f"{stem}_{part}"] = dims[:1], values, *_DIRECTIONS[part]
            matlab[f"{stem}_{part}"] = values
        netcdf |= _real_and_imaginary(name, dims, weights)
        matlab[name] = weights
        word, element = (x.ravel() for x in np.indices(weights.shape))
        labels: dict[str, NDArray[Any]] = {"codeword": word}
        labels |= {part: values[word] for part, values in directions.items()}
        labels["element"] = element
        if panel.rows > 1:
            labels["row"], labels["column"] = np.divmod(element, panel.columns)
        files[f"{name}.csv"] = _numbers_csv(labels | _complex_columns(weights.ravel()))
    if (tiles := tables.chain_elements) is not None:
        label = "The BS elements behind each receive chain"
        netcdf["bs_chain_elements"] = ("bs_chain", "bs_tile_element"), tiles, label, "1"
        matlab["bs_chain_elements"] = tiles
        labels = {"chain": np.indices(tiles.shape)[0].ravel(), "element": tiles.ravel()}
        labels["row"], labels["column"] = np.divmod(tiles.ravel(), tables.array.bs.columns)
        files["bs_chains.csv"] = _numbers_csv(labels)
    netcdf |= _real_and_imaginary("waveform", ("chip",), chips)
    files["waveform.csv"] = _numbers_csv({"chip": np.arange(len(chips))} | _complex_columns(chips))
    coordinates = [name for name in netcdf if name.endswith(tuple(_DIRECTIONS))]
    dataset = with_table(xr.Dataset(attrs=attributes), netcdf).set_coords(coordinates)
    savemat(buffer := io.BytesIO(), matlab, oned_as="column")
    files["firmware.json"] = f"{_json_by_rows(tables.firmware())}\n".encode()
    return {"tables.nc": netcdf_bytes(dataset), "tables.mat": buffer.getvalue()} | files


def beam_patterns(tables: Tables) -> xr.Dataset:
    """Return the gains in dB `{codebook}_best` and `{codebook}_middle`, by direction cosine."""
    array = tables.array
    dataset = xr.Dataset(attrs={"sector": array.sector, "vertical_sector": array.vertical_sector})
    for name, beams in tables.codebooks.items():
        if beams.mirrored or name == "bs_discovery_codebook":  # the same in every direction
            continue
        if tables.uses[name] == "receive":  # each tile has a pattern of its own
            continue
        is_line = tables.panel(name).rows == 1
        dims = ["u"] if is_line else ["panel_v", "panel_u"]
        cosines = np.linspace(-1, 1, _ALONG_A_LINE if is_line else _ACROSS_A_PANEL)
        for dim in dims:
            way = "Vertical direction cosine v" if "v" in dim else "Horizontal direction cosine u"
            dataset = with_table(dataset, {dim: ([dim], cosines, way, "1")})
        for which, gains in zip(("best", "middle"), tables.gains_db(name, cosines), strict=True):
            column = dims, gains.astype(np.float32), f"Gain of the {which} codeword", "dB"
            dataset = with_table(dataset, {f"{name}_{which}": column})
            dataset[f"{name}_{which}"].attrs["codewords"] = len(beams)
    return dataset


def _json_by_rows(value: object, indent: str = "\n") -> str:
    """JSON with each list of numbers on one line, so that a codeword reads as a row."""
    inner = f"{indent} "
    if isinstance(value, dict):
        parts = [f"{json.dumps(key)}: {_json_by_rows(x, inner)}" for key, x in value.items()]
    elif isinstance(value, list) and value and isinstance(value[0], dict | list):
        parts = [_json_by_rows(x, inner) for x in value]
    else:
        return json.dumps(value)
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    return f"{opening}{inner}{f',{inner}'.join(parts)}{indent}{closing}"


def _without_residue(values: NDArray[Any]) -> NDArray[Any]:
    """Zero the parts that are only rounding, whose sign would make 180° also appear as -180°."""
    real, imag = (np.where(abs(x) < 1e-12, 0.0, x) for x in (values.real, values.imag))
    return np.asarray(real + 1j * imag)


def _real_and_imaginary(name: str, dims: tuple[str, ...], values: NDArray[Any]) -> dict[str, Any]:
    """Return the columns `{name}_real` and `{name}_imag`, as netCDF has no complex type."""
    return {
        f"{name}_{part}": (dims, x, f"{name.replace('_', ' ')}, {part} part", "1")
        for part, x in (("real", values.real), ("imag", values.imag))
    }


def _complex_columns(values: NDArray[Any]) -> dict[str, NDArray[Any]]:
    degrees = np.angle(values, deg=True).round(10)
    return {"real": values.real, "imag": values.imag, "phase_deg": degrees}


def _numbers_csv(columns: dict[str, NDArray[Any]]) -> bytes:
    rows = np.column_stack(list(columns.values()))
    np.savetxt(buffer := io.BytesIO(), rows, "%.15g", ",", header=",".join(columns), comments="")
    return buffer.getvalue()

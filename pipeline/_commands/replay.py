"""`bsm replay`: one trial of a saved run, step by step."""

import argparse
import re

import xarray as xr

from bsm_core import InputError
from pipeline._figures import FORMATS, draw_replay, figure_bytes
from pipeline._io import user_path, write_files
from pipeline._replay import replay_folder
from pipeline._results import csv_files, netcdf_bytes, replay_text

_SUFFIXES = *FORMATS, ".nc", ".csv"


def main(args: argparse.Namespace) -> int:
    """Print the trial, save its picture and dataset or the `--output` files, and return 0."""
    source, targets = user_path(args.folder), [user_path(name) for name in args.output]
    for target in targets:
        if target.suffix.lower() not in _SUFFIXES:
            raise InputError(
                f"--output: got {target}, expected a name that ends in {', '.join(_SUFFIXES)}."
            )
    replay = replay_folder(source, args.trial, args.select)
    print(replay_text(replay), end="\n\n")
    stem = re.sub(r"[^\w.=,-]+", "_", "_".join([f"replay_{args.trial}", *args.select]))[:150]
    folder = source.parent if source.is_file() else source
    targets = targets or [folder / f"{stem}.png", folder / f"{stem}.nc"]
    write_files({target: _content(replay, target.suffix.lower()) for target in targets})
    print(f"Saved {', '.join(map(str, targets))}")
    return 0


def _content(replay: xr.Dataset, suffix: str) -> bytes:
    if suffix == ".nc":
        return netcdf_bytes(replay)
    if suffix == ".csv":
        steps = [name for name, values in replay.items() if values.dims == ("step",)]
        return csv_files(replay[steps])["result.csv"]
    return figure_bytes(draw_replay(replay), suffix)

"""`bsm import`: a DeepMIMO scenario folder to a path table."""

import argparse
import os
import re

from bsm_core import InputError
from pipeline._io import user_path
from pipeline._readers import (
    FACING_BS,
    MAX_PATHS,
    TAG_SPACING,
    site_from_deepmimo,
    whole_number,
    write_site,
)


def main(argv: list[str]) -> int:
    """Write the DeepMIMO folder that `argv` names as a path table, and return 0."""
    options = vars(_parser().parse_args(argv))  # the others are named as the importer's arguments
    output, overwrite = user_path(options.pop("output")), options.pop("overwrite")
    if os.path.lexists(output) and not overwrite:
        raise InputError(f"{output}: already exists. Add --overwrite to replace it.")
    every = whole_number("--every", options.pop("every"), 1, 10**9)
    whole_number("--max-paths", options["max_paths"], 1, MAX_PATHS)
    site = site_from_deepmimo(**options, receivers=slice(None, None, every))
    write_site(site, output)
    print(
        f"Wrote {output}: {len(site)} links, {site.has_los.sum()} with a line of sight, "
        f"{site.gain.size} paths."
    )
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bsm import",
        description="Turn a DeepMIMO 4 scenario folder into a path table for channel=traced.",
        epilog="ANGLES is YAW or YAW,PITCH,ROLL in degrees. At 0 an array faces +x. Yaw turns it "
        "toward +y, and pitch tilts it down.",
    )
    # argparse takes -30,10,0 for an option, and has no public switch for that.
    parser._negative_number_matcher = re.compile(r"-[\d.]")
    add = parser.add_argument
    add("folder", help="the scenario's folder, with params.json")
    add("output", help="the CSV file to write")
    add(
        "--bs-orientation",
        type=_parse_orientation,
        required=True,
        metavar="ANGLES",
        help="of the BS array",
    )
    add(
        "--tag-orientation",
        type=lambda text: (
            FACING_BS if text.replace("-", "_") == FACING_BS else _parse_orientation(text)
        ),
        required=True,
        metavar="ANGLES",
        help=f"of every tag, or {FACING_BS} to turn each toward the BS",
    )
    add(
        "--behind",
        choices=("drop", "fold", "keep"),
        default="drop",
        help="drop the paths behind an array (default), fold them onto its front, or keep them",
    )
    add(
        "--carrier-phase",
        choices=("auto", "add", "keep"),
        default="auto",
        help="add the propagation phase, or keep the stored phases (default: by the ray tracer)",
    )
    add("--tx-set", type=int, metavar="N", help="the set of transmitters, if there are several")
    add("--transmitter", type=int, metavar="N", help="the BS in that set, if there are several")
    add("--rx-set", type=int, metavar="N", help="the set of receivers, if there are several")
    add("--every", type=int, default=1, metavar="N", help="take only every Nth receiver")
    add(
        "--max-paths", type=int, default=MAX_PATHS, metavar="N", help="keep each link's N strongest"
    )
    add(
        "--tx-power-dbm",
        type=float,
        default=0.0,
        metavar="P",
        help="the power that a Wireless InSite trace was run with, to take off its paths",
    )
    add("--bs-rows", type=int, default=1, metavar="N", help="of a panel, to place its top row")
    add("--tag-rows", type=int, default=1, metavar="N", help="the same for the tags")
    add("--tag-spacing", type=float, default=TAG_SPACING, metavar="D", help="in wavelengths")
    add("--overwrite", action="store_true", help="replace the output if it exists")
    return parser


def _parse_orientation(text: str) -> list[float]:
    try:
        angles = [float(part) for part in text.strip("()[] ").replace("−", "-").split(",")]
    except ValueError:
        angles = []
    if len(angles) not in (1, 3):
        raise argparse.ArgumentTypeError(f"got {text!r}, expected YAW or YAW,PITCH,ROLL in degrees")
    return [*angles, 0.0, 0.0][:3]

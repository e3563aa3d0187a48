"""`bsm table`: a result whole, as text, CSV, Markdown or LaTeX."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from bsm_core import InputError
from bsm_core._for_pipeline import aligned
from pipeline._config import flatten
from pipeline._designs import open_design
from pipeline._io import check_writable, replacing, user_path
from pipeline._results import (
    TIME_TO_LOCK,
    Sheet,
    csv_pieces,
    find_dim,
    headline,
    kept_trials,
    latex_table,
    markdown_table,
    open_result,
    paired_differences,
    pivoted,
    quantities,
    result_file,
    selected,
    sheets_of,
    stacked,
    trial_quantiles,
    warn_of_few_trials,
    with_coverage,
)

_FORMATS = {".txt": "text", ".csv": "csv", ".md": "markdown", ".tex": "latex"}
_MOST_DECIMALS = 15


def main(args: argparse.Namespace) -> int:
    """Print or save the table, and return 0. Bad options raise `InputError`.

    The format is the one asked for, else that of `--output`'s ending, else text.
    """
    target = user_path(args.output) if args.output else None
    form = args.format or (_FORMATS.get(target.suffix.lower()) if target else "text")
    if form is None:
        raise InputError(
            f"--output: got {target}, expected a name that ends in {', '.join(_FORMATS)}, "
            "or a --format."
        )
    if args.round is not None and not 0 <= args.round <= _MOST_DECIMALS:
        raise InputError(f"--round: got {args.round}, expected 0 to {_MOST_DECIMALS} decimals.")
    if form == "csv" and args.headers == "words":
        raise InputError("--headers: got words, but a CSV file's columns always have their names.")
    source = result_file(user_path(args.result))
    if target and target.exists() and source.exists() and target.samefile(source):
        raise InputError(f"--output: got {target}, the result itself. Choose another file.")
    sheets = _chosen_sheets(source, args)
    if args.no_intervals:
        sheets = [sheet.without_intervals() for sheet in sheets]

    pieces: Iterable[str]
    if form == "csv":
        sheets = [sheet if args.round is None else sheet.rounded(args.round) for sheet in sheets]
        pieces = csv_pieces(stacked(sheets), marked=target is not None)
    else:
        in_words = args.headers == "words" if args.headers else form != "text"
        tables = (_formatted(sheet, form, args.round, in_words=in_words) for sheet in sheets)
        pieces = ["\n\n".join(tables) + "\n"]
    if target is None:
        sys.stdout.writelines(pieces)
        return 0
    check_writable(target.parent)
    with replacing(target) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.writelines(pieces)
    print(f"Saved {target}")
    return 0


def _chosen_sheets(source: Path, args: argparse.Namespace) -> list[Sheet]:
    chosen = [name.strip() for names in args.quantity for name in names.split(",") if name.strip()]
    of_trials = args.quantiles is not None or args.against is not None
    if source.suffix == ".json":
        options = chosen, args.select, args.links, args.across, of_trials, args.round is not None
        if any(options):
            raise InputError(f"{source} is a design, which has nothing to choose or to round.")
        return [_design_sheet(source)]
    if of_trials:
        result = _summary_of_trials(chosen, args)
        chosen = quantities(result.drop_vars("failed"))
    else:
        (result,) = selected([with_coverage(open_result(source))], args.select)
    if args.links or any(name.startswith("link") for name in chosen):
        warn_of_few_trials(result)
    if not args.across:
        return sheets_of(result, chosen, links=args.links)
    dim = find_dim("--across", args.across, result)
    if not chosen and (leading := headline(result)):
        chosen = [leading]
    return [pivoted(sheet, dim) for sheet in sheets_of(result, chosen, links=args.links)]


def _summary_of_trials(chosen: list[str], args: argparse.Namespace) -> xr.Dataset:
    if args.links or None not in (args.quantiles, args.against):
        raise InputError("Got two of --quantiles, --against and --links, expected one.")
    (trials,) = selected([kept_trials(args.result)], args.select)
    if args.against is not None:
        key, equals, value = args.against.partition("=")
        if not equals:
            raise InputError(f"--against: got {key}, expected KEY=VALUE, as in protocol=blind.")
        parts = [paired_differences(trials, {key.strip(): value}, name) for name in chosen or [""]]
        parts = [part.expand_dims("minus", axis=-1) for part in parts]  # the last label
    else:
        try:
            percents = [float(word) for word in args.quantiles.split(",")]
        except ValueError:
            raise InputError(
                f"--quantiles: got {args.quantiles}, expected percentages such as 5,50,95."
            ) from None
        parts = [trial_quantiles(trials, name, percents) for name in chosen or [TIME_TO_LOCK]]
    return parts[0].assign({name: x for part in parts for name, x in part.items()})


def _design_sheet(source: Path) -> Sheet:
    """Return a design.json as a table of fields and values, without its config and its lists."""
    record = flatten({k: v for k, v in open_design(source).items() if k != "config"})
    single = {key: value for key, value in record.items() if not isinstance(value, list | dict)}
    names, values = (np.array(list(part), object) for part in (single, single.values()))
    return Sheet({"field": names}, {"value": values})


def _formatted(sheet: Sheet, form: str, decimals: int | None, *, in_words: bool) -> str:
    head, *body = sheet.rows(decimals=decimals)
    headings = list(map(sheet.heading, sheet.without_intervals().columns))
    groups = []
    if in_words and form == "latex":
        groups = [heading.words if heading.at else "" for heading in headings]
        head = [heading.at or heading.words for heading in headings]
    elif in_words:
        head = [", ".join(filter(None, [heading.words, heading.at])) for heading in headings]
    rows = [head, *body]
    if not sheet.labels and not any(heading.at for heading in headings):
        corner = ["Quantity", "Value"] if in_words else ["quantity", "value"]
        rows = [corner, *map(list, zip(*rows, strict=True))]
    if form == "latex":
        return latex_table(rows, groups)
    return markdown_table(rows) if form == "markdown" else aligned(rows)

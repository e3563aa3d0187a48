"""`bsm plot`: draw a result, several over each other, or a design."""

import argparse
import re
from dataclasses import fields
from pathlib import Path

from matplotlib.figure import Figure

from bsm_core import InputError
from bsm_core._for_pipeline import printable
from pipeline._figures import FORMATS, View, figure_bytes, fit_width, inches_of, style
from pipeline._io import user_path, write_files
from pipeline._pictures import draw_cdf, draw_overlay, draw_result
from pipeline._plan import spelled
from pipeline._results import (
    kept_trials,
    open_result,
    overlay,
    result_file,
    selected,
    warn_of_few_trials,
    with_coverage,
)


def main(args: argparse.Namespace) -> int:
    """Draw and save the pictures, and return 0. Bad options raise `InputError`.

    Without `--output`, pictures go beside the result, and overlays to the working folder.
    """
    targets = [user_path(name) for name in args.output]
    for target in targets:
        if target.suffix.lower() not in FORMATS:
            raise InputError(
                f"--output: got {target}, expected a name that ends in {', '.join(FORMATS)}."
            )
    sources = [result_file(user_path(name)) for name in args.results]
    view = View(**{field.name: getattr(args, field.name) for field in fields(View)})
    inches = None if args.width is None else inches_of("--width", args.width)
    figures = _draw(sources, view, args)
    if inches:
        with style.styled():
            for figure in figures.values():
                fit_width(figure, inches)

    stem = sources[0].with_suffix("") if len(sources) == 1 else Path("overlay")
    chosen = _options_in_name(view, [*args.select, *filter(None, [args.width])])
    for number, (name, figure) in enumerate(figures.items()):
        first = stem.name if not number else name if len(sources) == 1 else f"{stem.name}_{name}"
        own = [t.with_stem(f"{t.stem}_{name}") if number else t for t in targets]
        for target in own or [stem.with_name(f"{first}{chosen}.png")]:
            write_files({target: figure_bytes(figure, target.suffix.lower())})
            print(f"Saved {target}")
    return 0


def _draw(sources: list[Path], view: View, args: argparse.Namespace) -> dict[str, Figure]:
    if designs := [source for source in sources if source.suffix == ".json"]:
        if len(sources) > 1 or view.given() or args.select or args.label:
            raise InputError(f"{designs[0]} is a design, which is drawn alone and has no options.")
        from pipeline._designs import design_pictures

        return design_pictures(designs[0])

    if args.label and len(sources) == 1:
        raise InputError("--label: that is for overlays, and there is only one result.")
    if view.kind == "cdf":
        runs = selected(list(map(kept_trials, args.results)), args.select)
        return {"result": draw_cdf(runs, view, args.results, args.label)}
    results = selected([with_coverage(open_result(source)) for source in sources], args.select)
    for result in results:
        warn_of_few_trials(result)
    if len(results) == 1:
        return draw_result(results[0], view)
    joined = overlay(results, args.results, args.label)
    for name, own in zip(args.results, joined.differences, strict=True):
        if own:
            print(f"{name}:", printable(" ".join(f"{k}={spelled(v)}" for k, v in own.items())))
    return draw_overlay(results, joined, view)


def _options_in_name(view: View, choices: list[str]) -> str:
    """Return a file name's suffix that spells the view's options and the further `choices`.

    It keeps one picture from replacing another, and is empty if there are no options.
    """
    words = [k[0] + v if k.endswith("scale") else v for k, v in view.given().items()]
    return re.sub(r"[^\w.=,-]+", "_", "".join(f"_{word}" for word in [*words, *choices]))[:150]

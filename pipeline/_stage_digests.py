"""The digests on which DVC's stages depend, so that an edit reruns only what it can change.

`python -m pipeline._stage_digests FOLDER` writes one file for each.
"""

import hashlib
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import yaml

from pipeline import _cli
from pipeline._commands import claims, compare, metrics, plot, run, session
from pipeline._paper import FIGURES, check_figure
from pipeline._run import SHARD_CODE, SOURCE
from pipeline._run_files import picture_files

_CONF = Path(__file__).parents[1] / "conf"
_DECIDE_NO_NUMBER = ("cluster", "tracking", "experiment")  # each stage has its own experiment


def stage_digests(conf: Path = _CONF) -> dict[str, str]:
    """Return the digest of `sweep`, of each page's stage, and of each experiment's `plot-NAME`."""

    def digest(*functions: Callable[..., object], skip: Sequence[tuple[str, str]] = ()) -> str:
        # The physics always counts: what a protocol registers can show in any table or picture.
        return SOURCE.digest([*SHARD_CODE, *map(_name, (_cli.main, *functions))], skip)

    not_in_a_sweep = _name(picture_files), _name(check_figure), _name(session.track)
    found = {
        "sweep": f"{digest(run.main, skip=not_in_a_sweep)} {_options_digest(conf)}",
        "headline": digest(metrics.main),
        "comparison": digest(compare.main),
        "claims": digest(claims.main),
    }
    other_figures = [(check_figure.__module__, "FIGURES")]
    for file in (conf / "experiment").glob("*.yaml"):
        draw, dims = FIGURES.get(yaml.safe_load(file.read_bytes()).get("figure"), (plot.main, ()))
        code = digest(plot.main, draw, skip=other_figures)
        found[f"plot-{file.stem}"] = " ".join([code, draw.__name__, *sorted(dims)])
    return found


def _name(function: Callable[..., object]) -> tuple[str, str]:
    return function.__module__, function.__qualname__


def _options_digest(conf: Path) -> str:
    """Return a digest of the option groups and their data, without comments or line ends."""
    digest = hashlib.sha256()
    for name in sorted(file.relative_to(conf).as_posix() for file in conf.rglob("*.*")):
        if name.endswith((".yaml", ".csv")) and name.partition("/")[0] not in _DECIDE_NO_NUMBER:
            text = (conf / name).read_text("utf-8")
            if name.endswith(".yaml"):  # Hydra reads this one kind of comment
                text = repr((re.findall(r"# *@package .*", text), yaml.safe_load(text)))
            digest.update(repr((name, text)).encode())
    return digest.hexdigest()[:16]


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    for stage, text in stage_digests().items():
        (folder / stage).write_bytes(text.encode())

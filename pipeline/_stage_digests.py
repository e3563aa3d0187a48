"""The digests on which DVC's stages depend, so that an edit reruns only what it can change.

`python -m pipeline._stage_digests FOLDER` writes one file for each.
"""

import hashlib
import re
import sys
from collections.abc import Sequence
from pathlib import Path

import yaml

from pipeline._paper import FIGURES
from pipeline._run import SHARD_CODE, SOURCE

_CONF = Path(__file__).parents[1] / "conf"
_DECIDE_NO_NUMBER = ("cluster", "tracking", "experiment")  # each stage has its own experiment
_Name = tuple[str, str]  # a module, and a name in it
_NOT_IN_A_SWEEP = [
    ("pipeline._run_files", "picture_files"),
    ("pipeline._paper.catalogue", "check_figure"),
    ("pipeline._commands.session", "track"),
]


def stage_digests(conf: Path = _CONF) -> dict[str, str]:
    """Return the digest of `sweep`, of each page's stage, and of each experiment's `plot-NAME`."""

    def digest(command: str, *others: _Name, skip: Sequence[_Name] = ()) -> str:
        # The physics always counts: what a protocol registers can show in any table or picture.
        mains = ("pipeline._cli", "main"), (f"pipeline._commands.{command}", "main")
        return SOURCE.digest([*SHARD_CODE, *mains, *others], skip)

    found = {
        "sweep": f"{digest('run', skip=_NOT_IN_A_SWEEP)} {_options_digest(conf)}",
        "headline": digest("metrics"),
        "comparison": digest("compare"),
        "claims": digest("claims"),
    }
    other_figures = [("pipeline._paper.catalogue", "FIGURES")]
    for file in (conf / "experiment").glob("*.yaml"):
        if re.match(r"fig\d", file.stem):  # another name for an experiment, with no stage
            continue
        draw, dims = FIGURES.get(yaml.safe_load(file.read_bytes()).get("figure"), (None, ()))
        own = [(draw.__module__, draw.__name__)] if draw else []
        code = digest("plot", *own, skip=other_figures)
        found[f"plot-{file.stem}"] = " ".join([code, *(name for _, name in own), *sorted(dims)])
    return found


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

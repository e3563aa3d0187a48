"""A run's description on MLflow's pages, in Markdown. All that a user wrote is set as code."""

import json
import random
import re
from collections.abc import Sequence
from urllib.parse import quote

from pipeline._plan import spelled
from pipeline._tracking.backend import PAGE_MODE
from pipeline._tracking.entries import Entry, SavedRun, number
from pipeline._tracking.parameters import Values

# With these, the whole stays within the 8,000 characters of a tag.
_MOST_COMPARED = 60
_BLOCK_CHARACTERS, _BLOCK_LINES, _INLINE_CHARACTERS = 1800, 16, 500


def description(run: SavedRun, entry: Entry, links: str = "") -> str:
    """Return the answer, the `links`, the command, the folder, and the settings that stand out.

    MLflow folds all but the first five lines away, so a sweep's table comes last.
    """
    opening, _, table = entry.answer.partition("\n\n")
    facts = {
        "Command": run.record.get("command"),
        "Folder": str(run.folder.resolve()),
        "Not default": _overrides(entry.chosen),
        "By the budget": _overrides(entry.budget),
    }
    rows = (f"**{name}:** {_inline(text)}" for name, text in facts.items() if text)
    parts = [_block(opening) if "\n" in opening else _inline(opening), links, "\n".join(rows)]
    if entry.files:
        inputs = " and the files in `inputs`" * any(x.startswith("inputs/") for x in entry.files)
        command = f"bsm {'design' if run.is_design else 'run'} config.yaml"
        parts.append(f"To repeat it, download `config.yaml`{inputs}, and run `{command}` there.")
    return "\n\n".join(filter(None, [*parts, table and _block(table)]))


def links_to_points(run: SavedRun, experiment: str, view: str, children: Sequence[str]) -> str:
    """Return links to the points' table, a saved `view`, and to their comparison."""
    places, which = list(range(count := len(children))), "the points"
    if count > _MOST_COMPARED:  # every nth point could miss a whole value of the last axis
        places = [0, *sorted(random.Random(0).sample(places[1:-1], _MOST_COMPARED - 2)), count - 1]
        which = f"a random {_MOST_COMPARED} of the {count:,}, with the first and the last"
    runs, experiments = (
        quote(json.dumps(ids, separators=(",", ":")))
        for ids in ([children[place] for place in places], [experiment])
    )
    text = (
        f"[List the points](#/experiments/{experiment}/runs?viewStateShareKey={view}&{PAGE_MODE}), "
        f"or [compare {which}](#/compare-runs?runs={runs}&experiments={experiments}&{PAGE_MODE})."
    )
    mixed = (
        f"{key}={label}"
        for key, labels in run.axes.items()
        if any(number(label) is not None for label in labels)
        for label in labels
        if number(label) is None
    )
    if left_out := " ".join(mixed):
        text += f" MLflow's plots leave out {_inline(left_out)}, which is no number."
    return text


def _overrides(settings: Values) -> str:
    return " ".join(f"{key}={spelled(value)}" for key, value in settings.items())


def _backticks(text: str, least: int) -> str:
    """Return a run of backticks that the text cannot close."""
    return "`" * max([least, *(len(run) + 1 for run in re.findall("`+", text))])


def _block(text: str) -> str:
    lines = text[:_BLOCK_CHARACTERS].splitlines()[:_BLOCK_LINES]
    if lines != text.splitlines():
        text = "\n".join([*lines[:-1], "... The rest is in the artifacts."])
    return f"{(fence := _backticks(text, 3))}\n{text}\n{fence}"


def _inline(text: str) -> str:
    text = " ".join(text[:_INLINE_CHARACTERS].splitlines()) + "..." * bool(
        text[_INLINE_CHARACTERS:]
    )
    return f"{(fence := _backticks(text, 1))} {text} {fence}"

"""`bsm keys`: the reference of every config key, as Markdown, straight from the definitions."""

import argparse

from pipeline._config import GROUPS, KEYS, Folders
from pipeline._plan import spelled

_HEAD = """# Config keys

`bsm keys` prints this page. Widths and directions are direction cosines. A value may carry
[a unit](configs.md#units), as in `24GHz` or `30deg`. A group option, such as `protocol=guided`,
sets the group's `name` and may set other keys. [Configs](configs.md) covers files and `sweep`,
and [Clusters](clusters.md) covers `cluster.options`.
"""


def reference() -> str:
    """Return the whole page: the groups' options, and a table of each section's keys."""
    lines = [_HEAD, "## Groups\n", "| Group | Options |", "|---|---|"]
    for group in GROUPS:
        options = Folders().options(group)
        lines.append(f"| `{group}` | {', '.join(f'`{option}`' for option in options)} |")
    for section in dict.fromkeys(key.rpartition(".")[0] for key in KEYS):
        lines += [
            f"\n## {section or 'Top level'}\n",
            "| Key | Default | Unit | Allowed | Meaning |",
            "|---|---|---|---|---|",
        ]
        for key in (key for key in KEYS if key.rpartition(".")[0] == section):
            spec = KEYS[key]
            unit = "" if spec.unit == "1" else spec.unit
            lines.append(
                f"| `{key}` | `{spelled(spec.default)}` | {unit} | {spec.expected} | {spec.doc} |"
            )
    return "\n".join(lines) + "\n"


def main(_: argparse.Namespace) -> int:
    print(reference(), end="")
    return 0

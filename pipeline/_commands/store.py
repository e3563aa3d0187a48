"""`bsm store`: the size of the shard store, and clearing it."""

import argparse

from pipeline._config import OutputSettings
from pipeline._io import user_path, writing
from pipeline._run import Store


def main(args: argparse.Namespace) -> int:
    """Print the number and size of the store's shard files, and return 0.

    The action `clear` also deletes them, and no other files.
    """
    store = Store(user_path(args.dir or OutputSettings().store))
    files = store.files()
    megabytes = sum(file.stat().st_size for file in files) / 1e6
    summary = f"the shards of {len(files):,} points, {megabytes:.2f} MB"
    if args.action == "clear":
        for file in files:
            with writing(file, "remove"):
                file.unlink(missing_ok=True)
        print(f"Removed {summary}, from {store.folder}.")
    else:
        print(f"{store.folder} holds {summary}.")
    return 0

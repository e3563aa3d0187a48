"""`bsm ui`, `bsm log` and `bsm store`: what earlier runs left. Each imports only what it needs."""

import argparse
import sys
import webbrowser

from pipeline._io import user_path, writing


def ui(args: argparse.Namespace) -> int:
    """Serve MLflow's pages. An HTTP server has its own, so only its address is shown."""
    from pipeline._tracking import DEFAULT_PORT, is_server, serve_pages, shown_uri, tracking_uri

    def show(address: str) -> None:
        print(f"MLflow is at {address}", flush=True)
        if not args.no_browser and sys.stdout.isatty():
            webbrowser.open(address)
        if not is_server(uri):
            print("Ctrl-C stops it.", flush=True)

    if is_server(uri := tracking_uri(args.uri)):
        show(shown_uri(uri))
        return 0
    return serve_pages(uri, DEFAULT_PORT if args.port is None else args.port, show)


def log(args: argparse.Namespace) -> int:
    """Log each run's folder to MLflow, and print its link. A file stands for its folder."""
    from pipeline._tracking import log_folder, tracking_uri

    for folder in map(user_path, args.folders):
        print(log_folder(folder.parent if folder.is_file() else folder, tracking_uri(args.uri)))
    return 0


def store(args: argparse.Namespace) -> int:
    """Print the number and size of the store's shard files. `clear` deletes them, and no others."""
    from pipeline._config import OutputSettings
    from pipeline._run import Store

    shards = Store(user_path(args.dir or OutputSettings().store))
    files = shards.files()
    megabytes = sum(file.stat().st_size for file in files) / 1e6
    summary = f"the shards of {len(files):,} points, {megabytes:.2f} MB"
    if args.action == "clear":
        for file in files:
            with writing(file, "remove"):
                file.unlink(missing_ok=True)
        print(f"Removed {summary}, from {shards.folder}.")
    else:
        print(f"{shards.folder} holds {summary}.")
    return 0

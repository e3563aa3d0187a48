"""`bsm compare`: tabulate a comparison of protocols."""

import argparse
from pathlib import Path

from pipeline._io import write_files
from pipeline._paper import comparison_metrics, comparison_page, metrics_bytes
from pipeline._results import open_result


def main(args: argparse.Namespace) -> int:
    """Write the comparison's Markdown page, and the ranking as JSON if asked. Return 0."""
    data = open_result(Path(args.result))
    files = {Path(args.output): comparison_page(data).encode()}
    if args.metrics:
        files[Path(args.metrics)] = metrics_bytes(comparison_metrics(data))
    write_files(files)
    return 0

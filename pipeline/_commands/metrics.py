"""`bsm metrics`: the headline numbers of a small sweep, for DVC."""

import argparse
from pathlib import Path

from pipeline._io import write_files
from pipeline._paper import metrics_bytes, sweep_metrics
from pipeline._results import open_result


def main(args: argparse.Namespace) -> int:
    """Write each point's success and time to lock to the JSON file, and return 0."""
    metrics, output = sweep_metrics(open_result(Path(args.result))), Path(args.output)
    write_files({output: metrics_bytes(metrics)})
    return 0

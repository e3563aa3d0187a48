"""`bsm log`: send saved runs to MLflow."""

import argparse

from pipeline._io import user_path
from pipeline._tracking import log_folder, tracking_uri


def main(args: argparse.Namespace) -> int:
    """Log each run's folder to MLflow, print its link, and return 0. The first failure raises.

    What MLflow already has is left alone. A file stands for the folder that it is in.
    """
    for folder in map(user_path, args.folders):
        print(log_folder(folder.parent if folder.is_file() else folder, tracking_uri(args.uri)))
    return 0

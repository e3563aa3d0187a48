"""`bsm claims`: judge the paper's claims from the figures' sweeps."""

import argparse
from pathlib import Path

from pipeline._io import write_files
from pipeline._paper import claims_metrics, claims_page, judge_claims, metrics_bytes
from pipeline._results import open_result


def main(args: argparse.Namespace) -> int:
    """Write the page of verdicts, and their JSON if asked. Return 0, whatever the verdicts."""

    def file(experiment: str) -> Path:
        return Path(args.sweeps, experiment, "result.nc")

    findings = judge_claims(lambda name: open_result(file(name)), lambda name: file(name).exists())
    files = {Path(args.output): claims_page(findings).encode()}
    if args.metrics:
        files[Path(args.metrics)] = metrics_bytes(claims_metrics(findings))
    write_files(files)
    return 0

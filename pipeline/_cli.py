"""The `bsm` command. Heavy packages are imported only by the subcommand that needs them."""

import argparse
import atexit
import gc
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from pipeline._io import without_secrets

_ABOUT = "Can a base station find a Backscatter-MIMO tag and lock both beams on it in time?"
_EXAMPLES = """examples:
  bsm run                                       the reference scenario
  bsm run experiment=reliability                success against the Rician factor
  bsm run -m link.snr_db=-25,-15 model=theory,geometric
  bsm run channel=street_canyon protocol=guided
  bsm run my_site.yaml cluster=slurm            your own settings, on SLURM
  bsm run my_site.yaml --cfg job                the composed config; --dry-run for its cost
  bsm design channel.kappa_db=3                 verified beamwidths, and tables for hardware
  bsm design link.tx_power_dbm=30 design.solve=link.distance_m
  bsm plot outputs/NAME -q p_usable
  bsm plot outputs/NEW outputs/OLD              overlay runs
  bsm table outputs/NAME -q p_e2e -f latex
  bsm replay outputs/NAME --trial 7             one trial, step by step
  bsm analyze capture.sigmf-meta -o my_radio    your radio's phase noise, from a recording
  bsm keys                                      every setting, with its default and range
  bsm ui                                        compare runs in MLflow"""


class _Parser(argparse.ArgumentParser):
    """An argument parser whose errors do not show a password that was typed."""

    def error(self, message: str) -> NoReturn:
        super().error(without_secrets(message))


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """Return the parser of `bsm`, and that of each subcommand by its name."""
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter}
    top = _Parser(prog="bsm", description=_ABOUT, epilog=_EXAMPLES, **style)
    top.add_argument("--version", action="store_true", help="show the version and exit")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str, **more: Any) -> Any:
        return commands.add_parser(name, help=summary, description=summary, **more).add_argument

    many: dict[str, Any] = {"action": "append", "default": []}
    for name, summary in (
        ("run", "simulate one point, an experiment or a sweep"),
        ("design", "choose beamwidths, and export codebooks and waveform"),
    ):
        add = command(name, summary, epilog=_EXAMPLES, **style)
        add("overrides", nargs="*", metavar="key=value", help="Hydra overrides, and one .yaml file")
        add("-cd", "--config-dir", metavar="DIR", help="your config folder", **many)
        add("-cn", "--config-name", metavar="NAME", help="a .yaml file in that folder")
        add(
            "-m",
            "--multirun",
            action="store_true",
            help="sweep over key=a,b or key=range(a,b,step)",
        )
        add("--dry-run", action="store_true", help="list the points, what is stored, and the time")
        add("-c", "--cfg", choices=["job"], help="print the composed config, and run nothing")
        add("--resolve", action="store_true", help="as in Hydra; --cfg always resolves")

    select = many | {"metavar": "KEY=VALUES", "help": "keep only these values of a swept key"}
    add = command("plot", "draw a result or a design, or overlay several results")
    add("results", nargs="+", metavar="RESULT", help="result.nc, design.json, or a run's folder")
    add("-o", "--output", metavar="FILE", help=".png, .pdf or .svg", **many)
    add("-q", "--quantity", help="the variable to draw")
    add("-x", metavar="KEY", help="the swept key along the horizontal axis")
    add("-y", metavar="KEY", help="a map's vertical key; with --kind curves, that of the colours")
    kinds = "curves", "map", "cdf", "outcomes"
    add("--kind", choices=kinds, help="cdf needs sampling.keep; default: what suits the sweep")
    for letter, what in (
        ("x", "the horizontal axis"),
        ("y", "the vertical one"),
        ("c", "a map's colours"),
    ):
        add(f"--{letter}scale", choices=("linear", "log"), help=f"the scale of {what}")
    add("--width", help="lay it out for this width, such as 3.5in or 89mm")
    add("-s", "--select", **select)
    add("--label", help="one for each overlaid result; default: the settings that differ", **many)

    add = command("table", "print a result whole, as text, CSV, Markdown or LaTeX")
    add("result", help="result.nc, design.json, or a run's folder")
    add("-q", "--quantity", metavar="NAMES", help="such as p_e2e,dwells; default: all", **many)
    add("-f", "--format", choices=("text", "csv", "markdown", "latex"), help="default: by --output")
    add("-o", "--output", metavar="FILE", help=".txt, .csv, .md or .tex; default: print as text")
    add("-s", "--select", **select)
    add("--links", action="store_true", help="on a site, one row for each link")
    add("--across", metavar="KEY", help="give each value of this swept key its own column")
    add("--quantiles", metavar="PERCENTS", help="of the kept trials, such as 5,50,95")
    add("--against", metavar="KEY=VALUE", help="paired differences from this value of a swept key")
    add("--round", type=int, metavar="N", help="show N decimals")
    add("--headers", choices=("names", "words"), help="default: words in Markdown and LaTeX")
    add("--no-intervals", action="store_true", help="leave out the 95%% intervals")

    add = command("replay", "run one trial of a saved run again, step by step, and draw it")
    add("folder", metavar="FOLDER", help="a run's folder")
    add("--trial", type=int, required=True, metavar="I", help="the trial's number, from 0")
    add("-s", "--select", **select | {"metavar": "KEY=VALUE", "help": "the point of a sweep"})
    add(
        "-o",
        "--output",
        metavar="FILE",
        help=".png, .pdf, .svg, .nc, or .csv for the steps",
        **many,
    )

    add = command("ui", "open MLflow on this folder's runs")
    add("--port", type=int, help="default: 5000")
    add("--uri", help="default: MLFLOW_TRACKING_URI, else outputs/mlflow.db")
    add("--no-browser", action="store_true", help="only print the address")

    add = command("log", "send saved runs to MLflow, without duplicates")
    add("folders", nargs="+", metavar="FOLDER", help="a run's folder")
    add("--uri", help="default: MLFLOW_TRACKING_URI, else outputs/mlflow.db")

    add = command("store", "show the size of the shard store, or clear it")
    add("action", nargs="?", choices=("size", "clear"), default="size")
    add("--dir", help="default: outputs/store")

    add = command("analyze", "measure a radio's phase noise, and find its tag, in a recording")
    add("recording", help="SigMF, .npy, or raw I and Q, under an unmodulated carrier")
    add("-o", "--output", required=True, metavar="FOLDER", help="where the results go")
    add("--overwrite", action="store_true", help="replace an earlier analysis in that folder")
    add("--format", help="of a raw file: cf32, sc16, sc8, cu8 and so on; default: by its ending")
    add("--sample-rate", metavar="HZ", help="such as 8MHz; default: the file's, else 8MHz")
    add("--channels", type=int, metavar="N", help="interleaved in a raw file; default: 1")
    add("--period", type=int, default=64, metavar="N", help="of the tag, in samples; default: 64")
    add("--window", type=int, metavar="N", help="in samples; default: 8 periods, at least 512")
    add("--p-fa", default="1e-4", metavar="P", help="false alarms per window; default: 1e-4")
    add("--clock-ppm", default="0", metavar="PPM", help="search for the tag's clock error")
    add(
        "--leakage-delay",
        metavar="SECONDS",
        help="of the recorded carrier, such as 2ns, if one oscillator sends and receives",
    )

    command("keys", "list every config key and group option")

    add = command("claims", "judge the paper's claims from the figures' sweeps")
    add("sweeps", help="the folder that holds a folder for each sweep")
    add("output", help="the Markdown page to write")
    add("--metrics", metavar="FILE", help="also write the findings as JSON, for DVC")

    add = command("compare", "tabulate a comparison of protocols")
    add("result", help="the result of experiment=tuned_comparison, comparison or protocols")
    add("output", help="the Markdown page to write")
    add("--metrics", metavar="FILE", help="also write the findings as JSON, for DVC")

    add = command("metrics", "write the success at each point of a small sweep as JSON, for DVC")
    add("result", help="result.nc, or a run's folder")
    add("output", help="the JSON file to write")

    command("import", "turn a DeepMIMO scenario into a path table")
    return top, dict(commands.choices)


def _dispatch(words: list[str]) -> int:
    top, commands = _parsers()
    if not words or words[0] not in commands:
        if top.parse_args(words).version:
            print("bsm", importlib.import_module("bsm_core").__version__)
        else:
            top.print_help()
        return 0
    if words[0] == "import":
        return int(importlib.import_module("pipeline._commands.import_deepmimo").main(words[1:]))
    args = commands[words[0]].parse_intermixed_args(words[1:], argparse.Namespace(typed=words))
    if words[0] in ("run", "design") and (args.cfg or args.dry_run):
        preview = importlib.import_module(f"pipeline._commands.{'cfg' if args.cfg else 'dry_run'}")
        return int(preview.main(args, is_design=words[0] == "design"))
    if words[0] in ("ui", "log", "store"):
        earlier_runs = importlib.import_module("pipeline._commands.earlier_runs")
        return int(getattr(earlier_runs, words[0])(args))
    return int(importlib.import_module(f"pipeline._commands.{words[0]}").main(args))


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning on stderr without Python's file and line, and without any password."""
    prefix = getattr(message, "prefix", "")
    print(without_secrets(f"{prefix}{message}"), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `bsm` command with these arguments, or the process's own, and return its exit status.

    That is 0 when done, 1 if some points failed, 2 for bad input or a system error, 130 if
    interrupted and 141 for a closed pipe. Without `argv`, it also sets up threads and signals.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        _set_up_process()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _dispatch(words)
    except KeyboardInterrupt:
        resume = " Finished work is kept: run the same command again to resume."
        can_resume = words[:1] in (["run"], ["design"])
        print(f"\nStopped.{resume if can_resume else ''}", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError) as error:
        from bsm_core import InputError

        if not isinstance(error, InputError | OSError):
            raise
        print(without_secrets(f"bsm: {error}"), file=sys.stderr)
        return 2


def _set_up_process() -> None:
    """Use one BLAS thread, print in any terminal's encoding, and stop on a signal as on Ctrl-C."""
    gc.set_threshold(200_000)  # collecting while importing, and at exit, costs two seconds
    atexit.register(gc.freeze)
    for name in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS":
        os.environ[name] = "1"
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for name in "SIGTERM", "SIGHUP":
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)

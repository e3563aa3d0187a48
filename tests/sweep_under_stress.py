"""One sweep, for the tests that disturb a cluster under it."""

import contextlib
import signal
import sys
from pathlib import Path

from support import started, stored_shards, wait_for

SWEEP = ("run", "-m", "channel=rician,street_canyon", "link.snr_db=-20,-15", "tracking=none")
SWEEP += ("sampling.trials=3e5", "sampling.rel_error=0.008", "output.pictures=false")
SWEEP += ("sampling.keep=20000",)
HURRIED = (
    sys.executable,
    "-Pc",
    "import sys; from pipeline._cli import main; from pipeline._run import job_supervisor as j; "
    "j._LIST_EVERY_S = j._LOST_AFTER_S = j._FIRST_RETRY_S = j._LONGEST_RETRY_S = 1; "
    "sys.exit(main())",
)
"""The command, but it watches a queue's jobs with delays of a second."""


@contextlib.contextmanager
def midway(*words, **options):
    """The sweep in the background, once it has stored more than there was."""
    before = stored_shards()
    with started(*HURRIED, *SWEEP, "output.dir=r", *words, log="log", **options) as driver:
        wait_for(lambda: stored_shards() > before + 1 or driver.poll() is not None, "shards")
        assert driver.poll() is None, Path("log").read_text()
        yield driver


def workers_of(driver):
    return [child for child in driver.children() if "spawn_main" in " ".join(child.cmdline())]


def finishes(driver):
    assert driver.wait(250) == 0, Path("log").read_text()
    assert "Traceback" not in Path("log").read_text()


def interruptible():
    """For `preexec_fn`: a shell's background job inherits an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)

"""Progress on standard error: a bar on a terminal, plain lines when piped."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

_LINE_EVERY_S = 5.0
_BAR = "{percentage:3.0f}% |{bar}| {n_fmt} of {total_fmt} trials, {remaining} left"


class Progress:
    """Says nothing of progress if `quiet`, but always reports failures."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self._bar: Any = None
        self._total = self._done = self._first = 0
        self._start = self._shown = 0.0

    @contextlib.contextmanager
    def running(self, reused: int, total: int) -> Iterator[None]:
        """The span in which `total` trials are simulated."""
        self._total, self._done = total, 0
        self._start = self._shown = time.monotonic()
        if not self.quiet and (reused or total):
            self.say(f"{total:,} trials to simulate, {reused:,} reused from the store.")
        if total and not self.quiet and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(
                total=total, unit_scale=True, bar_format=_BAR, leave=False, smoothing=0.1
            )
        try:
            yield
        finally:
            if self._bar is not None:
                self._bar.close()
            self._bar = None

    def advance(self, trials: int) -> None:
        """Count trials that are finished, or no longer needed."""
        self._done += trials
        now = time.monotonic()
        if self._done == trials:  # starting the workers says nothing of their pace
            self._start, self._first = now, trials
            if self._bar is not None:
                self._bar.initial = self._bar.n = self._bar.last_print_n = trials
                self._bar.start_t = self._bar.last_print_t = time.time()
                return
        if self._bar is not None:
            self._bar.update(trials)
        elif trials and not self.quiet:
            pause = max(_LINE_EVERY_S, (now - self._start) / 20)
            if now - self._shown >= pause or self._done in (trials, self._total):
                self._shown = now
                left = (
                    (now - self._start)
                    * (self._total - self._done)
                    / max(self._done - self._first, 1)
                )
                clock = (
                    "" if self._done == trials else f", {left // 60:.0f}:{int(left % 60):02} left"
                )
                self.say(f"{self._done / self._total:4.0%} of the trials{clock}")

    def say(self, message: str) -> None:
        """A line that does not disturb the bar."""
        if self._bar is not None:
            self._bar.write(message, file=sys.stderr)
        else:
            print(message, file=sys.stderr, flush=True)

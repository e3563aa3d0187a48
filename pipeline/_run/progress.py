"""Progress: a bar on a terminal and in a notebook, plain lines on standard error when piped."""

import contextlib
import sys
import time
from collections import deque
from collections.abc import Iterator
from typing import Any, TextIO

_FIRST_ESTIMATE_S = 1.5
_LINE_EVERY_S = 5.0
_RATE_WINDOW_S = 60.0
_BAR = "{percentage:3.0f}% |{bar}| {n_fmt} of {total_fmt} {unit}{desc}"


class Progress:
    """Shows a run's progress, unless `quiet` and only after `after_s`. Messages always show."""

    def __init__(self, quiet: bool = False, *, after_s: float = 0.0, unit: str = "trials") -> None:
        self.quiet, self.after_s, self.unit = quiet, after_s, unit
        self._bar: Any = None
        self._total = self._done = 0
        self._start = self._next_line = 0.0
        self._estimated = False
        self._history: deque[tuple[float, int]] = deque()

    @contextlib.contextmanager
    def running(self, reused: int, total: int) -> Iterator[None]:
        """Show progress within the block, for `total` trials beside `reused` stored ones."""
        self._total, self._done, self._estimated = total, 0, False
        self._start, self._next_line = time.monotonic(), 0.0
        self._history.clear()
        if not (self.quiet or self.after_s) and (reused or total):
            self.say(f"{total:,} trials to simulate, {reused:,} reused from the store.")
        if total and not self.quiet and (screen := _bar_stream()):
            from tqdm import tqdm

            style: dict[str, Any] = {"unit_scale": True, "bar_format": _BAR, "miniters": 0}
            style["unit"] = self.unit
            self._bar = tqdm(total=total, file=screen, delay=self.after_s, leave=False, **style)
        try:
            yield
        finally:
            if self._bar is not None:
                self._bar.close()
            self._bar = None

    def update(self, trials_left: int) -> None:
        """Show that at most `trials_left` trials remain. The progress never moves back."""
        gained = self._total - trials_left - self._done
        if self.quiet or gained <= 0:
            return
        self._done += gained
        now = time.monotonic()
        left_s = self._seconds_left(now)
        clock = "" if left_s is None else f", {clock_text(left_s)} left"
        if self._bar is not None:
            self._bar.set_description_str(clock, refresh=False)
            self._bar.update(gained)
        elif now - self._start >= self.after_s:
            is_first_estimate = left_s is not None and not self._estimated
            if now >= self._next_line or is_first_estimate or not trials_left:
                self._next_line = now + max(_LINE_EVERY_S, (now - self._start) / 20)
                self._estimated |= is_first_estimate
                self.say(f"{100 * self._done // self._total:3}% of the {self.unit}{clock}")

    def _seconds_left(self, now: float) -> float | None:
        """Record the progress, and return the seconds left at the recent rate, if known yet."""
        history = self._history
        if not history or now - history[-1][0] >= 1:
            history.append((now, self._done))
        while len(history) > 2 and now - history[1][0] > _RATE_WINDOW_S:
            history.popleft()
        then, done = history[0]
        if now - then < _FIRST_ESTIMATE_S or self._done == self._total:
            return None
        return (now - then) * (self._total - self._done) / (self._done - done)

    def say(self, message: str) -> None:
        """Print a message on standard error, without disturbing the bar."""
        if self._bar is not None:
            self._bar.write(message, file=sys.stderr)
        else:
            print(message, file=sys.stderr, flush=True)


def clock_text(seconds: float) -> str:
    """Return a duration as a clock shows it.

    >>> clock_text(65), clock_text(90000)
    ('1:05', '25:00:00')
    """
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"


def _bar_stream() -> TextIO | None:
    """Return the stream for a progress bar: stdout in a notebook, stderr on a terminal, or None."""
    if type(sys.stdout).__module__.startswith("ipykernel"):
        return sys.stdout
    return sys.stderr if sys.stderr.isatty() else None

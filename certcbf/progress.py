"""Progress reports and the time limit of a long run."""

import time
from collections.abc import Callable

# How two kinds of line begin: what the user should keep, and the best result yet.
NOTE = "note:"
BEST = "best volume so far:"

_SECONDS_BETWEEN_REPORTS = 2.0


class TimeLimitError(Exception):
    """The run's time is up; whoever holds the best result so far catches this."""


class Progress:
    """Passes on a line now and then, and stops the run at its time limit."""

    def __init__(
        self, show: Callable[[str], None] | None = None, time_limit: float | None = None
    ) -> None:
        self._show = show
        self._last = time.monotonic()
        self._deadline = None if time_limit is None else self._last + time_limit

    def remaining(self) -> float | None:
        """Seconds left, or None if there is no limit."""
        return None if self._deadline is None else self._deadline - time.monotonic()

    def say(self, line: str) -> None:
        """Report something that the user should always hear."""
        self._last = time.monotonic()
        if self._show is not None:
            self._show(line)

    def tick(self, line: str) -> None:
        """Mark a step of work: quiet on short runs, and the place where the limit strikes."""
        now = time.monotonic()
        if self._deadline is not None and now >= self._deadline:
            raise TimeLimitError
        if now - self._last >= _SECONDS_BETWEEN_REPORTS:
            self.say(line)

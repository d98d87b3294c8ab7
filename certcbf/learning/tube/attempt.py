"""One run of the learner, from a problem to a candidate."""

from collections.abc import Iterator
from typing import cast

from certcbf.geometry import Box
from certcbf.learning.rule import Outcome
from certcbf.learning.tube.candidate import Tube
from certcbf.learning.tube.search import Search
from certcbf.learning.tube.setting import make_setting
from certcbf.problem.definition import Problem
from certcbf.progress import Progress, TimeLimitError


def attempt(problem: Problem, progress: Progress) -> Iterator[Outcome]:
    """A run that is stopped still proves the best plans so far, as no set exists until then."""
    search = Search(make_setting(problem, cast(Box, problem.input_set)), progress.tick)
    try:
        yield Outcome(Tube(search.run().plans, progress.tick))
    except (TimeLimitError, KeyboardInterrupt):
        if search.best is not None:
            yield Outcome(Tube(search.best.plans, lambda line: None))
        raise

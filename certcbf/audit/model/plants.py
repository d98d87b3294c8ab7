"""How assumptions are tested, for each kind of plant. Nothing else in this audit asks the kind."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from certcbf.audit.model import stated_bounds, transitions
from certcbf.audit.model.assumptions import Assumptions
from certcbf.audit.model.findings import Finding
from certcbf.plants.formulas import Formulas
from certcbf.plants.recorded import Recorded
from certcbf.plants.simulator import Simulator
from certcbf.problem.definition import Problem
from certcbf.progress import Progress

Test = Callable[[Assumptions, Problem, Progress], Iterator[Finding]]


class Kind(NamedTuple):
    """If the tests find nothing, the transitions are as `source` says, and the rest is `proved`."""

    tests: tuple[Test, ...]
    source: str = "agree with its model"
    proved: bool = False


def _prove_bounds(assumed: Assumptions, problem: Problem, progress: Progress) -> Iterator[Finding]:
    # SymPy is slow to load, and data and simulators do without it.
    from certcbf.audit.model.derivative_bounds import prove_bounds

    return prove_bounds(assumed, problem, progress)


KINDS: dict[type, Kind] = {
    Formulas: Kind(
        (transitions.by_expressions, stated_bounds.compare_rivals, _prove_bounds), proved=True
    ),
    Simulator: Kind((transitions.by_simulator, stated_bounds.compare_bounds)),
    Recorded: Kind(
        (transitions.by_data, stated_bounds.compare_bounds, stated_bounds.compare_with_data),
        "are in its data",
    ),
}

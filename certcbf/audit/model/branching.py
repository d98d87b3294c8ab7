"""Branch and bound in exact rationals. It is slow, but can confirm a limit that is met exactly."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

from certcbf.audit.model.inequalities import Cell
from certcbf.audit.model.intervals import UndefinedError

_MAX_HALVINGS_OF_AN_AXIS = 60


class Test(NamedTuple):
    """`doubt` is one of `inequalities`, and depends on the variables in `used` alone."""

    used: list[int]
    doubt: Callable[[Cell], Cell | None]


def branch(test: Test, cells: Iterable[Cell], budget: int, tick: Callable[[], None]) -> Cell | None:
    """None if the test passes on all the cells, and else a place where that is in doubt."""
    queue = deque((cell, 0) for cell in {tuple(c[a] for a in test.used): c for c in cells}.values())
    doubt = None
    for _ in range(budget + len(queue)):
        if not queue:
            break
        tick()
        cell, depth = queue.popleft()
        try:
            rest = test.doubt(cell)
        except UndefinedError:
            rest = cell
        if rest is None:
            continue
        axes = [a for a in test.used if rest[a][0] < rest[a][1]]
        if not axes or depth >= _MAX_HALVINGS_OF_AN_AXIS * len(test.used):
            doubt = rest
            continue
        a = axes[depth % len(axes)]
        low, high = rest[a]
        for half in (low, (low + high) / 2), ((low + high) / 2, high):
            queue.append(((*rest[:a], half, *rest[a + 1 :]), depth + 1))
    return queue[-1][0] if queue else doubt

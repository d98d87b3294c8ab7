"""Many questions of one polytope with few variables and many rows, which suits an active set."""

from collections.abc import Iterator
from typing import NamedTuple

import daqp
import numpy as np

from certcbf.arrays import Floats

_FAR = 1e30
_SETTINGS = {"primal_tol": 1e-8, "iter_limit": 5000, "cycle_tol": 50}
# The lengths of the leaps by which a linear objective is followed.
_LEAPS = (1e4, 1e5, 1e6, 1e6, 1e6)


class Answer(NamedTuple):
    """`multipliers` are those of the rows, and not negative."""

    point: Floats
    multipliers: Floats


class Polytope:
    """`rows·(t, 1) <= 0` and `lower <= t <= upper`."""

    def __init__(self, rows: Floats, lower: Floats, upper: Floats) -> None:
        self._size, self._solver = len(lower), daqp.Model()
        self._upper = np.r_[np.minimum(upper, _FAR), -rows[:, -1]]
        self._lower = np.r_[np.maximum(lower, -_FAR), np.full(len(rows), -_FAR)]
        matrix, far = np.ascontiguousarray(rows[:, :-1]), np.full(len(self._lower), _FAR)
        self._solver.setup(np.eye(self._size), np.zeros(self._size), matrix, far, -far)
        self._solver.settings = _SETTINGS

    def nearest(self, target: Floats | None = None, shift: Floats | float = 0) -> Answer | None:
        """The point nearest to `target`, or to 0, with `shift` added to the rows' constants.

        None if there is no point, or the solver finds none.
        """
        upper = self._upper.copy()
        upper[self._size :] -= shift
        pull = np.zeros(self._size) if target is None else -target
        fresh = np.zeros(len(upper), np.intc)
        if self._solver.update(f=pull, bupper=upper, blower=self._lower, sense=fresh) < 0:
            return None
        point, _, status, details = self._solver.solve()
        if status != 1:
            return None
        return Answer(np.array(point), np.maximum(details["lam"][self._size :], 0))

    def ascent(self, objective: Floats) -> Iterator[Answer]:
        """Ever better answers to a linear program: leap along the objective, and come back."""
        point = np.zeros(self._size)
        for leap in _LEAPS:
            if answer := self.nearest(point + leap * objective):
                point = answer.point
                yield Answer(point, answer.multipliers / leap)

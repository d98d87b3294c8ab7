"""W, by linear programming: the least t for which `x0 + (1 + t) (S - x0)` holds the state.

`x0` is the middle of the witness. That is the least relaxation of Ω's faces that admits the state,
with each face measured by its slack at the witness's plan for `x0`.
"""

from typing import NamedTuple

import highspy
import numpy as np
from scipy.sparse import csr_array, hstack

from certcbf.arrays import Floats, Indices
from certcbf.sets.tube.polytope import Polytope

_TOLERANCE = 1e-9


class Level(NamedTuple):
    """W at a state, and a plan that attains it. Everywhere, `W(x) >= slope·(x - x0) - 1`."""

    W: float
    slope: Floats
    plan: Floats


class Gauge:
    """The unknowns are the plan's scaled offset from the centre, and last `1 + t`."""

    def __init__(self, polytope: Polytope) -> None:
        self._n, self._centre = polytope.n, polytope.centre
        self._widths = (polytope.box.upper - polytope.box.lower) / 2
        slacks = np.maximum(-polytope.faces(polytope.centre), 0)
        rows = hstack([polytope.faces.matrix.multiply(self._widths), csr_array(-slacks[:, None])])
        lengths = np.sqrt(rows.multiply(rows).sum(axis=1))
        self._rows = csr_array(rows.multiply(1 / np.where(lengths > 0, lengths, 1)[:, None]))
        self._restart()

    def at(self, x: Floats) -> Level | None:
        """None if no t will do, or the solver fails."""
        n, widths = self._n, self._widths[: self._n]
        offset = (x - self._centre[:n]) / np.where(widths > 0, widths, 1)
        length = np.abs(offset).max()
        if length == 0:
            return Level(-1.0, 0 * x, self._centre)
        # W + 1 is linear along a ray, so each state is brought to the same distance.
        found = self._solve(offset / length)
        if found is None:
            self._restart()
            if (found := self._solve(offset / length)) is None:
                return None
        point, prices = found
        plan = self._centre + length * point[:-1] * self._widths
        plan[:n] = x
        return Level(length * point.item(-1) - 1, prices / np.where(widths > 0, widths, 1), plan)

    def _restart(self) -> None:
        self._solver = solver = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in (
            ("output_flag", False),
            ("threads", 1),
            ("presolve", "off"),
            ("primal_feasibility_tolerance", _TOLERANCE),
        ):
            solver.setOptionValue(name, value)
        count = self._rows.shape[1]
        solver.addVars(count, np.r_[np.full(count - 1, -np.inf), 0], np.full(count, np.inf))
        solver.changeColCost(count - 1, 1)
        self._added = np.zeros(self._rows.shape[0], dtype=bool)
        # The sides of the box keep every relaxation bounded.
        self._add(np.arange(2 * len(self._centre)))

    def _add(self, faces: Indices) -> None:
        rows, ends = self._rows[faces], np.zeros(len(faces))
        self._solver.addRows(
            len(faces), ends - np.inf, ends, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )
        self._added[faces] = True

    def _solve(self, state: Floats) -> tuple[Floats, Floats] | None:
        """Faces are added as they are found broken, and stay for later states."""
        solver = self._solver
        solver.changeColsBounds(self._n, np.arange(self._n, dtype=np.int32), state, state)
        while True:
            solver.run()
            if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return None
            solution = solver.getSolution()
            point = np.array(solution.col_value)
            broken = np.where(self._added, 0, self._rows @ point)
            faces = np.flatnonzero(broken > _TOLERANCE)
            if not len(faces):
                return point, np.array(solution.col_dual[: self._n])
            self._add(faces[np.argsort(-broken[faces], kind="stable")[: len(point)]])

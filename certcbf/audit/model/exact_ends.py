"""Promises about `next` expressions that Taylor models leave open, tried in exact rationals.

A zone that ends at a jump needs this, as does a limit that is met exactly.
"""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from flint import fmpq

from certcbf.audit.model.assumptions import Promise
from certcbf.audit.model.branching import Test, branch
from certcbf.audit.model.findings import nearest, rational
from certcbf.audit.model.inequalities import Formulas, RefutedError, at_most
from certcbf.audit.model.intervals import UndefinedError
from certcbf.audit.model.proofs.ends import along_facets
from certcbf.audit.model.proofs.search import Doubt
from certcbf.audit.model.taylor.systems import System, combination, substitute, variable
from certcbf.expressions import tree
from certcbf_checker.certificate import Box, Vector

_MAX_CELLS = 20_000


def prove_exactly(
    system: System,
    promise: Promise,
    less_nominal: bool,
    allowed: Box | frozenset[Vector],
    tick: Callable[[], None],
) -> Doubt | None:
    ends, n = system.equations, len(system.equations)
    if less_nominal:
        ends = {k: tree.subtract(end, system.nominal.equations[k]) for k, end in ends.items()}
    zone = tuple(zip(*rational(promise.zone)))
    zones = [zone]
    if not isinstance(allowed, Box):
        inside = (
            u for u in rational(list(allowed)) if all(a <= v <= b for v, (a, b) in zip(u, zone[n:]))
        )
        zones = [(*zone[:n], *zip(u, u)) for u in inside]
    cells = [(*zone, *[(fmpq(-1), fmpq(1))] * system.parameters) for zone in zones]
    distances = {
        a: tree.apply("abs", tree.subtract(variable(a), tree.number(z)))
        for a, z in enumerate(promise.centre)
    }
    directions, envelope = along_facets(promise)
    for row, (direction, A, c, e, E) in enumerate(zip(directions, *envelope)):
        along = (tree.multiply(tree.number(p), ends[k]) for k, p in enumerate(direction))
        gap = tree.subtract(reduce(tree.add, along), tree.add(combination(A), tree.number(c)))
        (slopes,) = substitute([combination(E)], distances)
        for side in (gap, tree.negate(gap)):
            try:
                formula = Formulas([tree.subtract(side, slopes)])
                test = Test(formula.used, partial(at_most, formula, rational(e)))
                cell = branch(test, cells, _MAX_CELLS, tick)
            except RefutedError as error:
                point, held = np.split(np.array([*map(nearest, error.point)]), [system.width])
                return Doubt(0, row, point, held)
            except UndefinedError:
                cell = cells[0]
            if cell is not None:
                return Doubt(
                    0, row, np.array([nearest(a + b) / 2 for a, b in cell[: system.width]])
                )
    return None

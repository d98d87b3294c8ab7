"""Which bounds to derive from a model, when the problem states none."""

import contextlib
from itertools import pairwise, product

import numpy as np

from certcbf.arrays import Floats
from certcbf.dynamics import Bound, BoundKind
from certcbf.errors import InputError
from certcbf.geometry import Box
from certcbf.learning.reach.images import box_error
from certcbf.mesh.triangulation import Mesh
from certcbf.problem.definition import Problem

_KINDS: tuple[BoundKind, ...] = ("hessian", "jacobian")
# Each region adds a line to the assumptions that an auditor reads.
_MOST_REGIONS = 64
# In cells: an error below this costs no volume worth a longer list of assumptions.
_SMALL_ERROR = 0.01
_WORTHWHILE = 0.7


def bounds_for(problem: Problem, mesh: Mesh) -> tuple[Bound, ...]:
    """The stated bounds, or else the derived ones that err least on this grid."""
    if problem.bounds:
        return problem.bounds
    axes = [np.unique(column) for column in mesh.vertices.T]
    cell = np.array([np.diff(axis).max() for axis in axes])

    def error(bound: Bound) -> float:
        return float(np.linalg.norm(box_error(bound, cell[None] / 2) / cell))

    whole: list[Bound] = []
    for kind in _KINDS:
        try:
            if not whole or error(whole[0]) > _SMALL_ERROR:
                whole += problem.derive_bounds(kind)
        except InputError:
            if kind == _KINDS[-1] and not whole:
                raise
    chosen = [min(whole, key=error)]
    if error(chosen[0]) > _SMALL_ERROR:
        regions = _regions(axes)
        options = [problem.derive_bounds(bound.kind, regions=regions) for bound in whole]
        local = [min(choices, key=error) for choices in zip(*options)]
        if np.mean(list(map(error, local))) < _WORTHWHILE * error(chosen[0]):
            chosen += [bound for bound in local if error(bound) < error(chosen[0])]
    return (*chosen, *_across_inputs(problem))


def _regions(axes: list[Floats]) -> list[Box]:
    """Blocks of whole cells."""
    count = int(_MOST_REGIONS ** (1 / len(axes)) + 1e-9)
    cuts = [np.unique(axis[np.linspace(0, len(axis) - 1, count + 1, dtype=int)]) for axis in axes]
    return [Box(*np.array(ends).T) for ends in product(*map(pairwise, cuts))]


def _across_inputs(problem: Problem) -> tuple[Bound, ...]:
    """A bound in the input too. No simplex needs it, but a safety filter does."""
    if problem.input_names and isinstance(problem.input_set, Box):
        for kind in _KINDS:
            with contextlib.suppress(InputError):
                return problem.derive_bounds(kind, joint=True)
    return ()

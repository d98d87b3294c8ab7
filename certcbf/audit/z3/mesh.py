"""The `mesh` check, straight from its definition: simplex by simplex, and pair by pair."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from certcbf.arrays import Indices
from certcbf.audit.z3 import terms
from certcbf.audit.z3.geometry import Geometry, affinely_independent, meetings
from certcbf.audit.z3.prover import Statement
from certcbf.audit.z3.terms import ONE, ZERO, Vector

_Face = frozenset[tuple[int, ...]]


def check_mesh(geometry: Geometry) -> None:
    prover, simplices = geometry.prover, geometry.fields.simplices
    count = len(geometry.ranks)
    prover.record("mesh", "an unused vertex", len(np.unique(geometry.simplices)) == count)
    prover.record("mesh", "a repeated vertex", len(np.unique(geometry.ranks, axis=0)) == count)
    distinct = set(map(frozenset, simplices))
    prover.record("mesh", "a repeated simplex", len(distinct) == len(simplices))
    proved: set[Statement] = set()
    for index in prover.each("flat simplices", range(len(simplices))):
        corners = _coordinates(geometry, geometry.ranks[geometry.simplices[index]].tolist())
        _prove_once(geometry, f"simplex {index}", affinely_independent(corners), proved)
    if prover.settle():
        _check_pairs(geometry)


def _prove_once(
    geometry: Geometry, place: str, statement: Statement, proved: set[Statement]
) -> None:
    if statement in proved:
        geometry.prover.record("mesh", place, True)
    elif geometry.prover.holds("mesh", place, statement):
        proved.add(statement)


def _check_pairs(geometry: Geometry) -> None:
    """Simplices whose bounding boxes are apart cannot meet; every other pair is examined."""
    prover, ranks = geometry.prover, geometry.ranks[geometry.simplices]
    proved: set[Statement] = set()
    for done, (index, near) in enumerate(meetings(geometry.boxes, geometry.boxes)):
        prover.tick("pairs of simplices", done, len(ranks))
        others = near[near > index]
        # Counted from a corner of the first simplex, a grid's pairs fall into a few patterns.
        origin = geometry.boxes[index, 0]
        first = (ranks[index] - origin).tobytes()
        for other, second in zip(others.tolist(), ranks[others] - origin):
            faces = _faces_in_doubt(first, second.tobytes(), len(origin))
            if faces is None:
                prover.record("mesh", "", True)
            else:
                statement = _meet_in_common_face(geometry, *faces, origin)
                _prove_once(geometry, f"simplices {index} and {other}", statement, proved)
        if prover.failed:
            return


@lru_cache(maxsize=1 << 16)
def _faces_in_doubt(first: bytes, second: bytes, n: int) -> tuple[_Face, _Face] | None:
    """Faces of two simplices, given by ranks, that hold all their common points.

    None if ranks alone show that the two meet in a common face or not at all.
    """
    one, other = (
        frozenset(map(tuple, np.frombuffer(ranks, np.intp).reshape(-1, n).tolist()))
        for ranks in (first, second)
    )
    while not (one <= other or other <= one):
        size = len(one) + len(other)
        for axis in range(n):
            one, other = _on_dividing_cut(one, other, axis)
            other, one = _on_dividing_cut(other, one, axis)
        if len(one) + len(other) == size:
            return one, other
    return None


def _on_dividing_cut(low: _Face, high: _Face, axis: int) -> tuple[_Face, _Face]:
    """If a cut has `low` on one side and `high` on the other, they can meet only on that cut."""
    cut = max((corner[axis] for corner in low), default=0)
    if any(corner[axis] < cut for corner in high):
        return low, high
    return (
        frozenset(corner for corner in low if corner[axis] == cut),
        frozenset(corner for corner in high if corner[axis] == cut),
    )


def _meet_in_common_face(
    geometry: Geometry, one: _Face, other: _Face, origin: Indices
) -> Statement:
    """A point of both faces has no weight on a vertex that only the first has."""
    left, right = sorted(one), sorted(other)
    corners = _coordinates(geometry, (np.array(left + right) + origin).tolist())
    a, b = terms.variables("a", len(left)), terms.variables("b", len(right))
    common = terms.every(
        [
            terms.not_negative(a + b),
            terms.equal((terms.total(a), terms.total(b)), (ONE, ONE)),
            terms.equal(terms.blend(a, corners[: len(a)]), terms.blend(b, corners[len(a) :])),
        ]
    )
    unshared = terms.total(weight for weight, corner in zip(a, left) if corner not in other)
    return Statement(f"(=> {common} (= {unshared} 0.0))", a + b)


def _coordinates(geometry: Geometry, points: Sequence[Sequence[int]]) -> list[Vector]:
    """Points given by ranks, with 0 and 1 on an axis where they take only two values.

    That is an affine change of coordinates, which keeps flatness and incidence, and which makes
    the queries of all a grid's cells alike.
    """
    columns = [
        [ZERO if rank == min(column) else ONE for rank in column]
        if len(set(column)) <= 2
        else [cuts[rank] for rank in column]
        for cuts, column in zip(geometry.cuts, zip(*points))
    ]
    return list(zip(*columns))

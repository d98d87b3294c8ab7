"""The `consistency` check of the rule `reach`."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations

from certcbf.audit.z3 import terms
from certcbf.audit.z3.errors import Bound, Successor
from certcbf.audit.z3.fields import Pair
from certcbf.audit.z3.geometry import Geometry
from certcbf.audit.z3.prover import Prover
from certcbf.audit.z3.terms import Term, Vector


def least_move(prover: Prover, one: Successor, other: Successor) -> Term:
    """t_jk: how far apart the true successors must be."""
    # In one order, so that an edge's root is found once for all its simplices.
    apart = prover.root(terms.norm_squared(terms.difference(*sorted([one.y, other.y]))), False)
    return f"(larger 0.0 (- {apart} {one.error.size(prover)} {other.error.size(prover)}))"


def check_consistency(
    geometry: Geometry, bound_of: Sequence[Bound], successors: dict[Pair, Successor]
) -> None:
    fields, prover = geometry.fields, geometry.prover
    edges = {
        (*edge, bound_of[index]): index
        for index in geometry.live
        if bound_of[index].envelope is None
        for edge in combinations(sorted(fields.chosen(index)), 2)
    }
    mirror = _Mirror(geometry)
    for (j, k, bound), index in prover.each("consistency", list(edges.items())):
        offset = terms.difference(fields.vertices[j[0]], fields.vertices[k[0]])
        if bound.kind == "lipschitz":
            moved = least_move(prover, successors[j], successors[k])
            allowed = f"(* (square {bound.L}) {terms.norm_squared(offset)})"
            conditions = [f"(<= (square {moved}) {allowed})"]
        elif bound.kind == "jacobian":
            conditions = [_first_difference(bound, offset, successors[j], successors[k])]
        else:
            conditions = [
                _second_difference(
                    bound, offset, *(successors[pair] for pair in (far, middle, end))
                )
                for middle, end in ((j, k), (k, j))
                if (far := (mirror.vertex(middle[0], end[0], bound), j[1])) in successors
            ]
        for condition in conditions:
            prover.require("consistency", f"simplex {index}", condition)


def _first_difference(bound: Bound, offset: Vector, j: Successor, k: Successor) -> Term:
    return terms.every(
        f"(<= (magnitude (- {j.y[a]} {k.y[a]} {terms.dot(row[: len(offset)], offset)}))"
        f" (+ {width} {j.error.along(a)} {k.error.along(a)}))"
        for a, (row, width) in enumerate(zip(bound.middle, bound.widths(offset)))
    )


def _second_difference(
    bound: Bound, offset: Vector, far: Successor, j: Successor, k: Successor
) -> Term:
    return terms.every(
        f"(<= (magnitude (- (+ {far.y[a]} {k.y[a]}) (* 2.0 {j.y[a]})))"
        f" (+ (* 2.0 (+ {width} {j.error.along(a)})) {far.error.along(a)} {k.error.along(a)}))"
        for a, width in enumerate(bound.widths(offset))
    )


class _Mirror:
    """Finds the vertex at 2 x_j - x_k."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._vertex_at = {tuple(row): v for v, row in enumerate(geometry.ranks.tolist())}
        self._rank = cache(self._mirrored_rank)

    def vertex(self, j: int, k: int, bound: Bound) -> int:
        """Its index, or -1 if the bound's region has no such vertex."""
        x = self._geometry.fields.vertices
        ranks = tuple(self._rank(axis, *ends) for axis, ends in enumerate(zip(x[j], x[k])))
        return self._vertex_at.get(ranks, -1) if bound.holds_at(ranks) else -1

    def _mirrored_rank(self, axis: int, middle: Term, end: Term) -> int:
        far = self._geometry.prover.value(f"(- (* 2.0 {middle}) {end})")
        point = (far,) * self._geometry.fields.n
        first, last = (ranks[axis] for ranks in self._geometry.span(point, point))
        return first if first == last else -1

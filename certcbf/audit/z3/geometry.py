"""Where things lie on the mesh, in terms of ranks and signs that Z3 verifies.

On each axis the vertices' distinct coordinates are the *cuts*, and a coordinate's *rank* is its
place among them. Once Z3 has verified the ranks, whether two boxes meet is a matter of integers.
"""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from certcbf.arrays import Indices, Mask
from certcbf.audit.z3 import hints, terms
from certcbf.audit.z3.fields import Fields
from certcbf.audit.z3.prover import Prover, Statement, UndecidedError
from certcbf.audit.z3.terms import ONE, ZERO, Box, Term, Vector

# For each axis, the first cut at or above a box's lower end, and the last at or below its upper.
Span = tuple[Sequence[int], Sequence[int]]

_QUERIES_PER_LEAF = 32


class Geometry:
    """`ranks` has shape (V, n), `signs` (V,) are W's, and `boxes` (S, 2, n) bound the simplices."""

    def __init__(self, fields: Fields, prover: Prover) -> None:
        self.fields = fields
        self.prover = prover
        ordered = [self._order(column) for column in zip(*fields.vertices)]
        self.cuts = [cuts for cuts, _ in ordered]
        self.ranks: Indices = np.array([ranks for _, ranks in ordered]).T
        self.signs: Indices = np.array([self._sign(value) for value in fields.W])
        self.simplices: Indices = np.array(fields.simplices)
        self.boxes = self.boxes_of(self.simplices)
        self.live: list[int] = np.flatnonzero((self.signs[self.simplices] <= 0).any(1)).tolist()
        self._guesses = [list(map(hints.guess, cuts)) for cuts in self.cuts]

    def _order(self, column: Sequence[Term]) -> tuple[list[Term], list[int]]:
        cuts: list[Term] = []
        rank = {}
        for number in sorted(dict.fromkeys(column), key=hints.guess):
            is_new = not cuts or hints.guess(cuts[-1]) != hints.guess(number)
            if cuts:
                self.prover.confirm(f"({'<' if is_new else '='} {cuts[-1]} {number})")
            if is_new:
                cuts.append(number)
            rank[number] = len(cuts) - 1
        return cuts, [rank[number] for number in column]

    def _sign(self, number: Term) -> int:
        sign = int(hints.guess(number) > 0) - int(hints.guess(number) < 0)
        self.prover.confirm(f"({'<=>'[sign + 1]} {number} 0.0)")
        return sign

    def boxes_of(self, rows: Indices) -> Indices:
        """The least and greatest ranks (count, 2, n) in each row of vertices."""
        return np.stack([self.ranks[rows].min(axis=1), self.ranks[rows].max(axis=1)], axis=1)

    def point(self, ranks: Sequence[int] | Indices) -> Vector:
        return tuple(cuts[rank] for cuts, rank in zip(self.cuts, ranks, strict=True))

    @cached_property
    def boundary(self) -> tuple[Indices, Indices]:
        """The facets (F, n) that belong to one simplex only, and those simplices (F,)."""
        owned = [
            (facet, index)
            for index, simplex in enumerate(self.fields.simplices)
            for facet in combinations(sorted(simplex), self.fields.n)
        ]
        count = Counter(facet for facet, _ in owned)
        facets, owners = zip(*(entry for entry in owned if count[entry[0]] == 1))
        return np.array(facets), np.array(owners)

    @cached_property
    def exposed(self) -> Mask:
        """Which of the boundary's facets have a vertex with W < 0."""
        return np.asarray((self.signs[self.boundary[0]] < 0).any(axis=1))

    @cached_property
    def extent(self) -> Box:
        """The mesh's bounding box."""
        return self.point(self.ranks.min(axis=0)), self.point(self.ranks.max(axis=0))

    @cached_property
    def fills_box(self) -> bool:
        """A sound mesh fills its bounding box if it ends only on that box's sides."""
        first, last = self.boxes_of(self.boundary[0]).transpose(1, 0, 2)
        return bool(((last == 0) | (first == self.ranks.max(axis=0))).any(axis=1).all())

    def guess_span(self, lower: Sequence[hints.Guess], upper: Sequence[hints.Guess]) -> Span:
        return (
            [bisect_left(cuts, end) for cuts, end in zip(self._guesses, lower)],
            [bisect_right(cuts, end) - 1 for cuts, end in zip(self._guesses, upper)],
        )

    def span(self, lower: Vector, upper: Vector) -> Span:
        """The verified span of the box between two points of literals."""
        span = self.guess_span(list(map(hints.guess, lower)), list(map(hints.guess, upper)))
        facts = []
        for cuts, low, high, first, last in zip(self.cuts, lower, upper, *span, strict=True):
            facts += [f"(< {cut} {low})" for cut in cuts[max(first - 1, 0) : first]]
            facts += [f"(<= {low} {cut})" for cut in cuts[first : first + 1]]
            facts += [f"(<= {cut} {high})" for cut in cuts[max(last, 0) : last + 1]]
            facts += [f"(< {high} {cut})" for cut in cuts[last + 1 : last + 2]]
        self.prover.confirm(terms.every(facts))
        return span

    def heights(self, points: Sequence[Vector]) -> list[Term | None]:
        """W at each point of literals, or None where it is off the mesh."""
        spans = [self.span(point, point) for point in self.prover.each("ranks", points)]
        found: list[Term | None] = [None] * len(points)
        for done, (index, near) in enumerate(meetings(spans, self.boxes)):
            self.prover.tick("locating successors", done, len(points))
            found[index] = self._height(points[index], near.tolist())
        return found

    def _height(self, point: Vector, near: list[int]) -> Term | None:
        outside = []
        for simplex in near:
            corners = self.fields.corners(simplex)
            weights = proposed(hints.weights_of(point, corners))
            if min(map(hints.guess, weights)) >= 0:
                self.prover.confirm(are_weights(weights, corners, point))
                self.prover.confirm(terms.not_negative(weights))
                values = [self.fields.W[vertex] for vertex in self.fields.simplices[simplex]]
                return self.prover.value(terms.dot(weights, values))
            outside.append((weights, corners))
        # No simplex is flat, so these are the only weights that give the point.
        for weights, corners in outside:
            self.prover.confirm(are_weights(weights, corners, point))
            self.prover.confirm(f"(not {terms.not_negative(weights)})")
        return None

    def affine(self, simplex: int, values: Vector) -> Vector:
        """The verified offset and slope (n + 1,) that give `values` at a simplex's vertices."""
        rows = [(ONE, *corner) for corner in self.fields.corners(simplex)]
        function = proposed(hints.solve(rows, values))
        self.prover.confirm(terms.equal(tuple(terms.dot(function, row) for row in rows), values))
        return function


def proposed(hint: Vector | None) -> Vector:
    if hint is None:
        raise UndecidedError("no hint could be found for a system that it proved regular")
    return hint


def are_weights(weights: Vector, corners: Sequence[Vector], point: Vector) -> Term:
    return terms.equal((terms.total(weights), *terms.blend(weights, corners)), (ONE, *point))


def affinely_independent(corners: Sequence[Vector]) -> Statement:
    weights = terms.variables("a", len(corners))
    sums = (terms.total(weights), *terms.blend(weights, corners))
    cancel, vanish = (terms.equal(row, (ZERO,) * len(row)) for row in (sums, weights))
    return Statement(f"(=> {cancel} {vanish})", weights)


def meetings(spans: Sequence[Span] | Indices, boxes: Indices) -> Iterator[tuple[int, Indices]]:
    """Each span's index once, in any order, with the `boxes` (B, 2, n) of ranks that it meets."""
    queries = np.asarray(spans)
    pending = [(np.arange(len(queries)), np.arange(len(boxes)))] if len(queries) else []
    while pending:
        asked, near = pending.pop()
        first, last = queries[asked, 0], queries[asked, 1]
        near = near[_meet(boxes[near], first.min(axis=0), last.max(axis=0))]
        if len(asked) > _QUERIES_PER_LEAF:
            centres = first + last
            order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
            pending += [(half, near) for half in np.array_split(asked[order], 2)]
        else:
            for index, hits in zip(asked, _meet(boxes[near], first[:, None], last[:, None])):
                yield int(index), near[hits]


def _meet(boxes: Indices, first: Indices, last: Indices) -> Mask:
    return np.asarray(((boxes[:, 1] >= first) & (boxes[:, 0] <= last)).all(axis=-1))

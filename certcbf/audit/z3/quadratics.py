"""The functions `x·Qx + linear·x + constant` in which constraints are stated."""

from dataclasses import dataclass

from certcbf.audit.z3 import hints, terms
from certcbf.audit.z3.fields import Raw, matrix, vector
from certcbf.audit.z3.prover import Prover
from certcbf.audit.z3.terms import ZERO, Box, Term, Vector


@dataclass(frozen=True)
class Quadratic:
    """`Q` has no rows if the file has none."""

    Q: list[Vector]
    linear: Vector
    constant: Term

    def __neg__(self) -> "Quadratic":
        Q = list(map(terms.negated, self.Q))
        return Quadratic(Q, terms.negated(self.linear), f"(- {self.constant})")

    def at(self, x: Vector) -> Term:
        curved = terms.quadratic_form(self.Q, x, x) if self.Q else ZERO
        return terms.total([curved, terms.dot(self.linear, x), self.constant])

    @property
    def doubled(self) -> list[Vector]:
        """Q + Qᵀ."""
        return [tuple(map(terms.total, zip(*pair))) for pair in zip(self.Q, zip(*self.Q))]

    def tangent(self, prover: Prover, point: Vector) -> tuple[Vector, Term]:
        """Its slope, as literals, and its offset."""
        rises = [terms.dot(row, point) for row in self.doubled] or [ZERO] * len(point)
        slope = prover.values(map(terms.total, zip(rises, self.linear, strict=True)))
        return slope, f"(- {self.at(point)} {terms.dot(slope, point)})"

    def ceiling(self, prover: Prover, box: Box) -> tuple[Vector, Term]:
        """The tangent at the middle of a box, raised so that it is above the function there."""
        if not self.Q:
            return prover.values(self.linear), self.constant
        middle, w = (prover.values(f"(/ ({s} {b} {a}) 2.0)" for a, b in zip(*box)) for s in "+-")
        slope, offset = self.tangent(prover, middle)
        bulge = [
            f"(* (larger {self.Q[a][a]} 0.0) (square {w[a]}))"
            if a == b
            else f"(* (magnitude {entry}) {w[a]} {w[b]})"
            for a, row in enumerate(self.doubled)
            for b, entry in enumerate(row[: a + 1])
            if entry != ZERO
        ]
        return slope, terms.total([offset, *bulge])

    def is_convex(self, prover: Prover) -> bool:
        """Z3 verifies a sum of squares, or a direction in which the function bends down."""
        if not self.Q:
            return True
        M = list(map(prover.values, self.doubled))
        weights, squares, downhill = hints.as_squares(M)
        if downhill:
            prover.confirm(f"(< {terms.quadratic_form(M, downhill, downhill)} 0.0)")
            return False
        prover.confirm(terms.not_negative(weights))
        for a, row in enumerate(M):
            scales = [terms.dot([w], [s[a]]) for w, s in zip(weights, squares, strict=True)]
            prover.confirm(terms.equal(terms.blend(scales, squares) or (ZERO,) * len(M), row))
        return True


def read_quadratic(raw: Raw) -> Quadratic:
    Q = matrix(raw.get("quadratic", []))
    return Quadratic(Q, vector(raw["linear"]), terms.literal(raw["constant"]))

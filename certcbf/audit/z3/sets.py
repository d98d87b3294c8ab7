"""The `domain` and `constraints` checks, which both rules share."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

from certcbf.audit.z3 import terms
from certcbf.audit.z3.fields import matrix, member, vector
from certcbf.audit.z3.geometry import Geometry
from certcbf.audit.z3.terms import ZERO, Term, Vector


@dataclass(frozen=True)
class _Form:
    """A quadratic's B(z, z'), as a function defined under `name`."""

    name: str
    curved: bool

    def compare(self, relation: str, corners: Sequence[Vector]) -> Term:
        # Without a quadratic part, B(z, z') is the mean of B(z, z) and B(z', z').
        pairs = combinations_with_replacement(corners, 2) if self.curved else zip(corners, corners)
        return terms.every(f"({relation} ({self.name} {' '.join(a + b)}) 0.0)" for a, b in pairs)


def check_domain(geometry: Geometry) -> None:
    fields, prover = geometry.fields, geometry.prover
    for ranks in geometry.ranks.min(axis=0), geometry.ranks.max(axis=0):
        inside = member(geometry.point(ranks), fields.raw["state_set"])
        prover.require("domain", "the mesh's bounding box", inside)
    for index in sorted({index for row in fields.policy for index in row}):
        inside = member(fields.inputs[index], fields.raw["input_set"])
        prover.require("domain", f"input {index}", inside)


def check_constraints(geometry: Geometry) -> None:
    raw, prover = geometry.fields.raw, geometry.prover
    keep = [_define(geometry, f"keep{i}", f) for i, f in enumerate(raw.get("keep", []))]
    avoid = [
        [_define(geometry, f"avoid{i}_{k}", f) for k, f in enumerate(obstacle)]
        for i, obstacle in enumerate(raw.get("avoid", []))
    ]
    if not keep and not avoid:
        return
    for simplex in prover.each("constraints", geometry.live):
        place, corners = f"simplex {simplex}", _corners(geometry, simplex)
        for form in keep:
            prover.require("constraints", place, form.compare("<=", corners))
        for obstacle in avoid:
            missed = terms.some(form.compare(">", corners) for form in obstacle)
            prover.require("constraints", place, missed)


def _define(geometry: Geometry, name: str, raw: dict[str, Any]) -> _Form:
    n = geometry.fields.n
    z, w = terms.variables("z", n), terms.variables("w", n)
    Q = matrix(raw["quadratic"]) if "quadratic" in raw else [(ZERO,) * n] * n
    linear = vector(raw["linear"])
    twice = [terms.quadratic_form(Q, z, w), terms.quadratic_form(Q, w, z)]
    twice += [terms.dot(linear, z), terms.dot(linear, w)]
    arguments = " ".join(f"({argument} Real)" for argument in z + w)
    body = f"(+ (/ {terms.total(twice)} 2.0) {terms.literal(raw['constant'])})"
    geometry.prover.define(f"(define-fun {name} ({arguments}) Real {body})\n")
    return _Form(name, curved=any(entry != ZERO for row in Q for entry in row))


def _corners(geometry: Geometry, simplex: int) -> list[Vector]:
    x, W, signs = geometry.fields.vertices, geometry.fields.W, geometry.signs
    vertices = geometry.fields.simplices[simplex]
    crossings = [
        geometry.prover.values(
            f"(/ (- (* {W[k]} {inner}) (* {W[j]} {outer})) (- {W[k]} {W[j]}))"
            for inner, outer in zip(x[j], x[k])
        )
        for j in vertices
        for k in vertices
        if signs[j] < 0 < signs[k]
    ]
    return [x[j] for j in vertices if signs[j] <= 0] + crossings

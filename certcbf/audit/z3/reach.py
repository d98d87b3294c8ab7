"""The checks of the rule `reach`."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from certcbf.audit.z3 import hints, terms
from certcbf.audit.z3.consistency import check_consistency, least_move
from certcbf.audit.z3.errors import (
    Bound,
    Error,
    Successor,
    read_bound,
    read_error,
    read_successors,
)
from certcbf.audit.z3.fields import Pair, vector
from certcbf.audit.z3.geometry import Geometry, Span, meetings
from certcbf.audit.z3.terms import ONE, ZERO, Term, Vector


@dataclass(frozen=True)
class _Plane:
    gamma: Term
    slope: Vector


def check_reach(geometry: Geometry) -> None:
    fields, prover = geometry.fields, geometry.prover
    bounds = [read_bound(geometry, index) for index in range(len(fields.raw["bounds"]))]
    bound_of = [bounds[int(i)] for i in fields.raw.get("bound", [0] * len(fields.simplices))]
    disturbance = read_error(geometry, "disturbance")
    successors = read_successors(geometry, bounds)
    planes = _read_planes(geometry)
    listed = {*successors, *((int(v), int(u)) for v, u, *_ in fields.raw.get("derived", []))}
    for index in geometry.live:
        place, chosen = f"simplex {index}", fields.chosen(index)
        known = listed.issuperset(chosen)
        prover.record("policy", place, known and len(set(fields.policy[index])) == 1)
        prover.record("bounds", place, all(map(bound_of[index].holds_at, geometry.boxes[index])))
    prover.settle()
    if prover.failed.keys() & {"policy", "bounds"}:
        return
    check_consistency(geometry, bound_of, successors)
    images = [
        _image(geometry, index, bound_of[index], successors, disturbance)
        for index in prover.each("errors", geometry.live)
    ]
    spans = [_span(geometry, image) for image in prover.each("covers", images)]
    negative = np.asarray((geometry.signs[geometry.simplices] < 0).all(axis=1))
    exposed = np.isin(np.arange(len(negative)), geometry.boundary[1][geometry.exposed])
    for done, (position, cover) in enumerate(meetings(spans, geometry.boxes)):
        prover.tick("decrease", done, len(spans))
        index = geometry.live[position]
        prover.record("boundary", f"simplex {index}", not exposed[cover].any())
        _decrease(
            geometry, index, images[position], planes[index], cover[~negative[cover]].tolist()
        )
    _anchors(geometry, successors)


def _read_planes(geometry: Geometry) -> defaultdict[int, list[_Plane]]:
    planes = defaultdict(list)
    for number, (simplex, gamma, slope) in enumerate(geometry.fields.raw["planes"]):
        plane = _Plane(terms.literal(gamma), vector(slope))
        geometry.prover.require("gamma", f"plane {number}", terms.not_negative([plane.gamma]))
        planes[int(simplex)].append(plane)
    return planes


def _image(
    geometry: Geometry,
    index: int,
    bound: Bound,
    successors: dict[Pair, Successor],
    disturbance: Error,
) -> list[Successor]:
    """A live simplex's successors, each with its whole error (e_j, r_j)."""
    prover = geometry.prover
    own = [successors[pair] for pair in geometry.fields.chosen(index)]
    lower, upper = map(geometry.point, geometry.boxes[index])
    w = prover.values(f"(/ {side} 2.0)" for side in terms.difference(upper, lower))
    if bound.kind == "lipschitz":
        error = Error((ZERO,) * len(w), _lipschitz_radius(geometry, index, bound.L, w, own))
    else:
        error = Error(prover.values(f"(up {width})" for width in bound.widths(w)))
    return [Successor(one.y, (error + disturbance + one.error).worked_out(prover)) for one in own]


def _lipschitz_radius(
    geometry: Geometry, index: int, L: Term, w: Vector, own: list[Successor]
) -> Term:
    prover, n = geometry.prover, len(w)
    unused = [
        f"(- (* (square {L}) {terms.norm_squared(terms.difference(x_j, x_k))})"
        f" (square {least_move(prover, y_j, y_k)}))"
        for (x_j, y_j), (x_k, y_k) in combinations(zip(geometry.fields.corners(index), own), 2)
    ]
    by_box = f"(* (square {L}) {terms.norm_squared(w)})"
    by_edges = f"(* (/ {n}.0 {2 * n + 2}.0) {terms.largest([ZERO, *unused])})"
    return prover.root(terms.smallest([by_box, by_edges]), True)


def _span(geometry: Geometry, image: list[Successor]) -> Span:
    lower, upper = (
        geometry.prover.values(
            extreme([f"({sign} {one.y[k]} {one.error.along(k)})" for one in image])
            for k in range(geometry.fields.n)
        )
        for sign, extreme in (("-", terms.smallest), ("+", terms.largest))
    )
    return geometry.span(lower, upper)


def _level(geometry: Geometry, index: int, image: list[Successor], plane: _Plane) -> Term:
    fields, prover, p = geometry.fields, geometry.prover, plane.slope
    length = prover.root(terms.norm_squared(p), True)
    levels = [
        f"(- (* {plane.gamma} {fields.W[vertex]}) {terms.dot(p, one.y)}"
        f" {terms.dot(terms.magnitudes(p), one.error.e)} (* {length} {one.error.r}))"
        for vertex, one in zip(fields.simplices[index], image)
    ]
    return prover.value(terms.smallest(levels))


def _decrease(
    geometry: Geometry,
    index: int,
    image: list[Successor],
    planes: Sequence[_Plane],
    targets: list[int],
) -> None:
    """Each of `targets` is cleared by a plane. A hint picks the plane; failing that, Z3 does."""
    fields, prover, place = geometry.fields, geometry.prover, f"simplex {index}"
    if not targets:
        prover.record("decrease", place, True)
        return
    functions = [(_level(geometry, index, image, plane), *plane.slope) for plane in planes]

    def below(function: Vector, vertex: int) -> Term:
        return f"(< {fields.W[vertex]} {terms.dot(function, (ONE, *fields.vertices[vertex]))})"

    remaining = [fields.simplices[target] for target in targets]
    for function in functions:
        under = {
            vertex
            for vertex in set().union(*remaining)
            if hints.is_below(fields.W[vertex], function, fields.vertices[vertex])
        }
        for vertex in sorted(set().union(*filter(under.issuperset, remaining))):
            prover.require("decrease", place, below(function, vertex))
        remaining = [target for target in remaining if not under.issuperset(target)]
    for target in remaining:
        options = (terms.every(below(function, v) for v in target) for function in functions)
        prover.require("decrease", place, terms.some(options))


def _anchors(geometry: Geometry, successors: dict[Pair, Successor]) -> None:
    """Each live simplex has a vertex with W <= 0 whose successor is on the mesh."""
    inner = {
        index: [pair for pair in geometry.fields.chosen(index) if geometry.signs[pair[0]] <= 0]
        for index in geometry.live
    }
    pairs = sorted(set().union(*inner.values()))
    heights = dict(zip(pairs, geometry.heights([successors[pair].y for pair in pairs])))
    for index, own in inner.items():
        lands = any(heights[pair] is not None for pair in own)
        geometry.prover.record("boundary", f"simplex {index}", lands)

"""The checks of the rule `theorem1`."""

from itertools import combinations

from certcbf.audit.z3 import terms
from certcbf.audit.z3.fields import Fields, Pair, vector
from certcbf.audit.z3.geometry import Geometry, meetings
from certcbf.audit.z3.terms import Term, Vector

KEYS = "gamma c b epsilon rho L lipschitz_in"

_SIGNED = {"b": "gradient", "L": "consistency", "noise": "consistency", "disturbance": "decrease"}


def check_theorem1(geometry: Geometry) -> None:
    fields, prover = geometry.fields, geometry.prover
    gamma, c = vector(fields.raw["gamma"]), vector(fields.raw["c"])
    for name, check in _SIGNED.items():
        prover.require(check, f"the sign of {name}", terms.not_negative([fields.number(name)]))
    for index in range(len(c)):
        prover.require("diameter", f"the sign of c[{index}]", terms.not_negative([c[index]]))
    _policy(geometry)
    prover.settle()
    successors_usable = not prover.failed.keys() & {"policy", "diameter", *_SIGNED.values()}
    _floor(geometry)
    for index in prover.each("gradients and diameters", range(len(c))):
        prover.require("gamma", f"simplex {index}", terms.not_negative([gamma[index]]))
        _gradient(geometry, index)
        _diameter(geometry, index, c[index])
    if successors_usable:
        L, noise, disturbance = map(fields.number, ("L", "noise", "disturbance"))
        radii = prover.values(f"(+ (* {L} {size}) {noise} {disturbance})" for size in c)
        chosen = sorted({pair for index in range(len(c)) for pair in fields.chosen(index)})
        heights = _heights(geometry, chosen)
        _exit(geometry, heights)
        _consistency(geometry)
        _decrease(geometry, heights, gamma, radii)
        _boundary(geometry, radii)


def _heights(geometry: Geometry, pairs: list[Pair]) -> dict[Pair, Term | None]:
    successors = [geometry.fields.transitions[pair] for pair in pairs]
    return dict(zip(pairs, geometry.heights(successors)))


def _distance_squared(fields: Fields, one: Pair, other: Pair) -> Term:
    ends = [fields.vertices[vertex] + fields.inputs[chosen] for vertex, chosen in (one, other)]
    return terms.norm_squared(terms.difference(*ends))


def _policy(geometry: Geometry) -> None:
    fields, prover = geometry.fields, geometry.prover
    may_blend = (
        fields.raw["lipschitz_in"] == "state_and_input" and "lower" in fields.raw["input_set"]
    )
    for index, row in enumerate(fields.policy):
        listed = all(pair in fields.transitions for pair in fields.chosen(index))
        prover.record("policy", f"simplex {index}", listed)
        if not may_blend and len(set(row)) > 1:
            same = terms.every(terms.equal(fields.inputs[row[0]], fields.inputs[u]) for u in row)
            prover.require("policy", f"simplex {index}", same)


def _exit(geometry: Geometry, heights: dict[Pair, Term | None]) -> None:
    fields, prover = geometry.fields, geometry.prover
    epsilon = fields.number("epsilon")
    prover.require("exit", "the sign of epsilon", f"(< 0.0 {epsilon})")
    staying = {vertex for (vertex, _), height in heights.items() if height is not None}
    untried = [
        pair for pair in fields.transitions if pair[0] not in staying and pair not in heights
    ]
    staying |= {v for (v, _), height in _heights(geometry, untried).items() if height is not None}
    for vertex, value in enumerate(fields.W):
        if vertex not in staying:
            prover.require("exit", f"vertex {vertex}", f"(>= {value} {epsilon})")


def _floor(geometry: Geometry) -> None:
    rho = geometry.fields.number("rho")
    for vertex, value in enumerate(geometry.fields.W):
        geometry.prover.require("floor", f"vertex {vertex}", f"(>= {value} (- {rho}))")


def _gradient(geometry: Geometry, index: int) -> None:
    fields = geometry.fields
    slope = geometry.affine(index, tuple(fields.W[v] for v in fields.simplices[index]))[1:]
    gentle = f"(<= {terms.norm_squared(slope)} (square {fields.number('b')}))"
    geometry.prover.require("gradient", f"simplex {index}", gentle)


def _diameter(geometry: Geometry, index: int, c: Term) -> None:
    for edge in combinations(geometry.fields.chosen(index), 2):
        short = f"(<= {_distance_squared(geometry.fields, *edge)} (square {c}))"
        geometry.prover.require("diameter", f"simplex {index}", short)


def _consistency(geometry: Geometry) -> None:
    fields, prover = geometry.fields, geometry.prover
    L, noise = fields.number("L"), fields.number("noise")
    edges = {
        edge: index
        for index in range(len(fields.simplices))
        for edge in combinations(sorted(fields.chosen(index)), 2)
    }
    for (one, other), index in prover.each("consistency", list(edges.items())):
        moved = terms.difference(fields.transitions[one], fields.transitions[other])
        allowed = f"(* (square {L}) {_distance_squared(fields, one, other)})"
        within = f"(norm_within {terms.norm_squared(moved)} {allowed} (* 2.0 {noise}))"
        prover.require("consistency", f"simplex {index}", within)


def _decrease(
    geometry: Geometry, heights: dict[Pair, Term | None], gamma: Vector, radii: Vector
) -> None:
    fields, prover = geometry.fields, geometry.prover
    b, epsilon = fields.number("b"), fields.number("epsilon")
    for index in prover.each("decrease", range(len(radii))):
        for pair in fields.chosen(index):
            after = f"(+ {heights[pair] or epsilon} (* {b} {radii[index]}))"
            falls = f"(< {after} (* {gamma[index]} {fields.W[pair[0]]}))"
            prover.require("decrease", f"simplex {index}, vertex {pair[0]}", falls)


def _boundary(geometry: Geometry, radii: Vector) -> None:
    fields, prover = geometry.fields, geometry.prover
    prover.record("boundary", "", True)
    if not geometry.exposed.any():
        return
    facets = geometry.boxes_of(geometry.boundary[0][geometry.exposed])
    balls = [
        (index, fields.transitions[pair])
        for index in geometry.live
        for pair in fields.chosen(index)
    ]
    spans = [
        geometry.span(*(prover.values(f"({sign} {x} {radii[index]})" for x in y) for sign in "-+"))
        for index, y in prover.each("boundary", balls)
    ]
    for ball, near in meetings(spans, facets):
        index, y = balls[ball]
        clear = []
        for first, last in facets[near]:
            sides = zip(geometry.point(first), y, geometry.point(last))
            nearest = tuple(f"(larger {low} (smaller {x} {high}))" for low, x, high in sides)
            distance = terms.norm_squared(terms.difference(y, nearest))
            clear.append(f"(> {distance} (square {radii[index]}))")
        prover.require("boundary", f"simplex {index}", terms.every(clear))

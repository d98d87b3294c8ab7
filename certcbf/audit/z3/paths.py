"""The checks of `reach` that judge half-spaces at the end of a step, or on its whole path."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from certcbf.audit.z3 import hints, terms
from certcbf.audit.z3.fields import Raw
from certcbf.audit.z3.geometry import Geometry
from certcbf.audit.z3.images import Arrival, Image
from certcbf.audit.z3.quadratics import Quadratic, read_quadratic
from certcbf.audit.z3.sets import on_set
from certcbf.audit.z3.sides import HalfSpace, Sides, moved
from certcbf.audit.z3.terms import ZERO, Box, Term, Vector


@dataclass(frozen=True)
class _Step:
    """The end of a live simplex's step, or the `whole` path, which `box` holds."""

    geometry: Geometry
    image: Image
    box: Box
    whole: bool

    @property
    def place(self) -> str:
        return f"simplex {self.image.index}"

    def within(self, half_space: HalfSpace, relation: str = "<=") -> Term:
        p, k = half_space
        # No station is above the most that the function is in the box, which is quicker to state.
        if hints.is_negative_on(self.box, p, k):
            return f"(< (+ {terms.highest(p, self.box)} {k}) 0.0)"
        stations = [
            _stations(one, p, self.image.fast) if self.whole else (_at_end(one, p),)
            for one in self.image.arrivals
        ]
        return terms.every(
            on_set(self.geometry, self.image.index, relation, (f"(+ {h} {k})" for h in values))
            for values in zip(*stations)
        )

    def meets(self, f: Quadratic, shift: Box, relation: str) -> Term:
        """`f` is `relation` 0 at the copies under this shift."""
        prover = self.geometry.prover
        p, k = f.ceiling(prover, moved(prover, self.box, shift))
        return self.within((p, prover.value(terms.total([k, terms.highest(p, shift)]))), relation)


def check_walls(geometry: Geometry, sides: Sides, images: Sequence[Image]) -> None:
    """`boundary`, for a mesh that fills a box."""
    walls = sides.walls(geometry.extent)
    for image in geometry.prover.each("boundary", images):
        end = _Step(geometry, image, image.box, whole=False)
        geometry.prover.require("boundary", end.place, terms.every(map(end.within, walls)))


def check_between(geometry: Geometry, sides: Sides, images: Sequence[Image]) -> None:
    raw, prover, n = geometry.fields.raw, geometry.prover, geometry.fields.n
    walls, (keep, avoid) = sides.walls(sides.state_set), _read_constraints(raw)
    with_inputs = list(map(read_quadratic, raw.get("keep_with_inputs", [])))
    for image in prover.each("between", images):
        path = _Step(geometry, image, _path_box(geometry, image), whole=True)
        prover.require("between", path.place, terms.every(map(path.within, walls)))
        held = [
            replace(f, linear=f.linear[:n], constant=f.at((ZERO,) * n + image.u))
            for f in with_inputs
        ]
        _require_constraints("between", path, sides, keep + held, avoid)


def check_leaving(geometry: Geometry, sides: Sides, images: Sequence[Image]) -> None:
    prover, exits = geometry.prover, sides.exits()
    keep, avoid = _read_constraints(geometry.fields.raw)
    for image in prover.each("leaving", images if exits and (keep or avoid) else []):
        excess = prover.value(
            terms.largest([f"(+ {terms.highest(p, image.box)} {k})" for p, k in exits])
        )
        if hints.guess(excess) <= 0:
            prover.confirm(f"(<= {excess} 0.0)")
        else:
            prover.confirm(f"(> {excess} 0.0)")
            end = _Step(geometry, image, image.box, whole=False)
            _require_constraints("leaving", end, sides, keep, avoid)


def _read_constraints(raw: Raw) -> tuple[list[Quadratic], list[list[Quadratic]]]:
    """`keep`, and `avoid` with each quadratic negated."""
    avoid = [[-read_quadratic(f) for f in obstacle] for obstacle in raw.get("avoid", [])]
    return list(map(read_quadratic, raw.get("keep", []))), avoid


def _require_constraints(
    check: str, step: _Step, sides: Sides, keep: list[Quadratic], avoid: list[list[Quadratic]]
) -> None:
    for shift in sides.shifts(step.box, check, step.place) if keep or avoid else []:
        kept = [step.meets(f, shift, "<=") for f in keep]
        missed = [terms.some(step.meets(f, shift, "<") for f in obstacle) for obstacle in avoid]
        for condition in kept + missed:
            step.geometry.prover.require(check, step.place, condition)


def _path_box(geometry: Geometry, image: Image) -> Box:
    sags = [terms.largest(column) for column in zip(*(one.sag for one in image.arrivals))]
    starts = map(geometry.point, geometry.boxes[image.index])
    lower, upper = (
        geometry.prover.values(
            f"({sign} ({extreme} {x} {y}) {sag})" for x, y, sag in zip(start, end, sags)
        )
        for (sign, extreme), start, end in zip(
            (("-", "smaller"), ("+", "larger")), starts, image.box
        )
    )
    return lower, upper


def _at_end(one: Arrival, p: Vector) -> Term:
    ball = terms.dot(terms.magnitudes(p), (one.error.r,) * len(p))
    return terms.total([one.farthest(p), ball])


def _stations(one: Arrival, p: Vector, fast: frozenset[int]) -> Vector:
    slow = tuple(ZERO if state in fast else entry for state, entry in enumerate(p))
    a, b = terms.dot(slow, one.x), _at_end(one, slow)
    sag = terms.dot(terms.magnitudes(slow), one.sag)
    gain = terms.total(
        f"(+ (larger (* {p[s]} {one.x[s]})"
        f" (+ (* {p[s]} {one.y[s]}) (* (magnitude {p[s]}) {one.extent(s)})))"
        f" (* (magnitude {p[s]}) {one.sag[s]}))"
        for s in sorted(fast)
        if p[s] != ZERO
    )
    early, late = (f"(+ (* 0.75 {near}) (* 0.25 {far}) {sag})" for near, far in ((a, b), (b, a)))
    return tuple(terms.total([station, gain]) for station in (a, early, late, b))

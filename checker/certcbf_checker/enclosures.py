"""Where the plant can be, given a bound: the errors of the rule `reach`.

A number is an integer over `scale`, so a product of k numbers is over `scale**k`.
"""

from functools import cache
from itertools import combinations
from math import isqrt
from operator import add, sub
from typing import NamedTuple

from certcbf_checker.algebra import Frame, between, dot, frame, minus, squared_distance
from certcbf_checker.certificate import TICKS, Bound, Certificate, Radii, ReachFields, Uncertainty
from certcbf_checker.fields import Point
from certcbf_checker.mesh import Shape
from certcbf_checker.shared import admits


class Error(NamedTuple):
    """A box of half-widths `widths` plus a ball. `extent` is the half-widths of a box around it."""

    widths: Point
    radius: int
    extent: Point


class Successor(NamedTuple):
    """The true successor is within `error` of `point`. `size` bounds the length of that error."""

    point: Point
    error: Error
    size: int


def error_of(widths: Point, radius: int) -> Error:
    return Error(widths, radius, tuple(width + radius for width in widths))


def plus(first: Error, second: Error) -> Error:
    return error_of(tuple(map(add, first.widths, second.widths)), first.radius + second.radius)


class ScaledRadii:
    """Radii in integers. Those that a bound does not have are given no rows."""

    def __init__(self, certificate: Certificate, radii: Radii) -> None:
        self.e = tuple(e * certificate.scale for e in certificate.wholes(radii.e))
        self.E, self.z0 = list(map(certificate.wholes, radii.E)), certificate.wholes(radii.z0)
        self.constant = not any(map(any, self.E))

    def at(self, z: Point) -> Point:
        """Over `scale**2`."""
        if self.constant:
            return self.e
        far = list(map(abs, map(sub, z, self.z0)))
        return tuple(e + dot(row, far) for e, row in zip(self.e, self.E))


class ScaledBound:
    """A bound in integers. `middle` and `spread` are twice the Jacobian's centre and radius."""

    def __init__(self, certificate: Certificate, bound: Bound) -> None:
        self.kind, self.joint = bound.kind, bound.joint
        self.lower, self.upper = map(certificate.wholes, bound.region)
        self.L = certificate.whole(bound.lipschitz)
        ends = list(zip(map(certificate.wholes, bound.upper), map(certificate.wholes, bound.lower)))
        self.middle = [tuple(map(add, upper, lower)) for upper, lower in ends]
        self.spread = [tuple(map(sub, upper, lower)) for upper, lower in ends]
        self.hessian = [list(map(certificate.wholes, matrix)) for matrix in bound.hessian]
        self.inputs = bound.input_region and list(map(certificate.wholes, bound.input_region))
        self.generators = list(map(certificate.wholes, bound.generators))
        A, c, radii = bound.envelope or ((), (), None)
        self.A, self.c = list(map(certificate.wholes, A)), certificate.wholes(c)
        self.envelope, self.error, self.sag = (
            ScaledRadii(certificate, part or Radii((), (), ()))
            for part in (radii, bound.error, bound.sag)
        )

    def is_negative(self) -> bool:
        rows = [*self.spread, *(row for matrix in self.hessian for row in matrix)]
        for radii in (self.envelope, self.error, self.sag):
            rows += [(e, *row) for e, row in zip(radii.e, radii.E)]
        return self.L < 0 or any(min(row) < 0 for row in rows)

    def allows(self, given: Point) -> bool:
        """Whether an input is in the bound's `input_region`."""
        return not self.inputs or between(self.inputs[0], given, self.inputs[1])

    def holds_at(self, state: Point) -> bool:
        return between(self.lower, state, self.upper)

    def curvature(self, step: Point) -> list[int]:
        """`Σ_ab H_kab |step_a step_b|` for each `k`. A step in `x` alone skips the inputs."""
        size = list(map(abs, step))
        return [dot(size, (dot(row, size) for row in matrix)) for matrix in self.hessian]

    def variation(self, step: Point) -> list[int]:
        """`Σ_a (B - A)_ka |step_a|` for each `k`."""
        return [dot(row, map(abs, step)) for row in self.spread]


class Enclosures:
    """The successors of vertices and the errors of simplices, each worked out once."""

    def __init__(self, certificate: Certificate, fields: ReachFields) -> None:
        self.certificate, self.fields = certificate, fields
        self.scale, self.tick = certificate.scale, certificate.scale // TICKS
        self.n = len(certificate.state_set.lower)
        self.bounds = [ScaledBound(certificate, bound) for bound in fields.bounds]
        self.noise = self._uncertainty(certificate.noise)
        self.disturbance = self._uncertainty(certificate.disturbance)
        self._noise_size = self._size(self.noise)
        self.successor = cache(self._successor)
        self._box_error = cache(self._box_error_of_sides)
        self._frame = cache(self._frame_of_samples)

    def up(self, numerator: int, denominator: int = 1) -> int:
        return -(-numerator // (denominator * self.tick)) * self.tick

    def root_up(self, numerator: int, denominator: int = 1) -> int:
        ticks = -(-numerator // (denominator * self.tick**2))
        return (isqrt(ticks - 1) + 1) * self.tick if ticks else 0

    def _uncertainty(self, value: Uncertainty) -> Error:
        if isinstance(value, tuple):
            return error_of(tuple(map(self.up, self.certificate.wholes(value))), 0)
        return error_of((0,) * self.n, self.up(self.certificate.whole(value)))

    def _size(self, error: Error) -> int:
        return error.radius + self.root_up(dot(error.widths, error.widths))

    def least_distance(self, first: Successor, second: Successor) -> int:
        """`t_jk`: a lower bound on the distance between the two true successors."""
        distance = isqrt(squared_distance(first.point, second.point)) // self.tick * self.tick
        return max(0, distance - first.size - second.size)

    def simplex_error(self, bound: ScaledBound, shape: Shape, simplex: Point, u: int) -> Error:
        """The interpolation error of a simplex under input `u`, plus the disturbance."""
        if bound.kind == "envelope":
            return self.disturbance
        if bound.kind != "lipschitz":
            return self._box_error(bound, shape.widths)
        ends = [self.successor(v, u) for v in simplex]
        squared, n = self.scale**2, self.n
        gaps = (
            bound.L**2 * edge - self.least_distance(first, second) ** 2 * squared
            for edge, (first, second) in zip(shape.squared_edges, combinations(ends, 2))
        )
        radius = min(
            self.root_up(bound.L**2 * dot(shape.widths, shape.widths), 4 * squared),
            self.root_up(n * max(0, *gaps), (2 * n + 2) * squared),
        )
        return error_of(self.disturbance.widths, self.disturbance.radius + radius)

    def _box_error_of_sides(self, bound: ScaledBound, sides: Point) -> Error:
        # `sides` is 2w.
        if bound.kind == "jacobian":
            widths = [self.up(e, 4 * self.scale) for e in bound.variation(sides)]
        else:
            widths = [self.up(e, 8 * self.scale**2) for e in bound.curvature(sides)]
        return plus(error_of(tuple(widths), 0), self.disturbance)

    def has_successor(self, pair: tuple[int, int]) -> bool:
        return pair in self.certificate.transitions or pair in self.fields.derived

    def _successor(self, v: int, u: int) -> Successor:
        if (point := self.certificate.transitions.get((v, u))) is not None:
            return Successor(point, self.noise, self._noise_size)
        return self._derive(v, u)

    def _place(self, s: int, joint: bool) -> Point:
        state, given, _ = self.fields.samples[s]
        return state + given if joint else state

    def _frame_of_samples(self, sources: Point, joint: bool) -> Frame | None:
        points = [self._place(s, joint) for s in sources]
        return frame(points) if len(points) == len(points[0]) + 1 else None

    def fault_in_row(self, v: int, u: int) -> str | None:
        """Why a `derived` row cannot be used, if it cannot."""
        number, sources = self.fields.derived[v, u]
        bound, chosen = self.bounds[number], self.certificate.inputs[u]
        states, inputs, _ = zip(*(self.fields.samples[s] for s in sources))
        if not all(map(bound.holds_at, (self.certificate.vertices[v], *states))):
            return "the vertex or a sample is outside the bound's region"
        if bound.kind == "envelope":
            return "the bound is an envelope"
        if not all(map(bound.allows, {chosen, *inputs})):
            return "an input is outside the bound's input_region"
        if bound.joint and not all(admits(self.certificate, x) for x in {chosen, *inputs}):
            return "an input is outside input_set"
        if not bound.joint and set(inputs) != {chosen}:
            return "a sample has another input, and the bound is in the state alone"
        alone = len(sources) == 1 and bound.kind != "hessian"
        if not alone and self._frame(sources, bound.joint) is None:
            return "the samples are not the vertices of a full simplex"
        return None

    def _derive(self, v: int, u: int) -> Successor:
        number, sources = self.fields.derived[v, u]
        bound, scale = self.bounds[number], self.scale
        z = self.certificate.vertices[v] + (self.certificate.inputs[u] if bound.joint else ())
        steps = [minus(self._place(s, bound.joint), z) for s in sources]
        found = self._frame(sources, bound.joint)
        weights = found.weights(tuple(-a for a in steps[0])) if found else [1]
        total, sizes = sum(weights), list(map(abs, weights))

        def blend(factors: list[int], rows: list[list[int]] | list[Point]) -> list[int]:
            return [dot(factors, column) for column in zip(*rows)]

        point = [
            2 * scale * y for y in blend(weights, [self.fields.samples[s][2] for s in sources])
        ]
        widths, radius = [0] * self.n, 0
        if bound.kind == "lipschitz":
            lengths = (self.root_up(dot(step, step)) for step in steps)
            radius = self.up(bound.L * dot(sizes, lengths), total * scale)
        elif bound.kind == "jacobian":
            point = [y - dot(row, blend(weights, steps)) for y, row in zip(point, bound.middle)]
            spreads = blend(sizes, list(map(bound.variation, steps)))
            widths = [self.up(e, 2 * total * scale) for e in spreads]
        else:
            bends = blend(sizes, list(map(bound.curvature, steps)))
            widths = [self.up(e, 2 * total * scale**2) for e in bends]
        noise = [self.up(e * sum(sizes), total) + self.tick for e in self.noise.widths]
        radius += self.up(self.noise.radius * sum(sizes), total)
        error = error_of(tuple(map(add, widths, noise)), radius)
        rounded_down = tuple(-self.up(-y, 2 * total * scale) for y in point)
        return Successor(rounded_down, error, self._size(error))

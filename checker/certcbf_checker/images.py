"""Where a real step from a live simplex can end: its image, and that image's periodic copies.

A number is an integer over `scale`, so a product of k numbers is over `scale**k`.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from operator import add, mul, sub
from typing import NamedTuple

from certcbf_checker.algebra import dot, minus
from certcbf_checker.enclosures import Enclosures, Error, ScaledBound
from certcbf_checker.fields import Point
from certcbf_checker.mesh import Mesh

MAX_SHIFTS = 16

# The lower and upper ends of a box.
Shift = tuple[Point, Point]


class End(NamedTuple):
    """A vertex's part of an image: `point`, plus a box, a ball and generators; and its sag."""

    point: Point
    widths: Point
    radius: int
    generators: list[Point]
    lower: Point
    upper: Point
    sag: Point


class Image(NamedTuple):
    """`error` is common to all the `ends`. `lower` and `upper` are the image box."""

    simplex: int
    ends: list[End]
    error: Error
    lower: Point
    upper: Point

    def support(self) -> Callable[[Point, int], list[int]]:
        """From `p` and a bound on its length, to a bound on `p·y` at each vertex."""
        widths, radius, _ = self.error
        rows = [
            (*end.point, *map(add, end.widths, widths), end.radius + radius) for end in self.ends
        ]
        generators = [(j, g) for j, end in enumerate(self.ends) for g in end.generators]

        def bounds(slope: Point, length: int) -> list[int]:
            factors = (*slope, *map(abs, slope), length)
            tops = [sum(map(mul, factors, row)) for row in rows]
            for j, generator in generators:
                tops[j] += abs(sum(map(mul, slope, generator)))
            return tops

        return bounds


def farthest(slope: Point, shift: Shift) -> int:
    """The largest `slope·d` for `d` in the box."""
    return sum([p * (upper if p > 0 else lower) for p, lower, upper in zip(slope, *shift)])


class Images:
    """May be used only once `policy` and `bounds` hold."""

    def __init__(self, enclosures: Enclosures, mesh: Mesh) -> None:
        self.enclosures, self.mesh = enclosures, mesh
        self.certificate = certificate = enclosures.certificate
        self.periods = {a: certificate.wholes(ends) for a, ends in certificate.periodic.items()}
        self._end = cache(self._end_of_vertex)
        self._spread = cache(self._spread_of_sizes)
        self._shifts = cache(self._shifts_of_turns)

    def of(self, i: int) -> Image:
        enclosures, simplex = self.enclosures, self.mesh.simplices[i]
        bound, u = enclosures.bounds[enclosures.fields.bound[i]], self.certificate.policy[i][0]
        ends = [self._end(bound, v, u) for v in simplex]
        error = enclosures.simplex_error(bound, self.mesh.shapes[i], simplex, u)
        lower = map(sub, map(min, *[end.lower for end in ends]), error.extent)
        upper = map(add, map(max, *[end.upper for end in ends]), error.extent)
        return Image(i, ends, error, tuple(lower), tuple(upper))

    def _end_of_vertex(self, bound: ScaledBound, v: int, u: int) -> End:
        up, scale = self.enclosures.up, self.mesh.scale
        z = self.mesh.vertices[v] + self.certificate.inputs[u]
        if bound.kind == "envelope":
            exact = [dot(row, z) + c * scale for row, c in zip(bound.A, bound.c)]
            point, radius = tuple(-up(-y, scale) for y in exact), 0
            rows = zip(bound.envelope.at(z), exact, point)
            widths = tuple(up(e + y - rounded * scale, scale) for e, y, rounded in rows)
        else:
            point, (widths, radius, _), _ = self.enclosures.successor(v, u)
        sizes = bound.error.at(z), bound.sag.at(z)
        widths, generators, extent, sag = self._spread(bound, widths, radius, *sizes)
        lower, upper = minus(point, extent), tuple(map(add, point, extent))
        return End(point, widths, radius, generators, lower, upper, sag)

    def _spread_of_sizes(
        self, bound: ScaledBound, widths: Point, radius: int, error: Point, sag: Point
    ) -> tuple[Point, list[Point], Point, Point]:
        """A successor's widths with `error` added, its generators, its extent and its sag."""
        up, scale = self.enclosures.up, self.mesh.scale
        generators = [
            tuple(-up(-size * g, scale**2) for g in generator)
            for size, generator in zip(error[self.mesh.n :], bound.generators)
        ]
        if error:
            rounding = len(generators) * self.enclosures.tick
            widths = tuple(e + up(size, scale) + rounding for e, size in zip(widths, error))
        extent = tuple(radius + sum(map(abs, parts)) for parts in zip(widths, *generators))
        return widths, generators, extent, tuple(up(size, scale) for size in sag)

    def shifts(self, lower: Point, upper: Point) -> list[Shift]:
        """Those that make the box meet the strip: at least one, or none if there are too many."""
        turns = []
        for a, (least, most) in self.periods.items():
            back, forth = upper[a] - self.mesh.lower[a], self.mesh.upper[a] - lower[a]
            turns.append((-max(back // least, back // most), max(forth // least, forth // most)))
        return self._shifts(*turns)

    def _shifts_of_turns(self, *turns: tuple[int, int]) -> list[Shift]:
        sides = [[(0, 0)]] * self.mesh.n
        for (a, period), (first, last) in zip(self.periods.items(), turns):
            if last - first >= MAX_SHIFTS:
                return []
            ends = ([k * limit for limit in period] for k in range(first, last + 1))
            sides[a] = [(min(pair), max(pair)) for pair in ends]
        return [(lower, upper) for lower, upper in (zip(*shift) for shift in product(*sides))]

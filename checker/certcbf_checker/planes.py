"""The check `decrease` of the rule `reach`. Most of a check's time is spent here.

A number is an integer over `scale`, so a product of k numbers is over `scale**k`.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import reduce
from itertools import filterfalse
from operator import add, mul, sub

from certcbf_checker.algebra import dot
from certcbf_checker.fields import Point
from certcbf_checker.images import MAX_SHIFTS, Image, Images, Shift, farthest
from certcbf_checker.report import Failure, failure


class Planes:
    """A plane's *height* at a vertex is `q + p·v - W(v)`. `least` is the margin so far."""

    def __init__(self, images: Images) -> None:
        self.images, self.mesh, self.enclosures = images, images.mesh, images.enclosures
        mesh = self.mesh
        self.lifted = [(*x, -value * mesh.scale) for x, value in zip(mesh.vertices, mesh.W)]
        self.least: int | None = None

    def check(self, images: list[Image]) -> Iterator[Failure]:
        mesh = self.mesh
        outside = {v for v, value in enumerate(mesh.W) if value >= 0}
        index, cells = mesh.index(
            i for i, simplex in enumerate(mesh.simplices) if not outside.isdisjoint(simplex)
        )
        unsafe = [[mesh.simplices[i] for i in cell] for cell in cells]
        for image in images:
            if not (shifts := self.images.shifts(image.lower, image.upper)):
                message = f"the image has more than {MAX_SHIFTS} copies in one periodic state"
                yield failure("decrease", message, image.simplex)
            for shift in shifts:
                lower, upper = map(add, image.lower, shift[0]), map(add, image.upper, shift[1])
                if near := index.meeting(tuple(lower), tuple(upper)):
                    yield from self._clear(image, shift, [s for k in near for s in unsafe[k]])

    def _levelled(self, image: Image, shift: Shift) -> Iterator[tuple[Point, int]]:
        """Each plane as `(p, 1)`, which multiplies a lifted vertex, and `q`."""
        W = [self.mesh.W[v] for v in self.mesh.simplices[image.simplex]]
        support, moved = image.support(), any(map(any, shift))
        has_ball = image.error.radius or any(end.radius for end in image.ends)
        # With no plane listed, the level one stands in for the report. It clears nothing.
        planes = self.enclosures.fields.planes.get(image.simplex) or [(0, (0,) * self.mesh.n)]
        for gamma, slope in planes:
            length = self.enclosures.root_up(dot(slope, slope)) if has_ball else 0
            level = min(map(sub, map(gamma.__mul__, W), support(slope, length)))
            yield (*slope, 1), level - farthest(slope, shift) if moved else level

    def _clear(self, image: Image, shift: Shift, cover: list[Point]) -> Iterator[Failure]:
        """Fail unless the planes of the image's simplex clear all of `cover`."""
        lifted = self.lifted
        for slope, level in self._levelled(image, shift):
            vertices = set().union(*cover)
            heights = [sum(map(mul, slope, lifted[v]), level) for v in vertices]
            above = {v for v, height in zip(vertices, heights) if height <= 0}
            lowest = min(filter((0).__lt__, heights), default=None)
            if lowest is not None and (self.least is None or lowest < self.least):
                for v in set().union(*filter(above.isdisjoint, cover)):
                    self._note(level + dot(slope, lifted[v]))
            if not above:
                return
            cover = list(filterfalse(above.isdisjoint, cover))
        # For the report: the vertex that sticks out most, under its simplex's best plane.
        rows = (
            [min((level + dot(slope, lifted[v]), v) for v in simplex) for simplex in cover]
            for slope, level in self._levelled(image, shift)
        )
        least, v = min(reduce(lambda best, row: list(map(max, best, row)), rows))
        self._note(least)
        message = "no plane clears a simplex that the next state may reach, at this vertex"
        yield failure("decrease", message, image.simplex, v, Fraction(-least, self.mesh.scale**2))

    def _note(self, height: int) -> None:
        self.least = height if self.least is None else min(self.least, height)

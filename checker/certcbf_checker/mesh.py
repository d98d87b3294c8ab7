"""The geometry of the mesh: shapes, facets, point location and the volume of the set."""

from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property
from itertools import combinations, compress
from math import factorial
from operator import and_, sub

from certcbf_checker.algebra import (
    Frame,
    bounding_box,
    determinant,
    dot,
    frame,
    minus,
    squared_distance,
)
from certcbf_checker.boxes import BoxIndex
from certcbf_checker.certificate import Certificate
from certcbf_checker.fields import Point

_VOLUME_BITS = 128


class Shape:
    """What a simplex shares with its translates. `size` is n! times the volume."""

    def __init__(self, points: list[Point]) -> None:
        self._points = points
        signed = determinant([minus(point, points[0]) for point in points[1:]])
        self.size, self.positive = abs(signed), signed > 0
        lower, upper = bounding_box(points)
        self.below, self.above = minus(points[0], lower), minus(upper, points[0])
        self.widths = minus(upper, lower)

    @cached_property
    def frame(self) -> Frame:
        if (found := frame(self._points)) is None:
            raise ValueError("a flat simplex has no frame")
        return found

    @cached_property
    def squared_edges(self) -> list[int]:
        return [squared_distance(a, b) for a, b in combinations(self._points, 2)]


class Mesh:
    """All but `shapes` and `keys` may be used only once no simplex is known to be flat."""

    def __init__(self, certificate: Certificate) -> None:
        self.vertices = certificate.vertices
        self.simplices = certificate.simplices
        self.W = certificate.W
        self.scale = certificate.scale
        self.lower, self.upper = bounding_box(self.vertices)
        self.n = len(self.lower)
        # One integer for each vertex. The radix is wide enough that a sum of up to
        # four keys, with signs that cancel, stands for just one vector.
        radix = 8 * max(minus(self.upper, self.lower)) + 1
        self._powers = [radix**axis for axis in range(self.n)]
        self.keys = [dot(vertex, self._powers) for vertex in self.vertices]
        first, *others = ([self.keys[v] for v in corner] for corner in zip(*self.simplices))
        outlines = list(zip(*(map(sub, corner, first) for corner in others)))
        examples = dict(zip(outlines, self.simplices))
        shapes = {outline: Shape(self.points(simplex)) for outline, simplex in examples.items()}
        self.shapes = [shapes[outline] for outline in outlines]

    def points(self, vertices: Iterable[int]) -> list[Point]:
        return [self.vertices[v] for v in vertices]

    def box(self, i: int) -> tuple[Point, Point]:
        return bounding_box(self.points(self.simplices[i]))

    def facets(self, side: bool) -> list[Point]:
        """The facets that have a simplex on this side, once for each such simplex."""
        facets: list[Point] = []
        for positive in (True, False):
            chosen = compress(self.simplices, (f.positive == positive for f in self.shapes))
            corners = list(zip(*chosen))
            for omitted in range(positive != side, len(corners), 2):
                facets += zip(*corners[:omitted], *corners[omitted + 1 :])
        return facets

    @cached_property
    def sides(self) -> tuple[set[Point], set[Point]]:
        return set(self.facets(True)), set(self.facets(False))

    @cached_property
    def boundary(self) -> set[Point]:
        return self.sides[0] ^ self.sides[1]

    @cached_property
    def exposed(self) -> set[Point]:
        return {facet for facet in self.boundary if any(self.W[v] < 0 for v in facet)}

    def owners(self, facets: set[Point]) -> list[int]:
        """The simplices that have one of these facets."""
        simplices = enumerate(self.simplices if facets else [])
        return [i for i, s in simplices if not facets.isdisjoint(combinations(s, self.n))]

    @cached_property
    def fills_box(self) -> bool:
        """Whether the boundary lies on the bounding box's, and the volumes are the same."""
        axes = [(a, end[a]) for end in (self.lower, self.upper) for a in range(self.n)]
        for facet in self.boundary:
            first, *others = self.points(facet)
            walls = [(a, level) for a, level in axes if first[a] == level]
            if not any(all(point[a] == level for point in others) for a, level in walls):
                return False
        size = factorial(self.n)
        for width in minus(self.upper, self.lower):
            size *= width
        return sum(f.size for f in self.shapes) == size

    @cached_property
    def live(self) -> list[bool]:
        inside = {v for v, value in enumerate(self.W) if value <= 0}
        return [not inside.isdisjoint(simplex) for simplex in self.simplices]

    def index(self, simplices: Iterable[int]) -> tuple[BoxIndex, list[list[int]]]:
        """An index of bounding boxes, and for each box the simplices that have it."""
        ends = {
            shape: (dot(shape.below, self._powers), dot(shape.above, self._powers))
            for shape in set(self.shapes)
        }
        cells: dict[tuple[int, int], list[int]] = {}
        for i in simplices:
            key, (below, above) = self.keys[self.simplices[i][0]], ends[self.shapes[i]]
            cells.setdefault((key - below, key + above), []).append(i)
        return BoxIndex([self.box(cell[0]) for cell in cells.values()]), list(cells.values())

    @cached_property
    def _whole_index(self) -> tuple[BoxIndex, list[list[int]]]:
        return self.index(range(len(self.simplices)))

    def near(self, lower: Point, upper: Point) -> list[int]:
        """The simplices whose bounding boxes meet this box."""
        index, cells = self._whole_index
        return [i for k in index.meeting(lower, upper) for i in cells[k]]

    def weights(self, i: int, point: Point) -> list[int]:
        return self.shapes[i].frame.weights(minus(point, self.vertices[self.simplices[i][0]]))

    def barrier(self, point: Point) -> tuple[int, int] | None:
        """`W` at a point as a numerator and a positive denominator, or None off the mesh."""
        for i in self.near(point, point):
            weights = self.weights(i, point)
            if min(weights) >= 0:
                return dot(weights, [self.W[v] for v in self.simplices[i]]), self.shapes[i].size
        return None

    def volume(self) -> Fraction:
        """The volume of {W <= 0}, rounded down."""
        outside = {v for v, value in enumerate(self.W) if value > 0}
        whole = list(map(outside.isdisjoint, self.simplices))
        total = sum(f.size for f in compress(self.shapes, whole)) << _VOLUME_BITS
        cut = map(and_, self.live, (not inside for inside in whole))
        for simplex, f in compress(zip(self.simplices, self.shapes), cut):
            total += _part_inside(f.size << _VOLUME_BITS, [self.W[v] for v in simplex])
        return Fraction(total, factorial(self.n) * self.scale**self.n << _VOLUME_BITS)


def _part_inside(size: int, values: list[int]) -> int:
    """The part of a simplex where an affine function with some positive value is <= 0.

    Cutting an edge at its zero gives two simplices, each with one end's value replaced by 0.
    `parts[k]` is the part for the first `k` negative values and the positive ones so far.
    """
    depths = [-value for value in values if value < 0]
    parts = [0] + [size] * len(depths)
    for height in (value for value in values if value > 0):
        for k, depth in enumerate(depths, 1):
            parts[k] = (height * parts[k - 1] + depth * parts[k]) // (height + depth)
    return parts[-1]

"""Linear algebra on integers."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from math import gcd
from operator import le, mul, sub
from typing import NamedTuple

from certcbf_checker.fields import Point


def dot(left: Iterable[int], right: Iterable[int]) -> int:
    return sum(map(mul, left, right))


def minus(left: Point, right: Point) -> Point:
    return tuple(map(sub, left, right))


def squared_distance(left: Point, right: Point) -> int:
    difference = list(map(sub, left, right))
    return sum(map(mul, difference, difference))


def between(lower: Point, point: Point, upper: Point) -> bool:
    return all(map(le, lower, point)) and all(map(le, point, upper))


def bounding_box(points: Iterable[Point]) -> tuple[Point, Point]:
    axes = list(zip(*points))
    return tuple(map(min, axes)), tuple(map(max, axes))


class Frame(NamedTuple):
    """The barycentric coordinates of a simplex; coordinate `j` has gradient `rows[j] / size`.

    `size` is n! times the volume.
    """

    size: int
    rows: list[Point]

    def weights(self, offset: Point) -> list[int]:
        """`size` times the coordinates of the point that is `offset` from the first vertex."""
        weights = [sum(map(mul, row, offset)) for row in self.rows]
        weights[0] += self.size
        return weights


def _reduced(rows: Sequence[Sequence[int]]) -> tuple[list[list[int]], int]:
    """The rows without their common factor, which can be most of the digits, and that factor."""
    unit = gcd(*(entry for row in rows for entry in row)) or 1
    return [[entry // unit for entry in row] for row in rows], unit


def determinant(rows: Sequence[Sequence[int]]) -> int:
    """By Bareiss's elimination, in which every division is exact."""
    (table, unit), previous, sign = _reduced(rows), 1, 1
    while table:
        found = next((r for r, row in enumerate(table) if row[0]), None)
        if found is None:
            return 0
        pivot, *rest = table.pop(found)
        table = [[(pivot * a - r[0] * b) // previous for a, b in zip(r[1:], rest)] for r in table]
        previous, sign = pivot, -sign if found % 2 else sign
    return int(sign * previous * unit ** len(rows))


def frame(points: Sequence[Point]) -> Frame | None:
    """The frame of n + 1 points in n dimensions, or None if they are flat."""
    n = len(points) - 1
    edges, unit = _reduced([minus(point, points[0]) for point in points[1:]])
    table = [[*axis, *(int(a == k) for k in range(n))] for a, axis in enumerate(zip(*edges))]
    previous = 1
    # Bareiss's form of Gauss-Jordan elimination, in which every division is exact.
    for k in range(n):
        found = next((r for r in range(k, n) if table[r][k]), None)
        if found is None:
            return None
        table[k], table[found] = table[found], table[k]
        pivot = table[k]
        table = [
            row if r == k else [(pivot[k] * a - row[k] * b) // previous for a, b in zip(row, pivot)]
            for r, row in enumerate(table)
        ]
        previous = pivot[k]
    factor = (1 if previous > 0 else -1) * unit ** (n - 1)
    rows = [tuple(factor * entry for entry in row[n:]) for row in table]
    first = tuple(-sum(column) for column in zip(*rows))
    return Frame(factor * previous * unit, [first, *rows])


def has_negative_blend(vectors: Sequence[Sequence[int]]) -> bool:
    """Whether some convex combination of the vectors is below 0 in every entry."""
    if any(max(vector) < 0 for vector in vectors):
        return True
    vectors, _ = _reduced(vectors)
    # A matrix game. With payoffs `shift - entry > 0` its value is 1 / max Σy over
    # payoffs·y <= 1 and y >= 0, and a blend exists exactly if the value exceeds `shift`.
    shift = max(map(max, vectors)) + 1
    count, width = len(vectors), len(vectors[0])
    table = [
        [*(Fraction(shift - v) for v in vector), *(Fraction(r == k) for k in range(count))]
        for r, vector in enumerate(vectors)
    ]
    table = [[*row, Fraction(1)] for row in table]
    table.append([Fraction(-1)] * width + [Fraction(0)] * (count + 1))
    basis = list(range(width, width + count))
    # The simplex method with Bland's rule, which cannot cycle.
    while (k := next((k for k, cost in enumerate(table[-1]) if cost < 0), None)) is not None:
        rising = (r for r in range(count) if table[r][k] > 0)
        _, _, leaving = min((table[r][-1] / table[r][k], basis[r], r) for r in rising)
        pivot = [entry / table[leaving][k] for entry in table[leaving]]
        table = [[a - row[k] * b for a, b in zip(row, pivot)] for row in table]
        table[leaving], basis[leaving] = pivot, k
    return table[-1][-1] * shift < 1

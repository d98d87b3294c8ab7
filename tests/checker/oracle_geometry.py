"""Slow, plain geometry in fractions. It shares no code with the checker."""

from fractions import Fraction
from itertools import combinations, product


def dot(left, right):
    return sum(a * b for a, b in zip(left, right))


def minus(left, right):
    return [a - b for a, b in zip(left, right)]


def square(vector):
    return dot(vector, vector)


def solve(matrix, right):
    """The solution of a square system, or None if it is singular."""
    rows = [[Fraction(a) for a in (*row, b)] for row, b in zip(matrix, right)]
    for k in range(len(rows)):
        rows[k:] = sorted(rows[k:], key=lambda row: row[k] == 0)
        if rows[k][k] == 0:
            return None
        pivot = [a / rows[k][k] for a in rows[k]]
        rows = [[a - r[k] * b if b else a for a, b in zip(r, pivot)] if r[k] else r for r in rows]
        rows[k] = pivot
    return [row[-1] for row in rows]


def weights(points, x):
    """The barycentric coordinates of `x`, or None if the points are not a full simplex."""
    if len(points) != len(x) + 1:
        return None
    return solve([*zip(*points), [1] * len(points)], [*x, 1])


def interpolant(points, values):
    """The slope of the affine function with these values, and then its constant."""
    return solve([[*point, 1] for point in points], values)


def hull(points):
    return [min(axis) for axis in zip(*points)], [max(axis) for axis in zip(*points)]


def boxes_meet(first, second):
    return all(a <= d and c <= b for a, b, c, d in zip(*first, *second))


def meet_in_a_face(first, second):
    """Whether every corner of the intersection of two simplices is a vertex of both."""
    if not boxes_meet(hull(first), hull(second)):
        return True
    n = len(first) - 1
    walls = [
        interpolant(points, [int(j == k) for j in range(n + 1)])
        for points, k in product((first, second), range(n + 1))
    ]
    for chosen in combinations(walls, n):
        x = solve([wall[:n] for wall in chosen], [-wall[n] for wall in chosen])
        inside = x is not None and all(dot(wall, [*x, 1]) >= 0 for wall in walls)
        if inside and not (x in first and x in second):
            return False
    return True


def is_triangulation(vertices, simplices):
    shapes = [[list(vertices[v]) for v in simplex] for simplex in simplices]
    return (
        len({tuple(x) for x in vertices}) == len(vertices)
        and {v for simplex in simplices for v in simplex} == set(range(len(vertices)))
        and len({frozenset(simplex) for simplex in simplices}) == len(simplices)
        and all(weights(points, points[0]) for points in shapes)
        and all(meet_in_a_face(*pair) for pair in combinations(shapes, 2))
    )

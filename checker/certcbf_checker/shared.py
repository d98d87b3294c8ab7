"""The checks on the set alone: `mesh`, `domain`, `constraints`, `sides` and `start`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache
from itertools import chain, combinations, combinations_with_replacement, compress

from certcbf_checker.algebra import between, dot, has_negative_blend
from certcbf_checker.certificate import Box, Certificate, Quadratic
from certcbf_checker.fields import Point
from certcbf_checker.mesh import Mesh, Shape
from certcbf_checker.report import Failure, failure


def check_mesh(mesh: Mesh) -> Iterator[Failure]:
    """Each stage relies on the ones before it, so only the first that fails is reported."""
    for stage in (_vertices_and_volumes, _facets, _intersections):
        failures = stage(mesh)
        if first := next(failures, None):
            return chain([first], failures)
    return iter(())


def _vertices_and_volumes(mesh: Mesh) -> Iterator[Failure]:
    used = set(chain.from_iterable(mesh.simplices))
    first: dict[Point, int] = {}
    for v, point in enumerate(mesh.vertices):
        if first.setdefault(point, v) != v:
            yield failure("mesh", f"the vertex repeats vertex {first[point]}", vertex=v)
        if v not in used:
            yield failure("mesh", "the vertex is in no simplex", vertex=v)
    for i, shape in enumerate(mesh.shapes):
        if shape.size == 0:
            yield failure("mesh", "the simplex is flat", i)


def _facets(mesh: Mesh) -> Iterator[Failure]:
    """No facet has two simplices on one side; this also finds a repeated simplex."""
    if sum(map(len, mesh.sides)) != (mesh.n + 1) * len(mesh.simplices):
        counts = (Counter(mesh.facets(side)) for side in (True, False))
        crowded = {facet for count in counts for facet in count if count[facet] > 1}
        for i in mesh.owners(crowded):
            yield failure("mesh", "repeated or overlapping simplices share one of its facets", i)


def _intersections(mesh: Mesh) -> Iterator[Failure]:
    """Once facets pair up, any fault shows at a simplex on the boundary (see the theory)."""
    if mesh.fills_box:
        return
    known: dict[tuple[Shape, Shape, int], bool] = {}
    for i in mesh.owners(mesh.boundary):
        origin = mesh.keys[mesh.simplices[i][0]]
        for k in mesh.near(*mesh.box(i)):
            pose = mesh.shapes[i], mesh.shapes[k], mesh.keys[mesh.simplices[k][0]] - origin
            if pose not in known:
                known[pose] = i == k or _meet_in_a_face(mesh, i, k)
            if not known[pose]:
                yield failure("mesh", f"it meets simplex {k}, and not in a common face", i)


def _meet_in_a_face(mesh: Mesh, i: int, k: int) -> bool:
    """Whether a plane through the common vertices strictly parts all the others."""
    own, other = mesh.simplices[i], mesh.simplices[k]
    coordinates = zip(*(mesh.weights(i, mesh.vertices[v]) for v in other if v not in own))
    return has_negative_blend([row for v, row in zip(own, coordinates) if v not in other])


def check_domain(certificate: Certificate, mesh: Mesh) -> Iterator[Failure]:
    lower, upper = map(certificate.wholes, certificate.state_set)
    if not (between(lower, mesh.lower, upper) and between(lower, mesh.upper, upper)):
        for v, point in enumerate(mesh.vertices):
            excess = max(max(a - x, x - b) for a, x, b in zip(lower, point, upper))
            if excess > 0:
                amount = Fraction(excess, certificate.scale)
                yield failure("domain", "the vertex is outside state_set", None, v, amount)
    barred = {u for u, value in enumerate(certificate.inputs) if not admits(certificate, value)}
    for i, row in enumerate(certificate.policy if barred else []):
        for v, u in zip(mesh.simplices[i], row):
            if u in barred:
                yield failure("domain", f"input {u} is outside input_set", i, v)


def admits(certificate: Certificate, value: Point) -> bool:
    """Whether an input is in the input set."""
    allowed = certificate.input_set
    if isinstance(allowed, Box):
        return between(certificate.wholes(allowed.lower), value, certificate.wholes(allowed.upper))
    return tuple(Fraction(entry, certificate.scale) for entry in value) in allowed


def check_constraints(certificate: Certificate, mesh: Mesh, share: list[int]) -> Iterator[Failure]:
    keep = [_Form(certificate, mesh, f, -1) for f in certificate.keep]
    avoid = [[_Form(certificate, mesh, f, 1) for f in obstacle] for obstacle in certificate.avoid]
    for i in compress(share, (mesh.live[i] for i in share)) if keep or avoid else ():
        for number, form in enumerate(keep):
            if form.least(i, 1) < 0:
                yield failure("constraints", f"the set is not shown to meet keep[{number}]", i)
        for number, forms in enumerate(avoid):
            if not any(form.least(i, 1) > 0 for form in forms):
                yield failure("constraints", f"the set is not shown to miss avoid[{number}]", i)


def check_inputs(certificate: Certificate, mesh: Mesh, share: list[int]) -> Iterator[Failure]:
    for number, (linear, constant) in enumerate(certificate.keep_with_inputs):
        slope, level = certificate.wholes(linear), certificate.whole(constant) * mesh.scale
        for i in compress(share, (mesh.live[i] for i in share)):
            rows = zip(mesh.simplices[i], certificate.policy[i])
            values = [dot(slope, mesh.vertices[v] + certificate.inputs[u]) + level for v, u in rows]
            if max(at_corners([mesh.W[v] for v in mesh.simplices[i]], values)) > 0:
                yield failure("constraints", f"its input breaks keep_with_inputs[{number}]", i)


def check_sides(certificate: Certificate, mesh: Mesh) -> Iterator[Failure]:
    lower, upper = map(certificate.wholes, certificate.state_set)
    needed = certificate.periodic or certificate.open or certificate.start
    if needed and not (mesh.fills_box and (mesh.lower, mesh.upper) == (lower, upper)):
        yield failure("sides", "periodic, open and start need a mesh that fills state_set")
    for a, (_, period) in certificate.periodic.items():
        if (short := period - Fraction(upper[a] - lower[a], mesh.scale)) > 0:
            yield failure("sides", f"state {a} spans less than its period", amount=short)


def check_start(certificate: Certificate, mesh: Mesh, share: list[int]) -> Iterator[Failure]:
    forms = [_Form(certificate, mesh, f, 1) for f in certificate.start]
    inside = {v for v, value in enumerate(mesh.W) if value <= 0}
    for i in share if forms else ():
        if not (inside.issuperset(mesh.simplices[i]) or any(f.least(i, -1) > 0 for f in forms)):
            yield failure("start", "a starting state may lie outside the set", i)


def at_corners(W: list[int], values: Sequence[int]) -> list[int]:
    """A positive multiple of an affine function at each corner, from its values at the vertices."""
    inner = [(low, a) for low, a in zip(W, values) if low <= 0]
    outer = [(high, b) for high, b in zip(W, values) if high > 0]
    return [a for _, a in inner] + [high * a - low * b for low, a in inner for high, b in outer]


class _Form:
    """A symmetric matrix `M` with `(x, 1)·M(x, 1)` a positive multiple of `sign * f(x)`."""

    def __init__(self, certificate: Certificate, mesh: Mesh, f: Quadratic, sign: int) -> None:
        rows = [(*row, entry) for row, entry in zip(f.quadratic, f.linear)]
        rows.append((*[Fraction(0)] * len(rows), f.constant))
        whole, self.mesh = certificate.whole, mesh
        self.M = [
            [sign * (whole(a) + whole(b)) for a, b in zip(row, column)]
            for row, column in zip(rows, zip(*rows))
        ]
        self.value = cache(lambda v: self._pairs([(*mesh.vertices[v], mesh.scale)])[0])
        self.bend = cache(lambda w: dot(w, [dot(map(abs, row), w) for row in self.M]))

    def least(self, i: int, side: int) -> int:
        """A number with the sign of the least `B(z, z')` at the corners of `side * W <= 0`."""
        # 2 B(z, z') = f(z) + f(z') - (z - z')·Q(z - z'), and the vertices' B bound the corners'.
        if 2 * min(map(self.value, self.mesh.simplices[i])) > self.bend(self.mesh.shapes[i].widths):
            return 1
        return min(self._pairs(_corners(self.mesh, i, side)))

    def _pairs(self, points: list[Point]) -> list[int]:
        images = [[dot(row, point) for row in self.M] for point in points]
        pairs = combinations_with_replacement(range(len(points)), 2)
        return [dot(images[j], points[k]) for j, k in pairs]


def _corners(mesh: Mesh, i: int, sign: int) -> list[Point]:
    """The corners of `sign * W <= 0` in a simplex, each as a positive multiple of `(x, 1)`."""
    ends = sorted((sign * mesh.W[v], (*mesh.vertices[v], mesh.scale)) for v in mesh.simplices[i])
    zeros = [
        tuple(high * a - low * b for a, b in zip(inner, outer))
        for (low, inner), (high, outer) in combinations(ends, 2)
        if low < 0 < high
    ]
    return [point for value, point in ends if value <= 0] + zeros

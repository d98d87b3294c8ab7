"""The rule `theorem1`: the paper's Theorem 1, with the `boundary` check that makes it sound.

A number is an integer over `scale`, so a product of k numbers is over `scale**k`.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import combinations
from math import isqrt

from certcbf_checker.algebra import bounding_box, dot, squared_distance
from certcbf_checker.boxes import BoxIndex
from certcbf_checker.certificate import Box, Certificate, Theorem1Fields
from certcbf_checker.mesh import Mesh
from certcbf_checker.report import Checks, Failure, failure

Pair = tuple[int, int]
GAP = (
    "The paper's inequalities (a) to (e) all hold, but they are not enough. Its proof takes W to "
    "be b-Lipschitz everywhere, yet W jumps to epsilon at the mesh's edge, so a state between the "
    "samples can step off the mesh where W < 0. W >= 0 at every boundary vertex closes the gap."
)


class Theorem1:
    """One method for each check. Those that take long cover only the simplices in `share`."""

    def __init__(
        self, certificate: Certificate, fields: Theorem1Fields, mesh: Mesh, share: list[int]
    ) -> None:
        if isinstance(certificate.noise, tuple) or isinstance(certificate.disturbance, tuple):
            raise TypeError("theorem1 has no bounds for each state")
        self.certificate, self.fields, self.mesh, self.share = certificate, fields, mesh, share
        self.scale = certificate.scale
        self.b, self.L, self.epsilon, self.rho = certificate.wholes(
            (fields.b, fields.bound.lipschitz, fields.epsilon, fields.rho)
        )
        self.noise = certificate.whole(certificate.noise)
        self.disturbance = certificate.whole(certificate.disturbance)
        self.barrier = cache(lambda pair: mesh.barrier(certificate.transitions[pair]))
        self.margin: Fraction | None = None

    def checks(self) -> tuple[Checks, Checks, Checks]:
        """Those that stand alone, the prerequisites, and those that rest on the prerequisites."""
        standalone = [self.check_exit, self.check_floor, self.check_gamma]
        prerequisites = [self.check_signs, self.check_policy]
        dependent = [
            self.check_gradient,
            self.check_diameter,
            self.check_consistency,
            self.check_decrease,
            self.check_boundary,
        ]
        return standalone, prerequisites, dependent

    def explain(self, failed: set[str]) -> tuple[str, ...]:
        return (GAP,) if failed == {"boundary"} else ()

    def chosen(self, i: int) -> Iterator[Pair]:
        return zip(self.mesh.simplices[i], self.certificate.policy[i])

    def radius(self, i: int) -> int:
        """`r_i`, over `scale**2`."""
        return self.L * self.fields.c[i] + (self.noise + self.disturbance) * self.scale

    def squared_length(self, first: Pair, second: Pair) -> int:
        """The squared distance between two (vertex, input) pairs."""
        (v, u), (w, t), inputs = first, second, self.certificate.inputs
        length = squared_distance(self.mesh.vertices[v], self.mesh.vertices[w])
        return length if u == t else length + squared_distance(inputs[u], inputs[t])

    def check_signs(self) -> Iterator[Failure]:
        """Norms are compared as squares, which would hide a negative bound."""
        for check, name, value in (
            ("gradient", "b", self.b),
            ("consistency", "L", self.L),
            ("consistency", "noise", self.noise),
            ("decrease", "disturbance", self.disturbance),
        ):
            if value < 0:
                yield failure(check, f"{name} is negative", amount=Fraction(-value, self.scale))
        for i, c in enumerate(self.fields.c):
            if c < 0:
                yield failure("diameter", "c is negative", i, None, Fraction(-c, self.scale))

    def check_policy(self) -> Iterator[Failure]:
        certificate = self.certificate
        may_blend = self.fields.bound.joint and isinstance(certificate.input_set, Box)
        for i, row in enumerate(certificate.policy):
            for pair in self.chosen(i):
                if pair not in certificate.transitions:
                    yield failure("policy", f"input {pair[1]} has no transition", i, pair[0])
            mixed = row.count(row[0]) != len(row) and len({certificate.inputs[u] for u in row}) > 1
            if mixed and not may_blend:
                message = "inputs differ, which needs L in state_and_input and a box input_set"
                yield failure("policy", message, i)

    def check_exit(self) -> Iterator[Failure]:
        if self.epsilon <= 0:
            yield failure("exit", "epsilon is not positive", amount=-self.fields.epsilon)
        leaving = {v for v, value in enumerate(self.mesh.W) if value < self.epsilon}
        for pair in self.certificate.transitions:
            if pair[0] in leaving and self.barrier(pair) is not None:
                leaving.remove(pair[0])
        for v in sorted(leaving):
            amount = Fraction(self.epsilon - self.mesh.W[v], self.scale)
            yield failure("exit", "no successor is on the mesh, yet W < epsilon", None, v, amount)

    def check_floor(self) -> Iterator[Failure]:
        for v, value in enumerate(self.mesh.W):
            if value < -self.rho:
                yield failure("floor", "W < -rho", None, v, Fraction(-self.rho - value, self.scale))

    def check_gamma(self) -> Iterator[Failure]:
        for i, gamma in enumerate(self.fields.gamma):
            if gamma < 0:
                yield failure("gamma", "gamma is negative", i, None, Fraction(-gamma, self.scale))

    def check_gradient(self) -> Iterator[Failure]:
        mesh, squared = self.mesh, self.scale**2
        for i in self.share:
            size, rows = mesh.shapes[i].frame
            values = [mesh.W[v] for v in mesh.simplices[i]]
            gradient = [dot(axis, values) for axis in zip(*rows)]
            square, limit = dot(gradient, gradient) * squared, self.b * size
            if square > limit**2:
                amount = _excess(square, limit) / (size * self.scale)
                yield failure("gradient", "the gradient of W is longer than b", i, None, amount)

    def check_diameter(self) -> Iterator[Failure]:
        for i in self.share:
            row, c = self.certificate.policy[i], self.fields.c[i]
            if row.count(row[0]) == len(row):
                square = max(self.mesh.shapes[i].squared_edges)
            else:
                square = max(self.squared_length(a, b) for a, b in combinations(self.chosen(i), 2))
            if square > c**2:
                amount = _excess(square, c) / self.scale
                yield failure("diameter", "an edge is longer than c", i, None, amount)

    def check_consistency(self) -> Iterator[Failure]:
        transitions, slack = self.certificate.transitions, 2 * self.noise * self.scale
        edges = {edge: i for i in self.share for edge in combinations(self.chosen(i), 2)}
        scale_squared, L_squared = self.scale**2, self.L**2
        for (first, second), i in edges.items():
            moved = squared_distance(transitions[first], transitions[second]) * scale_squared
            allowed = self.squared_length(first, second) * L_squared
            # sqrt(moved) > sqrt(allowed) + slack, squared twice.
            gap = moved - allowed - slack**2
            if gap > 0 and gap**2 > 4 * slack**2 * allowed:
                limit = isqrt(allowed << 128) + (slack << 64)
                amount = _excess(moved << 128, limit) / (self.scale**2 << 64)
                message = f"its successor and that of vertex {second[0]} contradict L"
                yield failure("consistency", message, i, first[0], amount)

    def check_decrease(self) -> Iterator[Failure]:
        W, scale, off_mesh = self.mesh.W, self.scale, (self.epsilon, 1)
        squared, worst, worst_size = scale**2, -1, 0
        for i in self.share:
            gamma, error = self.fields.gamma[i] * scale, self.b * self.radius(i)
            for pair in self.chosen(i):
                value, size = self.barrier(pair) or off_mesh
                left = value * squared + (error - gamma * W[pair[0]]) * size
                if left * worst_size > worst * size:
                    worst, worst_size = left, size
                    self.margin = Fraction(-left, size * scale**3)
                if left >= 0:
                    message = "W(successor) - gamma W + b r is not negative"
                    yield failure("decrease", message, i, pair[0], Fraction(left, size * scale**3))

    def check_boundary(self) -> Iterator[Failure]:
        mesh, scale = self.mesh, self.scale
        boxes = [bounding_box(mesh.points(facet)) for facet in mesh.exposed]
        index = BoxIndex(boxes)
        for i in (i for i in self.share if boxes and mesh.live[i]):
            radius = self.radius(i)
            reach = radius // scale + 1
            for pair in self.chosen(i):
                y = self.certificate.transitions[pair]
                near = index.meeting(tuple(a - reach for a in y), tuple(a + reach for a in y))
                nearest = (tuple(map(max, boxes[k][0], map(min, y, boxes[k][1]))) for k in near)
                square = min((squared_distance(y, point) for point in nearest), default=None)
                if square is not None and square * scale**2 <= radius**2:
                    amount = -_excess(square * scale**2, radius) / scale**2
                    message = "the next state may cross the mesh's edge where W < 0"
                    yield failure("boundary", message, i, pair[0], amount)


def _excess(square: int, limit: int) -> Fraction:
    """About `sqrt(square) - limit`, for the report alone."""
    total = isqrt(square << 128) + (limit << 64)
    return Fraction((square - limit**2) << 64, total) if total else Fraction(0)

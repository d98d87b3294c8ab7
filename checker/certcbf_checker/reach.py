"""The rule `reach`: planes part each live simplex's image from everything unsafe near it.

A number is an integer over `scale`, so a product of k numbers is over `scale**k`.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache, cached_property
from itertools import chain, combinations, compress
from operator import add

from certcbf_checker.algebra import between, dot, minus, squared_distance
from certcbf_checker.certificate import Certificate, ReachFields
from certcbf_checker.enclosures import Enclosures, ScaledBound
from certcbf_checker.images import End, Image, Images
from certcbf_checker.mesh import Mesh
from certcbf_checker.paths import Paths
from certcbf_checker.planes import Planes
from certcbf_checker.report import Checks, Failure, failure


class Reach:
    """One method for each check. Those that take long cover only the live simplices in `share`."""

    def __init__(
        self, certificate: Certificate, fields: ReachFields, mesh: Mesh, share: list[int]
    ) -> None:
        self.certificate, self.fields, self.mesh = certificate, fields, mesh
        self.scale = certificate.scale
        self.live = list(compress(range(len(mesh.live)), mesh.live))
        self.share = [i for i in share if mesh.live[i]]
        self.enclosures = Enclosures(certificate, fields)
        self.images = Images(self.enclosures, mesh)
        self.planes = Planes(self.images)

    def checks(self) -> tuple[Checks, Checks, Checks]:
        """Those that stand alone, the prerequisites, and those that rest on the prerequisites."""
        dependent = [
            self.check_consistency,
            self.check_decrease,
            self.check_boundary,
            self.check_paths,
        ]
        return [self.check_gamma], [self.check_policy, self.check_bounds], dependent

    def explain(self, failed: set[str]) -> tuple[str, ...]:
        return ()

    def check_gamma(self) -> Iterator[Failure]:
        for i, planes in self.fields.planes.items():
            for gamma, _ in planes:
                if gamma < 0:
                    amount = Fraction(-gamma, self.scale)
                    yield failure("gamma", "gamma is negative", i, None, amount)

    def check_policy(self) -> Iterator[Failure]:
        listed: list[set[int]] = [set() for _ in self.certificate.inputs]
        for v, u in chain(self.certificate.transitions, self.fields.derived):
            listed[u].add(v)
        for i in self.live:
            row, simplex = self.certificate.policy[i], self.mesh.simplices[i]
            if row.count(row[0]) != len(row):
                yield failure("policy", "the inputs differ within the simplex", i)
            elif self.fields.bounds[self.fields.bound[i]].kind == "envelope":
                continue
            elif not listed[row[0]].issuperset(simplex):
                v = min(set(simplex) - listed[row[0]])
                yield failure("policy", f"input {row[0]} has no successor", i, v)

    def check_bounds(self) -> Iterator[Failure]:
        mesh, bounds = self.mesh, self.enclosures.bounds
        for name, value in (
            ("noise", self.certificate.noise),
            ("disturbance", self.certificate.disturbance),
        ):
            if (min(value) if isinstance(value, tuple) else value) < 0:
                yield failure("bounds", f"{name} is negative")
        for number, bound in enumerate(bounds):
            if bound.is_negative():
                yield failure("bounds", f"bounds[{number}] is negative, or has lower above upper")
        partial = [not (b.holds_at(mesh.lower) and b.holds_at(mesh.upper)) for b in bounds]
        holds = cache(lambda number, v: bounds[number].holds_at(mesh.vertices[v]))
        for i in self.live:
            number = self.fields.bound[i]
            for v in mesh.simplices[i] if partial[number] else ():
                if not holds(number, v):
                    yield failure("bounds", f"it is outside the region of bounds[{number}]", i, v)
            if not bounds[number].allows(self.certificate.inputs[self.certificate.policy[i][0]]):
                yield failure("bounds", f"its input is outside that of bounds[{number}]", i)
        for v, u in self.fields.derived:
            if fault := self.enclosures.fault_in_row(v, u):
                yield failure("bounds", f"the derived row for input {u}: {fault}", None, v)

    def check_consistency(self) -> Iterator[Failure]:
        groups: dict[tuple[int, int], list[int]] = {}
        for i in self.share:
            groups.setdefault((self.fields.bound[i], self.certificate.policy[i][0]), []).append(i)
        vertex_at = {key: v for v, key in enumerate(self.mesh.keys)}
        for (number, u), members in groups.items():
            bound = self.enclosures.bounds[number]
            if bound.kind == "envelope":
                continue
            edges: dict[tuple[int, int], int] = {}
            for first, second in combinations(zip(*(self.mesh.simplices[i] for i in members)), 2):
                edges.update(zip(zip(first, second), members))
            if bound.kind == "hessian":
                faults = self._too_bent(bound, u, edges, vertex_at)
            else:
                faults = self._too_steep(bound, u, edges)
            for i, v, others, amount in faults:
                message = f"its successor and that of vertex {others} contradict bounds[{number}]"
                yield failure("consistency", message, i, v, amount)

    def _too_steep(
        self, bound: ScaledBound, u: int, edges: dict[tuple[int, int], int]
    ) -> Iterator[tuple[int, int, str, Fraction]]:
        enclosures, vertices, scale = self.enclosures, self.mesh.vertices, self.scale
        for (j, k), i in edges.items():
            first, second = enclosures.successor(j, u), enclosures.successor(k, u)
            if bound.kind == "lipschitz":
                moved = enclosures.least_distance(first, second) * scale
                allowed = bound.L**2 * squared_distance(vertices[j], vertices[k])
                if moved**2 > allowed:
                    total = moved + enclosures.root_up(allowed)
                    yield i, j, str(k), Fraction(moved**2 - allowed, total * scale**2)
                continue
            step = minus(vertices[j], vertices[k])
            slack = map(add, first.error.extent, second.error.extent)
            rows = zip(minus(first.point, second.point), bound.middle, bound.variation(step), slack)
            excess = max(
                abs(2 * scale * moved - dot(middle, step)) - spread - 2 * scale * noise
                for moved, middle, spread, noise in rows
            )
            if excess > 0:
                yield i, j, str(k), Fraction(excess, 2 * scale**2)

    def _too_bent(
        self,
        bound: ScaledBound,
        u: int,
        edges: dict[tuple[int, int], int],
        vertex_at: dict[int, int],
    ) -> Iterator[tuple[int, int, str, Fraction]]:
        keys, vertices, squared = self.mesh.keys, self.mesh.vertices, self.scale**2
        lines: dict[tuple[int, int, int], int] = {}
        for (a, b), i in edges.items():
            for k, j in ((a, b), (b, a)):
                if (far := vertex_at.get(2 * keys[j] - keys[k])) is not None:
                    lines[(k, j, far) if k < far else (far, j, k)] = i
        ends = {
            v: self.enclosures.successor(v, u)
            for v in set(chain.from_iterable(lines))
            if self.enclosures.has_successor((v, u)) and bound.holds_at(vertices[v])
        }
        limits: dict[int, list[int]] = {}
        for (k, j, far), i in lines.items():
            if k in ends and far in ends:
                if (step := keys[j] - keys[k]) not in limits:
                    # Rounding down loses nothing, as it is compared with an integer.
                    bends = bound.curvature(minus(vertices[j], vertices[k]))
                    limits[step] = [bend // squared for bend in bends]
                (y, e, _), (middle, f, _), (z, g, _) = ends[k], ends[j], ends[far]
                for a, limit in enumerate(limits[step]):
                    noise = e.extent[a] + 2 * f.extent[a] + g.extent[a]
                    if (excess := abs(y[a] - 2 * middle[a] + z[a]) - noise - limit) > 0:
                        yield i, j, f"{k} and vertex {far}", Fraction(excess, self.scale)

    @cached_property
    def _images(self) -> list[Image]:
        return list(map(self.images.of, self.share))

    def check_decrease(self) -> Iterator[Failure]:
        return self.planes.check(self._images)

    @property
    def margin(self) -> Fraction | None:
        least = self.planes.least
        return None if least is None else Fraction(least, self.scale**2)

    def check_paths(self) -> Iterator[Failure]:
        paths = Paths(self.images)
        check = paths.check_leaving if self.certificate.period is None else paths.check_between
        return check(self._images)

    def check_boundary(self) -> Iterator[Failure]:
        if self.certificate.version == 2 and self.mesh.fills_box:
            return Paths(self.images).check_walls(self._images)
        return self._check_exposed()

    def _check_exposed(self) -> Iterator[Failure]:
        mesh = self.mesh
        index, _ = mesh.index(mesh.owners(mesh.exposed))
        for i, _, _, lower, upper in self._images if mesh.exposed else ():
            if index.meeting(lower, upper):
                yield failure("boundary", "the next state may cross the mesh's edge where W < 0", i)

        def anchors(v: int, end: End) -> bool:
            if mesh.W[v] > 0:
                return False
            if mesh.fills_box:
                return between(mesh.lower, end.point, mesh.upper)
            return on_mesh(end.point)

        on_mesh = cache(lambda y: mesh.barrier(y) is not None)
        for i, ends, *_ in self._images:
            if not any(map(anchors, mesh.simplices[i], ends)):
                yield failure("boundary", "no vertex with W <= 0 has its successor on the mesh", i)

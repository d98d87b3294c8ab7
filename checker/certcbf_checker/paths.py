"""Inequalities at the end of a step and on its path: `boundary`, `leaving` and `between`.

A number is an integer over `scale`, so a product of k numbers is over `scale**k`.
"""

from collections.abc import Iterator
from fractions import Fraction
from operator import add, sub

from certcbf_checker.algebra import between, dot
from certcbf_checker.certificate import Box, Certificate, Quadratic
from certcbf_checker.fields import Point
from certcbf_checker.images import Image, Images, Shift, farthest
from certcbf_checker.report import Failure, failure
from certcbf_checker.shared import at_corners


class Inequality:
    """`sign * f <= 0`, strictly if the sign is negative. `linear` may run on into the inputs."""

    def __init__(self, certificate: Certificate, f: Quadratic, sign: int) -> None:
        n, scale = len(certificate.state_set.lower), certificate.scale
        rows = [[sign * q for q in certificate.wholes(row)] for row in f.quadratic]
        self.doubled = [tuple(map(add, row, column)) for row, column in zip(rows, zip(*rows))]
        self.bend = [
            [max(q, 0) if a == b else abs(q) for b, q in enumerate(row)]
            for a, row in enumerate(self.doubled)
        ]
        terms = [8 * sign * scale * entry for entry in certificate.wholes(f.linear)]
        self.linear, self.inputs = terms[:n], terms[n:]
        self.constant = 8 * sign * scale**2 * certificate.whole(f.constant)
        self.strict = sign < 0

    def majorant(self, box: Shift, shift: Shift, given: Point) -> tuple[Point, int]:
        """`p` and `k` for the box plus the shift, such that `p·x + k` is over `8 scale**3`."""
        lower, upper = (tuple(map(add, *ends)) for ends in zip(box, shift))
        centre, widths = tuple(map(add, upper, lower)), tuple(map(sub, upper, lower))
        pull = [dot(row, centre) for row in self.doubled]
        slope = tuple(4 * q + entry for q, entry in zip(pull, self.linear))
        bend = dot(widths, [dot(row, widths) for row in self.bend]) - dot(centre, pull)
        return slope, self.constant + dot(self.inputs, given) + bend + farthest(slope, shift)


class Paths:
    """The checks of version 2 on the images of live simplices, in a mesh that passes `sides`."""

    def __init__(self, images: Images) -> None:
        self.images, self.mesh = images, images.mesh
        self.certificate = certificate = images.certificate
        # What the state must do, and the inequalities of which any one shows it.
        self.aims = {
            f"meet keep[{k}]": [Inequality(certificate, f, 1)]
            for k, f in enumerate(certificate.keep)
        } | {
            f"miss avoid[{k}]": [Inequality(certificate, f, -1) for f in obstacle]
            for k, obstacle in enumerate(certificate.avoid)
        }

    def check_walls(self, images: list[Image]) -> Iterator[Failure]:
        walls = self.mesh.lower, self.mesh.upper
        for image in images:
            for side in self._crossed(image, (image.lower, image.upper), walls, path=False):
                yield failure("boundary", f"the next state may cross {side}", image.simplex)

    def check_leaving(self, images: list[Image]) -> Iterator[Failure]:
        lower, upper = self.mesh.lower, self.mesh.upper
        for image in images if self.certificate.open else ():
            if any(
                image.lower[a] < lower[a] if end == "lower" else image.upper[a] > upper[a]
                for a, end in self.certificate.open
            ):
                for aim in self._broken(image, (image.lower, image.upper), self.aims, path=False):
                    yield failure("leaving", f"the last state is not shown to {aim}", image.simplex)

    def check_between(self, images: list[Image]) -> Iterator[Failure]:
        lower, upper = map(self.certificate.wholes, self.certificate.state_set)
        zero = ((Fraction(0),) * self.mesh.n,) * self.mesh.n
        aims = self.aims | {
            f"meet keep_with_inputs[{k}]": [Inequality(self.certificate, Quadratic(zero, *f), 1)]
            for k, f in enumerate(self.certificate.keep_with_inputs)
        }
        for image in images:
            starts = self.mesh.points(self.mesh.simplices[image.simplex])
            sag = list(map(max, *[end.sag for end in image.ends]))
            box = (
                tuple(map(sub, map(min, image.lower, *starts), sag)),
                tuple(map(add, map(max, image.upper, *starts), sag)),
            )
            for side in self._crossed(image, box, (lower, upper), path=True):
                yield failure("between", f"the path may cross {side}", image.simplex)
            for aim in self._broken(image, box, aims, path=True):
                yield failure("between", f"the path is not shown to {aim}", image.simplex)

    def _crossed(self, image: Image, box: Shift, walls: Shift, *, path: bool) -> Iterator[str]:
        if between(walls[0], box[0], box[1]) and between(box[0], box[1], walls[1]):
            return
        for end, sign, reached, limits in zip(Box._fields, (-1, 1), box, walls):
            for a, limit in enumerate(limits):
                closed = (
                    a not in self.certificate.periodic and (a, end) not in self.certificate.open
                )
                if closed and sign * reached[a] > sign * limit:
                    slope = tuple(sign * (a == b) for b in range(self.mesh.n))
                    if self._highest(image, slope, -sign * limit, path=path) > 0:
                        yield f"the {end} side of state {a}"

    def _broken(
        self, image: Image, box: Shift, aims: dict[str, list[Inequality]], *, path: bool
    ) -> Iterator[str]:
        """The aims that, for some shift, none of their inequalities shows."""
        given = self.certificate.inputs[self.certificate.policy[image.simplex][0]]

        def holds(f: Inequality, shift: Shift) -> bool:
            slope, level = f.majorant(box, shift, given)
            # No station is higher than the box, so this only saves time.
            if farthest(slope, box) + level < 0:
                return True
            highest = self._highest(image, slope, level, path=path)
            return highest < 0 if f.strict else highest <= 0

        shifts = self.images.shifts(*box)
        for aim, choices in aims.items():
            if not (shifts and all(any(holds(f, shift) for f in choices) for shift in shifts)):
                yield aim

    def _highest(self, image: Image, slope: Point, level: int, *, path: bool) -> int:
        """A number with the sign of the largest `slope·x + level` at a station and a corner."""
        simplex, fields = self.mesh.simplices[image.simplex], self.images.enclosures.fields
        fast = fields.bounds[fields.bound[image.simplex]].fast if path else ()
        paced = tuple(0 if a in fast else p for a, p in enumerate(slope))
        sizes, stations = list(map(abs, paced)), []
        for v, end, b in zip(simplex, image.ends, image.support()(paced, sum(sizes))):
            x, k = self.mesh.vertices[v], level
            for j in fast:
                p, reached = slope[j], max(slope[j] * end.lower[j], slope[j] * end.upper[j])
                k += max(p * x[j], reached + abs(p) * image.error.extent[j]) + abs(p) * end.sag[j]
            a, b, sag = dot(paced, x) + k, b + k, 4 * dot(sizes, end.sag)
            stations.append((a, 3 * a + b + sag, a + 3 * b + sag, b) if path else (b,))
        W = [self.mesh.W[v] for v in simplex]
        return max(max(at_corners(W, values)) for values in zip(*stations))

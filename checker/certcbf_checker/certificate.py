"""A certificate as exact values. Each `int` that stands for a number is it times `scale`."""

from dataclasses import dataclass
from fractions import Fraction
from operator import mul
from typing import NamedTuple

from certcbf_checker.fields import Point

# Under `reach`, errors are rounded outward to multiples of 1 / TICKS.
TICKS = 10**24

Vector = tuple[Fraction, ...]
Matrix = tuple[Vector, ...]
# A fraction bounds the 2-norm; a vector bounds each state.
Uncertainty = Fraction | Vector


class Box(NamedTuple):
    lower: Vector
    upper: Vector


class Quadratic(NamedTuple):
    quadratic: Matrix
    linear: Vector
    constant: Fraction


class Linear(NamedTuple):
    """`linear·(x, u) + constant <= 0`."""

    linear: Vector
    constant: Fraction


class Radii(NamedTuple):
    """`e + E |z - z0|`, where `z` is the state and the input."""

    e: Vector
    E: Matrix
    z0: Vector

    def largest(self, box: Box) -> Vector:
        if not any(map(any, self.E)):
            return self.e
        far = [max(upper - z, z - lower) for lower, upper, z in zip(*box, self.z0)]
        return tuple(e + sum(map(mul, row, far)) for e, row in zip(self.e, self.E))


class Envelope(NamedTuple):
    A: Matrix
    c: Vector
    radii: Radii


class Bound(NamedTuple):
    """Only the values of the bound's own `kind` are set. If `joint`, it is in state and input."""

    kind: str
    joint: bool
    region: Box
    lipschitz: Fraction = Fraction(0)
    lower: Matrix = ()
    upper: Matrix = ()
    hessian: tuple[Matrix, ...] = ()
    envelope: Envelope | None = None
    input_region: Box | None = None
    # The rows of `error` are for the states, and then for the generators.
    error: Radii | None = None
    generators: Matrix = ()
    sag: Radii | None = None
    fast: tuple[int, ...] = ()


@dataclass(frozen=True)
class Theorem1Fields:
    gamma: list[int]
    c: list[int]
    b: Fraction
    epsilon: Fraction
    rho: Fraction
    bound: Bound


@dataclass(frozen=True)
class ReachFields:
    """`planes[simplex]` lists (gamma, slope); `derived[vertex, input]` is (bound, samples)."""

    bounds: list[Bound]
    bound: list[int]
    planes: dict[int, list[tuple[int, Point]]]
    samples: list[tuple[Point, Point, Point]]
    derived: dict[tuple[int, int], tuple[int, Point]]


@dataclass(frozen=True)
class Statement:
    """What a certificate of any rule claims. A rule's own fields are in a subclass.

    `periodic[state]` is the limits of its period, and `open` has (state, "lower" or "upper").
    `names`, of the states and then the inputs, are from `meta`: fit to print, but never trusted.
    """

    version: int
    rule_name: str
    names: tuple[str, ...]
    state_set: Box
    input_set: Box | frozenset[Vector]
    disturbance: Uncertainty
    keep: list[Quadratic]
    avoid: list[list[Quadratic]]
    keep_with_inputs: list[Linear]
    start: list[Quadratic]
    period: Fraction | None
    periodic: dict[int, tuple[Fraction, Fraction]]
    open: list[tuple[int, str]]
    estimated: bool


@dataclass(frozen=True)
class Certificate(Statement):
    """Each simplex has its vertices in rising order, and its `policy` row in the same order."""

    scale: int
    vertices: list[Point]
    simplices: list[Point]
    inputs: list[Point]
    transitions: dict[tuple[int, int], Point]
    policy: list[Point]
    W: list[int]
    noise: Uncertainty
    rule: Theorem1Fields | ReachFields

    def whole(self, number: Fraction) -> int:
        """One of the file's own numbers times `scale`, which its denominator divides."""
        return number.numerator * (self.scale // number.denominator)

    def wholes(self, vector: Vector) -> Point:
        return tuple(map(self.whole, vector))

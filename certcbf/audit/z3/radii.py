"""Radii `e + E |z - z0|`, with the keys that an envelope, an error or a sag adds to them."""

from dataclasses import dataclass

from certcbf.audit.z3 import terms
from certcbf.audit.z3.fields import Raw, matrix, vector
from certcbf.audit.z3.terms import Vector


@dataclass(frozen=True)
class Radii:
    """What the file leaves out is empty."""

    e: Vector
    E: list[Vector]
    z0: Vector
    A: list[Vector]
    c: Vector
    generators: list[Vector]
    fast: frozenset[int]

    def at(self, z: Vector) -> Vector:
        if not self.E:
            return self.e
        away = terms.magnitudes(terms.difference(z, self.z0) if self.z0 else z)
        rows = zip(self.e, self.E, strict=True)
        return tuple(terms.total([e, terms.dot(row, away)]) for e, row in rows)


def read_radii(raw: Raw) -> Radii:
    e, z0, c = (vector(raw.get(key, [])) for key in ("e", "z0", "c"))
    E, A, generators = (matrix(raw.get(key, [])) for key in ("E", "A", "generators"))
    return Radii(e, E, z0, A, c, generators, frozenset(map(int, raw.get("fast", []))))

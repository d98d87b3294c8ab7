"""A certificate: its bytes, the checker's report on them, and their contents as floats."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

import certcbf_checker
from certcbf.arrays import Floats, Indices
from certcbf.certificate import decode
from certcbf.certificate.storage import stored_form
from certcbf.certificate.successors import KnownSuccessors, known_successors
from certcbf.dynamics import Bound, Uncertainty
from certcbf.errors import InputError
from certcbf.files import PathLike, write_atomically
from certcbf.geometry import Box, FiniteSet, Quadratic
from certcbf.mesh.build import recognise_grid
from certcbf.mesh.triangulation import Mesh


class Certificate:
    """A certificate's file, valid or not: `report` says which.

    Public: `load`, `from_bytes`, `save`, `data`, `report`, `volume`, `rule`, `estimated`, `name`,
    `state_names` and `input_names`. The other attributes, which round its fields to floats when
    first asked for, are internal.
    """

    def __init__(self, data: bytes, report: "certcbf_checker.Report | None" = None) -> None:
        """Internal: `report` must be the checker's on `data`. Use `load` or `from_bytes`."""
        if not isinstance(data, bytes):
            raise InputError("use Certificate.load(path) or Certificate.from_bytes(data)")
        self._data = data
        self._report = report

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read and check a file. Raises `InputError` if it is malformed, but not if invalid."""
        try:
            return cls.from_bytes(certcbf_checker.read_file(Path(path)))
        except (certcbf_checker.MalformedError, InputError) as error:
            where = "" if str(path) in str(error) else f"{path}: "
            raise InputError(f"{where}{error}") from error

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Like `load`, for the contents of a file."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputError(f"from_bytes needs bytes, not {type(data).__name__}")
        certificate = cls(bytes(data))
        certificate._require_well_formed()
        return certificate

    def save(self, path: PathLike) -> None:
        """Write the file, gzipped if its name ends in `.gz`."""
        write_atomically(path, stored_form(self._data, path))

    @property
    def data(self) -> bytes:
        """The bytes that `report` speaks of."""
        return self._data

    @property
    def report(self) -> "certcbf_checker.Report":
        """The exact checker's verdict, with the claim and its assumptions."""
        if self._report is None:
            self._report = certcbf_checker.check(self._data)
        return self._report

    @property
    def volume(self) -> float:
        """Of the set where W <= 0."""
        return float(self.report.volume)

    @property
    def rule(self) -> str:
        """`"theorem1"` or `"reach"`."""
        return str(self._fields["rule"])

    @property
    def name(self) -> str:
        """The problem's name from `meta`, or an empty string."""
        name = self._meta.get("name")
        return name if isinstance(name, str) else ""

    @property
    def state_names(self) -> tuple[str, ...]:
        """From `meta`, or else x1, x2 and so on."""
        return self._names("state_names", "x", self.mesh.dimension)

    @property
    def input_names(self) -> tuple[str, ...]:
        """From `meta`, or else u1, u2 and so on."""
        return self._names("input_names", "u", self.inputs.shape[1])

    @cached_property
    def state_set(self) -> Box:
        """The box that holds the mesh."""
        return decode.box(self._fields["state_set"])

    @cached_property
    def input_set(self) -> Box | FiniteSet:
        """The inputs that the policy may use."""
        return decode.input_set(self._fields["input_set"])

    @cached_property
    def mesh(self) -> Mesh:
        """`vertices` (V, n) and `simplices` (S, n + 1)."""
        simplices = np.array(self._fields["simplices"], dtype=np.intp)
        return recognise_grid(decode.floats(self._fields["vertices"]), simplices)

    @cached_property
    def W(self) -> Floats:
        """The barrier function at the vertices, with shape (V,)."""
        return decode.floats(self._fields["W"])

    @cached_property
    def inputs(self) -> Floats:
        """The listed inputs, with shape (U, m)."""
        return decode.floats(self._fields["inputs"])

    @cached_property
    def policy(self) -> Indices:
        """The index into `inputs` at each vertex of each simplex, with shape (S, n + 1)."""
        return np.array(self._fields["policy"], dtype=np.intp)

    @cached_property
    def successors(self) -> KnownSuccessors:
        """Of each vertex under each input, recorded or derived; NaN where none is listed."""
        return known_successors(self._data, self._fields)

    @cached_property
    def bounds(self) -> tuple[Bound, ...]:
        """The bounds on the dynamics; under `theorem1`, the one that `L` states."""
        return decode.bounds(self._fields)

    @cached_property
    def gamma(self) -> Floats:
        """For each simplex, with shape (S,). Under `reach`: of its first plane, or NaN."""
        if self.rule == "theorem1":
            return decode.floats(self._fields["gamma"])
        rows = self._fields.get("planes", [])
        owner, listed = decode.columns(rows, (), ())
        owners, first = np.unique(owner.astype(np.intp), return_index=True)
        gamma = np.full(len(self.policy), np.nan)
        gamma[owners] = listed[first]
        return gamma

    @property
    def noise(self) -> Uncertainty:
        """Bounds the error of a recorded successor: its 2-norm, or each state's."""
        return decode.uncertainty(self._fields.get("noise", 0))

    @property
    def disturbance(self) -> Uncertainty:
        """Bounds what is added to each real step: its 2-norm, or each state's."""
        return decode.uncertainty(self._fields.get("disturbance", 0))

    @cached_property
    def keep(self) -> tuple[Quadratic, ...]:
        """Inequalities that hold on the whole set."""
        return tuple(map(decode.quadratic, self._fields.get("keep", [])))

    @cached_property
    def avoid(self) -> tuple[tuple[Quadratic, ...], ...]:
        """Obstacles, each the points that meet all of its inequalities."""
        return tuple(tuple(map(decode.quadratic, sides)) for sides in self._fields.get("avoid", []))

    @property
    def estimated(self) -> bool:
        """Whether the bounds are estimates from data."""
        return bool(self._fields.get("estimated", False))

    @cached_property
    def _fields(self) -> decode.Fields:
        self._require_well_formed()
        fields: decode.Fields = json.loads(certcbf_checker.decode(self._data))
        return fields

    @property
    def _meta(self) -> decode.Fields:
        return dict(self._fields.get("meta", {}))

    def _names(self, key: str, letter: str, count: int) -> tuple[str, ...]:
        names = self._meta.get(key)
        if isinstance(names, list) and [type(name) for name in names] == [str] * count:
            return tuple(names)
        return tuple(f"{letter}{k + 1}" for k in range(count))

    def _require_well_formed(self) -> None:
        if self.report.verdict == "malformed":
            reasons = "; ".join(failure.message for failure in self.report.failures)
            raise InputError(f"malformed certificate: {reasons}")


def as_certificate(source: Certificate | PathLike) -> Certificate:
    """The certificate itself, or the one in this file."""
    if isinstance(source, Certificate):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a Certificate or a path, not {type(source).__name__}")
    return Certificate.load(source)

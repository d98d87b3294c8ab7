"""The successors that a certificate lists or derives, as floats."""

from typing import NamedTuple

import numpy as np

from certcbf.arrays import Floats
from certcbf.certificate import decode
from certcbf_checker.certificate import ReachFields
from certcbf_checker.enclosures import Enclosures
from certcbf_checker.parsing import parse


class KnownSuccessors(NamedTuple):
    """Vertex `v` under input `u` leads to within `errors[v, u]` of `points[v, u]`, state by state.

    Both have shape (V, U, n) and are rounded to nearest. A point is NaN where none is known.
    """

    points: Floats
    errors: Floats
    any_derived: bool


def known_successors(data: bytes, fields: decode.Fields) -> KnownSuccessors:
    """`fields` is the JSON of the well-formed certificate `data`."""
    n = len(fields["vertices"][0])
    points = np.full((len(fields["vertices"]), len(fields["inputs"]), n), np.nan)
    vertex, choice, recorded = decode.columns(fields["transitions"], (), (), (n,))
    points[vertex.astype(np.intp), choice.astype(np.intp)] = recorded
    errors = np.full(points.shape, decode.uncertainty(fields.get("noise", 0)))
    if fields.get("derived"):
        _derive(data, points, errors)
    return KnownSuccessors(points, errors, bool(fields.get("derived")))


def _derive(data: bytes, points: Floats, errors: Floats) -> None:
    """By the checker, since floats lose every digit on samples that lie close or nearly in line."""
    certificate = parse(data)
    if not isinstance(certificate.rule, ReachFields):
        return
    enclosures = Enclosures(certificate, certificate.rule)
    for pair in certificate.rule.derived:
        if enclosures.fault_in_row(*pair) is None:
            point, error, _ = enclosures.successor(*pair)
            try:
                errors[pair] = [value / certificate.scale for value in error.extent]
                points[pair] = [value / certificate.scale for value in point]
            except OverflowError:
                points[pair] = np.nan

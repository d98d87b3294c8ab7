"""The successors that a certificate lists or derives, as floats."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.certificate import decode
from certcbf_checker.certificate import Certificate, ReachFields
from certcbf_checker.enclosures import Enclosures
from certcbf_checker.parsing import parse


class KnownSuccessors(NamedTuple):
    """`vertex[k]` under the input `choice[k]` leads to within `errors[k]` of `points[k]`.

    The rows are in order of vertex and then of input. `points` and `errors` have shape (rows, n),
    and are rounded to nearest.
    """

    vertex: Indices
    choice: Indices
    points: Floats
    errors: Floats
    any_derived: bool

    def at(self, vertex: Indices, choice: Indices) -> Floats:
        """The points of these pairs, with one more axis; NaN where none is known."""
        base = 1 + max(self.choice.max(initial=0), choice.max(initial=0))
        keys, wanted = np.r_[self.vertex * base + self.choice, -1], vertex * base + choice
        rows = np.searchsorted(keys[:-1], wanted)
        points = np.pad(self.points, ((0, 1), (0, 0)), constant_values=np.nan)
        return np.asarray(points[np.where(keys[rows] == wanted, rows, -1)])


def known_successors(data: bytes, fields: decode.Fields) -> KnownSuccessors:
    """`fields` is the JSON of the well-formed certificate `data`."""
    n = len(fields["vertices"][0])
    listed = decode.columns(fields["transitions"], (), (), (n,))
    listed.append(np.full(listed[2].shape, decode.uncertainty(fields.get("noise", 0))))
    derived = list(_derive(data)) if fields.get("derived") else []
    parts = zip(listed, decode.columns(derived, (), (), (n,), (n,)))
    vertex, choice, points, errors = map(np.concatenate, parts)
    order = np.lexsort((choice, vertex))
    pairs = vertex[order].astype(np.intp), choice[order].astype(np.intp)
    return KnownSuccessors(*pairs, points[order], errors[order], bool(derived))


def _derive(data: bytes) -> Iterator[list[object]]:
    """By the checker, since floats lose every digit on samples that lie close or nearly in line."""
    certificate = parse(data)
    if not (isinstance(certificate, Certificate) and isinstance(certificate.rule, ReachFields)):
        return
    enclosures = Enclosures(certificate, certificate.rule)
    for pair in certificate.rule.derived:
        if enclosures.fault_in_row(*pair) is None:
            point, error, _ = enclosures.successor(*pair)
            try:
                rows = [[v / certificate.scale for v in row] for row in (point, error.extent)]
            except OverflowError:
                continue
            yield [*pair, *rows]

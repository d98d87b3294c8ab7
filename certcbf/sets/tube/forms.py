"""Sparse affine functions, in floats and exactly as the file spells them."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from flint import fmpq
from scipy.sparse import csr_array

from certcbf.arrays import Floats
from certcbf.certificate.decode import floats

Exact = list[fmpq]


class Forms:
    """The functions `matrix @ t + constants`, from rows `[indices, coefficients, constant]`."""

    def __init__(self, rows: list[list[Any]], width: int) -> None:
        self._rows = rows
        starts = np.cumsum([0, *(len(row[0]) for row in rows)])
        columns = np.array([index for row in rows for index in row[0]], dtype=np.intp)
        entries = floats([entry for row in rows for entry in row[1]])
        self.matrix = csr_array((entries, columns, starts), shape=(len(rows), width))
        self.constants = floats([row[2] for row in rows])

    def __call__(self, t: Floats) -> Floats:
        """At one point (width,), or at several (P, width)."""
        values: Floats = (self.matrix @ t.T).T + self.constants
        return values

    def exactly(self, row: int, t: Sequence[fmpq]) -> fmpq:
        """One function's value."""
        indices, entries, constant = self._rows[row]
        return sum((rational(a) * t[i] for i, a in zip(indices, entries)), rational(constant))

    def all_exactly(self, t: Sequence[fmpq]) -> Exact:
        """Each function's value."""
        return [self.exactly(row, t) for row in range(len(self._rows))]


@lru_cache(maxsize=2**16)
def rational(number: int | str) -> fmpq:
    """A number as the file spells it."""
    return fmpq(*Fraction(number).as_integer_ratio())


def decimals(values: Floats) -> Exact:
    """A float stands for its shortest decimal."""
    return [fmpq(*Fraction(repr(value)).as_integer_ratio()) for value in values.tolist()]


def rounded(values: Exact) -> Floats:
    """Each as the nearest float."""
    return np.array([int(value.p) / int(value.q) for value in values])

"""Proposals for Z3 to verify. A mistake here can leave the opinion undecided, but never wrong."""

from collections.abc import Sequence
from functools import lru_cache
from math import isqrt
from typing import Any

from flint import fmpq, fmpq_mat, fmpz

from certcbf.audit.z3.terms import ONE, STEPS, Box, Term, Vector, literal

Guess = Any  # a flint.fmpq

_PUNCTUATION = str.maketrans("()/-", "    ")


@lru_cache(maxsize=1 << 18)
def guess(number: Term) -> Guess:
    """The value of a literal, written by `terms.literal` or by Z3."""
    top, *bottom = (
        fmpq(fmpz(word.replace(".", "").lstrip("0") or 0), 10 ** len(word.partition(".")[2]))
        for word in number.translate(_PUNCTUATION).split()
    )
    size = top / bottom[0] if bottom else top
    return -size if "-" in number else size


def spell(number: Guess) -> Term:
    return literal(str(number))


def solve(matrix: Sequence[Vector], right: Vector) -> Vector | None:
    """The solution of a square system of literals, or None if it is singular."""
    left = fmpq_mat([[guess(entry) for entry in row] for row in matrix])
    try:
        solution = left.solve(fmpq_mat([[guess(entry)] for entry in right]))
    except ZeroDivisionError:
        return None
    return tuple(map(spell, solution.entries()))


def weights_of(point: Vector, corners: Sequence[Vector]) -> Vector | None:
    """The weights that sum to 1 and blend `corners` into `point`."""
    return solve([(ONE,) * len(corners), *zip(*corners)], (ONE, *point))


def root_steps(square: Term) -> int:
    """How many whole steps of 1e-24 fit in the square root of a literal."""
    return isqrt(int((guess(square) * guess(STEPS) ** 2).floor()))


def is_below(value: Term, function: Vector, point: Vector) -> bool:
    """Whether `value` is below an affine function, given as offset and slope, at `point`."""
    rise = sum(guess(slope) * guess(x) for slope, x in zip(function[1:], point))
    return bool(guess(value) < guess(function[0]) + rise)


def is_negative_on(box: Box, slope: Vector, offset: Term) -> bool:
    """Whether an affine function of literals is below 0 throughout a box."""
    sides = zip(map(guess, slope), *box)
    return bool(guess(offset) + sum(p * guess(a if p < 0 else b) for p, a, b in sides if p) < 0)


def as_squares(symmetric: Sequence[Vector]) -> tuple[Vector, list[Vector], Vector]:
    """Weights w > 0 and vectors s with M = Σ w s sᵀ, or else, last, an x with x·Mx < 0."""
    M, n = fmpq_mat([list(map(guess, row)) for row in symmetric]), len(symmetric)
    basis = fmpq_mat(n, n, [int(j == k) for j in range(n) for k in range(n)])
    weights, squares = [], []
    for k in range(n):
        x = fmpq_mat(n, 1, [basis[j, k] for j in range(n)])
        image = M * x
        value = (x.transpose() * image)[0, 0]
        if value > 0:
            weights.append(spell(1 / value))
            squares.append(tuple(map(spell, image.entries())))
            basis -= x * (image.transpose() * basis) / value
        elif value < 0:
            return (), [], tuple(map(spell, x.entries()))
        elif (j := next((j for j in range(n) if image[j, 0]), None)) is not None:
            x *= -(M[j, j] + 1) / (2 * image[j, 0])
            x[j, 0] += 1
            return (), [], tuple(map(spell, x.entries()))
    return tuple(weights), squares, ()

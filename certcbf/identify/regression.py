"""What every kind of fit shares: which rows it sees, and when they determine its unknowns."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from certcbf.arrays import Floats, Indices, Mask
from certcbf.errors import InputError
from certcbf.problem.values import Table

FOLDS = 5
ROWS_FOR_EACH_UNKNOWN = 5
_BLOCKS = 20
_FEWEST_ROWS = 20


class Model(NamedTuple):
    """A fitted model: the tables that it replaces in the problem, and lines that describe it.

    `refit` gives the residuals of all rows, had only some of them been fitted.
    """

    tables: Table
    lines: list[str]
    refit: Callable[[Mask], Floats]


def folds(count: int) -> Indices:
    """Each row's fold. Rows are held out in blocks, since a neighbour in time is nearly a copy."""
    return np.arange(count) * _BLOCKS // count % FOLDS


def at_most(rows: Mask, most: int) -> Indices:
    """The rows, or a random part of them in their order. More would hardly move a fit."""
    chosen = np.flatnonzero(rows)
    if len(chosen) <= most:
        return chosen
    return np.sort(np.random.default_rng(0).choice(chosen, most, replace=False))


def require_rows(count: int, unknowns: int, what: str) -> None:
    needed = max(_FEWEST_ROWS, ROWS_FOR_EACH_UNKNOWN * unknowns)
    if count < needed:
        raise InputError(
            f"{count:,} transitions in [state] and [input] are too few for {what}. Record at least "
            f"{needed}, and better a hundred times as many, from states all over [state] and with "
            "an input that varies at random"
        )


def leverage(fitted: Floats, slopes: Floats) -> tuple[float, Floats]:
    """How many times the residuals' scatter a prediction may be off, at the worst of some points.

    `fitted` (rows, p) has the fitted rows' derivatives by the unknowns, or their factor R, and
    `slopes` (count, p) those at the points. Also returns each unknown's share in that doubt.
    """
    sizes = np.maximum(np.abs(slopes).max(axis=0), 1e-300)
    # The ridge turns an unknown that is quite free into a very large doubt.
    scaled = np.vstack([fitted / sizes, 1e-9 * np.eye(len(sizes))])
    ridged = np.linalg.qr(scaled, mode="r")
    whitened = solve_triangular(ridged, (slopes / sizes).T, trans="T")
    doubts = np.linalg.norm(whitened, axis=0)
    shares = np.abs(solve_triangular(ridged, whitened[:, doubts.argmax()]))
    return float(doubts.max()), shares / max(shares.max(), 1e-300)


def culprits(names: Sequence[str], shares: Floats) -> str:
    """The unknowns with the largest shares in a doubt."""
    return ", ".join(names[k] for k in np.argsort(-shares, kind="stable")[:4] if shares[k] > 0.2)

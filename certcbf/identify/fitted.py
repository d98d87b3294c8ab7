"""What a fit found."""

from dataclasses import dataclass

import numpy as np

from certcbf.arrays import Floats
from certcbf.data.evidence import Evidence
from certcbf.decimals import ceiling
from certcbf.identify.outliers import Stretch
from certcbf.problem.definition import Problem


@dataclass(frozen=True, eq=False)
class Margin:
    """How residuals become a disturbance: times `factor`, plus the one that the user `stated`.

    Residuals up to `exact` (n,) are rounding, which the test of the evidence allows anyway.
    `replaces` if the problem had an estimated disturbance, which is not kept.
    """

    factor: float
    stated: Floats
    exact: Floats
    replaces: bool

    def disturbance(self, largest: Floats) -> Floats:
        """For residuals of at most these sizes (n,)."""
        sizes = np.where(largest > self.exact / 2, self.factor * largest, 0) + self.stated
        return np.array([ceiling(size) for size in sizes])


@dataclass(frozen=True, eq=False)
class Fitted:
    """The fitted `problem`, and what a user needs to judge it.

    `evidence` holds the transitions in the problem's sets, and `residuals` (count, n) what the
    model and its ranged parameters leave of them.
    `surprises` of the transitions fell outside the bound of a fit that had not seen them.
    """

    problem: Problem
    description: list[str]
    evidence: Evidence
    residuals: Floats
    margin: Margin
    surprises: int
    stretches: list[Stretch]

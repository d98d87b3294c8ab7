"""The fields that Theorem 1 adds to a certificate."""

import math
from dataclasses import dataclass

import numpy as np

from certcbf.arrays import Floats
from certcbf.decimals import ceiling
from certcbf.dynamics import Bound, Uncertainty
from certcbf.learning.encode import dump_each, dump_rows
from certcbf.learning.mesh_candidate import MeshCandidate
from certcbf.problem.definition import Problem


@dataclass(frozen=True, eq=False)
class Theorem1Proof:
    """The paper's constants; `gamma` and `c` have one entry for each simplex."""

    lipschitz: Bound
    gamma: Floats
    c: Floats
    b: float
    epsilon: float
    rho: float

    def fields(self, problem: Problem, candidate: MeshCandidate) -> dict[str, str]:
        constants = {
            "L": float(self.lipschitz.value),
            "lipschitz_in": "state_and_input" if self.lipschitz.joint else "state",
            "noise": two_norm(candidate.successors.noise),
            "disturbance": two_norm(problem.disturbance),
            "b": self.b,
            "epsilon": self.epsilon,
            "rho": self.rho,
        }
        return dump_each(constants) | {"gamma": dump_rows(self.gamma), "c": dump_rows(self.c)}


def two_norm(bound: Uncertainty) -> float:
    """A bound on the 2-norm, from one on the 2-norm or on each state."""
    if np.ndim(bound) == 0:
        return float(bound)
    return ceiling(math.hypot(*np.ravel(bound)) * (1 + 1e-15), 6)

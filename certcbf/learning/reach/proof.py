"""The fields that the rule `reach` adds to a certificate."""

from dataclasses import dataclass

import numpy as np

from certcbf.arrays import Floats, Indices, Mask
from certcbf.dynamics import Bound
from certcbf.learning.encode import bound_fields, dump_each, dump_rows
from certcbf.learning.mesh_candidate import MeshCandidate
from certcbf.problem.definition import Problem


@dataclass(frozen=True, eq=False)
class ReachProof:
    """`bound` (S,) indexes `bounds`. Plane `k` of simplex `owner[k]` is `gamma[k]`, `slopes[k]`.

    With derived successors, `bounds` starts with the derivation's own, in their order.
    """

    bounds: tuple[Bound, ...]
    bound: Indices
    owner: Indices
    gamma: Floats
    slopes: Floats

    def needs_successors(self, candidate: MeshCandidate) -> Mask:
        return np.asarray((candidate.W <= 0)[candidate.mesh.simplices].any(axis=1))

    def fields(self, problem: Problem, candidate: MeshCandidate) -> dict[str, str]:
        live = self.needs_successors(candidate)
        assumptions = {
            "bounds": [bound_fields(bound) for bound in self.bounds],
            "noise": np.asarray(candidate.successors.noise).tolist(),
            "disturbance": np.asarray(problem.disturbance).tolist(),
        }
        fields = dump_each(assumptions)
        if self.bound[live].any():
            fields["bound"] = dump_rows(np.where(live, self.bound, 0))
        needed = live[self.owner]
        fields["planes"] = dump_rows(self.owner[needed], self.gamma[needed], self.slopes[needed])
        return fields

"""A barrier function on a mesh, and the fields that all rules on a mesh write alike."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from certcbf.arrays import Floats, Indices, Mask
from certcbf.learning.encode import dump, dump_rows, join
from certcbf.learning.rule import Candidate, Outcome
from certcbf.mesh.triangulation import Mesh
from certcbf.problem.definition import Problem
from certcbf.samples.successors import Derivation, Successors


class Proof(Protocol):
    """A rule's own part of a candidate."""

    def needs_successors(self, candidate: "MeshCandidate") -> Mask:
        """The simplices (S,) whose vertices' successors the file must list."""

    def fields(self, problem: Problem, candidate: "MeshCandidate") -> dict[str, str]: ...


@dataclass(frozen=True, eq=False)
class MeshCandidate(Candidate):
    """`W` has shape (V,); `policy` (S,) indexes `successors.inputs`; `volume` is of {W <= 0}."""

    mesh: Mesh
    successors: Successors
    W: Floats
    policy: Indices
    proof: Proof
    volume: float

    def size(self) -> str:
        return f"{len(self.mesh.simplices):,} simplices"

    def fields(self, problem: Problem) -> dict[str, str]:
        mesh = self.mesh
        used = _vertices_of(mesh.simplices, len(mesh.vertices))
        numbers = used.cumsum() - 1
        listed = _vertices_of(mesh.simplices[self.proof.needs_successors(self)], len(used))
        fields = self.proof.fields(problem, self)
        fields |= {
            "inputs": dump_rows(self.successors.inputs),
            "vertices": dump_rows(mesh.vertices[used]),
            "simplices": dump_rows(numbers[mesh.simplices]),
            "W": dump_rows(self.W[used]),
            "policy": _policy(self.policy, mesh.dimension),
        }
        return fields | _successors(self.successors, listed, numbers)


@dataclass(frozen=True, eq=False)
class MeshOutcome(Outcome):
    """The end of a run on one mesh. `slack` (S,) is largest where a finer one would help most."""

    candidate: MeshCandidate | None
    slack: Floats


def _successors(successors: Successors, listed: Mask, numbers: Indices) -> dict[str, str]:
    """Every known successor of the `listed` vertices, which the file calls by `numbers`."""
    vertex, choice = np.nonzero(np.isfinite(successors.points).all(axis=2) & listed[:, None])
    if successors.derivation is None:
        return {
            "transitions": dump_rows(numbers[vertex], choice, successors.points[vertex, choice])
        }
    return {"transitions": "[]"} | _derived(successors.derivation, vertex, choice, numbers)


def _derived(
    derivation: Derivation, vertex: Indices, choice: Indices, numbers: Indices
) -> dict[str, str]:
    sources = derivation.sources[vertex, choice]
    samples = derivation.samples
    used = _vertices_of(sources[sources >= 0], len(samples.states))
    sources = np.where(sources >= 0, used.cumsum()[sources] - 1, -1)
    rows = dump_rows(numbers[vertex], choice, derivation.bound[vertex, choice], sources)
    return {
        "samples": dump_rows(samples.states[used], samples.inputs[used], samples.successors[used]),
        # The padding of `sources` is the only negative number in these rows.
        "derived": rows.replace(",-1", ""),
    }


def _vertices_of(indices: Indices, count: int) -> Mask:
    mask = np.zeros(count, dtype=bool)
    mask[indices] = True
    return mask


def _policy(policy: Indices, n: int) -> str:
    rows = [dump([choice] * (n + 1)) for choice in range(int(policy.max()) + 1)]
    return join(rows[choice] for choice in policy.tolist())

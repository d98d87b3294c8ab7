"""What a learner hands back: a barrier function with the makings of its proof, not yet checked."""

from dataclasses import dataclass

from certcbf.arrays import Floats, Indices
from certcbf.dynamics import Bound
from certcbf.mesh.triangulation import Mesh
from certcbf.samples.successors import Successors


@dataclass(frozen=True, eq=False)
class Theorem1Proof:
    """The paper's constants; `gamma` and `c` have one entry for each simplex."""

    lipschitz: Bound
    gamma: Floats
    c: Floats
    b: float
    epsilon: float
    rho: float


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


@dataclass(frozen=True, eq=False)
class Candidate:
    """`W` has shape (V,); `policy` (S,) indexes `successors.inputs`; `volume` is of {W <= 0}."""

    mesh: Mesh
    successors: Successors
    W: Floats
    policy: Indices
    proof: Theorem1Proof | ReachProof
    volume: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """The end of a run on one mesh.

    `slack` (S,) is largest where a finer mesh would help most. `diagnosis` says why there is no
    candidate, and what to try.
    """

    candidate: Candidate | None
    slack: Floats
    diagnosis: str = ""
